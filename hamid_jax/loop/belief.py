"""What one loop believes: all the rows it was told, and the distinct minima of their cost.

Near each minimum the posterior is Gaussian (Laplace's approximation), with the weight
exp(−cost/2) √det(covariance). Minima are never averaged, so a rival stays a rival until the data
decide. Every fit is of all the rows, so no row counts twice.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hamid_jax.device.linalg import cholesky
from hamid_jax.fit.space import Space
from hamid_jax.fit.verdict import AS_GOOD, DISTINCT, Verdict
from hamid_jax.loop.course import Course
from hamid_jax.plans.rows import Fit, Rows
from hamid_jax.stats.prior import Normal

MINIMA = 6
ALIVE = 40.0  # in χ²: a minimum further above the best is forgotten
TESTED_BATCHES = 8  # the most recent ones, whose misfit is also tested on its own
_TIED = 0.03  # in χ²: about what two fits of one minimum may differ by
_EDGE = 1e-9  # keeps a normal draw finite


class Belief(NamedTuple):
    rows: Rows  # by increasing time; those not in use come last
    minima: Fit  # the best first; an empty place has the cost ∞
    prior: Normal | None  # the stated one, or what earlier rows left under drift
    misfits: Float[Any, "batches 2"]  # χ² and the number of values, before each recent batch
    batches: Any  # among the rows
    rounds: Any
    spent: Any
    spent_before: Any  # the last restart
    is_lost: Any  # whether the rows fit nothing, so that the next batch starts anew
    restarts: Any
    relocks: Any  # how often a wide search had to replace the minima

    @staticmethod
    def before_any_data(course: Course, capacity: int) -> "Belief":
        count, channels = len(course.drift), course.model.options.shape[1]
        settings, none = np.zeros((capacity, course.settings.shape[1])), np.zeros(MINIMA) + np.inf
        rows = Rows(np.zeros(capacity), settings, *np.zeros((2, channels, capacity)))
        minima = Fit(np.zeros((MINIMA, count)), np.tile(np.eye(count), (MINIMA, 1, 1)), none, none)
        misfits = np.zeros((TESTED_BATCHES, 2))
        return Belief(rows, minima, course.prior.stated, misfits, 0, 0, 0.0, 0.0, False, 0, 0)

    @property
    def best(self) -> Fit:
        return jax.tree.map(lambda array: array[0], self.minima)

    @property
    def has_fit(self) -> Any:
        return jnp.isfinite(self.minima.cost[0]) & ~self.is_lost

    @property
    def rises(self) -> Float[Array, " minima"]:
        """In χ² above the best."""
        return jnp.nan_to_num(self.minima.cost - self.minima.cost[0], nan=jnp.inf, posinf=jnp.inf)

    @property
    def is_tied(self) -> Bool[Array, " minima"]:
        """Which others fit exactly as well as the best. They are its images under some symmetry,
        between which no row can decide."""
        return (self.rises < _TIED) & (np.arange(MINIMA) > 0)

    def space(self, course: Course) -> Space:
        """The prior that goes with its rows, or that of the restart."""
        if self.prior is None:
            return course.prior
        return course.prior.given(chosen(self.is_lost, course.widest, self.prior))

    def covariances(self, course: Course, steps: int = 0) -> Array:
        """Of each minimum, with the drift since the first batch that is kept, and `steps` more."""
        age = jnp.maximum(self.batches - 1, 0) + steps
        return self.minima.covariance + age * jnp.diag(course.drift**2)


class Draws(NamedTuple):
    points: Float[Array, "draws parameters"]
    weights: Float[Array, " draws"]  # they add up to 1

    def covariance(self) -> Array:
        offsets = self.points - self.weights @ self.points
        return offsets.T * self.weights @ offsets


def chosen(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def key_from(words: Array, use: Any) -> Array:
    """A round's random key for the policy (0), its starts (1), or a wide search (2 and on)."""
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), use)


def prior_draws(space: Space, key: Array, count: int) -> Float[Array, "draws parameters"]:
    return space.draws(jax.random.uniform(key, (count, len(space.mean)), minval=_EDGE), 0.0, jnp)


def draws_of(
    course: Course, belief: Belief, key: Array, count: int, width: Any = 1.0, doubt: Any = 1.0
) -> Draws:
    """Of the device at the next batch, or of the prior if there is no fit. `width` multiplies the
    deviations, and `doubt` divides the logarithms of the minima's weights."""
    space, roots = belief.space(course), jax.vmap(cholesky)(belief.covariances(course, steps=1))
    sizes = jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    is_alive = (belief.rises < ALIVE) & ~belief.is_tied & jnp.isfinite(sizes)
    weights = jax.nn.softmax(jnp.where(is_alive, (sizes - belief.rises / 2) / doubt, -jnp.inf))
    # Each minimum gets some draws, however unlikely it is, and their weights make up for that.
    shares = (3 * weights + is_alive / is_alive.sum()) / 4
    which = _dealt(shares, count)
    numbers = (which[:, None] == np.arange(MINIMA)).sum(axis=0)
    half = jax.random.normal(key, (count // 2, 1, len(space.mean)))
    normal = jnp.concatenate([half, -half], axis=1).reshape(count, -1)
    offsets = jnp.reshape(width, (-1, 1)) * jnp.einsum("dpq,dq->dp", roots[which], normal)
    below, above = course.margins
    wider = replace(space, lower=space.lower - below, upper=space.upper + above)
    points = wider.reflected(belief.minima.theta[which] + offsets, jnp)
    own = (weights / jnp.maximum(numbers, 1))[which]
    otherwise = Draws(
        jax.vmap(space.folded)(prior_draws(space, key, count)), jnp.full(count, 1 / count)
    )
    return chosen(belief.has_fit, Draws(points, own / own.sum()), otherwise)


def _dealt(shares: Array, count: int) -> Int[Array, " draws"]:
    places = (np.arange(count)[:, None] + 0.5) / count
    return jnp.minimum((places > jnp.cumsum(shares)).sum(axis=1), len(shares) - 1)


def rivals(course: Course, belief: Belief, within: float = AS_GOOD) -> Array:
    """Which minima are distinct from the best, and within so much of its χ²."""
    best, stderr = belief.best, jnp.sqrt(jnp.diag(belief.covariances(course)[0]))
    is_far = course.prior.distance(belief.minima.theta, best.theta) > DISTINCT * stderr
    return is_far.any(axis=1) & (belief.rises <= within)


def is_undecided(course: Course, belief: Belief) -> Array:
    """Whether a rival stands that more rows could rule out."""
    return (rivals(course, belief) & ~belief.is_tied).any()


def target_errors(course: Course, belief: Belief) -> Float[Array, " targets"]:
    """Standard errors, in the targets' units."""
    gradients = jax.jacfwd(course.targets)(belief.best.theta)
    return jnp.sqrt((gradients @ belief.covariances(course)[0] * gradients).sum(axis=1))


def is_precise(course: Course, belief: Belief) -> Array:
    """Whether it may stop for its precision. It has none while a rival stands."""
    is_small = (target_errors(course, belief) <= 1).all()
    return course.stops_at_precision & belief.has_fit & is_small & ~is_undecided(course, belief)


def verdict_of(course: Course, belief: Belief) -> Verdict:
    best, stderr = belief.best, jnp.sqrt(jnp.diag(belief.covariances(course)[0]))
    space, no = course.prior.given(belief.prior), jnp.array(False)
    images = best.theta * course.symmetries.signs + course.symmetries.shifts
    is_possible = ((images >= space.lower) & (images <= space.upper)).all(axis=1)
    is_possible &= space.fits_with(images, best.theta)
    is_far = (jnp.abs(images - best.theta) > DISTINCT * stderr).any(axis=1)
    return Verdict(
        values=best.theta,
        stderr=stderr,
        unidentifiable=jnp.isnan(stderr),
        loose=jnp.isnan(stderr),
        no_fit=~jnp.isfinite(best.cost),
        poor_fit=belief.is_lost | (belief.restarts > 1),
        unconverged=no,
        other_solution=rivals(course, belief).any() | (is_possible & is_far).any(),
        unconfirmed=no,
        prior_conflict=(belief.restarts == 1) & ~belief.is_lost,
    )
