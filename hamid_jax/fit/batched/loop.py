"""The iteration of one fit: Levenberg and Marquardt's method, over a window of time that grows.

    cost = deviance(samples up to the horizon) + noise variance × Σ ((θ − centre)/deviation)²

Over a short window the cost has few minima, and the fit follows its minimum as the window grows.
On a lattice this is the light cone: site k first shows at t ≈ k/coupling, so each window fixes a
few more sites, while the second term holds the others in place. For a parameter with two bounds
or a stated prior, that term is the `Prior`. For any other it pulls towards the start, and
ends with the growth.

One iteration evaluates the trace and its derivatives at a trial point, at all times. Then it:

1. compares the trial's cost with the best so far, on the present window;
2. lengthens the window, if the trial is better and this window has no more to give;
3. expands the cost to second order about the trial, on the new window;
4. keeps the better of the two points, and takes a damped step to the next trial.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.response import Response
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.fit.batched.aliases import FastestLine, FastestTerm
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.least_squares import (
    HOPELESS_DAMPING,
    Quadratic,
    damped_step,
    next_damping,
    pressed,
)
from hamid_jax.fit.space import Space, Vector
from hamid_jax.forward.compiled import AnyResponse
from hamid_jax.stats.blocks import Blocks
from hamid_jax.stats.likelihood import Data, Likelihood, Misfit
from hamid_jax.stats.whiteness import Whiteness

_ROUNDING = 1e-27  # of the data's sum of squares: a smaller gain means nothing
_TOO_SLOW = 1e-3  # of the way down to the cost to beat: steps that gain less will not get there
_LOSING = 2.0  # times the cost to beat: such a fit gets no fine quadrature

# A window grows once its residual is noise, its cost has stopped falling, or its tries are used up.
_AT_NOISE = 1.5  # times the periodogram's variance
_STALLED = 0.03  # of the cost, in one step
_TRIES_IN_FIRST, _TRIES_IN_LATER = 14, 6
# Where the fit already predicts the samples ahead this well, the window grows by several steps.
_PREDICTED = 0.02  # residual power over the signal's
_GROWTH_STEPS = np.array([0, 1, 2, 4])

# A windowed fit starts from a guess and needs short steps. A whole one starts near its minimum.
_FIRST_DAMPING_WINDOWED, _FIRST_DAMPING_WHOLE = 1e-2, 1e-9
_UNDAMPED = 1e-8  # with less damping, a step is Gauss and Newton's own
UNDER_THE_RESIDUAL = 1e-3  # the error of time steps and quadrature


def tolerance_for(deviance: Array, power: Array) -> Array:
    """It falls with the residual, beside the signal, and so ends well under the noise."""
    return UNDER_THE_RESIDUAL * jnp.sqrt(jnp.fmin(jnp.abs(deviance) / power, 1.0))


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


class Setup(NamedTuple):
    """What all fits of one problem share."""

    response: AnyResponse
    time_grid: TimeGrid
    likelihood: Likelihood
    residual_test: Whiteness | Blocks
    space: Space
    fastest_line: FastestLine | FastestTerm | None
    precision: float  # a residual below this share of the signal is rounding, and so no misfit


class Evaluated(NamedTuple):
    """A point, with the cost near it."""

    theta: Vector
    quadratic: Quadratic
    trace: Array
    deviance: Array  # the cost's first term
    variance: Array  # the factor of its second


class State(NamedTuple):
    best: Evaluated  # so far in this window
    trial: Vector  # the next point to evaluate
    excursion: Array  # whether that steps on from a failed step
    horizon: Array  # the window's end
    damping: Array
    tries: Array  # left in this window
    evaluations: Array
    given_up: Array
    converged: Array
    promise: Array  # the gain of the step to `trial` if that is undamped, and otherwise ∞


class _Window(NamedTuple):
    better: Array  # whether the trial beat the best point on the old window
    grown: Array
    horizon: Array
    deviance: Array  # the trial's, on the new window
    old_deviance: Array  # and on the old


@dataclass(frozen=True)
class Loop:
    """What stays the same during one fit. It lives inside a kernel."""

    setup: Setup
    data: Data
    attempt: Attempt
    start: Vector  # within the bounds
    scale: Vector  # how far each parameter may plausibly move
    noise: Array  # the periodogram's variance
    elapsed: Float[Array, " points"]  # since the first sample
    end: Array
    freedom: Array
    counts: Float[Array, " points"]  # of the channels that have a sample
    energy: Array  # the weighted data's sum of squares
    power: Float[Array, " points"]  # each point's share of that, about the mean

    @staticmethod
    def of(setup: Setup, data: Data, features: TraceFeatures, attempt: Attempt) -> "Loop":
        space, present, squares = setup.space.given(data.prior), data.weights > 0, data.weights**2
        elapsed = (setup.time_grid.times - setup.time_grid.times.min()).ravel()
        return Loop(
            setup._replace(space=space),
            data,
            attempt,
            start=jnp.clip(attempt.start, *space.limits()),
            scale=jnp.minimum(features.scales, space.upper - space.lower),
            noise=features.noise,
            elapsed=elapsed,
            end=jnp.where(present, elapsed, 0).max(),
            freedom=jnp.maximum(present.sum() - len(attempt.start), 1),
            counts=present.sum(axis=0) * 1.0,
            energy=(squares * data.values**2).sum(),
            power=(squares * (data.values - data.means()) ** 2).sum(axis=0),
        )

    def run(self) -> State:
        def going(state: State) -> Array:
            ended = state.converged | state.given_up
            return (state.evaluations < self.attempt.evaluations) & ~ended

        return jax.lax.while_loop(going, lambda state: self._advance(state), self._first_state())

    def _first_state(self) -> State:
        count, zero, no = len(self.start), jnp.zeros(()), jnp.array(False)
        unknown = Quadratic(zero + jnp.inf, jnp.zeros(count), jnp.eye(count))
        windowed = self.attempt.window < self.end
        return State(
            best=Evaluated(self.start, unknown, 0 * self.data.values, zero + jnp.inf, zero),
            trial=self.start,
            excursion=no,
            horizon=jnp.minimum(self.attempt.window, self.end),
            damping=jnp.where(windowed, _FIRST_DAMPING_WINDOWED, _FIRST_DAMPING_WHOLE),
            tries=jnp.array(_TRIES_IN_FIRST),
            evaluations=zero,
            given_up=no,
            converged=no,
            promise=zero + jnp.inf,
        )

    def _advance(self, state: State) -> State:
        time_grid, response = self.setup.time_grid, self.setup.response
        if time_grid.tolerance is not None:
            time_grid = time_grid.coarser(tolerance_for(state.best.deviance, self.power.sum()))
        if isinstance(response, Response) and response.ladder is not None:
            # A wrong fit would widen a spread until no fringe is left, at thousands of nodes.
            is_losing = state.best.deviance > _LOSING * self.attempt.to_beat
            is_losing &= jnp.isfinite(state.best.deviance)
            response = replace(response, ladder=response.ladder.short(is_losing))
        rows = response.trace_and_jacobian(state.trial, time_grid)
        misfit = self.setup.likelihood.misfit(self.data, rows[0])
        window = self._next_window(state, misfit)
        return self._step(state, window, self._expand(state.trial, rows, misfit, window))

    def _prior(self, horizon: Array) -> tuple[Vector, Vector]:
        """The centre and 1/deviation² of the cost's second term."""
        space = self.setup.space
        to_start = ~space.informs & (horizon < self.end)
        weights = jnp.where(to_start, self.scale**-2, space.uniform_precision)
        return jnp.where(to_start, self.start, space.mean), weights

    def _with_stated_prior(self, here: Quadratic, theta: Vector, variance: Array) -> Quadratic:
        if self.setup.space.stated is None:
            return here
        unit = 1.0 if self.setup.likelihood.noise_is_known else variance
        terms = zip(here, self.setup.space.expansion(theta, jnp), strict=True)
        return Quadratic(*(own + unit * of_prior for own, of_prior in terms))

    def _next_window(self, state: State, misfit: Misfit) -> _Window:
        """Steps 1 and 2."""
        # Sums over the present window, and over each longer one that could follow it.
        horizons = state.horizon * self.attempt.growth**_GROWTH_STEPS
        inside = stored((self.elapsed <= horizons[:, None]) * 1.0)
        deviances = inside @ stored(misfit.deviance.sum(axis=0))
        allowed = inside @ (_AT_NOISE * self.noise * self.counts + _PREDICTED * self.power)

        centre, weights = self._prior(state.horizon)
        cost = deviances[0] + state.best.variance * (weights @ (state.trial - centre) ** 2)
        stated = Quadratic(cost, *state.best.quadratic[1:])
        cost = self._with_stated_prior(stated, state.trial, state.best.variance).cost
        better = cost < state.best.quadratic.cost
        at_noise = deviances[0] < _AT_NOISE * self.noise * (inside[0] @ self.counts)
        stalled = state.best.quadratic.cost - cost < _STALLED * cost
        grown = better & (at_noise | stalled | (state.tries <= 0))

        # The next window, or a longer one if it and those before it are predicted already.
        predicted = deviances - deviances[0] <= allowed - allowed[0]
        longest = jnp.where(predicted[2], jnp.where(predicted[3], 3, 2), 1)
        chosen = jnp.where(grown, longest, 0)
        horizon = jnp.minimum(horizons[chosen], self.end)
        return _Window(better, grown, horizon, deviances[chosen], deviances[0])

    def _expand(self, theta: Vector, rows: Array, misfit: Misfit, window: _Window) -> Evaluated:
        """Step 3. `rows` holds the trace, and then its derivatives J."""
        # The noise is known from the residual only once the whole trace is fitted.
        whole = window.horizon >= self.end
        least = float(self.setup.likelihood.noise_is_known)
        variance = jnp.maximum(window.deviance / self.freedom, least)
        variance = jnp.where(whole, variance, self.noise * self.attempt.pull)

        # With the residual as the first row, one product gives both Jᵀr and JᵀJ.
        inside = self.elapsed <= window.horizon
        whitened = self.setup.likelihood.whitened(rows, self.data, misfit, inside)
        whitened = stored(whitened).reshape(len(rows), -1)
        products = whitened @ whitened.T

        centre, weights = self._prior(window.horizon)
        quadratic = Quadratic(
            cost=window.deviance + variance * (weights @ (theta - centre) ** 2),
            descent=-products[0, 1:] - variance * weights * (theta - centre),
            information=products[1:, 1:] + jnp.diag(variance * weights),
        )
        quadratic = self._with_stated_prior(quadratic, theta, variance)
        return Evaluated(theta, quadratic, rows[0], window.deviance, variance)

    def _step(self, state: State, window: _Window, tried: Evaluated) -> State:
        """Step 4."""
        space, attempt, whole = self.setup.space, self.attempt, window.horizon >= self.end
        best = _choose(window.better, tried, state.best)
        cost = best.quadratic.cost

        # In a curved valley a long step lands on the wall, and the next would reach the floor. So
        # a failed step is followed by one more before it is given up (the watchdog technique).
        excursion = ~window.better & ~state.excursion & jnp.isfinite(tried.quadratic.cost)
        damping = jnp.where(excursion, state.damping, next_damping(state.damping, window.better))
        origin = _choose(excursion, tried, best)
        fixed = attempt.held | pressed(origin.theta, origin.quadratic.descent, *space.limits())
        step, gain = damped_step(origin.quadratic, damping, self.scale, fixed)

        unit = best.deviance / self.freedom
        negligible = attempt.tolerance * unit + _ROUNDING * self.energy
        negligible += _TOO_SLOW * jnp.maximum(cost - attempt.to_beat, 0)
        finished = ~excursion & ((gain <= negligible) | (damping > HOPELESS_DAMPING))
        # A window that ends on a failed step is evaluated again at its best point, and then grows.
        tries = jnp.where(window.grown, _TRIES_IN_LATER, state.tries - 1)
        repeat = ~whole & ~window.better & (finished | (tries <= 0))
        hopeless = ~whole & window.grown & (window.old_deviance > attempt.to_beat)
        forgotten = best.quadratic._replace(cost=jnp.where(repeat | hopeless, jnp.inf, cost))
        return State(
            best=best._replace(quadratic=forgotten),
            trial=jnp.where(repeat, best.theta, space.moved(origin.theta, step)),
            excursion=excursion & ~repeat,
            horizon=window.horizon,
            damping=jnp.where(repeat, _FIRST_DAMPING_WINDOWED, damping),
            tries=jnp.where(repeat, 0, tries),
            evaluations=state.evaluations + 1,
            given_up=hopeless | ~jnp.isfinite(cost),
            converged=whole & finished,
            promise=jnp.where(damping < _UNDAMPED, gain, jnp.inf),
        )


def _choose(condition: Array, first: Evaluated, second: Evaluated) -> Evaluated:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
