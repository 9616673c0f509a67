"""ERA's Steps 2 and 3 for one trace: a realization from the Hankel matrix's leading SVD.

With H(0) ≈ P Σ Qᵀ cut to `order` singular values,

    step = Σ^(−½) Pᵀ H(1) Q Σ^(−½),   readout = (P Σ^½)[:channels],   initial = (Σ^½ Qᵀ)[:, 0].

The source is Zhang and Sarovar, Phys. Rev. Lett. 113, 080401 (2014).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import svd
from hamid_jax.floats import TINY_ROOT
from hamid_jax.realize.hankel import HankelOperator, Layout, hankel
from hamid_jax.realize.lanczos import leading_eigenpairs, row_products

# Lanczos starts from the trace, which lies close to the wanted vectors, plus this much of a random
# vector, so that none of them is missing from the start.
_RANDOM_SHARE = 0.05


class Realization(NamedTuple):
    """y(j) = readout · stepʲ · initial."""

    step: Float[Array, "order order"]
    readout: Float[Array, "channels order"]
    initial: Float[Array, " order"]
    singular_values: Float[Array, " order"]
    error: Float[Array, ""]  # the worst singular triplet's relative residual


class Counts(NamedTuple):
    """The sizes that can change without a new compilation."""

    rows: Array | int
    columns: Array | int
    steps: Array | int  # of Lanczos


def dense_era(
    _: None, trace: Float[Array, "samples channels"], *, layout: Layout, order: int
) -> Realization:
    """By a full SVD, for any shifts."""
    left, values, right = svd(hankel(trace, layout))
    left, values, right = left[:, :order], values[:order], right[:order]
    shifted = left.T @ hankel(trace, layout, 1) @ right.T
    return _balanced(shifted, left[: trace.shape[1]], right[:, 0], values, jnp.zeros(()))


def lanczos_era(
    counts: Counts,
    trace: Float[Array, "2*size channels"],
    *,
    order: int,
    most_steps: int,
    symmetric: bool,
    quick: bool,
) -> Realization:
    """By Lanczos on HᵀH, or on H itself where that is `symmetric`, for unit shifts."""
    size, (rows, columns, steps) = len(trace) // 2, map(jnp.asarray, counts)
    operator = HankelOperator.of(trace, rows, columns)

    def product(v: Array) -> Array:
        u = operator.times(v)
        return u[0] if symmetric else operator.transposed_times(u)

    def unit_vector(v: Array) -> Array:
        v = jnp.where(np.arange(size) < columns, v, 0.0)
        return v / (jnp.sqrt(v @ v) + TINY_ROOT)

    random = jnp.asarray(np.random.default_rng(0).normal(size=size))
    start = unit_vector(unit_vector(trace[:size].sum(axis=1)) + _RANDOM_SHARE * unit_vector(random))
    # Past the rank of a noiseless trace, a product is all rounding. Hᵀ maps that into the span of
    # the basis, where one sweep does not remove it well enough.
    sweeps = 1 if symmetric else 2
    eigenvalues, right, error = leading_eigenpairs(
        product, start, order, steps, most_steps=most_steps, sweeps=sweeps, quick=quick
    )

    # `image` is H(0) Q = P Σ, as (order, channels, size).
    if symmetric:
        values, image = jnp.abs(eigenvalues), (eigenvalues[:, None] * right)[:, None]
    else:
        image = jax.vmap(operator.times)(right)
        values = jnp.sqrt((image**2).sum(axis=(1, 2)))
    # H(1) is H(0) moved up one block row, so H(1) Q needs only its last block row worked out.
    last_row = right @ jax.lax.dynamic_slice_in_dim(trace, rows, size)
    moved = jnp.where(np.arange(size) == rows - 1, last_row[:, :, None], jnp.roll(image, -1, 2))
    inverse = 1 / (values + TINY_ROOT)
    shifted = inverse[:, None] * row_products(image.reshape(order, -1), moved.reshape(order, -1).T)
    return _balanced(shifted, image[:, :, 0].T * inverse, right[:, 0], values, error)


def _balanced(
    shifted: Float[Array, "order order"],  # Pᵀ H(1) Q
    top_of_left: Float[Array, "channels order"],
    top_of_right: Float[Array, " order"],
    values: Float[Array, " order"],
    error: Array,
) -> Realization:
    root = jnp.sqrt(values + TINY_ROOT)
    step = shifted / root / root[:, None]
    return Realization(step, top_of_left * root, root * top_of_right, values, error)
