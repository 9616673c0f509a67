"""The linear algebra of one step along a path, for a whole block of paths.

At a point x, with J = ∂f/∂x, it solves

    J · correction = c − f(x)     (Newton's method towards the target c),
    J · tangent = dc/dt           (how the root moves when the target does).

Paths are the last axis of every array, and the axis before it holds a complex number's real and
imaginary part. All work is then elementwise and real, which vectorises on a CPU as on a GPU.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hamid_jax.device.compiler import for_cpu
from hamid_jax.device.linalg import stored
from hamid_jax.solve.system import System, library_of

Vectors = Float[Array, "unknowns 2 paths"]

_SIGNS = np.array([[-1.0], [1.0]])  # i × (a, b) = (−b, a)


def _stored(value: Any) -> Any:
    """For a CPU, XLA would merge successive stages, and work out each entry anew for every use."""
    return stored(value) if for_cpu() else value


class Monomials(NamedTuple):
    """Built up from (1, x₁, x₂, …) in rounds, each the product of two from the round before."""

    rounds: list[Int[np.ndarray, "2 products"]]  # the places of the two factors

    @staticmethod
    def of(exponents: Int[np.ndarray, "monomials unknowns"]) -> "Monomials":
        # A monomial is written as its factors: x₀² x₂ is (0, 0, 2).
        unknowns = range(exponents.shape[1])
        given = [(), *((k,) for k in unknowns)]
        wanted = [tuple(np.repeat(unknowns, powers).tolist()) for powers in exponents]
        rounds: list[np.ndarray] = []
        while wanted != given or not rounds:
            halves = [(m[: len(m) // 2], m[len(m) // 2 :]) for m in wanted]
            needed = {half for pair in halves for half in pair}
            wanted = given if needed <= set(given) else sorted(needed)
            rounds.insert(0, np.array([[wanted.index(half) for half in pair] for pair in halves]).T)
        return Monomials(rounds)

    def at(self, x: Vectors) -> Float[Array, "monomials 2 paths"]:
        one = jnp.zeros_like(x[:1]).at[0, 0].set(1)
        table = _stored(jnp.concatenate([one, x]))
        for left, right in self.rounds:
            # This is `_times`, with one look-up for each use: XLA would copy out a shared one.
            parts = table.reshape(-1, x.shape[-1])
            real, imaginary, straight, swapped = (
                _rows(parts, 2 * factor[:, None] + np.array(part))
                for factor, part in [
                    (left, (0, 0)),
                    (left, (1, 1)),
                    (right, (0, 1)),
                    (right, (1, 0)),
                ]
            )
            table = _stored(real * straight + imaginary * _SIGNS * swapped)
        return table


class Polynomials(NamedTuple):
    """Sums of monomials. Each lists only its own terms, and is padded with zero coefficients."""

    monomials: Int[np.ndarray, "terms *polynomials"]
    coefficients: Float[np.ndarray, "terms *polynomials"]

    @staticmethod
    def of(table: Float[np.ndarray, "*polynomials monomials"]) -> "Polynomials":
        table = np.moveaxis(table, -1, 0)
        used = np.argsort(table == 0, axis=0, kind="stable")[: (table != 0).sum(axis=0).max()]
        return Polynomials(used, np.take_along_axis(table, used, axis=0))

    def at(self, monomials: Float[Array, "monomials 2 paths"]) -> Array:
        terms = zip(self.coefficients, self.monomials, strict=True)
        return _stored(sum(c[..., None, None] * _rows(monomials, used) for c, used in terms))


class SystemTables(NamedTuple):
    """A system and its Jacobian, in the form that kernels evaluate."""

    monomials: Monomials
    values: Polynomials
    jacobian: Polynomials
    mixing: Float[np.ndarray, "equations equations"]

    @staticmethod
    def of(system: System) -> "SystemTables":
        size, gradients = system.unknowns, system.gradients
        table = gradients.coefficients.reshape(size, size + 1, -1)
        values, jacobian = Polynomials.of(table[:, 0]), Polynomials.of(table[:, 1:])
        # Random combinations of the equations have no zero pivots, so no rows need swapping.
        mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
        return SystemTables(Monomials.of(gradients.exponents), values, jacobian, mixing)


def to_pairs(z: Any) -> Any:
    """A complex array with a new last axis for its two parts."""
    return library_of(z).stack([z.real, z.imag], axis=-1)


def correction_and_tangent(
    system: SystemTables, x: Vectors, target: Vectors, velocity: Vectors
) -> tuple[Vectors, Vectors]:
    """`velocity` is dc/dt."""
    monomials = system.monomials.at(x)
    miss = target - system.values.at(monomials)
    columns = [system.jacobian.at(monomials), miss[:, None], velocity[:, None]]
    augmented = _stored(jnp.concatenate(_stored(columns), axis=1))
    mixed = sum(system.mixing[:, k, None, None, None] * row for k, row in enumerate(augmented))
    solution = _eliminate(_stored(mixed))
    return solution[:, 0], solution[:, 1]


def _eliminate(matrix: Float[Array, "size columns 2 paths"]) -> Float[Array, "size sides 2 paths"]:
    """Gaussian elimination of an augmented matrix, and back substitution."""
    upper = []
    while len(matrix):
        pivot = matrix[0, 0]
        inverse = _stored(-_SIGNS * pivot / (pivot[0] ** 2 + pivot[1] ** 2))
        upper.append(_stored(_times(inverse, matrix[0, 1:])))
        matrix = _stored(matrix[1:, 1:] - _times(matrix[1:, :1], upper[-1]))
    solved: list[Array] = []
    for row in reversed(upper):
        known = sum(_times(row[k], x) for k, x in enumerate(solved))
        solved.insert(0, _stored(row[len(solved) :] - known))
    return _stored(jnp.stack(solved))


def _times(z: Array, w: Array) -> Array:
    """The complex product."""
    return z[..., :1, :] * w + z[..., 1:, :] * _SIGNS * w[..., ::-1, :]


def _rows(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
