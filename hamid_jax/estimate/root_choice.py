"""Choosing among polynomial roots from the data alone.

Under noise the physical root can merge with another and turn complex, and dropping such trials
would bias the statistics. So every root's real part is a candidate, and the physical one that
best satisfies all the equations, the unused ones too, wins.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float


class Rules(NamedTuple):
    coefficients: np.ndarray  # of every equation
    squared: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Choice(NamedTuple):
    values: Float[Any, " parameters"]  # NaN if no root is physical
    is_complex: Bool[Any, ""]
    candidates: Float[Any, "roots parameters"]


def choose_root(
    rules: Rules,
    roots: Complex[Array, "roots parameters"],
    measured: Float[Array, " equations"],
    units: Float[Array, " equations"],
    *,
    exponents: tuple[tuple[int, ...], ...],
) -> Choice:
    x = jnp.where(jnp.isfinite(roots.real), roots.real, jnp.nan)
    size = jnp.sqrt(jnp.where(x > 0, x, jnp.nan))
    signed = jnp.where((size >= rules.lower) & (size <= rules.upper), size, -size)
    theta = jnp.where(rules.squared, signed, x)
    physical = ((theta >= rules.lower) & (theta <= rules.upper)).all(axis=1)
    monomials = jnp.ones((len(x), len(exponents)))
    for k, powers in enumerate(np.array(exponents).T):
        for power in range(powers.max()):
            monomials *= jnp.where(powers > power, x[:, k, None], 1.0)
    misfit = (((monomials @ rules.coefficients.T - measured) / units) ** 2).sum(axis=1)
    best = jnp.argmin(jnp.where(physical, misfit, jnp.inf))
    is_complex = jnp.abs(roots[best].imag).max() > 1e-7 * (1 + jnp.abs(x[best]).max())
    return Choice(jnp.where(physical[best], theta[best], jnp.nan), is_complex, theta)
