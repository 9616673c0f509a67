"""Learning from one more batch, for many loops at once.

    add the batch to the rows
    fit them from each minimum, and from the best of some wide draws of the old belief
    test the best fit against all the rows, and against the last few batches alone
    if it is doubtful, search the whole prior; if it then fails, the loop is lost, and starts anew

Under drift, rows whose device has since moved noticeably are absorbed into a normal prior, which
is then widened by the drift. That is an extended Kalman filter.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.linalg import cholesky
from hamid_jax.device.rows import Selection, Use, map_batch, map_rows, select
from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.loop.belief import (
    MINIMA,
    Belief,
    chosen,
    key_from,
    rivals,
)
from hamid_jax.loop.course import Course
from hamid_jax.loop.starts import SCREENED, STARTS, Starts, next_starts, wide_starts
from hamid_jax.plans.rows import Fit, Rows
from hamid_jax.stats.prior import Normal

_WIDE_SEARCHES = 16  # at most, before a loop is given up as lost
_SAME = 2.0  # standard errors, within which two fits have found one minimum
_DOUBT = 2.6  # standard deviations of χ², from which the whole prior is searched once
_ALARM = 4.6  # the same, for a fit that fails: by chance in 2 of a million tests
_NOTICEABLE = 0.05  # of a parameter's variance, by drift
_LAST = 1e300  # sorts the rows that are not in use to the end


def row_bytes_of(course: Course, belief: Belief) -> int:
    channels, capacity = belief.rows.shots.shape[-2:]
    return 16 * (len(course.drift) + 1) * (channels * capacity + course.model.size * capacity)


def updated(
    course: Course, beliefs: Belief, batches: Rows, keys: Array, loops: Selection
) -> Belief:
    """`keys` has the words of a random key for each loop."""
    size = row_bytes_of(course, beliefs)
    beliefs, starts, wanted = map_rows(
        with_batch, course, beliefs, batches, keys, where=loops, row_bytes=SCREENED * size // 4,
        into=(beliefs, *_no_starts(beliefs)), use=Use.HEAVY,
    )  # fmt: skip
    beliefs, is_doubtful = _fitted(course, beliefs, starts, wanted, loops, keeps_minima=False)
    return searched(course, beliefs, keys, select(is_doubtful))


def searched(course: Course, beliefs: Belief, keys: Array, loops: Selection) -> Belief:
    """After fits from all over the prior, which go on while the best fit is poor."""
    size = SCREENED * row_bytes_of(course, beliefs)
    for number in range(_WIDE_SEARCHES):
        if not loops:
            break
        starts, wanted = map_rows(
            wide_starts, (course, number), beliefs, keys, where=loops, row_bytes=size, use=Use.HEAVY
        )
        beliefs, _ = _fitted(course, beliefs, starts, wanted, loops, keeps_minima=True)
        loops = select(map_batch(_still_lost, None, beliefs.is_lost, loops.mask))
    return beliefs


def _still_lost(_: None, is_lost: Array, was_searched: Array) -> Array:
    return is_lost & was_searched


def _no_starts(beliefs: Belief) -> tuple[Starts, np.ndarray]:
    loops, _, count = beliefs.minima.theta.shape
    zeros = np.zeros((loops, STARTS))
    return Starts(np.zeros((*zeros.shape, count)), zeros, zeros), zeros > 0


def _fitted(
    course: Course,
    beliefs: Belief,
    starts: Starts,
    wanted: Array,
    loops: Selection,
    keeps_minima: bool,
) -> tuple[Belief, Array]:
    size, given = row_bytes_of(course, beliefs), (beliefs.rows, beliefs.prior)
    fits = map_rows(
        fit_rows,
        course,
        *given,
        slots=(starts,),
        where=select(wanted),
        row_bytes=size,
        use=Use.HEAVY,
    )
    shared, into = (course, keeps_minima), (beliefs, np.zeros(len(loops.mask), bool))
    return map_rows(
        with_fits, shared, beliefs, fits, wanted, where=loops, row_bytes=size, into=into
    )


def fit_rows(course: Course, rows: Rows, prior: Normal | None, start: Starts) -> Fit:
    space = course.prior.given(prior)
    return course.model.probed(space, rows, course.model.fit(space, rows, *start))


def with_batch(
    course: Course, belief: Belief, batch: Rows, words: Array
) -> tuple[Belief, Starts, Bool[Array, " slots"]]:
    """With the minima still those of the old rows, and where to fit the new ones from."""
    after = _with_rows(course, _forgetting(course, belief, batch), batch)
    return after, *next_starts(course, belief, after, key_from(words, 1))


def _forgetting(course: Course, belief: Belief, batch: Rows) -> Belief:
    """Without the rows that are no longer of this device: after a jump, or after enough drift."""
    is_lost, prior, is_stale = belief.is_lost, belief.space(course).stated, jnp.array(False)
    if course.form.drifts:
        best, widened = belief.best, belief.covariances(course, steps=1)[0]
        has_moved = (jnp.diag(widened) > (1 + _NOTICEABLE) * jnp.diag(best.covariance)).any()
        is_full = belief.rows.used.sum() + batch.used.sum() > len(belief.rows.times)
        is_stale = belief.has_fit & (is_full | (has_moved & ~rivals(course, belief).any()))
        is_linear = jnp.zeros(len(best.theta), bool)
        absorbed = Normal(best.theta, inverse_information(widened), cholesky(widened), is_linear)
        prior = chosen(is_stale, absorbed, prior)
    keeps = ~(is_lost | is_stale)
    misfits = jnp.roll(belief.misfits, 1, axis=0).at[0].set(_misfit(course, belief))
    return belief._replace(
        rows=belief.rows._replace(shots=belief.rows.shots * keeps),
        prior=prior,
        misfits=jnp.where(keeps & belief.has_fit, misfits, 0.0),
        batches=belief.batches * keeps,
        spent_before=jnp.where(is_lost, belief.spent, belief.spent_before),
        is_lost=jnp.array(False),
        restarts=belief.restarts + is_lost,
    )


def _with_rows(course: Course, belief: Belief, batch: Rows) -> Belief:
    old = belief.rows
    pairs = zip(old, batch, (0, 0, 1, 1), strict=True)
    both = Rows(*(jnp.concatenate([a, b], axis=axis) for a, b, axis in pairs))
    rows = both.taken(jnp.argsort(jnp.where(both.used, both.times, _LAST))[: len(old.times)])
    last = jnp.maximum(rows.used.sum() - 1, 0)  # whose time and settings the unused rows repeat
    padded = rows.taken(jnp.minimum(np.arange(len(old.times)), last))
    spent = course.model.shots_of(batch) @ course.cost(batch.times)
    return belief._replace(
        rows=padded._replace(shots=rows.shots),
        batches=belief.batches + 1,
        rounds=belief.rounds + 1,
        spent=belief.spent + spent,
    )


def with_fits(
    shared: tuple[Course, Array], belief: Belief, fits: Fit, wanted: Array
) -> tuple[Belief, Array]:
    """With the distinct minima among the fits, and whether the best one is doubtful."""
    course, keeps_minima = shared
    costs = jnp.append(
        jnp.where(keeps_minima, belief.minima.cost, jnp.inf), jnp.where(wanted, fits.cost, jnp.inf)
    )
    every = jax.tree.map(lambda *each: jnp.concatenate(each), belief.minima, fits)
    stderr = jnp.sqrt(jnp.diagonal(every.covariance, axis1=1, axis2=2))
    costs = jnp.where(jnp.isfinite(costs + stderr.sum(axis=1)), costs, jnp.inf)

    def next_minimum(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmin(left)
        gaps = course.prior.distance(every.theta, every.theta[best])
        is_same = (gaps <= _SAME * stderr[best]).all(axis=1)
        return jnp.where(is_same, jnp.inf, left).at[best].set(jnp.inf), (best, left[best])

    places, kept = jax.lax.scan(next_minimum, costs, None, MINIMA)[1]
    minima = jax.tree.map(lambda array: array[places], every)._replace(cost=kept)
    belief = belief._replace(minima=minima)
    deviations = _deviations(course, belief)
    is_poor = ~(deviations < _ALARM).all()
    relocks = belief.relocks + (belief.is_lost & ~is_poor)
    return belief._replace(is_lost=is_poor, relocks=relocks), ~(deviations < _DOUBT).all()


def _misfit(course: Course, belief: Belief) -> Float[Array, " 2"]:
    """χ², and the number of values. With few shots Pearson's χ² and the deviance each have too long
    a tail at times, but seldom both."""
    best = belief.best
    pearson = best.pearson + course.prior.given(belief.prior).stated_penalty(best.theta, jnp)
    return jnp.array([jnp.minimum(pearson, best.cost), (belief.rows.shots > 0).sum()])


def _deviations(course: Course, belief: Belief) -> Array:
    """Of the recent batches' χ² and of the whole, by Wilson and Hilferty's form."""
    squares, values = (_misfit(course, belief) - jnp.vstack([belief.misfits, np.zeros(2)])).T
    spread = 2 / (9 * jnp.maximum(values, 1))
    return (jnp.cbrt(squares / jnp.maximum(values, 1)) - 1 + spread) / jnp.sqrt(spread)
