"""Polynomials as arrays, and the test that a set of roots is complete."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

CONVERGED = 1e-7  # Newton's last correction, relative to the root; it leaves about its square
SEPARATION = 1e-7
_REACH = 6


@dataclass(frozen=True, eq=False)
class System:
    """fᵢ(x) = Σₘ coefficients[i, m] × Π x^exponents[m]. A target c asks for the roots of f = c."""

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

    def reach(self, targets: np.ndarray) -> np.ndarray:
        """The size past which a root of these targets, (..., equations), counts as at infinity.

        Real data lie close to targets at which a root is infinite. There its terms cancel to all
        digits, so no method finds it in float64, and it is far too large to be physical.
        """
        degrees = ((self.coefficients != 0) * self.exponents.sum(axis=1)).max(axis=1)
        return _REACH * np.maximum((np.abs(targets) ** (1 / degrees)).max(axis=-1), 1)

    def polish(self, roots: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Newton's method from (roots, unknowns); NaN where it does not converge."""
        size = self.unknowns
        with np.errstate(all="ignore"):
            for _ in range(6):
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


def distinct(roots: np.ndarray) -> np.ndarray:
    """For (..., roots, unknowns), which roots are finite and unlike every earlier one."""
    count = roots.shape[-2]
    fresh = np.isfinite(roots).all(axis=-1)
    # Distances along one generic direction cost a fraction of those in every coordinate.
    line = np.where(fresh[..., None], roots, np.nan) @ np.exp(
        1j * np.arange(1, roots.shape[-1] + 1) ** 1.5
    )
    reach = SEPARATION * (1 + np.abs(line))
    for k in range(1, count):
        fresh[..., k] &= ~(np.abs(line[..., :k] - line[..., k, None]) < reach[..., :k]).any(axis=-1)
    return fresh


def complete(roots: np.ndarray) -> np.ndarray:
    """Whether every path ended at a root of its own, or at infinity. Lost paths are NaN."""
    return (distinct(roots) | np.isinf(roots[..., 0])).all(axis=-1)


def union(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The distinct roots of both, then the infinite ones of `new`, as many as `old` has rows."""
    both = np.concatenate([np.where(np.isinf(old), np.nan, old), new], axis=-2)
    rank = np.where(distinct(both), 0, np.where(np.isinf(both[..., 0]), 1, 2))
    first = np.argsort(rank, axis=-1, kind="stable")[..., : old.shape[-2], None]
    return np.take_along_axis(np.where(rank[..., None] < 2, both, np.nan), first, axis=-2)
