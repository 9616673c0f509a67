"""The built-in interacting devices, as model documents. Each has a config in `conf/model/`.

Each starts from `states` random product states, or with 0 from the one of alternating 0 and 1.
`measure` has the letters of the Paulis that are read on every site. With `bitstrings` they are the
bases, and `seed`, `disorder` and `tolerance` are as in `builtin.py`.
"""

from typing import Any

import numpy as np

from hamid_jax.errors import InputError, number
from hamid_jax.model.builtin import Document, disorder_factors, parameter_entry

_WORDS = ("0", "1", "x+", "x-", "y+", "y-")
_MOST_STATES = 1000
_XXZ = {"h": (0.3, 0.9, 0.55), "J": (0.45, 0.6), "U": (0.35, 0.5)}


def xxz(
    n: int,
    disorder: float = 0.0,
    seed: int = 0,
    tolerance: float | None = None,
    states: int = 6,
    measure: str = "XYZ",
    bitstrings: bool = False,
) -> Document:
    """Σ hᵢ Zᵢ + Σ Jᵢⱼ (XX + YY) + Uᵢⱼ ZZ on a chain."""
    factors, parameters = disorder_factors((n, len(_XXZ)), disorder, seed, tolerance), {}
    for column, (family, cycle) in enumerate(_XXZ.items()):
        for k in range(n - (family != "h")):
            name = f"h_{k + 1}" if family == "h" else f"{family}_{k + 1}_{k + 2}"
            parameters[name] = parameter_entry(
                cycle[k % len(cycle)], factors[k, column], tolerance, False
            )
    terms = {f"Z{k}": f"h_{k}" for k in range(1, n + 1)}
    for k in range(1, n):
        terms |= {
            f"{p}{k} {p}{k + 1}": f"{f}_{k}_{k + 1}" for p, f in zip("XYZ", "JJU", strict=True)
        }
    return _document(
        n, "chain", parameters, terms, _experiments(n, seed, states, measure, bitstrings)
    )


def ions(
    n: int,
    disorder: float = 0.0,
    seed: int = 0,
    tolerance: float | None = None,
    states: int = 0,
    measure: str = "Z",
    bitstrings: bool = False,
) -> Document:
    """Σ J/r^α XX + B Σ Z, between all pairs."""
    parameters = _positive({"J": 1.0, "alpha": 1.2, "B": 1.5}, disorder, seed, tolerance)
    terms = {"X_i X_j": "J/r^alpha", "Z_i": "B"}
    return _document(
        n, "all", parameters, terms, _experiments(n, seed, states, measure, bitstrings)
    )


def rydberg(
    n: int,
    disorder: float = 0.0,
    seed: int = 0,
    tolerance: float | None = None,
    states: int = 0,
    measure: str = "Z",
    bitstrings: bool = False,
) -> Document:
    """W/2 Σ X − D Σ N + Σ V/r⁶ NN, with neighbours in the blockade."""
    parameters = _positive({"W": 6.0, "D": 1.0, "V": 25.0}, disorder, seed, tolerance)
    terms = {"X_i": "W/2", "N_i": "-D", "N_i N_j": "V/r^6"}
    return _document(
        n, "all", parameters, terms, _experiments(n, seed, states, measure, bitstrings)
    )


# Of a sweep that gives none: a few turns of each coupling, whatever the length.
DURATIONS = {xxz: 1.5, ions: 3.0, rydberg: 2.0}


def _positive(
    values: dict[str, float], disorder: float, seed: int, tolerance: float | None
) -> Document:
    factors = disorder_factors((len(values),), disorder, seed, tolerance)
    return {
        name: parameter_entry(value, factor, tolerance, True)
        for (name, value), factor in zip(values.items(), factors, strict=True)
    }


def _document(
    n: int, graph: str, parameters: Document, terms: Document, experiments: list[Document]
) -> Document:
    if n < 2:
        raise InputError("an interacting device has no coupling at n=1; use n=2 or more")
    return {
        "qubits": n,
        "graph": graph,
        "parameters": parameters,
        "hamiltonian": terms,
        "experiments": experiments,
    }


def _experiments(n: int, seed: int, states: int, measure: Any, bitstrings: bool) -> list[Document]:
    count = int(number("model.states", states, least=0, most=_MOST_STATES, whole=True))
    if not (isinstance(measure, str) and measure and set(measure) <= set("XYZ")):
        raise InputError(f"model.measure is {measure!r}; give some of X, Y and Z, such as XZ")
    if not isinstance(bitstrings, bool):
        raise InputError(f"model.bitstrings is {bitstrings!r}; give true or false")
    # A stream for each state, so that a longer chain or a further state extends the others.
    words = [
        " ".join(np.random.default_rng([int(seed), k + 1]).choice(_WORDS, n)) for k in range(count)
    ]
    found: list[Document] = []
    for k, state in enumerate(words or ["0 1 ..."], 1):
        channels = {
            f"s{k}_{p.lower()}{site}": f"{p}{site}" for p in measure for site in range(1, n + 1)
        }
        found.append(
            {"state": state}
            | ({"bases": [p * n for p in measure]} if bitstrings else {"measure": channels})
        )
    return found
