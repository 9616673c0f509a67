"""Run `identify` on seeded random models whose traces come from QuTiP."""

import itertools
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import hamid_jax
from bench.random_devices import random_device
from bench.random_pulses import random_pulses
from tests.oracles import qutip_trace, random_model, values_of
from tests.sequences import sequence_trace

SMALL_SIGMA, SMALL_TIMES = 0.02, 0.1 * np.arange(200)
WITHIN = 6  # standard errors


@dataclass(frozen=True)
class Task:
    seed: int
    kind: str
    document: dict
    times: np.ndarray
    clean: np.ndarray
    sigma: float


@dataclass(frozen=True)
class Verdict:
    status: str
    found: bool  # the truth, or a point that gives the same trace, is among the solutions
    wrongly_ok: bool  # the status is ok and the truth is elsewhere, even if equivalent
    listed: bool  # the truth itself is among the solutions
    covered: tuple[bool, ...]  # by each 95% interval, if the status is ok


def small(first: int = 0) -> Iterator[Task]:
    """1–3 qubits with any terms, less the models whose trace never leaves the noise."""
    for seed in itertools.count(first):
        document = random_model(seed)
        clean = qutip_trace(document, SMALL_TIMES)
        if clean.std(axis=0).max() > SMALL_SIGMA:
            yield Task(seed, "any terms", document, SMALL_TIMES, clean, SMALL_SIGMA)


def devices(first: int = 0) -> Iterator[Task]:
    for seed in itertools.count(first):
        yield Task(seed, *random_device(seed))


def pulses(first: int = 0) -> Iterator[Task]:
    for seed in itertools.count(first):
        kind, document, times = random_pulses(seed)
        clean = sequence_trace(document, times, atol=1e-9, rtol=1e-8)
        yield Task(seed, kind, document, times, clean, SMALL_SIGMA)


def judge(task: Task) -> Verdict:
    truth, stated = values_of(task.document), task.document["parameters"]
    bounds = {n: {k: v for k, v in entry.items() if k != "value"} for n, entry in stated.items()}
    noisy = task.clean + task.sigma * np.random.default_rng(task.seed).normal(size=task.clean.shape)
    result = hamid_jax.identify(np.c_[task.times, noisy], task.document | {"parameters": bounds})
    best = {name: found.value for name, found in result.parameters.items()}
    listed = any(
        all(abs(v - truth[n]) <= WITHIN * result.parameters[n].stderr for n, v in solution.items())
        for solution in [best, *result.alternatives]
    )
    # A fit at the truth differs from the noiseless trace by χ² with one degree a parameter.
    same_trace = ((result.fitted - task.clean) ** 2).sum() / task.sigma**2 < 25 + 2 * len(truth)
    found = bool(same_trace) and result.status != "poor_fit"
    ends = {n: own.interval for n, own in result.parameters.items() if result.status == "ok"}
    covered = tuple(bool(low <= truth[n] <= high) for n, (low, high) in ends.items())
    return Verdict(result.status, found, result.status == "ok" and not listed, listed, covered)


def main(family: str = "small", first: str = "0", count: str = "200") -> None:
    verdicts, slowest = [], 0.0
    tasks = {"small": small, "devices": devices, "pulses": pulses}[family](int(first))
    for task in itertools.islice(tasks, int(count)):
        start = time.perf_counter()
        verdicts.append(judge(task))
        slowest = max(slowest, seconds := time.perf_counter() - start)
        size = f"{task.document.get('qubits') or len(task.document['levels'])} sites"
        print(f"seed {task.seed}, {task.kind}, {size}, {seconds:.1f} s: {verdicts[-1]}", flush=True)
    for key in ("found", "listed", "wrongly_ok"):
        print(f"{key}: {sum(getattr(v, key) for v in verdicts)} of {count}")
    print(f"statuses: {dict(Counter(v.status for v in verdicts))}; slowest: {slowest:.0f} s")
    covered = [each for verdict in verdicts for each in verdict.covered]
    print(f"intervals that cover: {sum(covered)} of {len(covered)}")
