"""What an accelerator would be asked to do, counted on a CPU that uses its block sizes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple
from unittest.mock import patch

import jax
import numpy as np

import hamid_jax
from bench.workload import ROOT, ramsey
from hamid_jax.device import placement, rows
from hamid_jax.study.plan import plan
from hamid_jax.study.settings import Settings, group_config, group_option
from hamid_jax.study.trials import Estimators, Trials

STAND_IN_BYTES = 16 * 2**30
TRIALS, SIGMA = 4000, 0.1


@dataclass
class Record:
    calls: list[rows.Call] = field(default_factory=list)
    moved: list[int] = field(default_factory=list)  # the bytes of each transfer

    def rows(self) -> tuple[int, int]:
        """Needed, and computed."""
        return sum(c.needed_rows for c in self.calls), sum(c.computed_rows for c in self.calls)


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


def of_chunk(estimator: str) -> dict[str, float]:
    """The transfer guard raises on any transfer that goes past `placement`, and so the count."""
    with placement.on_device("cpu", STAND_IN_BYTES):
        run = chunk_of(estimator)
        run()
        with recording() as record, jax.transfer_guard("disallow"):
            run()
    needed, computed = record.rows()
    return {
        "padding": 1 - needed / computed,
        "megabytes": sum(record.moved) / 1e6,
        "launches": len(record.calls),
    }


class HostShares(NamedTuple):
    """Of a chunk's time. The rest is spent in compiled code and its launch."""

    python: float  # NumPy and all other Python between kernels
    transfers: float


def host_shares(estimator: str) -> HostShares:
    seconds: Counter[str] = Counter()

    def clocked(owner: object, name: str, account: str):
        function = getattr(owner, name)

        def timed_call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            if account == "kernels":
                jax.block_until_ready(result)
            seconds[account] += time.perf_counter() - start
            return result

        return patch.object(owner, name, timed_call)

    def shares() -> HostShares:
        seconds.clear()
        start = time.perf_counter()
        run()
        total = time.perf_counter() - start
        return HostShares(1 - seconds.total() / total, seconds["transfers"] / total)

    with placement.on_device("cpu", STAND_IN_BYTES):
        run = chunk_of(estimator)
        run()
        with (
            clocked(rows, "_run", "kernels"),
            clocked(jax, "device_get", "transfers"),
            clocked(jax, "device_put", "transfers"),
        ):
            return min(shares() for _ in range(3))


def identify_overhead() -> float:
    """The rows that one fit of a Ramsey fringe computes, over those that it needs."""
    work = ramsey()
    trace = np.c_[work.times, work.traces(0.02, 1)[0]]
    with placement.on_device("cpu", STAND_IN_BYTES), recording() as record:
        hamid_jax.identify(trace, ROOT / "examples" / "ramsey.yaml")
    needed, computed = record.rows()
    return computed / needed
