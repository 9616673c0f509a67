"""How each estimate compares with its trial's truth: on the device, where it was fitted there.

The excess χ² is the estimate's misfit minus that of the estimator's model at the true values. The
best fit can never be worse than the truth, so a large excess is the estimator's failure and not
the data's limit.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows, place_rows
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.fit.batched.data import data_of, datasets_of
from hamid_jax.fit.batched.fitter import row_bytes_of
from hamid_jax.fit.batched.least_squares import deviations
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space
from hamid_jax.forward.compiled import AnyResponse, CompiledModel
from hamid_jax.inference.bound import Bound, bound_at
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.stats.likelihood import Data, Likelihood
from hamid_jax.study.scenario import Scenario


class Scores(NamedTuple):
    excess_chi2: Float[Any, ""]
    finite: Bool[Any, ""]  # whether the trace is
    truth: Any  # in an ensemble, the trial's own; else None
    bound: Any  # likewise


class _Shared(NamedTuple):
    response: AnyResponse
    time_grid: TimeGrid
    likelihood: Likelihood
    true_trace: Any  # of a fixed truth
    own: Any  # where the estimator's parameters are among the truth's
    bound_factor: Any  # NaN if the noise has no bound, and 0 if there is no noise
    unit: Any
    prior: Space | None  # if it counts towards the bound


# From a batch, its estimates and an ensemble's truths to NumPy arrays, with a row for each trial.
Scorer = Callable[[Batch, np.ndarray, Array | None], Scores]


def scorer_of(problem: Problem, noise: Gaussian, scenario: Scenario) -> Scorer:
    is_by_name = set(problem.names) <= {each.name for each in scenario.truth_model.parameters}
    kind = _OnDevice if isinstance(problem.forward, CompiledModel) and is_by_name else _OnHost
    return kind(problem, noise, scenario)


def _unit(problem: Problem, noise: Gaussian) -> float:
    """Of the weighted noise."""
    return 1.0 if problem.likelihood.noise_is_known else noise.sigma or 1.0


class _OnDevice:
    def __init__(self, problem: Problem, noise: Gaussian, scenario: Scenario) -> None:
        self._problem, forward = problem, problem.compiled
        names = [each.name for each in scenario.truth_model.parameters]
        own = np.array([names.index(name) for name in problem.names])
        self._shared = to_device(
            _Shared(
                forward.response,
                forward.time_grid,
                problem.likelihood,
                forward.sampling.to_points(forward.trace(scenario.truth_model.truth()[own])),
                own,
                float(noise.sigma > 0) if noise.bounded else np.nan,
                _unit(problem, noise),
                problem.counted_prior if noise.sigma else None,
            )
        )

    def __call__(self, batch: Batch, estimates: np.ndarray, truths: Array | None) -> Scores:
        values = place_rows(np.where(np.isfinite(estimates), estimates, 1.0), len(batch.traces))
        rows, size = (data_of(self._problem, batch), values, truths), row_bytes_of(self._problem)
        scores = map_rows(score_trial, self._shared, *rows, where=batch.rows, row_bytes=size)
        return fetch_rows(scores, batch.rows.count)


def score_trial(shared: _Shared, data: Data, estimate: Array, truth: Array | None) -> Scores:
    likelihood, true_trace, bound = shared.likelihood, shared.true_trace, None
    misfit = likelihood.misfit(data, shared.response.trace(estimate, shared.time_grid))
    if truth is not None:
        truth = truth[shared.own]
        true_trace, jacobian = shared.response.linearize(truth, shared.time_grid)
    at_truth = likelihood.misfit(data, true_trace)
    if truth is not None:
        rows = likelihood.weighted(jacobian, at_truth.weights).reshape(len(truth), -1)
        information = rows @ rows.T
        if shared.prior is not None:
            information += shared.unit**2 * shared.prior.precision_matrix(truth, jnp)
        bound = deviations(information) * shared.unit * shared.bound_factor
    # A wild estimate's trace may overflow, which is a miss like any other.
    excess = jnp.nan_to_num((misfit.deviance - at_truth.deviance).sum(), nan=jnp.inf)
    return Scores(excess / shared.unit**2, jnp.isfinite(data.values).all(), truth, bound)


class _OnHost:
    """By the method that serves the bound at the truth."""

    def __init__(self, problem: Problem, noise: Gaussian, scenario: Scenario) -> None:
        self._problem, self._noise, self._scenario = problem, noise, scenario
        self._at = lru_cache(maxsize=1)(self._bound_at)

    def _bound_at(self, true_values: tuple[float, ...]) -> tuple[np.ndarray, Bound, np.ndarray]:
        forward, truth = self._problem.forward, self._scenario.estimated(np.array(true_values))
        rough = forward.predict(truth, self._noise.sigma, at_worst=np.inf).values
        bound = bound_at(forward, truth, self._noise, rough, self._problem.counted_prior)
        return truth, bound, bound.local.trace(truth)

    def __call__(self, batch: Batch, estimates: np.ndarray, truths: Array | None) -> Scores:
        fixed, found = self._scenario.truth_model.truth(), []
        drawn = [fixed] * len(estimates) if truths is None else fetch_rows(truths, len(estimates))
        for data, estimate, own in zip(
            datasets_of(self._problem, batch), estimates, drawn, strict=True
        ):
            truth, (bound, local), true_trace = self._at(tuple(own))
            window, excess = data.until(local.until), np.nan
            if np.isfinite(estimate).all():
                with np.errstate(all="ignore"):
                    excess = window.cost(local.trace(estimate)) - window.cost(true_trace)
            excess /= _unit(self._problem, self._noise) ** 2
            found.append((excess, np.isfinite(data.values).all(), truth, bound))
        scores = Scores(*map(np.array, zip(*found, strict=True)))
        return scores._replace(truth=None, bound=None) if truths is None else scores
