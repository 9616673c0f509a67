"""Fitting the model's trace to a measured one, over a window of time that grows.

    minimise  deviance(samples up to the horizon) + noise variance × Σ ((θ − centre)/deviation)²

Over a short window the cost has few minima, and the fit follows its minimum as the window grows.
On a lattice this is the light cone: site k first shows at t ≈ k/coupling, so each window fixes a
few more sites, while the second term holds the others in place. For a parameter with two bounds
that term is the prior of `Space`. For any other it pulls towards the start, and ends with the
growth.

Every evaluation gives the residual at all times. So one evaluation both judges the last step, on
the old window, and sets up the next, on a longer one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.linalg import stored
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Selection, map_rows
from hamid_jax.dynamics.clock import Clock
from hamid_jax.dynamics.response import Response
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.aliases import FastestLine
from hamid_jax.estimate.data import Data
from hamid_jax.estimate.features import TraceFeatures
from hamid_jax.estimate.goodness import whiteness
from hamid_jax.estimate.least_squares import (
    HOPELESS_DAMPING,
    Quadratic,
    damped_step,
    deviations,
    next_damping,
    pressed,
)
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.space import Space, Vector
from hamid_jax.floats import TINY_ROOT
from hamid_jax.noise.likelihood import Likelihood

CONVERGED = 1e-3  # in χ²: a step that promises less would move values by under 3% of their errors
_ROUNDING = 1e-27  # of the data's sum of squares: a smaller gain means nothing
_FLOOR = 1e-24  # of the same: the least noise that any data are taken to have

# A window grows once its residual is noise, its cost has stopped falling, or its tries are used up.
_AT_NOISE = 1.5  # times the periodogram's variance
_STALLED = 0.03  # of the cost, in one step
_TRIES_IN_FIRST, _TRIES_IN_LATER = 14, 6
# Where the fit already predicts the samples ahead this well, the window grows by several steps.
_PREDICTED = 0.02  # residual power over the signal's
_LEAPS = np.array([1, 2, 4])
_FIRST_DAMPING_WINDOWED, _FIRST_DAMPING_WHOLE = 1e-2, 1e-9
_UNDAMPED = 1e-8
_OVERDISPERSED = 4.0  # deviations of Pearson's χ², past which shots are noisier than binomial


class Attempt(NamedTuple):
    """One fit to be made."""

    start: Float[Any, " parameters"]
    held: Bool[Any, " parameters"]  # these keep their start
    window: Float[Any, ""]  # the first one's length; ∞ takes the whole trace at once
    growth: Float[Any, ""]  # of the window at each step
    pull: Float[Any, ""]  # multiplies the second term while the window grows
    evaluations: Float[Any, ""]  # at most
    tolerance: Float[Any, ""]  # in χ²: the fit ends when a step promises less
    to_beat: Float[Any, ""]  # the fit gives up when it is plain that its cost will stay above this


class Fit(NamedTuple):
    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    cost: Float[Any, ""]  # both terms; ∞ if the fit gave up or overflowed
    variance: Float[Any, ""]  # of the noise, so that cost ÷ variance is χ²
    p_value: Float[Any, ""]  # of the residual as white noise
    nyquist_share: Float[Any, ""]  # of the fastest line; 0 where that does not matter
    converged: Bool[Any, ""]
    evaluations: Float[Any, ""]


class Setup(NamedTuple):
    """What all fits of one problem share."""

    response: Response
    clock: Clock
    likelihood: Likelihood
    space: Space
    fastest_line: FastestLine | None
    precision: float


class Fitter:
    def __init__(self, problem: Problem, intensive: bool = False) -> None:
        """An `intensive` fitter will make hundreds of fits of each trace."""
        count, samples = len(problem.names), int(problem.sampling.present.sum())
        if samples <= count:
            raise UnsupportedError(
                f"too few samples: {samples} values for {count} parameters; "
                f"use at least {2 * count}"
            )
        predictor, self._intensive = problem.predictor, intensive
        self.problem, self.work, self.space = problem, predictor.work, Space.of(problem.dynamics)
        self.row_bytes = 16 * (count + 1) * problem.sampling.present.size
        fastest_line = FastestLine.of(problem)
        self.setup: Setup = to_device(
            Setup(
                predictor.response,
                predictor.clock,
                problem.likelihood,
                self.space,
                fastest_line,
                problem.precision,
            )
        )

    def __call__(
        self, data: Data, features: TraceFeatures, attempts: Attempt, where: Selection
    ) -> Fit:
        """`attempts`, `where` and the result have a row for each trial and a column a slot."""
        return map_rows(
            fit_trace,
            self.setup,
            data,
            features,
            slots=(attempts,),
            where=where,
            row_bytes=self.row_bytes,
            intensive=self._intensive,
        )


class _State(NamedTuple):
    point: Vector  # the best so far in this window
    here: Quadratic
    residual: Array
    deviance: Array  # the cost's first term
    variance: Array  # the factor of its second
    trial: Vector  # the next to evaluate
    excursion: Array  # whether that steps on from a failed step
    horizon: Array
    damping: Array
    tries: Array  # left in this window
    evaluations: Array
    converged: Array
    promise: Array  # of the step to `trial`, if that is Gauss and Newton's own


def fit_trace(setup: Setup, data: Data, features: TraceFeatures, attempt: Attempt) -> Fit:
    space, present = setup.space, data.weights > 0
    elapsed = (setup.clock.times - setup.clock.times.min()).ravel()
    end, samples = jnp.where(present, elapsed, 0).max(), present.sum()
    freedom = jnp.maximum(samples - len(attempt.start), 1)
    energy, power = _signal_power(data)
    sample_counts = present.sum(axis=0) * 1.0
    allowance = _AT_NOISE * features.noise * sample_counts + _PREDICTED * power
    is_trace = (np.arange(1 + len(attempt.start)) == 0)[:, None, None] * 1.0
    scale = step_scales(space, features)
    start = jnp.clip(attempt.start, *space.limits())

    def anchor(horizon: Array) -> tuple[Vector, Vector]:
        """The centre and 1/deviation² of the cost's second term."""
        loose = (space.stiffness == 0) & (horizon < end)
        return jnp.where(loose, start, space.middle), jnp.where(
            loose, 1 / scale, space.stiffness
        ) ** 2

    def penalty(theta: Vector, horizon: Array) -> Array:
        centre, stiffness = anchor(horizon)
        return stiffness @ (theta - centre) ** 2

    def advance(state: _State) -> _State:
        rows = setup.response.trace_and_jacobian(state.trial, setup.clock)
        misfit = setup.likelihood.misfit(*data, rows[0])

        # Sums over the present window, and over each longer one that could follow it.
        horizons = state.horizon * attempt.growth ** np.append(0, _LEAPS)
        inside = elapsed <= horizons[:, None]
        inside = stored(inside * 1.0)
        deviances, allowed = inside @ stored(misfit.deviance.sum(axis=0)), inside @ allowance
        cost = deviances[0] + state.variance * penalty(state.trial, state.horizon)
        better = cost < state.here.cost

        at_noise = deviances[0] < _AT_NOISE * features.noise * (inside[0] @ sample_counts)
        stalled = state.here.cost - cost < _STALLED * cost
        grow = better & (at_noise | stalled | (state.tries <= 0))
        predicted = deviances - deviances[0] <= allowed - allowed[0]
        leap = jnp.where(grow, 1 + predicted[2] * (1 + predicted[3]), 0)
        horizon, deviance = jnp.minimum(horizons[leap], end), deviances[leap]

        # The noise is known from the residual only once the whole trace is fitted.
        whole = horizon >= end
        variance = jnp.where(whole, deviance / freedom, features.noise * attempt.pull)
        weights = stored(misfit.weights * (elapsed <= horizon))
        rows = setup.likelihood.weighted(rows - is_trace * data.values, weights)
        rows = stored(rows).reshape(len(rows), -1)  # −r, and then J
        products, (centre, stiffness) = rows @ rows.T, anchor(horizon)
        there = Quadratic(
            deviance + variance * penalty(state.trial, horizon),
            -products[0, 1:] - variance * stiffness * (state.trial - centre),
            products[1:, 1:] + jnp.diag(variance * stiffness),
        )
        accepted = (state.trial, there, misfit.residual, deviance, variance)
        point, here, residual, deviance, variance = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), accepted, tuple(state[: len(accepted)])
        )

        # In a curved valley a long step lands on the wall, and the next would reach the floor. So
        # a failed step is followed by one more before it is given up (the watchdog technique).
        excursion = ~better & ~state.excursion & jnp.isfinite(there.cost)
        damping = jnp.where(excursion, state.damping, next_damping(state.damping, better))
        origin, there = jax.tree.map(
            lambda away, best: jnp.where(excursion, away, best), (state.trial, there), (point, here)
        )
        fixed = attempt.held | pressed(origin, there.descent, *space.limits())
        step, gain = damped_step(there, damping, scale, fixed)
        negligible = attempt.tolerance * deviance / freedom + _ROUNDING * energy
        negligible += _STALLED**2 * jnp.maximum(here.cost - attempt.to_beat, 0)
        finished = ~excursion & ((gain <= negligible) | (damping > HOPELESS_DAMPING))

        # A window that ends on a failed step is evaluated again at its best point, and then grows.
        tries = jnp.where(grow, _TRIES_IN_LATER, state.tries - 1)
        repeat = ~whole & ~better & (finished | (tries <= 0))
        hopeless = ~whole & grow & (deviances[0] > attempt.to_beat)
        return _State(
            point,
            here._replace(cost=jnp.where(repeat | hopeless, jnp.inf, here.cost)),
            residual,
            deviance,
            variance,
            jnp.where(repeat, point, space.moved(origin, step)),
            excursion & ~repeat,
            horizon,
            jnp.where(repeat, _FIRST_DAMPING_WINDOWED, damping),
            jnp.where(repeat, 0, tries),
            jnp.where(hopeless | ~jnp.isfinite(here.cost), jnp.inf, state.evaluations + 1),
            whole & finished,
            jnp.where(damping < _UNDAMPED, gain, jnp.inf),
        )

    count, zero = len(start), jnp.zeros(())
    first = _State(
        start,
        Quadratic(zero + jnp.inf, jnp.zeros(count), jnp.eye(count)),
        jnp.zeros_like(data.values),
        zero + jnp.inf,
        zero,
        start,
        jnp.array(False),
        jnp.minimum(attempt.window, end),
        jnp.where(attempt.window < end, _FIRST_DAMPING_WINDOWED, _FIRST_DAMPING_WHOLE),
        jnp.array(_TRIES_IN_FIRST),
        zero,
        jnp.array(False),
        zero + jnp.inf,
    )
    last = jax.lax.while_loop(
        lambda state: (state.evaluations < attempt.evaluations) & ~state.converged, advance, first
    )

    variance = noise_variance(setup.likelihood, last.residual, freedom, energy)
    exact = last.deviance <= setup.precision**2 * power.sum() + _FLOOR * energy
    p_value = jnp.where(exact, 1.0, whiteness(present * 1.0, last.residual))
    usable = jnp.isfinite(last.here.cost) & (last.horizon >= end)
    # The last step is too small to be worth an evaluation, but not too small to take.
    blind = last.converged & (last.promise <= attempt.tolerance * last.deviance / freedom)
    values = space.folded(jnp.where(blind, last.trial, last.point))
    cost = last.here.cost - jnp.where(blind, last.promise, 0.0)
    return Fit(
        values,
        jnp.sqrt(variance) * deviations(last.here.curvature),
        jnp.where(usable, cost, jnp.inf),
        variance,
        jnp.where(usable, p_value, 0.0),
        zero if setup.fastest_line is None else setup.fastest_line(values),
        last.converged,
        last.evaluations,
    )


def step_scales(space: Space, features: TraceFeatures) -> Vector:
    """How far each parameter may plausibly move."""
    return jnp.minimum(features.scales, space.upper - space.lower)


def noise_variance(likelihood: Likelihood, residual: Array, freedom: Array, energy: Array) -> Array:
    """From the residual. That of shots is known to be 1, unless the residual plainly objects."""
    pearson = (residual**2).sum()
    if likelihood.counting is None:
        return jnp.maximum(pearson, _FLOOR * energy + TINY_ROOT) / freedom
    return jnp.where(
        pearson > freedom + _OVERDISPERSED * jnp.sqrt(2 * freedom), pearson / freedom, 1.0
    )


def _signal_power(data: Data) -> tuple[Array, Float[Array, " points"]]:
    """The weighted data's sum of squares, and each point's share of that about the mean."""
    squares = data.weights**2
    mean = (squares * data.values).sum(axis=1) / squares.sum(axis=1)
    return (squares * data.values**2).sum(), (squares * (data.values - mean[:, None]) ** 2).sum(
        axis=0
    )
