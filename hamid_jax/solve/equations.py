"""The polynomial equations f(θ) = c of the paper's Eq. 9, and which of them to solve."""

import hashlib
import json
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hamid_jax import limits
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.errors import UnsupportedError
from hamid_jax.files import write_atomically
from hamid_jax.floats import TINY
from hamid_jax.machine import cache_folder, source_digest
from hamid_jax.solve.refusals import polynomial_system, too_large
from hamid_jax.solve.system import System

_INDEPENDENT = 1e-10  # the least singular value of gradients whose largest entries are 1


@dataclass(frozen=True, eq=False)
class Equations:
    """In unknowns x = θ, or x = θ² where `squared`."""

    order: int
    every: System  # in the order of `realize.invariants`
    chosen: list[int]  # the lowest-order independent rows, one for each unknown
    squared: np.ndarray
    paths: int  # Bézout's bound on the number of roots


def derive_equations(dynamics: Dynamics, kind: str) -> Equations:
    """`kind` is `transfer` or `markov`."""
    coefficients, exponents, order = _polynomials(dynamics, kind)
    squared, unknowns = (exponents % 2).sum(axis=0) == 0, len(dynamics.names)
    every = System(coefficients, exponents // (1 + squared))
    chosen = _independent(every, ((coefficients != 0) * exponents.sum(axis=1)).max(axis=1))
    if len(chosen) < unknowns:
        raise UnsupportedError(
            f"the traces fix only {len(chosen)} combinations of the {unknowns} parameters, so "
            "the equations have no isolated roots; `hamid check` tells which are lost"
        )
    degrees = [every.exponents[coefficients[row] != 0].sum(axis=1).max() for row in chosen]
    if (paths := math.prod(map(int, degrees))) > limits.POLYNOMIAL_BEZOUT:
        raise too_large(f"its degrees multiply to {paths}, over {limits.POLYNOMIAL_BEZOUT}")
    return Equations(order, every, chosen, squared, paths)


def _polynomials(dynamics: Dynamics, kind: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Their coefficients, their monomials' exponents and the order. They are kept on disk, which
    spares a later process the algebra and the import of SymPy."""
    system, unknowns = polynomial_system(dynamics), len(dynamics.names)
    parts = (
        kind,
        unknowns,
        system.generator,
        system.initial.tolist(),
        system.probes,
        system.readout,
    )
    key = hashlib.sha256(
        repr((source_digest(), len(dynamics.channels), *parts)).encode()
    ).hexdigest()
    path = cache_folder() / "equations" / f"{key[:24]}.json"
    with suppress(OSError, ValueError, TypeError):
        coefficients, exponents, order = json.loads(path.read_text())
        return np.array(coefficients, float), np.array(exponents, int), int(order)

    from hamid_jax.solve.derivation import invariant_polynomials

    order = minimal_order(dynamics)
    polynomials = invariant_polynomials(system, unknowns, len(dynamics.channels), order, kind)
    exponents = sorted({powers for polynomial in polynomials for powers in polynomial})
    coefficients = [[each.get(powers, 0.0) for powers in exponents] for each in polynomials]
    with suppress(OSError):  # without a cache the next process merely derives them again
        write_atomically(path, json.dumps([coefficients, exponents, order]))
    return np.array(coefficients, float), np.array(exponents, int), order


def _independent(every: System, degrees: np.ndarray) -> list[int]:
    """Greedily, the rows of lowest degree whose gradients are independent at a random point."""
    point = np.exp(2j * np.pi * np.random.default_rng(0).random(every.unknowns))
    gradients = every.jacobian(point)
    # Where parameters are in large or small units, known terms dwarf them; scale that out.
    gradients /= np.abs(gradients).max(axis=1, keepdims=True) + TINY
    chosen: list[int] = []
    for row in np.argsort(degrees, kind="stable").tolist():
        if np.linalg.matrix_rank(gradients[[*chosen, row]], tol=_INDEPENDENT) > len(chosen):
            chosen.append(row)
    return chosen
