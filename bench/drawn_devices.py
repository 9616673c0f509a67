"""Interacting devices with drawn values: errors against the bound, coverage, and terms found."""

import itertools
from collections import Counter

import numpy as np

from bench.measure import markdown
from hamid_jax.data.dataset import Dataset
from hamid_jax.data.design import Design
from hamid_jax.device.placement import on_device
from hamid_jax.dynamics.dynamics import cached_dynamics, without_matrices
from hamid_jax.fit.effort import effort_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.result import FitResult
from hamid_jax.fit.solvers import solver_for
from hamid_jax.fit.sparse.solver import QUANTILE
from hamid_jax.fit.verdict import status_of
from hamid_jax.forward.outcomes import circuits_of
from hamid_jax.inference.bound import bound_at
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from hamid_jax.noise.bitstrings import draw_counts
from hamid_jax.noise.shots import Shots
from hamid_jax.study.columns import FAR_DEVIATIONS

TIMES, SHOTS = 0.15 * np.arange(11), 1000
_TRUTH = 0.05 * SHOTS**-0.5  # between its last two methods: a tenth of what a fit allows
_CLEAR = 7  # standard errors


def problem_of(document: dict, times: np.ndarray) -> Problem:
    dynamics = without_matrices(cached_dynamics(load_model(document)))
    return Problem(dynamics, Design(times))


def fit_of(problem: Problem, data: Dataset) -> FitResult:
    return solver_for(problem, effort_of("quick")).results([data])[0]


def drawn_chain(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Fields within ±1, and couplings of 0.3 to 0.7."""
    is_field = np.char.startswith(problem.names, "h")
    return np.where(
        is_field, rng.uniform(-1, 1, len(is_field)), rng.uniform(0.3, 0.7, len(is_field))
    )


def chains(n: int, count: int, bitstrings: bool = False) -> dict:
    """By clusters alone, however short the chain. Each has its own values, and its own states."""
    document, found, scores, ratios = xxz(n, bitstrings=bitstrings), [], [], []
    for seed in range(count):
        if not seed % 10:
            document = xxz(n, seed=seed, bitstrings=bitstrings)
            source, problem = problem_of(document, TIMES), problem_of(document, TIMES)
            problem.forward.may_be_whole = False
        rng = np.random.default_rng([n, seed])
        theta = drawn_chain(source, rng)
        if bitstrings:
            counts = draw_counts(
                source.dynamics.model, circuits_of(source.forward, theta), SHOTS, rng
            )
            data = Dataset.of_counts(problem.dynamics.model, problem.design, counts)
        else:
            clean = source.forward.predict(theta, _TRUTH, effort=16).values
            noise = Shots(SHOTS**-0.5).prepare(source.forward, theta, clean)[0]
            values = 2 * rng.binomial(SHOTS, np.clip(1 + clean, 0, 2) / 2) / SHOTS - 1
            data = Dataset.evenly_weighted(problem.design, values, noise.likelihood())
        found.append(fit := fit_of(problem, data))
        scores.append((fit.theta - theta) / fit.verdict.stderr)
        if n <= 12 and not bitstrings:
            ratios.append(
                (fit.theta - theta) / bound_at(source.forward, theta, noise, clean).deviations
            )
    row = {"Devices": f"{count} XXZ chains of {n}" + ", bitstrings" * bitstrings}
    ratio = float(np.sqrt(np.mean(np.square(ratios)))) if ratios else None
    return row | _verdicts(found, scores) | {"Rms error ÷ bound": ratio}


def terms(count: int) -> dict:
    """Four qubits with 16 of the 66 terms, of 0.2 to 1, from 12 states in 9 bases at 7 times."""
    rng, times = np.random.default_rng(0), 0.25 * np.arange(7)
    # Every pair of sites is read in every pair of letters.
    bases = [
        "".join("XYZ"[k % 3] for k in (a, b, a + b, a + 2 * b))
        for a, b in itertools.product(range(3), repeat=2)
    ]
    experiments = [
        {"state": each["state"], "bases": bases} for each in xxz(4, states=12)["experiments"]
    ]
    problem = problem_of(
        {"qubits": 4, "graph": "all", "candidates": {"weight": 2}, "experiments": experiments},
        times,
    )
    found, scores, exact, false = [], [], [], 0
    for _ in range(count):
        theta, chosen = (
            np.zeros(len(problem.names)),
            rng.choice(len(problem.names), 16, replace=False),
        )
        theta[chosen] = rng.uniform(0.2, 1, 16) * rng.choice([-1, 1], 16)
        counts = draw_counts(problem.dynamics.model, circuits_of(problem.forward, theta), 100, rng)
        fit = fit_of(problem, Dataset.of_counts(problem.dynamics.model, problem.design, counts))
        found.append(fit)
        errors = fit.verdict.stderr[chosen]
        scores.append((fit.theta - theta)[chosen] / errors)
        false += bool((fit.local.free & (theta == 0)).any())
        if (np.abs(theta[chosen]) > _CLEAR * errors).all():
            exact.append((fit.local.free == (theta != 0)).all())
    return (
        {"Devices": f"{count} of four qubits, 16 of 66 terms"}
        | _verdicts(found, scores)
        | {"True set": f"{sum(exact)} of {len(exact)}", "With a false term": false}
    )


def _verdicts(found: list[FitResult], scores: list[np.ndarray]) -> dict:
    statuses, sizes = Counter(str(status_of(each.verdict)) for each in found), np.abs(scores)
    ok = np.array([status_of(each.verdict) == "ok" for each in found])
    return {
        "Flagged": ", ".join(f"{n} {status}" for status, n in statuses.items() if status != "ok")
        or 0,
        "Wrongly ok": int((sizes[ok].max(axis=1) > FAR_DEVIATIONS).sum()),
        "Coverage %": 100 * float((sizes[ok] < QUANTILE).mean()),
    }


STUDIES = {
    "short": lambda: chains(12, 100),
    "long": lambda: chains(50, 20),
    "bitstrings": lambda: chains(12, 20, bitstrings=True),
    "terms": lambda: terms(200),
}


def main(*chosen: str) -> None:
    with on_device("auto"):
        for name in chosen or STUDIES:
            print(markdown([STUDIES[name]()]), flush=True)
