"""How each estimate compares with its trial's truth, on the device.

The excess χ² is the estimate's misfit minus that of the estimator's model at the true values. The
best fit can never be worse than the truth, so a large excess is the estimator's failure and not
the data's limit.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows, place_rows
from hamid_jax.dynamics.clock import Clock
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.response import Response
from hamid_jax.dynamics.sampling import gather_points
from hamid_jax.estimate.fitting.least_squares import deviations
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.noise.likelihood import Likelihood


class Scores(NamedTuple):
    excess_chi2: Float[Any, ""]
    finite: Bool[Any, ""]  # whether the trace is
    truth: Any  # in an ensemble, the trial's own; else None
    bound: Any  # likewise


class _Shared(NamedTuple):
    response: Response
    clock: Clock
    sample_at: Any
    weights: Any
    likelihood: Likelihood
    true_trace: Any  # of a fixed truth
    own: Any  # where the estimator's parameters are among the truth's
    bound_factor: Any  # NaN if the noise has no bound, and 0 if there is no noise


class Scorer:
    def __init__(
        self, predictor: Predictor, noise: Gaussian, true_values: np.ndarray, own: np.ndarray
    ) -> None:
        sampling, likelihood = predictor.sampling, noise.likelihood()
        weight = likelihood.sample_weight if likelihood.noise_is_known else 1 / (noise.sigma or 1.0)
        self._shared = to_device(
            _Shared(
                predictor.response,
                predictor.clock,
                sampling.sample_at,
                sampling.present * weight,
                likelihood,
                sampling.to_points(predictor.trace(true_values[own])),
                own,
                float(noise.sigma > 0) if noise.bounded else np.nan,
            )
        )
        self._row_bytes = 16 * (len(own) + 1) * sampling.present.size + predictor.cost.bytes

    def __call__(self, batch: Batch, estimates: np.ndarray, truths: Array | None) -> Scores:
        """NumPy arrays, with a row for each trial."""
        values = place_rows(np.where(np.isfinite(estimates), estimates, 1.0), len(batch.traces))
        rows = (batch.traces, values, truths)
        scores = map_rows(
            score_trial, self._shared, *rows, where=batch.rows, row_bytes=self._row_bytes
        )
        return fetch_rows(scores, batch.rows.count)


def score_trial(shared: _Shared, trace: Samples, estimate: Array, truth: Array | None) -> Scores:
    values, likelihood = gather_points(shared.sample_at, trace), shared.likelihood
    misfit = likelihood.misfit(
        values, shared.weights, shared.response.trace(estimate, shared.clock)
    )
    true_trace, bound = shared.true_trace, None
    if truth is not None:
        truth = truth[shared.own]
        true_trace, jacobian = shared.response.linearize(truth, shared.clock)
    at_truth = likelihood.misfit(values, shared.weights, true_trace)
    if truth is not None:
        rows = likelihood.weighted(jacobian, at_truth.weights).reshape(len(truth), -1)
        bound = deviations(rows @ rows.T) * shared.bound_factor
    # A wild estimate's trace may overflow, which is a miss like any other.
    excess = jnp.nan_to_num((misfit.deviance - at_truth.deviance).sum(), nan=jnp.inf)
    return Scores(excess, jnp.isfinite(trace).all(), truth, bound)
