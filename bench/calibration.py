"""Over many traces: whether `identify`'s intervals cover, and its test for omissions is right.

The traces are closed forms, so they owe nothing to the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import hamid_jax

TRACES, TRACES_WITH_OMISSION = 500, 100
_GLITCH_SIZES = (10, 30)  # deviations
_OMISSION = "would improve the fit"


@dataclass(frozen=True)
class Experiment:
    model: dict
    truth: dict[str, float]
    times: np.ndarray
    signal: Callable[[np.ndarray], np.ndarray]
    sigma: float = 0.0
    shots: int = 0  # in place of sigma
    glitches: float = 0.0  # their share of the samples
    options: dict = field(default_factory=dict)  # of `identify`
    word: str = _OMISSION  # that the warning must hold

    def draw(self, seed: int) -> np.ndarray:
        rng, clean = np.random.default_rng(seed), self.signal(self.times)
        if self.shots:
            return np.c_[self.times, rng.binomial(self.shots, clean) / self.shots]
        sizes = rng.uniform(*_GLITCH_SIZES, len(clean)) * rng.choice([-1, 1], len(clean))
        noise = rng.normal(size=len(clean)) + sizes * (rng.random(len(clean)) < self.glitches)
        return np.c_[self.times, clean + self.sigma * noise]


@dataclass(frozen=True)
class Outcome:
    coverage: dict[str, float]  # a parameter that gets no interval counts as not covered
    warned: float  # the share of traces with a warning of any omission
    named: float  # and of the right one
    shift: float  # the largest median error of a parameter, in its standard errors


def qubit(axis: str, parameters: dict, measure: dict, rate: str | None) -> dict:
    """A qubit that turns about `axis` at the frequency f, and dephases about it."""
    return {
        "qubits": 1,
        "parameters": parameters,
        "hamiltonian": {f"{axis}1": "pi*f"},
        "jumps": [{"operator": f"{axis}1", "rate": rate}] if rate else [],
        "experiments": [{"state": "x+" if axis == "Z" else "0", "measure": {"y": measure}}],
    }


POSITIVE = {"min": 0}
RABI = qubit(
    "X",
    {"f": POSITIVE, "T": POSITIVE, "c": {"min": 0, "max": 1}},
    {"I": 0.5, "Z1": "-c/2"},
    "1/(2*T)",
)
RAMSEY = qubit(
    "Z",
    {"f": POSITIVE, "T2": POSITIVE, "c": {}, "offset": {}},
    {"I": "offset", "X1": "c"},
    "1/(2*T2)",
)
T1 = {
    "qubits": 1,
    "parameters": {"T1": POSITIVE, "c": {}, "floor": {}},
    "jumps": [{"operator": "L1", "rate": "1/T1"}],
    "experiments": [{"state": "1", "measure": {"y": {"I": "floor", "N1": "c"}}}],
}
FRINGE = {"f": 0.61, "T2": 7.0, "c": 0.4, "offset": 0.5}
EVEN = 0.1 * np.arange(150)


def fringe(t: np.ndarray, f: float = 0.61, T2: float = 7.0) -> np.ndarray:
    return 0.5 + 0.4 * np.cos(2 * np.pi * f * t) * np.exp(-t / T2)


def log_t1(**options: int) -> Experiment:
    truth, times = {"T1": 45.0, "c": 0.9, "floor": 0.04}, np.geomspace(0.1, 400, 26)
    return Experiment(
        T1, truth, times, lambda t: 0.04 + 0.9 * np.exp(-t / 45), shots=1000, options=options
    )


RIGHT = {
    "few-shot Rabi": Experiment(
        RABI,
        {"f": 1.3, "T": 6.0, "c": 0.95},
        0.05 * np.arange(101),
        lambda t: 0.5 - 0.475 * np.cos(2 * np.pi * 1.3 * t) * np.exp(-t / 6),
        shots=20,
        options={"shots": 20},
    ),
    "log-spaced T1": log_t1(),
    "log-spaced T1, with shots": log_t1(shots=1000),
    "a quarter period": Experiment(
        qubit("X", {"f": POSITIVE, "c": {}, "offset": {}}, {"I": "offset", "Z1": "-c"}, None),
        {"f": 1.0, "c": 0.45, "offset": 0.5},
        np.linspace(0, 0.25, 60),
        lambda t: 0.5 - 0.45 * np.cos(2 * np.pi * t),
        sigma=0.005,
    ),
    "Ramsey on resonance": Experiment(
        RAMSEY, FRINGE | {"f": 0.0, "T2": 3.0}, EVEN, lambda t: fringe(t, 0, 3), sigma=0.01
    ),
    "2% glitches, robust": Experiment(
        RAMSEY, FRINGE, EVEN, fringe, sigma=0.02, glitches=0.02, options={"robust": True}
    ),
}


def lacking(word: str, signal: Callable[[np.ndarray], np.ndarray], *known: str) -> Experiment:
    """A fringe whose model has neither the omission, nor the parameters `known`."""
    fixed = {name: FRINGE[name] if name in known else name for name in FRINGE}
    parameters = {n: p for n, p in RAMSEY["parameters"].items() if n not in known}
    rate = None if "T2" in known else "1/(2*T2)"
    model = qubit("Z", parameters, {"I": fixed["offset"], "X1": fixed["c"]}, rate)
    truth = {name: FRINGE[name] for name in parameters}
    return Experiment(model, truth, EVEN, signal, sigma=0.01, word=word)


OMITTED = {
    "delay": lacking("delay", lambda t: fringe(t + 0.025)),
    "contrast": lacking("contrast", lambda t: 0.5 + 0.92 * (fringe(t) - 0.5), "c"),
    "drift": lacking("drift", lambda t: fringe(t) + 0.0012 * t),
    "decay": lacking("decay", lambda t: fringe(t, T2=80.0), "T2"),
    "Gaussian envelope": lacking(
        "Gaussian", lambda t: 0.5 + (fringe(t, T2=np.inf) - 0.5) * np.exp(-((t / 7) ** 2))
    ),
    "a further line": lacking("line", lambda t: fringe(t) + 0.1 * (fringe(t, 0.72) - 0.5)),
}
OMITTED["offset"] = Experiment(
    T1
    | {
        "parameters": {"T1": POSITIVE, "c": {}},
        "experiments": [{"state": "1", "measure": {"y": {"N1": "c"}}}],
    },
    {"T1": 3.0, "c": 0.9},
    EVEN,
    lambda t: 0.02 + 0.9 * np.exp(-t / 3),
    sigma=0.01,
    word="offset",
)


def repeat(experiment: Experiment, count: int) -> Outcome:
    traces = [experiment.draw(seed) for seed in range(count)]
    results = hamid_jax.identify(traces, experiment.model, each=True, **experiment.options)
    coverage, shifts = {}, []
    for name, truth in experiment.truth.items():
        found = [each.parameters[name] for each in results if name in each.parameters]
        coverage[name] = sum(v.interval[0] <= truth <= v.interval[1] for v in found) / count
        shifts.append(np.median([abs(v.value - truth) / v.stderr for v in found] or [0]))
    omissions = [[w for w in each.warnings if _OMISSION in w] for each in results]
    named = [any(experiment.word in warning for warning in each) for each in omissions]
    return Outcome(
        coverage, np.mean([bool(each) for each in omissions]), np.mean(named), max(shifts)
    )


def main(*chosen: str) -> None:
    for name, experiment in RIGHT.items():
        if name in chosen or not chosen:
            found = repeat(experiment, TRACES)
            covered = ", ".join(f"{key} {share:.1%}" for key, share in found.coverage.items())
            print(f"{name}: intervals cover {covered}; warned {found.warned:.1%}", flush=True)
    for name, experiment in OMITTED.items():
        if name in chosen or not chosen:
            found = repeat(experiment, TRACES_WITH_OMISSION)
            print(
                f"{name} omitted: values move by {found.shift:.1f} standard errors; "
                f"warned {found.warned:.0%}, by name {found.named:.0%}",
                flush=True,
            )
