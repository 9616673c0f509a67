"""The built-in models, as model documents. Each has a config in `conf/model/`.

All have the Hamiltonian Σₖ wₖ Zₖ/2 + Σ_b d_b/2 × (PP for each coupled Pauli P on bond b). They
differ in their bonds, their coupled Paulis and their experiments. `disorder` scales each value by
1 ± up to that share, from `seed`, and `tolerance` bounds each parameter within that share of its
undisordered value.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, number

FIELDS = (1.3, 2.4, 1.7)
COUPLINGS = (4.3, 5.2)

Document = dict[str, Any]
Bond = tuple[int, int]  # two qubits, counted from 1


@dataclass(frozen=True)
class _Design:
    """A device's qubits and bonds, and the values that its parameters cycle through."""

    qubits: int
    bonds: list[Bond]
    coupled: str  # the Paulis that each bond couples, such as "XY"
    experiments: list[dict[str, Any]]
    fields: tuple[float, ...] = FIELDS  # empty for a model without fields
    couplings: tuple[float, ...] = COUPLINGS
    positive_fields: bool = False


def xx(n: int, disorder: float = 0.0, seed: int = 0, tolerance: float | None = None) -> Document:
    """The paper's chain."""
    design = _Design(n, _chain(n), "XY", [_probe_first(n, "y+", "0")])
    return _document(design, disorder, seed, tolerance)


def xx_no_field(
    n: int, disorder: float = 0.0, seed: int = 0, tolerance: float | None = None
) -> Document:
    if n < 2:
        raise InputError("a chain without fields has no parameter at n=1; use n=2 or more")
    design = _Design(n, _chain(n), "XY", [_probe_first(n, "x+", "0")], fields=())
    return _document(design, disorder, seed, tolerance)


def ising(n: int, disorder: float = 0.0, seed: int = 0, tolerance: float | None = None) -> Document:
    """Transverse-field Ising. Its trace depends on no sign, so all parameters are positive."""
    # Where couplings exceed fields, an edge mode's frequency falls exponentially with n and no
    # trace resolves it. Doubled fields and halved couplings keep the chain paramagnetic.
    design = _Design(
        n,
        _chain(n),
        "X",
        [_probe_first(n, "x+", "mixed")],
        fields=tuple(2 * field for field in FIELDS),
        couplings=tuple(coupling / 2 for coupling in COUPLINGS),
        positive_fields=True,
    )
    return _document(design, disorder, seed, tolerance)


def heisenberg(
    n: int, disorder: float = 0.0, seed: int = 0, tolerance: float | None = None
) -> Document:
    """An isotropic chain, with both quadratures of the first qubit measured."""
    experiment = _probe_first(n, "y+", "0") | {"measure": {"sx": "X1", "sy": "Y1"}}
    return _document(_Design(n, _chain(n), "XYZ", [experiment]), disorder, seed, tolerance)


def lattice(
    n: int,
    disorder: float = 0.0,
    seed: int = 0,
    tolerance: float | None = None,
    columns: int | None = None,
) -> Document:
    """An XX grid, filled row by row, with both quadratures of every qubit measured."""
    if columns is None:
        columns = math.ceil(math.sqrt(n))
    columns = int(number("model.columns", columns, least=1, most=n, whole=True))
    across = [(k, k + 1) for k in range(1, n) if k % columns]
    down = [(k, k + columns) for k in range(1, n - columns + 1)]
    # A mode with a node at the first corner is seen from the far end of the middle row.
    middle_row = math.ceil(n / columns) // 2 + 1
    sources = sorted({1, min(middle_row * columns, n)})
    qubits = range(1, n + 1)
    experiments = [
        {
            "state": " ".join("x+" if k == source else "0" for k in qubits),
            "measure": {f"from{source}_{p.lower()}{k}": f"{p}{k}" for k in qubits for p in "XY"},
        }
        for source in sources
    ]
    return _document(_Design(n, across + down, "XY", experiments), disorder, seed, tolerance)


def _chain(n: int) -> list[Bond]:
    return [(k, k + 1) for k in range(1, n)]


def _probe_first(n: int, state: str, rest: str) -> dict[str, Any]:
    return {"state": " ".join([state] + [rest] * (n - 1)), "measure": {"sx": "X1"}}


def disorder_factors(
    shape: tuple[int, ...], disorder: float, seed: int, tolerance: float | None
) -> np.ndarray:
    disorder = number("model.disorder", disorder, least=0, most=0.99)
    seed = int(number("model.seed", seed, least=0, whole=True))
    if tolerance is not None and number("model.tolerance", tolerance, above=0) < disorder:
        raise InputError(
            f"model.disorder={disorder:g} puts values outside the bounds of "
            f"model.tolerance={tolerance:g}; give a tolerance of {disorder:g} or more"
        )
    return 1 + disorder * np.random.default_rng(seed).uniform(-1, 1, shape)


def _document(design: _Design, disorder: float, seed: int, tolerance: float | None) -> Document:
    # One row a site, so that a longer chain extends a shorter one.
    factors = disorder_factors(
        (max(design.qubits, len(design.bonds)), 2), disorder, seed, tolerance
    )
    parameters, hamiltonian = {}, {}
    for k in range(design.qubits if design.fields else 0):
        name, nominal = f"w{k + 1}", design.fields[k % len(design.fields)]
        parameters[name] = parameter_entry(
            nominal, factors[k, 0], tolerance, design.positive_fields
        )
        hamiltonian[f"Z{k + 1}"] = f"{name}/2"
    for k, (a, b) in enumerate(design.bonds):
        name, nominal = f"d{k + 1}", design.couplings[k % len(design.couplings)]
        parameters[name] = parameter_entry(nominal, factors[k, 1], tolerance, positive=True)
        hamiltonian |= {f"{p}{a} {p}{b}": f"{name}/2" for p in design.coupled}
    return {
        "qubits": design.qubits,
        "parameters": parameters,
        "hamiltonian": hamiltonian,
        "experiments": design.experiments,
    }


def parameter_entry(
    nominal: float, factor: float, tolerance: float | None, positive: bool
) -> dict[str, float]:
    entry = {"value": nominal * float(factor)}
    if tolerance is None:
        return entry | ({"min": 0} if positive else {})
    low, high = nominal * (1 - tolerance), nominal * (1 + tolerance)
    return entry | {"min": max(low, 0) if positive else low, "max": high}
