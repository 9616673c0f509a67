"""The Cramér–Rao bound: no unbiased estimate has a covariance below (JᵀJ)⁻¹.

J holds the trace's derivatives, each sample's in its own deviation. That is exact for Gaussian
noise and for the mean of binomial shots.
"""

import numpy as np

from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.estimate.scales import Scales
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.likelihood import whiten

UNSEEN = 1e-5  # a parameter with a larger share in a direction that the data miss gets no value
_RANK_TOLERANCE = 1e-9  # of singular values, when every row has the length 1
_ROUNDING = 1e-11  # of a parameter's effect, beside the largest


def bound_at(predictor: Predictor, theta: np.ndarray, noise: Gaussian) -> np.ndarray:
    """For a prepared noise. ∞ where there is no bound, and NaN if the noise is not `bounded`."""
    if not noise.bounded:
        return np.full(len(theta), np.nan)
    dynamics, combinations = predictor.dynamics, predictor.sampling.clock.settings
    pace = 1 / (np.abs(predictor.times).max() or 1.0)
    if dynamics.constant:
        pace = rate_bound(dynamics, theta, combinations) or 1.0
    scales = Scales(dynamics, combinations).at(pace, 1.0)
    trace, jacobian = predictor.linearize(theta)
    deviation = np.asarray(noise.deviation(trace)) if noise.sigma else 1.0
    scaled = (without_rounding(jacobian, np.maximum(scales, np.abs(theta))) / deviation).swapaxes(
        1, 2
    )
    inverse, null = pseudo_inverse(whiten(scaled, noise.memory(), np).reshape(len(theta), -1))
    bound = np.linalg.norm(inverse, axis=1) * bool(noise.sigma)
    return np.where(np.linalg.norm(null, axis=0) > UNSEEN, np.inf, bound)


def pseudo_inverse(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map from data to parameters, and the directions that the data do not see.

    `rows` is the Jacobian, one row a parameter. The directions are in units of 1/|row|.
    """
    norms = np.linalg.norm(rows, axis=1)
    norms = np.where(norms > 0, norms, 1.0)
    padded = np.pad(rows / norms[:, None], ((0, 0), (0, max(len(rows) - rows.shape[1], 0))))
    right, values, left = np.linalg.svd(padded.T, full_matrices=False)  # tall is faster than wide
    seen = values > _RANK_TOLERANCE
    inverse = (left[seen].T / values[seen]) @ right[: rows.shape[1], seen].T / norms[:, None]
    return inverse, left[~seen]


def without_rounding(jacobian: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Zero the derivatives that are mere rounding, which normalising would blow up."""
    effects = np.linalg.norm(jacobian.reshape(len(jacobian), -1), axis=1) * scales
    return jacobian * (effects > _ROUNDING * effects.max())[:, None, None]
