"""A start for samples that are sparse, late or uneven, for any model whose trace has few lines.

Every other start needs early samples that resolve the motion. The lines give those: they are found
on the samples that there are, and then written out on an even grid from t = 0. An ordinary search
of that trace finds the parameters, from which the real samples are fitted.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.data.design import Design
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_batch, map_rows, select
from hamid_jax.dynamics.origins import origins_of
from hamid_jax.dynamics.periods import common_step
from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.effort import EFFORTS
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.greedy_lines import amplitudes, greedy_lines, shapes
from hamid_jax.fit.search.search import MET_AGAIN, Search
from hamid_jax.fit.search.structure import CLEAR_WITHIN, Structure
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal
from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data
from hamid_jax.stats.whiteness import DOUBTFUL

_LATE = 3.0  # in typical steps: the first sample of a late trace
_EARLY_SAMPLES, _FAIR_TRY = 4, 4
_MOST_LINES, _SAMPLES_A_LINE = 12, 4  # a line has three unknowns
_MOST_GROUPS = 8
_OVERSAMPLING = 4  # of the periodogram
_MOST_NUMBERS = 2**21  # of its table of waves
_ABOVE_THE_RATE = (
    100.0  # times the mean rate's Nyquist frequency: as far as unbounded lines are sought
)
_POINTS, _REPEATS = 256, 32  # of the even trace; the second where t counts repeats
_TURN_A_STEP = 2.5  # radians of the fastest line that is sought
_QUIETEST = 0.003  # of a channel's amplitude: the even trace's noise covers the lines' own errors
# The lines are not exactly any model's, so their best fit may stay a poor one.
_EFFORT = replace(EFFORTS["quick"], agreements_if_poor=2, fits_if_poor=0)
_WORSE_LINES = 2.0  # times the best fit's cost: lines that leave more cannot lead to a better fit
_KEPT = 3  # of the search's minima
_FIRST_WINDOW, _GROWTH = 0.25, 2.0  # of the span


class _Shared(NamedTuple):
    places: Any
    times: Any  # (groups, points)
    even_times: Any
    even_weights: Any  # (channels, groups, points): 1 where the even trace has a value
    noise: Any  # of that shape, and normal
    damped: Any
    is_known: Any  # whether the noise is, which makes a fit's cost no plain sum of squares


def round_of_lines(problem: Problem) -> int | None:
    """The round of a search that this start gets: none on an even grid from about 0, and the first
    where there are surely no early samples. Otherwise the usual starts get a fair try first."""
    dynamics, times = problem.dynamics, np.unique(problem.times)
    if (
        len(times) < 2
        or not roles_of(dynamics).frequency.any()
        or origins_of(dynamics)[:, -1].any()
    ):
        return None
    if times[0] > _LATE * np.median(np.diff(times)):
        # A scan of a sequence seldom starts at 0, and its own starts need no early samples.
        is_scan = dynamics.model.is_pulsed and not dynamics.model.counts_repeats
        return _FAIR_TRY if is_scan else 0
    if problem.sampling.time_grid.even:
        return None
    first_steps = np.diff(times, prepend=0)[:_EARLY_SAMPLES]
    return 0 if np.pi < first_steps.max() * _allowed(problem) < np.inf else _FAIR_TRY


class FromLines(Start):
    route = "lines"
    fits = _KEPT

    def __init__(self, problem: Problem, structure_of: Callable[[Problem], Structure]) -> None:
        sampling, dynamics, grid = problem.sampling, problem.dynamics, problem.sampling.time_grid
        present = sampling.present.reshape(-1, *grid.times.shape)
        self._most = min(_MOST_LINES, int(present.sum(axis=2).max()) // _SAMPLES_A_LINE)
        if sampling.groups > _MOST_GROUPS or not self._most:
            raise UnsupportedError("the settings are too many, or the samples too few, for lines")
        spacing = 2 * np.pi / (_OVERSAMPLING * np.ptp(problem.times))
        fastest = min(_fastest(problem), spacing * _MOST_NUMBERS / grid.times.size)
        counts_repeats = dynamics.model.counts_repeats
        times = (
            np.arange(_REPEATS) * 1.0
            if counts_repeats
            else np.arange(_POINTS) * _TURN_A_STEP / fastest
        )
        columns = dict(
            zip(dynamics.model.settings, grid.settings.repeat(len(times), 0).T, strict=True)
        )
        has_values = present.any(axis=2, keepdims=True) & np.ones(len(times), bool)
        design = Design(
            np.tile(times, sampling.groups), columns, has_values.reshape(len(present), -1).T
        )
        try:
            even = Problem(dynamics, design, many_trials=True)
            self._search = Search(structure_of(even), _EFFORT)
        except InputError as error:  # a sequence may not allow such short times
            raise UnsupportedError(str(error)) from None
        places = spacing * np.arange(1, int(fastest / spacing) + 1)
        noise = np.random.default_rng(0).normal(size=has_values.shape)
        damped = float(roles_of(dynamics).rate.any() or bool(dynamics.model.jumps))
        is_known = problem.likelihood.noise_is_known
        self._shared = to_device(
            _Shared(places, grid.times, times, has_values * 1.0, noise, damped, is_known)
        )
        self._span = to_device(np.ptp(problem.times))
        self._row_bytes = 32 * len(places) * (grid.times.size + len(present) * sampling.groups)

    def propose(self, progress: Progress) -> Proposal:
        wanted = map_batch(_is_unexplained, None, progress.minima, progress.pending.mask)
        if not (trials := select(wanted)):
            return map_batch(_nothing, None, progress.typical)
        rows = (progress.data, progress.minima)
        options: dict[str, Any] = {"row_bytes": self._row_bytes, "most": self._most}
        even, is_better = map_rows(written_out, self._shared, *rows, where=trials, **options)
        if not (trials := select(is_better)):  # which is false in the rows that were left out
            return map_batch(_nothing, None, progress.typical)
        found = self._search(even, trials).progress.minima
        return map_rows(from_minima, self._span, found, where=trials, row_bytes=2**10)


def _allowed(problem: Problem) -> float:
    """The highest frequency that the bounds allow."""
    dynamics, frequencies = problem.dynamics, roles_of(problem.dynamics).frequency
    farthest = np.where(frequencies, np.maximum(-dynamics.lower, dynamics.upper), 1.0)
    if dynamics.model.is_pulsed or not np.isfinite(farthest).all():
        return np.inf
    return rate_bound(dynamics, farthest, problem.forward.combinations) or np.inf


def _fastest(problem: Problem) -> float:
    """The highest frequency to try: what the bounds allow, or else what the times can tell."""
    times, limit = np.unique(problem.times), _allowed(problem)
    if np.isinf(limit):
        limit = np.pi * min(_ABOVE_THE_RATE * len(times) / np.ptp(times), 1 / np.diff(times).min())
    step = common_step(times - times[0])
    return float(min(limit, np.pi / step) if step else limit)


def _is_unexplained(_: None, found: Minima, pending: Array) -> Array:
    best = jax.vmap(best_of)(found)
    is_clear = (best.p_value >= DOUBTFUL) & (best.unexplained <= CLEAR_WITHIN)
    return pending & ~is_clear & (found.hits < MET_AGAIN)


def _nothing(_: None, typical: Array) -> Proposal:
    return jax.vmap(lambda point: proposal(point[None], False))(typical)


def written_out(shared: _Shared, data: Data, found: Minima, *, most: int) -> tuple[Data, Array]:
    """With noise like the real samples', so that a search can tell when it fits; and whether the
    lines have anything to tell. A trace of narrow dips has too many lines, and few fit it badly."""

    def of_group(times: Array, values: Array, weights: Array, noise: Array) -> tuple[Array, Array]:
        first = times[0]
        elapsed = jnp.where((weights > 0).any(axis=0), times - first, 0.0)
        lines = greedy_lines(shared.places, elapsed, values, weights, shared.damped, most)
        own, residual = amplitudes(lines, elapsed, values, weights)
        trace = own @ shapes(lines, shared.even_times - first)
        variance = (residual**2).sum(axis=1) / ((weights**2).sum(axis=1) + TINY)
        deviations = jnp.hypot(jnp.sqrt(variance), _QUIETEST * jnp.ptp(trace, axis=1))
        return trace + noise * deviations[:, None], (residual**2).sum()

    values, weights = (each.reshape(len(each), *shared.times.shape) for each in data[:2])
    even, costs = jax.vmap(of_group, (0, 1, 1, 1), (1, 0))(
        shared.times, values, weights, shared.noise
    )
    arrays = (even * shared.even_weights, shared.even_weights)
    is_better = shared.is_known | (costs.sum() < _WORSE_LINES * best_of(found).cost)
    return Data(*(each.reshape(len(each), -1) for each in arrays)), is_better


def from_minima(span: Array, found: Minima) -> Proposal:
    points, wanted = found.fits.values[:_KEPT], jnp.isfinite(found.fits.cost[:_KEPT])
    windows = np.repeat([np.inf, _FIRST_WINDOW], len(points)) * span
    return proposal(jnp.tile(points, (2, 1)), jnp.tile(wanted, 2), window=windows, growth=_GROWTH)
