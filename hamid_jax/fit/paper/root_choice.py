"""Choosing among polynomial roots from the data alone.

Under noise the physical root can merge with another and turn complex, and dropping such trials
would bias the statistics. So every root's real part x is a candidate. Of those within the bounds,
the winner has the least

    misfit = Σᵢ ((fᵢ(x) − measuredᵢ) / unitᵢ)²

over all the equations, those that were not solved too. Zhang and Sarovar give no rule for this.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from hamid_jax.solve.system import SEPARATION


class Criteria(NamedTuple):
    """What a root is judged by. The equations are dimensionless."""

    coefficients: Float[np.ndarray, "equations monomials"]
    squared: Bool[np.ndarray, " parameters"]  # whether the unknown is the parameter's square
    scale: Float[np.ndarray, " parameters"]  # each parameter's unit
    lower: Float[np.ndarray, " parameters"]
    upper: Float[np.ndarray, " parameters"]


class ChosenRoot(NamedTuple):
    values: Float[Array, " parameters"]  # NaN if no root is physical
    is_complex: Bool[Array, ""]
    roots_missing: Bool[Array, ""]


def choose_root(
    criteria: Criteria,
    roots: Complex[Array, "roots parameters"],
    measured: Float[Array, " equations"],
    units: Float[Array, " equations"],
    *,
    exponents: tuple[tuple[int, ...], ...],
) -> tuple[ChosenRoot, Float[Array, "roots parameters"]]:
    """The winner, and all the candidates as parameter values."""

    def within_bounds(values: Array) -> Array:
        return (values >= criteria.lower) & (values <= criteria.upper)

    x = jnp.where(jnp.isfinite(roots.real), roots.real, jnp.nan)
    positive = jnp.sqrt(jnp.where(x > 0, x, jnp.nan)) * criteria.scale
    signed = jnp.where(within_bounds(positive), positive, -positive)
    candidates = jnp.where(criteria.squared, signed, criteria.scale * x)
    physical = within_bounds(candidates).all(axis=1)

    monomials = jnp.ones((len(x), len(exponents)))
    for k, powers in enumerate(np.array(exponents).T):
        for power in range(powers.max()):
            monomials *= jnp.where(powers > power, x[:, k, None], 1.0)
    misfit = (((monomials @ criteria.coefficients.T - measured) / units) ** 2).sum(axis=1)
    physical &= jnp.isfinite(misfit)  # a path that ran off to infinity can overflow it
    best = jnp.argmin(jnp.where(physical, misfit, jnp.inf))
    chosen = ChosenRoot(
        values=jnp.where(physical[best], candidates[best], jnp.nan),
        is_complex=jnp.abs(roots[best].imag).max() > SEPARATION * (1 + jnp.abs(x[best]).max()),
        roots_missing=jnp.isnan(roots).any(),
    )
    return chosen, candidates
