"""A linear system as the arrays that kernels work on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array, Float, Inexact

from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.model.polynomial import Monomial, Polynomial


def monomials_in(polynomials: Iterable[Polynomial]) -> tuple[Monomial, ...]:
    """The constant comes first, whether it is used or not."""
    return tuple(sorted({(), *(monomial for polynomial in polynomials for monomial in polynomial)}))


def coefficient_table(
    polynomials: Sequence[Polynomial], monomials: Sequence[Monomial]
) -> np.ndarray:
    """(polynomials, monomials), so that the table times the monomials' values gives theirs."""
    at = {monomial: k for k, monomial in enumerate(monomials)}
    table = np.zeros((len(polynomials), len(monomials)), complex)
    for row, polynomial in zip(table, polynomials, strict=True):
        for monomial, value in polynomial.items():
            row[at[monomial]] = value
    return real_if_possible(table)


def real_if_possible(array: np.ndarray) -> np.ndarray:
    return array if array.imag.any() else np.ascontiguousarray(array.real)


def entry_numbers(positions: Sequence[tuple[int, int]], size: int) -> np.ndarray:
    """(size, size): which of `positions` each place of a matrix is, and one more where none."""
    numbers = np.full((size, size), len(positions), np.int32)
    for number, at in enumerate(positions):
        numbers[at] = number
    return numbers


def linear_probes(system: LinearSystem) -> np.ndarray:
    """(probes, states)."""
    rows = np.zeros((len(system.probes), system.size), complex)
    for row, probe in zip(rows, system.probes, strict=True):
        for (state,), weight in probe.weights.items():
            row[state] = weight
    return real_if_possible(rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProbeTable:
    """Every probe's terms, padded with zeros to one length."""

    columns: np.ndarray  # (probes, 1)
    bras: np.ndarray | None  # (probes, terms), for quadratic probes
    kets: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(system: LinearSystem) -> "ProbeTable":
        shape = (len(system.probes), max(len(probe.weights) for probe in system.probes))
        states, weights = np.zeros((2, *shape), np.int32), np.zeros(shape, complex)
        for number, probe in enumerate(system.probes):
            for term, (at, weight) in enumerate(probe.weights.items()):
                states[:, number, term], weights[number, term] = (at[0], at[-1]), weight
        columns = np.array([[probe.column] for probe in system.probes])
        bras = states[0] if system.quadratic else None
        return ProbeTable(columns, bras, states[1], real_if_possible(weights))

    def read(self, x: Inexact[Array, "states columns *rest"]) -> Float[Array, "probes *rest"]:
        return self._sum(x, x)

    def change(
        self, x: Inexact[Array, "states columns *rest"], dx: Inexact[Array, "states columns *rest"]
    ) -> Float[Array, "probes *rest"]:
        """To first order in dx, with which x must broadcast. Observables are Hermitian."""
        return self._sum(x, dx) * (1 if self.bras is None else 2)

    def _sum(self, bra: Array, ket: Array) -> Array:
        terms = ket[self.kets, self.columns]
        weights = self.weights.reshape(self.weights.shape + (1,) * (terms.ndim - 2))
        if self.bras is not None:
            weights = weights * bra[self.bras, self.columns].conj()
        return (weights * terms).real.sum(axis=1)
