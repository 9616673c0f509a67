"""The best distinct minima that a search has met, for one trial."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from hamid_jax.fit.space import Space, Vector
from hamid_jax.fit.verdict import AS_GOOD, ROUNDING, Minimum

Exchanges = Int[Any, "exchanges parameters"]  # the orders of the values when like sites trade them

_SAME_POINT = 1.0  # in standard errors
_SAME_COST = 1.0  # in χ²
_PLAINNESS = 0.5  # in χ²: the most that a fit loses in rank for the size of its corrections
_FASTER = 1.05  # a fit counts as faster only past this factor, the error of `FastestLine`


class Minima(NamedTuple):
    fits: Minimum  # with a leading axis, best first; an empty place has the cost ∞
    hits: Int[Any, ""]  # how many rounds have reached the best cost since the last discovery


def no_minima(places: int, parameters: int) -> Minima:
    vectors, numbers = jnp.zeros((places, parameters)), jnp.zeros(places)
    fits = Minimum(
        values=vectors,
        stderr=vectors,
        cost=numbers + jnp.inf,
        variance=numbers + 1,
        p_value=numbers,
        unexplained=numbers,
        nyquist_share=numbers,
        converged=numbers > 0,
        evaluations=numbers,
        is_faint=numbers > 0,
        tension=numbers,
    )
    return Minima(fits, jnp.zeros((), int))


def best_of(minima: Minima) -> Minimum:
    return jax.tree.map(lambda array: array[0], minima.fits)


def _is_within_errors(space: Space, scales: Vector, fits: Minimum, points: Array) -> Array:
    """Of each fit (a row), for each of the `points` (a column)."""
    reach = _SAME_POINT * jnp.nan_to_num(fits.stderr, nan=jnp.inf) + ROUNDING * scales
    return (space.distance(fits.values[:, None], points) <= reach[:, None]).all(axis=2)


def solutions_among(
    space: Space, scales: Vector, fits: Minimum, most_cost: Array, exchanges: Exchanges
) -> Array:
    """How many fits cost no more. Those that differ only by an exchange of like sites are one."""
    good = fits.cost <= most_cost
    if len(exchanges):
        images = fits.values[:, exchanges].swapaxes(0, 1)
        same = jax.vmap(partial(_is_within_errors, space, scales, fits))(images).any(axis=0)
        good &= ~jnp.triu(same, 1).any(axis=0)
    return good.sum()


def merged(
    space: Space,
    scales: Vector,
    old: Minima,
    new: Minimum,
    wanted: Bool[Array, " slots"],
    exchanges: Exchanges,
) -> Minima:
    """With one round's fits. Repeats and aliases are left out, so that they crowd out no other."""
    new = new._replace(
        cost=jnp.where(wanted & jnp.isfinite(new.values).all(axis=1), new.cost, jnp.inf)
    )
    fits = jax.tree.map(lambda *both: jnp.concatenate(both), old.fits, new)
    leader = fits.cost.argmin()
    variance = fits.variance[leader]

    # Drop aliases: fits past Nyquist, where a slower one is as good.
    good = fits.cost <= fits.cost[leader] + AS_GOOD * variance
    slowest = jnp.where(good, fits.nyquist_share, jnp.inf).min()
    cost = jnp.where(
        (fits.nyquist_share > 1) & (fits.nyquist_share > _FASTER * slowest), jnp.inf, fits.cost
    )

    # Drop repeats: fits within the errors of one that is ahead of them.
    order, size = np.arange(len(cost)), jnp.abs(fits.values / scales) @ (space.corrections * 1.0)
    merit = cost + _PLAINNESS * variance * jnp.nan_to_num(size / (1 + size))
    ahead = (merit[:, None] < merit) | ((merit[:, None] == merit) & (order[:, None] < order))
    repeated = (ahead & _is_within_errors(space, scales, fits, fits.values)).any(axis=0)

    # Keep the best. Counting who is ahead of each is faster than sorting.
    rank = jnp.where(repeated, len(cost), (ahead & ~repeated[:, None]).sum(axis=0))
    takes = rank == np.arange(len(old.fits.cost))[:, None]
    kept = jax.tree.map(lambda array: array[takes.argmax(axis=1)], fits)
    kept = kept._replace(cost=jnp.where(takes.any(axis=1), cost[takes.argmax(axis=1)], jnp.inf))

    improved = kept.cost[0] < old.fits.cost[0] - _SAME_COST * variance
    # A further solution shows that the search has not yet seen everything.
    good_cost = kept.cost[0] + AS_GOOD * variance
    now, before = (
        solutions_among(space, scales, each, good_cost, exchanges) for each in (kept, old.fits)
    )
    reached = new.cost.min() < kept.cost[0] + _SAME_COST * variance
    return Minima(kept, jnp.where(improved | (now > before), 0, old.hits) + reached)
