"""The verdict on what the batched search found, on the device."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.fitter import Fitter
from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.fit.batched.loop import UNDER_THE_RESIDUAL, Setup, tolerance_for
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.structure import Doubt, Structure
from hamid_jax.fit.space import Space
from hamid_jax.fit.starts.start import Progress
from hamid_jax.fit.symmetries import Symmetries, symmetries_within_bounds
from hamid_jax.fit.verdict import AS_GOOD, DISTINCT, ROUNDING, Minimum, Verdict
from hamid_jax.stats.likelihood import Data, Likelihood
from hamid_jax.stats.residual_noise import MOST_CORRELATED_CHANNELS
from hamid_jax.stats.shared_noise import correlations, shared_covariance
from hamid_jax.stats.whiteness import POOR

_UNIDENTIFIABLE = (
    1e3  # an error of so many times its parameter's scale belongs to no direction in the data
)
_BY_CHANCE = 20.0  # in χ²: a margin over what a fit gains on pure noise on average
_PLAIN_MOTION = 100.0  # in χ² for each value: no excess of known noise is taken to be so large
_CONSTANT = 1e-24  # of the sum of squares: a trace that varies less does so by rounding
UNRESOLVED = 0.25  # in χ²: a numerical error that could move a value by half a standard error
_CONFIRMATIONS = 3  # rounds
_FINER = 1e-2  # of the fit's tolerance
EXACT = 1e-7  # of the signal: so small an error is none, even with no noise


class _Shared(NamedTuple):
    space: Space
    likelihood: Likelihood
    by_chance: float  # the χ² that a fit may gain on pure noise; NaN if the model cannot move
    clear_within: float  # as in `Structure`
    symmetries: Symmetries
    is_planned: bool


class Judge:
    def __init__(self, fitter: Fitter, structure: Structure) -> None:
        setup = fitter.setup
        self._shared = to_device(
            _Shared(
                setup.space,
                setup.likelihood,
                _by_chance(fitter.problem),
                structure.clear_within,
                symmetries_within_bounds(fitter.problem),
                fitter.problem.is_planned,
            )
        )
        self._row_bytes = fitter.row_bytes // 4
        self._setup, channels = setup, len(fitter.problem.channels)
        self._may_share_noise = (
            1 < channels <= MOST_CORRELATED_CHANNELS and not setup.likelihood.knows_correlations
        )
        self._doubts = structure.doubts(fitter)

    def __call__(self, progress: Progress, whole: bool = True) -> Verdict:
        doubt = self._doubts(progress) if self._doubts else None

        def of_best(kernel: Callable[..., Array]) -> Array:
            rows, row_bytes = (progress.data, progress.minima), 8 * self._row_bytes
            return map_rows(kernel, self._setup, *rows, where=progress.pending, row_bytes=row_bytes)

        widening = of_best(shared_noise) if whole and self._may_share_noise else None
        is_integrated = self._setup.time_grid.tolerance is not None
        error = of_best(numerical_error) if whole and is_integrated else None
        rows = (progress.data, progress.features, progress.minima, doubt, widening, error)
        return map_rows(
            judge_trial, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def shared_noise(setup: Setup, data: Data, found: Minima) -> Float[Array, " parameters"]:
    """The factor on each standard error that allows for noise which the channels share."""
    best = best_of(found)
    trace, jacobian = setup.response.linearize(
        best.values, setup.time_grid.coarser(UNDER_THE_RESIDUAL)
    )
    misfit = setup.likelihood.misfit(data, trace)
    rows = setup.likelihood.weighted(jacobian, misfit.weights)
    independent = jnp.einsum("pcn,qcn->pq", rows, rows)
    prior = best.variance * setup.space.given(data.prior).precision_matrix(best.values, jnp)
    inverse = inverse_information(independent + prior)
    correlation = correlations(misfit.residual, (data.weights > 0) * 1.0, jnp)
    sandwich = inverse @ (shared_covariance(rows, correlation, jnp) + prior) @ inverse
    factors = jnp.sqrt(jnp.diag(sandwich) / jnp.diag(inverse))
    return jnp.where(jnp.isfinite(best.stderr) & (factors > 0) & jnp.isfinite(factors), factors, 1)


def numerical_error(setup: Setup, data: Data, found: Minima) -> Float[Array, ""]:
    """In χ²: how far the trace that was fitted is from one with far finer time steps and rules."""
    best, power = best_of(found), ((data.weights * (data.values - data.means())) ** 2).sum()
    tolerances = tolerance_for(best.cost, power) * np.array([1, _FINER])
    used, exact = jax.lax.map(
        lambda each: setup.response.trace(best.values, setup.time_grid.coarser(each)), tolerances
    )
    squares = ((setup.likelihood.weights(*data[:2], exact) * (used - exact)) ** 2).sum()
    return squares / jnp.maximum(best.variance, EXACT**2 * power)


def _by_chance(problem: Problem) -> float:
    """A frequency finds a peak of about 2 ln N in noise, and each other parameter gains about 1."""
    roles, parameters = roles_of(problem.dynamics), len(problem.names)
    if roles.frequency.any():
        return _BY_CHANCE + 2 * parameters + 3 * math.log(problem.sampling.present.sum())
    return AS_GOOD + 2 * parameters if roles.rate.any() else math.nan


def _shows_no_dynamics(shared: _Shared, data: Data, best: Minimum) -> Array:
    """By comparison with a constant in each channel."""
    flat_cost = shared.likelihood.misfit(data, data.means() + 0 * data.values).deviance.sum()
    # A fit that is far worse than a constant is a poor one, whatever the trace shows.
    no_gain = (flat_cost - best.cost < shared.by_chance * best.variance) & (
        flat_cost > best.cost / 2
    )
    # Counts of an outcome that the model rules out can cost a fit all it gains on the signal.
    if shared.likelihood.noise_is_known:
        no_gain &= flat_cost < _PLAIN_MOTION * (data.weights > 0).sum()
    constant = flat_cost <= _CONSTANT * ((data.weights * data.values) ** 2).sum()
    return no_gain | (constant & jnp.isfinite(shared.by_chance))


def judge_trial(
    shared: _Shared,
    data: Data,
    features: TraceFeatures,
    found: Minima,
    doubt: Doubt | None,
    widening: Array | None,
    error: Array | None,
) -> Verdict:
    space, best, fits = shared.space.given(data.prior), best_of(found), found.fits
    weak, stderr = (jnp.array(False), best.stderr) if doubt is None else doubt
    widened = weak & (stderr > best.stderr)
    stderr *= 1.0 if widening is None else widening

    def distinct(points: Array) -> Array:
        return (
            space.distance(points, best.values) > DISTINCT * stderr + ROUNDING * features.scales
        ).any(axis=1)

    unresolved = jnp.array(False) if error is None else ~(error < UNRESOLVED)
    equivalents = best.values * shared.symmetries.signs + shared.symmetries.shifts
    is_inside = ((equivalents >= space.lower) & (equivalents <= space.upper)).all(axis=1)
    is_inside &= space.fits_with(equivalents, best.values)
    is_as_good = fits.cost <= best.cost + AS_GOOD * best.variance
    apart = DISTINCT * stderr + ROUNDING * features.scales
    # A few rows at the steepest points of a fringe all read the same, and are right to.
    rests_on_prior = space.informs.all() & (shared.is_planned | space.is_stated.any())
    return Verdict(
        values=best.values,
        stderr=stderr,
        unidentifiable=~(stderr < _UNIDENTIFIABLE * (features.scales + jnp.abs(best.values))),
        loose=space.outweighs_data(stderr) & ~shared.is_planned,
        no_fit=~jnp.isfinite(best.cost),
        poor_fit=~(best.p_value >= POOR),
        unconverged=~best.converged,
        other_solution=(is_as_good & distinct(fits.values)).any()
        | (is_inside & (jnp.abs(equivalents - best.values) > apart).any(axis=1)).any(),
        unconfirmed=(best.unexplained > shared.clear_within) & (found.hits < _CONFIRMATIONS),
        no_dynamics=_shows_no_dynamics(shared, data, best) & ~rests_on_prior,
        unresolved=unresolved,
        uncertain_line=weak,
        widened=widened,
        prior_conflict=best.tension > space.most_tension,
    )
