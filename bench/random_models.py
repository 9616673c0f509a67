"""Run `identify` on seeded random models whose traces come from QuTiP."""

import itertools
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

import hamid_jax
from tests.oracles import qutip_trace, random_model, values_of

SIGMA = 0.02
TIMES = 0.1 * np.arange(200)
WITHIN = 6  # standard errors


@dataclass(frozen=True)
class Verdict:
    status: str
    found: bool  # the truth, or a point that gives the same trace, is among the solutions
    wrongly_ok: bool  # the status is ok and the truth is elsewhere, even if equivalent
    listed: bool  # the truth itself is among the solutions


def moving_models(first: int = 0):
    """(seed, document, noiseless trace), less the models whose trace never leaves the noise."""
    for seed in itertools.count(first):
        document = random_model(seed)
        clean = qutip_trace(document, TIMES)
        if clean.std(axis=0).max() > SIGMA:
            yield seed, document, clean


def judge(seed: int, document: dict, clean: np.ndarray) -> Verdict:
    truth = values_of(document)
    bounds = {
        n: {k: v for k, v in p.items() if k != "value"} for n, p in document["parameters"].items()
    }
    noisy = clean + SIGMA * np.random.default_rng(seed).normal(size=clean.shape)
    result = hamid_jax.identify(np.column_stack([TIMES, noisy]), document | {"parameters": bounds})
    best = {name: found.value for name, found in result.parameters.items()}
    listed = any(
        all(abs(v - truth[n]) <= WITHIN * result.parameters[n].stderr for n, v in solution.items())
        for solution in [best, *result.alternatives]
    )
    # A fit at the truth differs from the noiseless trace by χ² with one degree a parameter.
    same_trace = ((result.fitted - clean) ** 2).sum() / SIGMA**2 < 25 + 2 * len(truth)
    found = bool(same_trace) and result.status != "poor_fit"
    return Verdict(result.status, found, result.status == "ok" and not listed, listed)


def main(first: str = "0", count: str = "200") -> None:
    verdicts, slowest = [], 0.0
    for seed, document, clean in itertools.islice(moving_models(int(first)), int(count)):
        start = time.perf_counter()
        verdicts.append(judge(seed, document, clean))
        slowest = max(slowest, seconds := time.perf_counter() - start)
        print(
            f"seed {seed}, {document['qubits']} qubits, {seconds:.1f} s: {verdicts[-1]}", flush=True
        )
    for key in ("found", "listed", "wrongly_ok"):
        print(f"{key}: {sum(getattr(v, key) for v in verdicts)} of {count}")
    print(f"statuses: {dict(Counter(v.status for v in verdicts))}; slowest: {slowest:.0f} s")
