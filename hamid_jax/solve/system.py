"""Polynomials as arrays, and the test that a set of roots is complete.

    fᵢ(x) = Σₘ coefficients[i, m] × Πₖ xₖ^exponents[m, k] = cᵢ

has the same number of isolated roots for almost every target c, and never more (Morgan and
Sommese's parameter homotopy theorem). So a set of that many distinct roots is complete. In a set,
a root at infinity is written ∞, and one that was not found is NaN.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

CONVERGED = 1e-7  # Newton's last correction, relative to the root; it leaves about its square
SEPARATION = 1e-7  # relative; rounding alone splits a double root by about √(1e-16)
_REACH = 6  # times the size that the target suggests; physical roots are within about twice that
_NEWTON_STEPS = 6  # each doubles the correct digits, so a start that needs more is not near a root


def library_of(array: Any) -> Any:
    """`jax.numpy` or `numpy`, for the functions that run both in kernels and on the host."""
    return jnp if isinstance(array, jax.Array) else np


@dataclass(frozen=True, eq=False)
class System:
    """The polynomials f. A target c asks for the roots of f(x) = c."""

    coefficients: np.ndarray
    exponents: np.ndarray

    @property
    def unknowns(self) -> int:
        return self.exponents.shape[1]

    def digest(self) -> str:
        text = repr((self.coefficients.tolist(), self.exponents.tolist()))
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def select(self, rows: list[int]) -> "System":
        used = self.coefficients[rows].any(axis=0)
        return System(self.coefficients[rows][:, used], self.exponents[used])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (x[..., None, :] ** self.exponents).prod(axis=-1) @ self.coefficients.T

    @cached_property
    def degrees(self) -> np.ndarray:
        return ((self.coefficients != 0) * self.exponents.sum(axis=1)).max(axis=1)

    def reach(self, targets: np.ndarray) -> np.ndarray:
        return reach_of(targets, self.degrees)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """(..., equations, unknowns)."""
        return self.gradients(x).reshape(*x.shape[:-1], -1, self.unknowns + 1)[..., 1:]

    def polish(self, roots: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Newton's method from (roots, unknowns); NaN where it does not converge."""
        size = self.unknowns
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                table = self.gradients(roots).reshape(-1, size, size + 1)
                usable = np.abs(np.linalg.det(table[:, :, 1:])) > 0
                jacobian = np.where(usable[:, None, None], table[:, :, 1:], np.eye(size))
                step = np.linalg.solve(jacobian, table[:, :, :1] - target[:, None])[:, :, 0]
                roots = np.where(usable[:, None], roots - step, np.nan)
                converged = np.abs(step).max(axis=1) < CONVERGED * (1 + np.abs(roots).max(axis=1))
                if converged.all():
                    break
        return np.where(converged[:, None], roots, np.nan)

    @cached_property
    def gradients(self) -> "System":
        """Rows (equation, k): fᵢ itself at k = 0, then its derivative by each unknown."""
        lowered = [
            np.maximum(self.exponents - unit, 0) for unit in np.eye(self.unknowns, dtype=int)
        ]
        exponents, at = np.unique(
            np.vstack([self.exponents, *lowered]), axis=0, return_inverse=True
        )
        factors = np.vstack([np.ones(len(self.exponents)), self.exponents.T])
        table = np.zeros((len(exponents), len(self.coefficients), self.unknowns + 1))
        for k, (where, factor) in enumerate(
            zip(at.reshape(len(factors), -1), factors, strict=True)
        ):
            np.add.at(table[:, :, k], where, (self.coefficients * factor).T)
        return System(table.reshape(len(exponents), -1).T, exponents)


@dataclass(frozen=True, eq=False)
class Instance:
    """A complex target with all its roots, (roots, unknowns)."""

    target: np.ndarray
    roots: np.ndarray


def reach_of(targets: Any, degrees: Any) -> Any:
    """The size past which a root of these targets, (..., equations), counts as at infinity.

    Real data lie close to targets at which a root is infinite. There its terms cancel to all
    digits, so no method finds it in float64, and it is far too large to be physical.
    """
    return _REACH * library_of(targets).maximum((abs(targets) ** (1 / degrees)).max(axis=-1), 1)


def coincident(roots: Any) -> Any:
    """For (..., roots, unknowns), whether roots j and k are two finite copies of one point."""
    xp = library_of(roots)
    # Distances along one generic direction cost a fraction of those in every coordinate.
    direction = np.exp(1j * np.arange(1, roots.shape[-1] + 1) ** 1.5)
    line = (xp.where(xp.isfinite(roots), roots, np.nan) * direction).sum(axis=-1)
    gaps = line[..., :, None] - line[..., None, :]
    near = gaps.real**2 + gaps.imag**2 < (SEPARATION * (1 + abs(line)))[..., None, :] ** 2
    return near & ~np.eye(roots.shape[-2], dtype=bool)


def distinct(roots: Any) -> Any:
    """For (..., roots, unknowns), which roots are finite and unlike every earlier one."""
    repeated = (coincident(roots) & np.tri(roots.shape[-2], dtype=bool)).any(axis=-1)
    return library_of(roots).isfinite(roots).all(axis=-1) & ~repeated


def at_infinity(roots: Any) -> Any:
    return library_of(roots).isinf(roots[..., 0].real)


def complete(roots: Any) -> Any:
    """Whether every path ended at a root of its own, or at infinity."""
    return (distinct(roots) | at_infinity(roots)).all(axis=-1)


def union(old: Any, new: Any) -> Any:
    """The distinct roots of both, then the infinite ones of `new`, as many as `old` has rows."""
    xp, count = library_of(new), old.shape[-2]
    both = xp.concatenate([xp.where(at_infinity(old)[..., None], np.nan, old), new], axis=-2)
    finite, infinite = distinct(both), at_infinity(both)
    priority = 2 * finite + infinite
    first = xp.argsort(-priority, axis=-1, stable=True)[..., :count, None]
    return xp.take_along_axis(
        xp.where((finite | infinite)[..., None], both, np.nan), first, axis=-2
    )
