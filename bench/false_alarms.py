"""How often `identify` doubts a right model, and whether its intervals cover, at odd sizes."""

from collections.abc import Iterator

import numpy as np

import hamid_jax
from bench.measure import markdown
from hamid_jax.model.builtin import lattice
from hamid_jax.model.model import load_model

_SIGMA = 0.02


def fringe(*observables: str, **keys: object) -> dict:
    return {
        "qubits": 1,
        "parameters": {"w": {"value": 1.3, "min": 0, "max": 3}},
        "hamiltonian": {"Z1": "(w + d)/2" if keys else "w/2"},
        "experiments": [
            {"state": "x+", "measure": {f"y{k}": o for k, o in enumerate(observables)}}
        ],
        **keys,
    }


def many_channels() -> dict:
    """A qubit on each of 1667 sites, with all three of its components read."""
    return {
        "qubits": 1667,
        "parameters": {"w": {"value": 1.3}},
        "hamiltonian": {"Z_i": "w/2"},
        "experiments": [{"state": "x+ ...", "measure": {"x_i": "X_i", "y_i": "Y_i", "z_i": "Z_i"}}],
    }


def experiments() -> Iterator[tuple[str, dict, int, float, float, float, int]]:
    """A name, a model, its samples and period, the share of gaps, a correlation, and the traces."""
    yield "1 channel, 4 samples", fringe("X1"), 4, 0.5, 0, 0, 400
    yield "1 channel, 11 samples", fringe("X1"), 11, 0.5, 0, 0, 400
    yield "1 channel, 10,000 samples", fringe("X1"), 10_000, 0.5, 0, 0, 100
    yield (
        "5 settings, 20 samples, 30% gaps",
        fringe("X1", settings={"d": [0, 0.2, 0.4, 0.6, 0.8]}),
        20,
        0.5,
        0.3,
        0,
        200,
    )
    for samples in (8, 11):
        yield (
            f"`lattice`, n = 4, {samples} samples",
            lattice(4, tolerance=0.3),
            samples,
            0.1,
            0,
            0,
            150,
        )
    for correlation in (0.5, 0.9, 1.0):
        yield (
            f"2 channels, correlated at {correlation}",
            fringe("X1", "X1"),
            60,
            0.3,
            0,
            correlation,
            500,
        )
    yield "5001 channels, 4 samples", many_channels(), 4, 0.4, 0, 0, 2


def main(*chosen: str) -> None:
    for number, (name, document, samples, dt, gaps, correlation, count) in enumerate(experiments()):
        if chosen and str(number) not in chosen:
            continue
        rng, wide = np.random.default_rng(number), document["qubits"] < 1000
        clean = hamid_jax.simulate(document, dt=dt, samples=samples, long=not wide)
        columns = (
            list(load_model(document).experiments[0].measure)
            if document["qubits"] == 1
            else [*clean.columns[1:]]
            if wide
            else ["value"]
        )
        missing, traces = rng.random(clean[columns].shape) < gaps, []
        for _ in range(count):
            own, shared = rng.normal(size=missing.shape), rng.normal(size=(len(clean), 1))
            noise = _SIGMA * ((1 - correlation) ** 0.5 * own + correlation**0.5 * shared)
            traces.append(clean.copy())
            traces[-1][columns] += np.where(missing, np.nan, noise)
        fits = hamid_jax.identify(traces, document, each=True, effort="quick")
        truth = {p.name: p.value for p in load_model(document).parameters}
        inside = [
            own.interval[0] <= truth[n] <= own.interval[1]
            for fit in fits
            for n, own in fit.parameters.items()
        ]
        row = {
            "Right model": name,
            "Traces": count,
            "`poor_fit`": sum(fit.status == "poor_fit" for fit in fits),
            "Warned": sum(bool(fit.warnings) for fit in fits),
            "Coverage %": 100 * float(np.mean(inside)),
        }
        print(markdown([row]).splitlines()[-1], flush=True)
