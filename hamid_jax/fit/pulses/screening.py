"""A start that looks at many points before it fits any.

A narrow dip or a long train of pulses leaves each parameter only a small basin, which a fit from a
random point seldom finds. A trace costs far less than a fit, so hundreds are compared with the
data, each on several windows at once. Every window keeps its best point, and later generations
vary those: some parameters are drawn anew, or all move a little. So one spin that has been found
stays while the next is sought. Each window's best point is then fitted, from that window on.

All trials use the same random numbers, which depend on the round alone.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.compiler import for_cpu
from hamid_jax.device.placement import accelerator_memory, to_device
from hamid_jax.device.rows import Use, map_rows
from hamid_jax.dynamics.origins import places_of
from hamid_jax.dynamics.response import Response
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.fitter import row_bytes_of
from hamid_jax.fit.batched.loop import UNDER_THE_RESIDUAL
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.light_cone import evaluations_for, shortest_window
from hamid_jax.fit.starts.random_points import within_bounds
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal
from hamid_jax.fit.starts.typical import TypicalPoint
from hamid_jax.floats import TINY
from hamid_jax.forward.compiled import AnyResponse
from hamid_jax.stats.likelihood import Data
from hamid_jax.stats.whiteness import POOR

WINDOWS, BROOD, MOST_GENERATIONS = 4, 32, 8
_SHARES = np.array([0.1, 0.25, 0.5, 1.0])  # of the span of t, in each window
_SIZES = (0.03, 4.0)  # of a drawn value, in its scale
_BY_BOUNDS = 0.7  # the chance that a value with two bounds is drawn evenly between them
_MOVES = 0.35  # the share of variations that move all values a little
_MOVE_SIZES = (0.003, 0.3)  # of the way to a new draw
_REDRAWN = (1, 2, 3)  # about so many values in the others
_GAINS = (0.1, 10.0)  # times the typical one, if the detector is unknown
_GROWTH = 1.7


class _Draws(NamedTuple):
    """Each is (generations, brood, parameters)."""

    factors: Any  # of the scales
    origins: Any
    by_bounds: Any
    anywhere: Any  # uniform numbers
    shares: Any  # of the way from the parent to the new draw


class _Shared(NamedTuple):
    response: AnyResponse
    time_grid: TimeGrid
    typical_point: TypicalPoint
    draws: _Draws
    generations: Any
    is_drawn: Any  # the others keep their typical value
    is_gain: Any
    windows: Any  # their lengths
    goes_on: Any  # whether a poor best fit is the first parent


class Screening(Start):
    route = "screening"
    fits = 4 * WINDOWS  # each is worth several from a point that was not screened

    def __init__(
        self, problem: Problem, typical_point: TypicalPoint, number: int, generations: int
    ) -> None:
        """`number` counts the rounds."""
        roles, compiled = roles_of(problem.dynamics), problem.compiled
        is_drawn = problem.dynamics.moving | ~(roles.gain | roles.offset)
        shortest = shortest_window(problem, 3 * len(problem.names))
        response = compiled.response
        if isinstance(response, Response) and response.ladder is not None:
            response = replace(response, ladder=response.ladder.roughly())
        self._shared = to_device(
            _Shared(
                response,
                compiled.time_grid,
                typical_point,
                _draw(problem, number, is_drawn),
                generations,
                is_drawn,
                roles.gain & ~is_drawn,
                np.maximum(_SHARES * np.ptp(problem.times), shortest),
                number % 2 == 1,
            )
        )
        together = 1 if accelerator_memory() is None else BROOD
        self._row_bytes = row_bytes_of(problem) * together + 2**14

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data, progress.features, progress.typical, progress.minima)
        options: dict[str, Any] = {"row_bytes": self._row_bytes, "use": Use.HEAVY}
        return map_rows(screened, self._shared, *rows, where=progress.pending, **options)


def _draw(problem: Problem, number: int, is_drawn: np.ndarray) -> _Draws:
    rng, roles = np.random.default_rng(number), roles_of(problem.dynamics)
    shape = (MOST_GENERATIONS, BROOD, len(problem.names))
    each = (*shape[:2], 1)
    signs = np.where(roles.rate | roles.reciprocal, 1, rng.choice([-1, 1], shape))
    factors = signs * _log_uniform(rng, *_SIZES, shape)
    factors = np.where(roles.angle, rng.uniform(-np.pi, np.pi, shape), factors)
    combinations, count = problem.forward.combinations, MOST_GENERATIONS * BROOD
    scanned = combinations[rng.integers(len(combinations), size=count)]
    times = np.random.default_rng([number, 1]).choice(problem.times, count)
    places = places_of(problem.dynamics, scanned, times).reshape(shape)
    ranks = (rng.random(shape) + ~is_drawn).argsort(axis=2).argsort(axis=2)
    shares = np.where(
        rng.random(each) < _MOVES,
        _log_uniform(rng, *_MOVE_SIZES, each) * rng.choice([-1, 1], shape),
        ranks < rng.choice(_REDRAWN, each),
    )
    by_bounds = np.isfinite(problem.upper - problem.lower) & (rng.random(shape) < _BY_BOUNDS)
    return _Draws(factors, places, by_bounds, rng.random(shape), shares)


def _log_uniform(rng: np.random.Generator, low: float, high: float, shape: Any) -> np.ndarray:
    return low * (high / low) ** rng.random(shape)


class _Best(NamedTuple):
    """Of each window."""

    points: Float[Array, "windows parameters"]
    costs: Float[Array, " windows"]
    gains: Float[Array, " windows"]


def screened(
    shared: _Shared, data: Data, features: TraceFeatures, typical: Array, found: Minima
) -> Proposal:
    space, time_grid, fit = shared.typical_point.space, shared.time_grid, best_of(found)
    elapsed = (time_grid.times - time_grid.times.min()).ravel()
    weights = data.weights**2 * (elapsed <= shared.windows[:, None, None])
    goes_on = shared.goes_on & jnp.isfinite(fit.cost) & (fit.p_value < POOR)

    def compared(theta: Array) -> tuple[Array, Array]:
        trace = shared.response.trace(theta, time_grid.coarser(UNDER_THE_RESIDUAL))
        return _misfits(data.values, trace, weights, ~shared.is_drawn.all())

    def generation(k: Array, best: _Best) -> _Best:
        draws = jax.tree.map(lambda array: array[k], shared.draws)
        fresh = draws.origins + draws.factors * features.scales
        fresh = jnp.where(draws.by_bounds, jnp.inf, fresh)
        fresh = within_bounds(space, fresh, draws.anywhere, features.scales)
        parents = best.points[np.arange(BROOD) % WINDOWS]
        varied = jnp.clip(parents + draws.shares * (fresh - parents), space.lower, space.upper)
        points = jnp.where(shared.is_drawn, jnp.where((k > 0) | goes_on, varied, fresh), typical)
        # A CPU takes one at a time, so that no point waits for another's time steps.
        costs, gains = jax.lax.map(compared, points) if for_cpu() else jax.vmap(compared)(points)
        winners, windows = costs.argmin(axis=0), np.arange(WINDOWS)
        better = costs[winners, windows] < best.costs
        return _Best(
            jnp.where(better[:, None], points[winners], best.points),
            jnp.where(better, costs[winners, windows], best.costs),
            jnp.where(better, gains[winners, windows], best.gains),
        )

    parent = jnp.where(goes_on, fit.values, typical) + jnp.zeros((WINDOWS, 1))
    first = _Best(parent, jnp.full(WINDOWS, jnp.inf), jnp.ones(WINDOWS))
    best = jax.lax.fori_loop(0, shared.generations, generation, first)
    points = best.points * jnp.where(shared.is_gain, best.gains[:, None], 1.0)
    points = jax.vmap(shared.typical_point.levelled, (0, None))(points, features)
    evaluations = evaluations_for(shared.windows, _GROWTH, shared.windows[-1])
    wanted = jnp.isfinite(best.costs)
    return proposal(points, wanted, window=shared.windows, growth=_GROWTH, evaluations=evaluations)


def _misfits(
    values: Array, trace: Array, weights: Float[Array, "windows channels points"], rescaled: Array
) -> tuple[Array, Array]:
    """Each window's χ², and its gain. If `rescaled`, each channel gets its best gain and offset."""

    def total(terms: Array) -> Array:
        return (weights * terms).sum(axis=2, keepdims=True)

    count = total(jnp.ones(())) + TINY
    y, model = (each - rescaled * total(each) / count for each in (values, trace))
    slopes = total(y * model) / (total(model**2) + TINY)
    gains = jnp.where(rescaled, jnp.sign(slopes) * jnp.clip(jnp.abs(slopes), *_GAINS), 1.0)
    costs = total((y - gains * model) ** 2).sum(axis=(1, 2))
    return jnp.nan_to_num(costs, nan=jnp.inf, posinf=jnp.inf), gains.mean(axis=(1, 2))
