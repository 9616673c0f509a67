"""Seeded experiments with pulses: ten kinds that laboratories run, and arbitrary sequences.

Every value is drawn. A parameter has bounds only where a laboratory would know them, and those are
several times as wide as the range that it is drawn from, or else hold dozens of local minima.
"""

import numpy as np

from tests.sequences import random_sequence_model

POSITIVE, FREE = {"min": 0}, {}
_DETECTOR = {"c": (0.3, 0.5, POSITIVE), "o": (0.4, 0.6, FREE)}
_READ_Z, _READ_X = ({"y": {"I": "o", axis: "c"}} for axis in ("Z1", "X1"))
_PI = {"rotate": "X1", "angle": "pi"}


def _between(low: float, high: float) -> dict:
    return {"min": low, "max": high}


def _one(state: str, measure: dict, *steps: dict) -> dict:
    return {"experiments": [{"state": state, "sequence": list(steps), "measure": measure}]}


def _quadratures(shape: str, slope: str) -> dict:
    return {"Sx1": shape, "Sy1": slope}


# The times, each parameter's range and bounds, and the rest of the model.
KINDS = {
    "echo and spread": (
        0.2 * np.arange(60),
        {"f": (0.2, 1.5, POSITIVE), "w": (0.015, 0.04, POSITIVE), "T": (8, 30, POSITIVE)},
        {
            "average": {"d": {"normal": [0, "w"]}},
            "hamiltonian": {"Z1": "pi*(f + d)"},
            "jumps": [{"operator": "Z1", "rate": "1/(2*T)"}],
            "experiments": [
                {"state": "x+", "measure": {"fringe": "X1"}},
                *_one("x+", {"echo": "X1"}, {"wait": "t/2"}, _PI, {"wait": "t/2"})["experiments"],
            ],
        },
    ),
    "amplitude Rabi": (
        np.linspace(0, 1, 60),
        {"gain": (10, 70, POSITIVE), "detuning": (2, 6, POSITIVE)} | _DETECTOR,
        {"hamiltonian": {"Z1": "detuning/2"}}
        | _one("0", _READ_Z, {"wait": 1, "drive": {"X1": "gain*t*gaussian(s, 0.5, 0.2)/2"}}),
    ),
    "qutrit with DRAG": (
        np.linspace(0, 1, 60),
        {"gain": (15, 35, POSITIVE), "alpha": (-35, -15, _between(-60, -5)), "d": (-2, 2, FREE)},
        {"levels": [3], "hamiltonian": {"N1": "d", "E1_22": "alpha"}}
        | _one(
            "0",
            {"p1": "E1_11", "p2": "E1_22"},
            {
                "wait": 1,
                "drive": _quadratures("gain*t*gaussian(s, 0.5, 0.2)", "t*drag(s, 0.5, 0.2)"),
            },
        ),
    ),
    "amplified errors": (
        np.unique(np.round(np.geomspace(1, 300, 36))) - 1,
        {"e": (-0.15, 0.15, _between(-0.4, 0.4)), "g": (0.001, 0.004, POSITIVE)} | _DETECTOR,
        {"jumps": [{"operator": "Z1", "rate": "g"}]}
        | _one(
            "0",
            _READ_Z,
            {"repeat": "t", "steps": [{"rotate": "X1", "angle": "pi/2 + e"}, {"wait": 1}]},
        ),
    ),
    "CPMG on a spin": (
        np.linspace(1, 8, 220),
        {"A": (-0.8, 0.8, _between(-1, 1)), "B": (0.15, 0.5, _between(0, 0.7))} | _DETECTOR,
        {"qubits": 2, "hamiltonian": {"Z2": 1.5, "N1 Z2": "A/2", "N1 X2": "B/2"}}
        | _one(
            "x+ mixed", _READ_X, {"repeat": 12, "steps": [{"wait": "t/2"}, _PI, {"wait": "t/2"}]}
        ),
    ),
    "Landau and Zener": (
        np.linspace(0, 6, 90),
        {"gap": (0.5, 2.5, POSITIVE), "rate": (1, 5, POSITIVE), "t0": (2, 4, _between(0, 6))},
        {
            "hamiltonian": {"X1": "gap/2", "Z1": "rate*(clock - t0)/2"},
            "experiments": [{"state": "0", "measure": {"p": "N1"}}],
        },
    ),
    "an unknown waveform": (
        np.linspace(0, 4, 90),
        {f"w{k}": (1, 6, POSITIVE) for k in range(4)} | {"g": (0.02, 0.1, POSITIVE)},
        {
            "waveforms": {"W": {"times": [0, 1, 2, 3, 4], "values": [0, "w0", "w1", "w2", "w3"]}},
            "hamiltonian": {"X1": "W(clock)/2"},
            "jumps": [{"operator": "L1", "rate": "g"}],
            "experiments": [{"state": "0", "measure": {"z": "Z1", "y": "Y1"}}],
        },
    ),
    "a ramped blockade": (
        np.linspace(0, 1.5, 60),
        {"W": (6, 15, POSITIVE), "D": (-6, 6, FREE), "V": (8, 25, POSITIVE)},
        {"qubits": 2, "hamiltonian": {"N1": "-D", "N2": "-D", "N1 N2": "V"}}
        | _one(
            "0 0",
            {"p": "N1", "both": "N1 N2"},
            {
                "wait": "t + 0.12",
                "drive": dict.fromkeys(("X1", "X2"), "W*flattop(s, t + 0.12, 0.06)/2"),
            },
        ),
    ),
    "a spread of the drive": (
        0.1 * np.arange(90),
        {"f": (1.5, 6, POSITIVE), "w": (0.03, 0.15, _between(0, 0.5))} | _DETECTOR,
        {
            "average": {"u": {"uniform": [-1, 1]}},
            "hamiltonian": {"X1": "f*(1 + w*u)/2"},
            "experiments": [{"state": "0", "measure": _READ_Z}],
        },
    ),
    "an entangled pair": (
        0.15 * np.arange(60),
        {"a": (0.6, 1.4, _between(0, 1.57)), "f": (1, 5, POSITIVE), "J": (0.3, 1.5, POSITIVE)},
        {"qubits": 2, "hamiltonian": {"Z1": "f/2", "Z2": 1, "Z1 Z2": "J/2"}}
        | _one(
            "0 x+",
            {"x": "X1", "yz": "Y1 Z2"},
            {"rotate": "Y1 Z2", "angle": "a"},
            {"rotate": "X1", "angle": "pi/3"},
            {"wait": "t"},
        ),
    ),
}
_ARBITRARY = (3, 6, 9)  # the seeds that end in these
_ARBITRARY_BOUNDS = {"a": _between(0, 2), "b": _between(0, 3), "w": _between(0.1, 1)}


def random_pulses(seed: int) -> tuple[str, dict, np.ndarray]:
    """The kind, the model and the times."""
    if seed % 10 in _ARBITRARY:
        document = random_sequence_model(seed)
        for name, bounds in _ARBITRARY_BOUNDS.items():
            document["parameters"][name] |= bounds
        return "an arbitrary sequence", document, np.arange(16.0)
    rng, kind = np.random.default_rng(seed), list(KINDS)[(seed + seed // 10) % len(KINDS)]
    times, ranges, rest = KINDS[kind]
    parameters = {n: {"value": rng.uniform(a, b), **bounds} for n, (a, b, bounds) in ranges.items()}
    size = {} if "levels" in rest else {"qubits": 1}
    return kind, size | rest | {"parameters": parameters}, times
