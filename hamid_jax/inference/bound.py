"""The Cramér–Rao bound."""

import numpy as np

from hamid_jax.batch import once
from hamid_jax.estimate.fit import whiten
from hamid_jax.estimate.scales import Scales
from hamid_jax.model.dynamics import Dynamics
from hamid_jax.traces.noise import Gaussian
from hamid_jax.traces.response import rate_bound, sensitivity, signal

_RANK_TOLERANCE = 1e-9


def bound_at(
    dynamics: Dynamics, theta: np.ndarray, times: np.ndarray, noise: Gaussian
) -> np.ndarray:
    """For a prepared noise. NaN if the noise biases the trace, so that no such bound holds."""
    if not noise.bounded:
        return np.full(len(theta), np.nan)
    scales = Scales(dynamics).at(rate_bound(dynamics, theta) or 1.0, 1.0)
    jacobian = without_rounding(sensitivity(dynamics, theta, times), scales)
    return cramer_rao(jacobian, noise.deviation(signal(dynamics, theta, times)), noise.memory())


def cramer_rao(
    jacobian: np.ndarray, deviation: np.ndarray | float, correlation: float = 0.0
) -> np.ndarray:
    """The least standard deviation of an unbiased estimate; infinite where there is none.

    `jacobian` is (parameters, samples, channels). With `deviation` the true one of each sample,
    this is exact for Gaussian noise and for the mean of binomial shots.
    """
    if not np.any(deviation):
        return np.where(np.isinf(cramer_rao(jacobian, 1.0)), np.inf, 0.0)
    scaled = jacobian / deviation
    rows = (once(whiten, scaled, correlation) if correlation else scaled).reshape(len(jacobian), -1)
    inverse, null = pseudo_inverse(rows)
    return np.where(np.linalg.norm(null, axis=0) > 1e-5, np.inf, np.linalg.norm(inverse, axis=1))


def pseudo_inverse(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map from data to parameters, and the directions that the data do not see.

    `rows` is the Jacobian, one row a parameter. The directions are in units of 1/|row|.
    """
    norms = np.linalg.norm(rows, axis=1)
    norms = np.where(norms > 0, norms, 1.0)
    padded = np.pad(rows / norms[:, None], ((0, 0), (0, max(len(rows) - rows.shape[1], 0))))
    left, values, right = np.linalg.svd(padded, full_matrices=False)
    seen = values > _RANK_TOLERANCE
    inverse = (left[:, seen] / values[seen]) @ right[seen, : rows.shape[1]] / norms[:, None]
    return inverse, left[:, ~seen].T


def without_rounding(jacobian: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Zero the derivatives that are mere rounding, which normalising would blow up."""
    effects = np.linalg.norm(jacobian.reshape(len(jacobian), -1), axis=1) * scales
    return jacobian * (effects > 1e-11 * effects.max())[:, None, None]
