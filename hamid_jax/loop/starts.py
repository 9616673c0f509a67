"""Where a loop's fits start: near what it believed, on the next fringe, and all over the prior."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.fit.starts.light_cone import evaluations_for
from hamid_jax.loop.belief import ALIVE, MINIMA, Belief, draws_of, key_from, prior_draws
from hamid_jax.loop.course import Course
from hamid_jax.plans.rows import GROWTH

_FRESH = 4  # starts beside the minima
STARTS = MINIMA + _FRESH
SCREENED = 64  # draws of the old belief, among which the fresh starts are chosen
_WIDTHS = np.resize([1.0, 1.0, 2.0, 2.0, 3.0, 3.0, 4.0, 4.0], SCREENED)  # in its deviations
_BASIN = 2.0  # in those too: a draw so near to another start would end where that does
_EARLY_BATCHES = 2  # after which a start is fitted only if it may lie in another basin
_WAYPOINTS = np.linspace(0, 1, 5)
_EVALUATIONS = 20

# A wide search has so many starts on the next fringe. The others are draws of the prior, whose
# first windows are these powers of the longest; those over 1 take all rows at once, since the early
# ones may mislead by chance.
_ON_FRINGES, _WINDOWS = 4, np.array([0.0, 0.1, 0.3, 0.6, 1.1, 1.1])
_LATER = 3.0  # times a row's own time: the rows up to there tell its alias from the truth
_TRIED = 24  # points for each start, of which the best is fitted
# By how much a row's probability would change if it were linear. A fringe of full contrast comes
# back to its value by π at the latest.
_CHANGES = np.linspace(0.4, 3.4, _TRIED // 2)


class Starts(NamedTuple):
    points: Float[Any, "slots parameters"]
    windows: Float[Any, " slots"]
    evaluations: Float[Any, " slots"]


def next_starts(
    course: Course, before: Belief, after: Belief, key: Array
) -> tuple[Starts, Bool[Array, " slots"]]:
    """After a batch: the old minima, and the best of some wide draws that lie apart from them."""
    draws, minima = (
        draws_of(course, before, key, SCREENED, _WIDTHS, doubt=2.0).points,
        before.minima,
    )
    is_alive = before.has_fit & (before.rises < ALIVE)
    of_prior = jnp.diag(before.space(course).deviations(jnp) ** 2)
    metric = inverse_information(
        jnp.where(before.has_fit, before.covariances(course, 1)[0], of_prior)
    )
    cost_of = jax.vmap(partial(course.model.cost, after.space(course), after.rows))
    costs = cost_of(draws)

    def is_near(point: Array) -> Array:
        return ((draws - point) @ metric * (draws - point)).sum(axis=1) < _BASIN**2

    def next_start(is_taken: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmin(jnp.where(is_taken, jnp.inf, costs))
        return is_taken | is_near(draws[best]), (draws[best], ~is_taken[best])

    is_taken = (jax.vmap(is_near)(minima.theta) & is_alive[:, None]).any(axis=0)
    fresh, is_new = jax.lax.scan(next_start, is_taken | ~jnp.isfinite(costs), None, _FRESH)[1]
    is_early = ~before.has_fit | (after.batches <= _EARLY_BATCHES) & (not course.form.drifts)
    is_new &= is_early | ~_is_convex(cost_of, minima.theta[0], fresh)
    each = jnp.ones(STARTS)
    starts = Starts(jnp.vstack([minima.theta, fresh]), jnp.inf * each, _EVALUATIONS * each)
    return starts, jnp.append(is_alive, is_new)


def _is_convex(cost_of: Callable[[Array], Array], centre: Array, points: Array) -> Array:
    """Whether the cost is so on the way to each point, whose fit would then find nothing new."""
    path = centre + _WAYPOINTS[:, None, None] * (points - centre)
    costs = cost_of(path.reshape(-1, len(centre))).reshape(path.shape[:2])
    return (jnp.diff(costs, 2, axis=0) > 0).all(axis=0)


def wide_starts(
    shared: tuple[Course, Array], belief: Belief, words: Array
) -> tuple[Starts, Bool[Array, " slots"]]:
    (course, number), rows = shared, belief.rows
    first, second = jax.random.split(key_from(words, 2 + number))
    space, elapsed = course.prior.given(belief.prior), rows.times - rows.times[0]
    span = elapsed[-1]
    shortest = elapsed[jnp.minimum(len(course.drift), rows.used.sum() - 1)] + 1e-6 * span
    windows = jnp.where(span > 0, shortest * (span / shortest) ** _WINDOWS, jnp.inf)
    fringes, until = _along_fringes(course, belief, second, number == 0)
    windows = jnp.append(windows, jnp.maximum(until - rows.times[0], shortest))

    def best_of(window: Array, points: Array) -> Array:
        early = rows._replace(shots=rows.shots * (elapsed <= window))
        return points[jnp.nanargmin(jax.vmap(partial(course.model.cost, space, early))(points))]

    draws = prior_draws(space, first, len(_WINDOWS) * _TRIED).reshape(len(_WINDOWS), _TRIED, -1)
    fringes = jnp.clip(fringes, space.lower, space.upper)
    points = jax.vmap(best_of)(windows, jnp.concatenate([draws, fringes]))
    return Starts(points, windows, evaluations_for(windows, GROWTH, span)), jnp.ones(STARTS, bool)


def _along_fringes(
    course: Course, belief: Belief, key: Array, is_first: Array
) -> tuple[Float[Array, "lines points parameters"], Float[Array, " lines"]]:
    """Lines through the best fit, and the time up to which each is judged. Each changes the phase
    of one row at the least cost to all others, and so passes the alias that this row allows. The
    first search takes the most telling rows. Later ones take any, and set later rows aside at
    first, since the fit may have gone astray many rounds ago."""
    model, rows, best = course.model, belief.rows, belief.best
    slopes = model.response.linearize(best.theta, model.time_grid(rows.times, rows.settings))[1]
    slopes = (slopes / model.widths).reshape(len(best.theta), -1)
    moves = best.covariance @ slopes
    variances = (slopes * moves).sum(axis=0)
    odds = jnp.log(variances * rows.shots.ravel())
    odds = jnp.where(is_first | jnp.isinf(odds), odds, 0.0)
    chosen = jax.random.categorical(key, odds, shape=(_ON_FRINGES,))
    directions = (moves / variances)[:, chosen].T
    lines = best.theta + np.append(_CHANGES, -_CHANGES)[:, None] * directions[:, None]
    return lines, jnp.where(is_first, jnp.inf, _LATER * rows.times[chosen % len(rows.times)])
