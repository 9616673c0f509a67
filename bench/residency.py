"""What an accelerator would be asked to do, counted on a CPU that uses its block sizes."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import jax
import numpy as np

import hamid_jax
from bench.cards import A100
from bench.launches import launches_of
from bench.workload import ROOT, ramsey
from hamid_jax.device import placement, rows
from hamid_jax.study.plan import plan
from hamid_jax.study.settings import Settings, group_config, group_option
from hamid_jax.study.trials import Estimators, Trials

TRIALS, SIGMA = 4000, 0.1


@dataclass
class Record:
    calls: list[rows.Call] = field(default_factory=list)
    moved: list[int] = field(default_factory=list)  # the bytes of each transfer

    def row_counts(self) -> tuple[int, int]:
        """Needed, and computed."""
        works = [call.work for call in self.calls if call.work]
        return sum(w.selected for w in works), sum(w.passes * w.block for w in works)

    def by_executable(self) -> list[list[rows.Call]]:
        groups: dict[int, list[rows.Call]] = {}
        for call in self.calls:
            groups.setdefault(id(call.compiled), []).append(call)
        return list(groups.values())


@contextmanager
def recording() -> Iterator[Record]:
    record = Record()
    rows.call_observers.append(record.calls.append)
    placement.transfer_observers.append(record.moved.append)
    try:
        yield record
    finally:
        rows.call_observers.pop()
        placement.transfer_observers.pop()


def chunk_of(estimator: str) -> Callable[[], object]:
    """A function that computes one cell's trials as a sweep does, from the seed to the table."""
    groups = {"noise": "gaussian", "model": "xx", "defect": "none"}
    settings = Settings(
        estimator=group_option("estimator", estimator),
        sigma=SIGMA,
        trials=TRIALS,
        **{group: group_config(group, name) for group, name in groups.items()},
    )
    trials = Trials(*plan(settings))
    estimate = Estimators(None).of(trials)
    return lambda: trials.run(estimate, np.arange(TRIALS))


def fit_of_a_fringe() -> Callable[[], object]:
    work = ramsey()
    trace = np.c_[work.times, work.traces(0.02, 1)[0]]
    return lambda: hamid_jax.identify(trace, ROOT / "examples" / "ramsey.yaml")


JOBS = {
    "paper": partial(chunk_of, "paper"),
    "ml": partial(chunk_of, "ml"),
    "identify": fit_of_a_fringe,
}


def record_of(job: str) -> Record:
    """Of a second run. The guard raises on any transfer that goes past `placement`'s count."""
    with placement.on_device("gpu", A100.memory):
        run = JOBS[job]()
        run()
        with recording() as record, jax.transfer_guard("disallow"):
            run()
    return record


def host_counts(record: Record) -> dict[str, float]:
    """Those that need no compiler for a GPU."""
    passes = [call.work.passes for call in record.calls if call.work]
    needed, computed = record.row_counts()
    return {
        "calls": len(record.calls),
        "passes": sum(passes),
        "most_passes": max(passes),
        "padding": 1 - needed / computed,
        "megabytes": sum(record.moved) / 1e6,
    }


def device_kernels(record: Record) -> Counter[str]:
    """The launches on an A100, by the name of the package's kernel."""
    launches: Counter[str] = Counter()
    for calls in record.by_executable():
        launches[calls[0].kernel.__name__] += launches_of(calls)
    return launches
