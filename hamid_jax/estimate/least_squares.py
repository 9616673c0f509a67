"""Levenberg–Marquardt within bounds, for one problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hamid_jax.device.linalg import solve_positive

Vector = Float[Array, " unknowns"]


class Linearization(NamedTuple):
    cost: Float[Array, ""]  # the sum of squared residuals r = data − model
    descent: Vector  # Jᵀr
    curvature: Float[Array, "unknowns unknowns"]  # JᵀJ
    extra: Any


class Effort(NamedTuple):
    evaluations: int
    damping: float  # the first, relative to the largest curvature in units of `scale`
    gain: float  # stop when a step promises under this many noise variances


def minimise(
    linearize: Callable[[Vector], Linearization],
    start: Vector,
    lower: Vector,
    upper: Vector,
    scale: Vector,
    effort: Effort,
    samples: Array | int,
    rounding: Array,
) -> tuple[Vector, Linearization]:
    """Never moves uphill. `rounding` is the cost below which a gain means nothing."""

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, damping, trial, point, here = state
        there = linearize(trial)
        better = there.cost < here.cost
        point, here = jax.tree.map(
            lambda a, b: jnp.where(better, a, b), (trial, there), (point, here)
        )
        damping = jnp.where(better, jnp.maximum(damping / 6, 1e-16), damping * 8 + 1e-9)
        pinned = ((point <= lower) & (here.descent <= 0)) | ((point >= upper) & (here.descent >= 0))
        free = jnp.where(pinned, 0.0, scale)
        descent, curvature = here.descent * free, here.curvature * free * free[:, None]
        ridge = damping * jnp.diag(curvature).max() + 1e-300
        step = solve_positive(curvature + ridge * jnp.eye(len(point)), descent)
        done = (step @ descent <= effort.gain * here.cost / samples + rounding) | (damping > 1e6)
        return count + 1, done, damping, jnp.clip(point + step * free, lower, upper), point, here

    start = jnp.clip(start, lower, upper)
    blank = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), jax.eval_shape(linearize, start))
    first = (0, False, 6.0 * effort.damping, start, start, blank._replace(cost=jnp.array(jnp.inf)))
    last = jax.lax.while_loop(lambda s: (s[0] < effort.evaluations) & ~s[1], attempt, first)
    return last[-2], last[-1]
