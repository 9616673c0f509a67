"""ERA's Steps 2 and 3 for one trace, by a dense SVD or by Lanczos with FFT products."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import eigh, svd
from hamid_jax.realize.hankel import HankelOperator, Layout, hankel

_TINY = 1e-150


class Realization(NamedTuple):
    """y(j) = readout · stepʲ · initial."""

    step: Float[Any, "order order"]
    readout: Float[Any, "channels order"]
    initial: Float[Any, " order"]
    singular_values: Float[Any, " order"]
    error: Float[Any, ""]  # the worst singular triplet's relative residual


def dense_era(
    _: None, trace: Float[Array, "samples channels"], *, layout: Layout, order: int
) -> Realization:
    left, values, right = svd(hankel(trace, layout))
    left, values, right = left[:, :order], values[:order], right[:order]
    shifted = left.T @ hankel(trace, layout, 1) @ right.T
    return _balance(shifted, left[: trace.shape[1]], right[:, 0], values, jnp.zeros(()))


def lanczos_era(
    steps: Array,
    trace: Float[Array, "samples channels"],
    *,
    layout: Layout,
    order: int,
    capacity: int,
) -> Realization:
    """`steps`, at most `capacity`, is an argument so that it can change without compiling."""
    operator = HankelOperator(trace, layout)
    rows, columns, channels = operator.rows, operator.columns, trace.shape[1]

    def product(v: Array) -> Array:
        u = operator.times(v)
        return u[0] if operator.symmetric else operator.transposed_times(u)

    def extend(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        basis, alphas, betas, v, previous = state
        basis = basis.at[k].set(v)
        w = product(v) - previous
        alpha = w @ v
        w -= alpha * v
        w -= (basis @ w) @ basis
        beta = jnp.sqrt(w @ w)
        return basis, alphas.at[k].set(alpha), betas.at[k].set(beta), w / (beta + _TINY), beta * v

    start = np.random.default_rng(0).normal(size=columns)
    empty = jnp.zeros(capacity)
    first = jnp.asarray(start / np.linalg.norm(start))
    state = (jnp.zeros((capacity, columns)), empty, empty, first, jnp.zeros(columns))
    basis, alphas, betas, _, _ = jax.lax.fori_loop(0, steps, extend, state)

    inner = jnp.where(jnp.arange(1, capacity) < steps, betas[:-1], 0.0)
    tridiagonal = jnp.diag(alphas) + jnp.diag(inner, -1)
    ritz, vectors = eigh(tridiagonal)
    largest = jnp.argsort(-jnp.abs(ritz))[:order]
    ritz, vectors = ritz[largest], vectors.T[largest]
    # Triplets at the level of rounding, as past the rank of a noiseless trace, cannot converge.
    floor = 1e-6 * jnp.abs(ritz[0]) + _TINY
    error = (betas[steps - 1] * jnp.abs(vectors[:, steps - 1]) / (jnp.abs(ritz) + floor)).max()
    right = vectors @ basis
    if operator.symmetric:
        values, image = jnp.abs(ritz), ritz[:, None] * right
    else:
        image = jax.vmap(operator.times)(right).transpose(0, 2, 1).reshape(order, -1)
        values = jnp.linalg.norm(image, axis=1)
    left = image / (values[:, None] + _TINY)
    # H(1) is H(0) moved up one block, so H(1)Q needs only its last block worked out.
    moved = jnp.concatenate([image[:, channels:], right @ trace[rows : rows + columns]], axis=1)
    return _balance(left @ moved.T, left[:, :channels].T, right[:, 0], values, error)


def _balance(shifted: Array, top: Array, first: Array, values: Array, error: Array) -> Realization:
    root = jnp.sqrt(values + _TINY)
    return Realization(shifted / root / root[:, None], top * root, root * first, values, error)
