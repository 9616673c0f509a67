"""The largest eigenpairs of a symmetric matrix M that is known only by its products.

Lanczos's recurrence

    βₖ vₖ₊₁ = M vₖ − αₖ vₖ − βₖ₋₁ vₖ₋₁

builds an orthonormal basis V in which M is the small tridiagonal matrix T, with α on its diagonal
and β beside it. If T s = λ s after m steps, then V s is an eigenvector of M up to a residual of
βₘ |sₘ|. See Golub and Van Loan, Matrix Computations, on Lanczos and on tridiagonal methods.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.compiler import for_cpu
from hamid_jax.device.linalg import eigh
from hamid_jax.floats import TINY_ROOT

# Eigenvalues under this share of the largest, as past the rank of a noiseless trace, are spoilt by
# rounding and cannot converge relative to their own size.
_ROUNDING_LEVEL = 1e-6
_FEW_ROWS = 8  # each is compiled on its own
_BISECTIONS = 54  # one for each bit of a float64
# A tridiagonal matrix with entries up to 1 has eigenvalues within ±3. The range is off centre so
# that no middle is exactly 0, which is an eigenvalue where steps were not taken.
_LOWEST, _HALF_RANGE = -3.0, np.pi


class Eigenpairs(NamedTuple):
    """Those of largest magnitude, the largest first."""

    values: Float[Array, " count"]
    vectors: Float[Array, "count size"]
    error: Float[Array, ""]  # the worst relative residual


class _Recurrence(NamedTuple):
    basis: Float[Array, "rows size"]  # the rows of steps not yet taken are 0
    alphas: Float[Array, " most_steps"]
    betas: Float[Array, " most_steps"]
    remainder: Float[Array, " size"]  # βₖ₋₁ vₖ
    beta: Float[Array, ""]  # βₖ₋₁


def leading_eigenpairs(
    product: Callable[[Array], Array],
    start: Float[Array, " size"],
    count: int,
    steps: Array,
    *,
    most_steps: int,
    sweeps: int,
    quick: bool,
) -> Eigenpairs:
    """From `steps` products and a `start` of norm 1.

    Rounding would bring converged vectors back, so each product is followed by `sweeps` of
    Gram–Schmidt over the whole basis. The `quick` variant leaves the recurrence's own two terms to
    those sweeps, and on a CPU solves T by bisection. It can fail, as on a noiseless trace, and then
    `error` is large.
    """

    def extend(k: Array, state: _Recurrence) -> _Recurrence:
        def store(array: Array, entry: Array) -> Array:
            return jax.lax.dynamic_update_index_in_dim(array, entry, k, 0)

        v = state.remainder * (1 / (state.beta + TINY_ROOT))
        basis = store(state.basis, v)
        w, alpha = product(v), jnp.zeros(())
        if not quick:
            w -= state.beta * basis[k - 1]  # at first this is the last row, which is still 0
            alpha = w @ v
            w -= alpha * v
        for _ in range(sweeps):
            overlaps = basis @ w
            w, alpha = w - overlaps @ basis, alpha + overlaps[k]
        beta = jnp.sqrt(w @ w)
        return _Recurrence(basis, store(state.alphas, alpha), store(state.betas, beta), w, beta)

    zeros = jnp.zeros(most_steps)
    state = _Recurrence(jnp.zeros((0, len(start))), zeros, zeros, start, jnp.ones(()))
    # A sweep costs as much for an empty row as for a full one, so the basis may grow in two stages.
    for rows in (most_steps // 2, most_steps) if quick else (most_steps,):
        taken = len(state.basis)
        state = state._replace(basis=jnp.pad(state.basis, ((0, rows - taken), (0, 0))))
        state = jax.lax.fori_loop(taken, jnp.minimum(steps, rows), extend, state)

    beside = jnp.where(np.arange(1, most_steps) < steps, state.betas[:-1], 0.0)
    small = (_by_bisection if quick and for_cpu() else _by_eigh)(state.alphas, beside, count)
    vectors = row_products(small.vectors, state.basis)
    residuals = state.beta * jnp.abs(small.vectors[:, steps - 1])
    error = jnp.maximum(_worst_relative(residuals, small.values), small.error)
    if quick:
        overlap = jnp.abs(row_products(vectors, vectors.T) - np.eye(count)).max()
        error = jnp.nan_to_num(jnp.maximum(error, overlap), nan=1.0)
    return Eigenpairs(small.values, vectors, error)


def row_products(left: Array, right: Array) -> Array:
    """left @ right. A CPU would hand a small product to its threads, which takes longer."""
    by_row = for_cpu() and len(left) <= _FEW_ROWS
    return jnp.stack([row @ right for row in left]) if by_row else left @ right


def _worst_relative(residuals: Array, values: Array) -> Array:
    return (residuals / (jnp.abs(values) + _ROUNDING_LEVEL * jnp.abs(values[0]) + TINY_ROOT)).max()


def _by_eigh(diagonal: Array, beside: Array, count: int) -> Eigenpairs:
    values, vectors = eigh(jnp.diag(diagonal) + jnp.diag(beside, -1))
    largest = jnp.argsort(-jnp.abs(values))[:count]
    return Eigenpairs(values[largest], vectors.T[largest], jnp.zeros(()))


def _by_bisection(diagonal: Array, beside: Array, count: int) -> Eigenpairs:
    """Several times faster than `eigh` on a small matrix, because it finds only `count` pairs.

    The determinants of the lower right corners of λ − T obey pₖ = (λ − αₖ) pₖ₊₁ − βₖ² pₖ₊₂. They
    change sign as often as T has eigenvalues above λ (Sturm), which lets us bisect. With
    dₖ = pₖ / pₖ₊₁, the eigenvector is sₖ₊₁ = sₖ βₖ / dₖ₊₁, and d₁ s₁ is its residual. It is
    inaccurate if s₁ is tiny, and a double eigenvalue gets one vector twice.
    """
    size = len(diagonal)
    scale = jnp.maximum(jnp.abs(diagonal).max(), beside.max()) + TINY_ROOT
    alphas, betas = diagonal / scale, beside / scale
    squares = betas**2

    def count_above(at: Array) -> Array:
        smaller, corner = jnp.ones_like(at), at - alphas[-1]
        changes = jnp.where(corner < 0, 1.0, 0.0)
        for k in reversed(range(size - 1)):
            smaller, corner = corner, (at - alphas[k]) * corner - squares[k] * smaller
            changes += jnp.where(corner * smaller < 0, 1.0, 0.0)
        return changes

    # The largest in magnitude are among the `count` highest and the `count` lowest.
    ranks = np.unique([np.arange(count), size - 1 - np.arange(count)]).astype(float)

    # Carrying the count to the next round lets XLA vectorise it.
    def halve(state: tuple[Array, Array], move: Array) -> tuple[tuple[Array, Array], None]:
        middle, above = state
        middle = jnp.where(above > ranks, middle + move, middle - move)
        return (middle, count_above(middle)), None

    # The first move is upwards, from below all eigenvalues to the middle of their range.
    bottom = (jnp.full(len(ranks), _LOWEST), jnp.full(len(ranks), float(size)))
    moves = jnp.asarray(_HALF_RANGE / 2.0 ** np.arange(_BISECTIONS))
    (ends, _), _ = jax.lax.scan(halve, bottom, moves)
    values = ends[jnp.argsort(-jnp.abs(ends))[:count]]

    def upwards(below: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        alpha, square = row
        return values - alpha - square / below, below

    def downwards(entry: Array, ratio: Array) -> tuple[Array, Array]:
        return entry * ratio, entry * ratio

    top, lower = jax.lax.scan(upwards, values - alphas[-1], (alphas[:-1], squares), reverse=True)
    ones = jnp.ones(count)
    _, entries = jax.lax.scan(downwards, ones, betas[:, None] / lower)
    norms = jnp.sqrt(1 + (entries**2).sum(axis=0))
    vectors = (jnp.vstack([ones, entries]) / norms).T
    return Eigenpairs(scale * values, vectors, _worst_relative(jnp.abs(top) / norms, values))
