"""Many polynomials' values, and their changes when one parameter at a time takes a step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.tables import monomials_in
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Polynomial, Symbols

Instant = Mapping[str, np.ndarray] | None  # as `Point` takes it


class Polynomials:
    """Real ones. They are evaluated at several points, whose settings and times differ."""

    def __init__(self, polynomials: Sequence[Polynomial], symbols: Symbols) -> None:
        self._symbols, self._monomials = symbols, monomials_in(polynomials)
        at = {monomial: k for k, monomial in enumerate(self._monomials)}
        entries = [
            (k, at[m], v.real) for k, each in enumerate(polynomials) for m, v in each.items()
        ]
        self._table = matrix_of(entries, (len(polynomials), len(at)))
        pairs = [
            (k, parameter, 1.0)
            for k, monomial in enumerate(self._monomials)
            for parameter in symbols.variables_in([monomial])
            if parameter < symbols.parameters
        ]
        self._pairs = np.array(pairs, int).reshape(-1, 3)[:, :2]
        # (polynomials, parameters): which depends on which.
        self.uses = abs(self._table) @ matrix_of(pairs, (len(at), symbols.parameters))

    def values(
        self, theta: np.ndarray, settings: Sequence[Any], times: np.ndarray, instant: Instant = None
    ) -> np.ndarray:
        """(polynomials, points)."""
        return self._table @ self._at(theta, settings, times, instant)

    def changes(
        self,
        theta: np.ndarray,
        steps: np.ndarray,
        settings: Sequence[Any],
        times: np.ndarray,
        instant: Instant = None,
    ) -> sparse.csr_array:
        """(polynomials, points × parameters)."""
        before, moved = self._at(theta, settings, times, instant), theta.copy()
        changes = np.zeros((len(self._pairs), len(times)))
        with np.errstate(all="ignore"):
            for change, (k, parameter) in zip(changes, self._pairs.tolist(), strict=True):
                moved[parameter] += steps[parameter]
                point = Point(self._symbols, moved, settings, times, instant=instant)
                change += point.monomial(self._monomials[k]) - before[k]
                moved[parameter] = theta[parameter]
        rows = self._pairs[:, 0].repeat(len(times))
        columns = (self._pairs[:, 1:] + len(theta) * np.arange(len(times))).ravel()
        shape = (len(before), len(times) * len(theta))
        return self._table @ sparse.csr_array((changes.ravel(), (rows, columns)), shape)

    def _at(
        self, theta: np.ndarray, settings: Sequence[Any], times: np.ndarray, instant: Instant
    ) -> np.ndarray:
        point = Point(self._symbols, theta, settings, times, instant=instant)
        found = np.empty((len(self._monomials), len(times)))
        with np.errstate(all="ignore"):
            for k, monomial in enumerate(self._monomials):
                found[k] = point.monomial(monomial)
        return found


def matrix_of(
    entries: Sequence[tuple[int, int, float]], shape: tuple[int, int]
) -> sparse.csr_array:
    """From rows, columns and values."""
    table = np.array(entries, float).reshape(-1, 3)
    return sparse.csr_array((table[:, 2], table[:, :2].T.astype(int)), shape)
