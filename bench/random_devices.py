"""Seeded devices of 4–12 qubits: chains, rings and lattices, with disorder, loss and interactions.

Fields are drawn from 0.8 to 3 and couplings from 2.5 to 5. Nothing bounds them but a coupling's
sign, except in the kind "with bounds". The fastest line is at 30–80% of Nyquist's frequency.
"""

import numpy as np

from hamid_jax.model.builtin import heisenberg, lattice, xx
from hamid_jax.model.defects.editing import with_jumps
from tests.oracles import one_excitation_trace

KINDS = ("lossy chain", "lossy chain with bounds", "heisenberg", "lattice", "lossy lattice", "ring")
_FIELDS, _COUPLINGS, _NYQUIST_SHARES = (0.8, 3.0), (2.5, 5.0), (0.3, 0.8)
_TOLERANCE = 0.2
_DURATION_A_QUBIT = 6.0
_LATTICE_DURATION = 10.0


def ring(n: int) -> dict:
    """The first two qubits are measured, which tells the two ways round apart."""
    document = xx(n)
    document["parameters"][f"d{n}"] = {"min": 0}
    document["hamiltonian"] |= {f"{p}1 {p}{n}": f"d{n}/2" for p in "XY"}
    measure = {f"{p.lower()}{k}": f"{p}{k}" for k in (1, 2) for p in "XY"}
    return document | {"experiments": [{"state": "x+" + " 0" * (n - 1), "measure": measure}]}


def random_device(seed: int) -> tuple[str, dict, np.ndarray, np.ndarray, float]:
    """The kind, the model, the times, the noiseless trace and σ."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = int(rng.integers(4, 7 if kind == "ring" else 13))
    build = {"heisenberg": heisenberg, "ring": ring}.get(kind, lattice if "lattice" in kind else xx)
    document = build(n)
    for name, entry in document["parameters"].items():
        entry["value"] = design = rng.uniform(*(_FIELDS if name[0] == "w" else _COUPLINGS))
        if "bounds" in kind:
            entry["value"] *= 1 + _TOLERANCE / 2 * rng.uniform(-1, 1)
            entry.update(min=design * (1 - _TOLERANCE), max=design * (1 + _TOLERANCE))
    duration = _LATTICE_DURATION if "lattice" in kind else _DURATION_A_QUBIT * n
    if "lossy" in kind:
        document["parameters"]["loss"] = {"value": rng.uniform(1, 4) / duration, "min": 0}
        document = with_jumps(document, "L", "loss")
    fastest = one_excitation_trace(document, [0.0, 1.0])[1]
    dt = rng.uniform(*_NYQUIST_SHARES) * np.pi / fastest
    times = dt * np.arange(int(duration / dt))
    sigma = 0.02 if "lattice" in kind else 0.003
    return kind, document, times, one_excitation_trace(document, times)[0], sigma
