"""Small matrices with their derivatives, for many samples at once.

A dual number is a value stacked on its derivative by each parameter, and they multiply by the
product rule. One that no parameter moves has a single row. The last axis is that of the samples,
and has the length 1 for what they all share, so that whatever is shared is computed once.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from hamid_jax.device.compiler import for_cpu
from hamid_jax.device.linalg import stored
from hamid_jax.floats import TINY_ROOT

Matrices = Inexact[Array, "rows blocks size columns samples"]
Numbers = Float[Array, "rows samples"]

WRITTEN_OUT = 12  # up to this size, a sum over whole rows of samples beats a product of matrices
# Up to each norm, Taylor's series of that degree is exact to rounding.
_NORM, _DEGREE = 0.5, 13
_SHARED_NORM, _SHARED_DEGREE = 2.0, 22
_MOST_SQUARINGS = 50  # reached only by wild trial points, whose result need not be right


def widened(dual: Array, rows: int) -> Array:
    """With derivatives of 0."""
    return jnp.pad(dual, [(0, rows - len(dual))] + [(0, 0)] * (dual.ndim - 1))


def plus(a: Array, b: Array) -> Array:
    rows = max(len(a), len(b))
    return widened(a, rows) + widened(b, rows)


def _by_product_rule(product: Any, a: Array, b: Array) -> Array:
    if 1 in (len(a), len(b)):
        return product(a, b)
    total = product(a[:1], b) + product(a, b[:1])  # which counts the value twice
    return total * np.where(np.arange(len(a)) == 0, 0.5, 1.0).reshape(-1, *[1] * (total.ndim - 1))


def scaled(dual: Array, numbers: Numbers) -> Array:
    return _by_product_rule(jnp.multiply, dual, jnp.expand_dims(numbers, range(1, dual.ndim - 1)))


def _product(a: Matrices, b: Matrices) -> Matrices:
    if a.shape[3] <= WRITTEN_OUT:
        return sum(a[:, :, :, k, None] * b[:, :, None, k] for k in range(a.shape[3]))  # type: ignore[return-value]
    product = partial(jnp.einsum, "rkijb,rkjlb->rkilb")
    if not (jnp.iscomplexobj(a) and jnp.iscomplexobj(b) and for_cpu()):
        return product(a, b)
    # A CPU's products of real matrices are far better tuned than those of complex ones.
    real = product(a.real, b.real) - product(a.imag, b.imag)
    return jax.lax.complex(real, product(a.real, b.imag) + product(a.imag, b.real))


def times(a: Matrices, b: Matrices) -> Matrices:
    return stored(_times(a, b))


def _times(a: Matrices, b: Matrices) -> Matrices:
    """For short loops, which a CPU compiles as one piece that can hold no barrier."""
    return _by_product_rule(_product, a, b)


def identity_like(a: Matrices) -> Matrices:
    eye = np.eye(a.shape[2], dtype=a.dtype)[None, None, :, :, None]
    return jnp.broadcast_to(eye, (1, *a.shape[1:4], 1))


def like_product(a: Matrices, b: Matrices) -> Matrices:
    """`b` in the shape of `times(a, b)`, as a loop needs it."""
    shape = (max(len(a), len(b)), *b.shape[1:4], max(a.shape[4], b.shape[4]))
    return jnp.broadcast_to(widened(b, shape[0]), shape)


def norm_of(a: Matrices) -> Float[Array, ""]:
    """No eigenvalue of the value is larger (Gershgorin)."""
    return jnp.abs(a[0]).sum(axis=2).max()


def _halvings(norm: Array, most: float) -> Array:
    return jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(norm / most))), 0, _MOST_SQUARINGS).astype(int)


def _squared(a: Matrices, count: Array) -> Matrices:
    return jax.lax.fori_loop(0, count, lambda _, u: _times(u, u), a)


def _series(a: Matrices, factor: Any, x: Matrices) -> Matrices:
    """exp(factor × a) x by Horner's rule."""

    def term(k: Array, total: Matrices) -> Matrices:
        return x + _times(a, total) * (factor / (_DEGREE - k))

    return jax.lax.fori_loop(0, _DEGREE, term, x)


def exponential(a: Matrices, durations: Numbers) -> Matrices:
    """exp(a × duration), by scaling and squaring. Samples that share `a` share its powers."""
    if a.shape[-1] > 1 or durations.shape[-1] == 1:
        a = stored(scaled(a, durations))
        count = _halvings(norm_of(a), _NORM)
        return _squared(_series(a, 0.5**count, like_product(a, identity_like(a))), count)
    longest = jnp.abs(durations[0]).max() + TINY_ROOT
    count = _halvings(norm_of(a) * longest, _SHARED_NORM)
    unit = stored(a * (longest * 0.5**count))

    def following(power: Matrices, k: Array) -> tuple[Matrices, Matrices]:
        return _times(unit, power) / k, power[..., 0]

    orders = jnp.arange(1.0, _SHARED_DEGREE + 2)
    terms = jax.lax.scan(following, like_product(a, identity_like(a)), orders)[1]
    shares = jnp.stack([(durations[0] / longest) ** k for k in range(len(orders))])
    return _moved(a, durations, _squared(jnp.tensordot(terms, stored(shares), (0, 0)), count))


def evolved(a: Matrices, durations: Numbers, x: Matrices) -> Matrices:
    """exp(a × duration) x for a shared `a`, with no matrix for each sample.

    With duration = shortest + (n + f) h, Taylor's series gives exp(a f h), and `power` the rest.
    """
    shortest, span = durations[0].min(), jnp.ptp(durations[0]) + TINY_ROOT
    step = span * 0.5 ** _halvings(norm_of(a) * span, 2 * _NORM)
    whole = jnp.round((durations[0] - shortest) / step)
    x = times(exponential(a, shortest[None, None]), x) + jnp.zeros(len(whole))
    x = _series(a, durations[0] - shortest - whole * step, x)
    return _moved(a, durations, power(exponential(a, step[None, None]), whole, x))


def _moved(a: Matrices, durations: Numbers, x: Matrices) -> Matrices:
    """With what the durations' own derivatives add, which is a step along a x."""
    if len(durations) == 1:
        return x
    return plus(x, times(a[:1], x[:1]) * durations.at[0].set(0.0)[:, None, None, None])


def power(u: Matrices, counts: Float[Array, " samples"] | int, x: Matrices) -> Matrices:
    """uⁿ x. A CPU takes large matrices with derivatives one sample at a time, to stay in cache."""
    samples = u.shape[-1]
    if not (u.shape[2] > WRITTEN_OUT and len(u) > 1 and samples > 1 and for_cpu()):
        return _power(u, counts, x)

    def of_sample(k: Array) -> Array:
        def own(array: Array) -> Array:
            return array if array.shape[-1] == 1 else jax.lax.dynamic_slice_in_dim(array, k, 1, -1)

        return _power(own(u), counts if isinstance(counts, int) else own(counts), own(x))[..., 0]

    return jnp.moveaxis(jax.lax.map(of_sample, jnp.arange(samples)), 0, -1)


def _power(u: Matrices, counts: Float[Array, " samples"] | int, x: Matrices) -> Matrices:
    """By the binary digits of n."""
    if isinstance(counts, int):
        for digit in range(counts.bit_length()):
            u = times(u, u) if digit else u
            x = times(u, x) if counts >> digit & 1 else x
        return x
    whole = jnp.round(jnp.nan_to_num(counts)).astype(int)

    def next_digit(k: Array, carried: tuple[Matrices, Matrices]) -> tuple[Matrices, Matrices]:
        u, x = carried
        return _times(u, u), jnp.where(whole >> k & 1, _times(u, x), x)

    digits = jnp.ceil(jnp.log(whole.max() + 1.0) / math.log(2) + 1e-12).astype(int)
    return jax.lax.fori_loop(0, digits, next_digit, (u, like_product(u, x) + 0 * counts))[1]
