"""The least errors that any plan of the same budget could give, if it knew the device.

The shares of the budget come from the multiplicative algorithm of `plans/weights.py`, on a fine
grid of the allowed rows. A loop has to find the device first, so it can only approach this limit.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.loop.belief import Belief
from hamid_jax.loop.course import Course
from hamid_jax.loop.policy import Knowledge

SAMPLES = 1024
_STEPS = 60
_POWER = 0.9  # of a gain; at 1 the shares would swing
_LEAST_VARIANCE = 2e-3  # of one shot, as in `plans/information.py`


def limit_of(course: Course, belief: Belief, theta: Array) -> Float[Array, " parameters"]:
    """For what the loop has spent. A parameter on which no target depends has NaN."""
    known = Knowledge(course, belief._replace(is_lost=jnp.array(True)), belief.spent)
    pool, jitter = course.times, np.random.default_rng(0).random(SAMPLES)
    paid = jnp.maximum(jnp.searchsorted(pool, known.longest_paid(belief.spent), "right"), 1)
    places = ((np.arange(SAMPLES) + jitter) / SAMPLES * paid).astype(int)
    times, settings = pool[places], course.settings[places]
    p, slopes = known.linearized(theta, times, settings)
    rows = (
        jnp.moveaxis(slopes, 0, -1)
        / jnp.sqrt(jnp.maximum(p * (1 - p), _LEAST_VARIANCE))[:, :, None]
    )
    rows = (rows * jnp.sqrt(belief.spent / course.cost(times))[:, None]).reshape(-1, len(theta))
    gradients, members = jax.jacfwd(course.targets)(theta), course.model.options
    prior = course.prior.precision_matrix(theta, jnp)

    def covariance_of(shares: Array) -> Array:
        return inverse_information(rows.T * (members.T @ shares).ravel() @ rows + prior)

    def step(_: int, shares: Array) -> Array:
        gains = ((rows @ (covariance_of(shares) @ gradients.T)) ** 2).sum(axis=1)
        gains = members @ gains.reshape(p.shape)
        shares *= (gains / (shares * gains).sum()) ** _POWER
        return shares / shares.sum()

    even = jnp.full((len(members), SAMPLES), 1 / (len(members) * SAMPLES))
    variances = jnp.diag(covariance_of(jax.lax.fori_loop(0, _STEPS, step, even)))
    return jnp.where((gradients != 0).any(axis=0), jnp.sqrt(variances), jnp.nan)
