"""A fitted model's trace on a new design, with its errors.

To first order a value y(θ) has the variance J C Jᵀ, with its Jacobian J and the fit's covariance C.
That fails at the top of a fringe, where J is 0, and late in a trace, where the phase is lost. A few
draws of θ tell where it fails, and there the errors come from many draws.
"""

from typing import NamedTuple

import numpy as np

from hamid_jax.floats import TINY_ROOT
from hamid_jax.forward.choice import local_model, sizes_at
from hamid_jax.forward.model import ForwardModel, LocalModel
from hamid_jax.stats.information import Matrix
from hamid_jax.stats.prior import Prior
from hamid_jax.stats.residual_noise import CONFIDENCE, QUANTILE

_UNDER_THE_NOISE = 0.3  # of one sample's: a prediction rests on many, so it is to be more accurate
_LEAST_NOISE = 1e-4  # that a truncated trace is asked to stay under
_PROBES, _FEWEST_DRAWS, _MOST_DRAWS = 6, 24, 600
_DRAW_WORK = 1e11  # operations for all draws: a few seconds
_BENT = 0.2  # of the linear error: what it may miss of a draw, which then changes it by 2%
_ROUNDING = 1e-9  # of the largest value
_CANCELS = 1e-3  # of its terms: the change along a null direction that still counts as none
_GENERIC = 0.37  # of a parameter's size: a step that ends on no special point
_ROWS_AT_ONCE = 4096


class Estimate(NamedTuple):
    theta: np.ndarray
    covariance: np.ndarray
    null: np.ndarray  # the directions that the data do not fix, as rows


class Predicted(NamedTuple):
    """Arrays are (samples, channels)."""

    values: np.ndarray  # NaN where no affordable method is accurate
    stderr: np.ndarray  # ∞ where the data do not fix the value
    intervals: np.ndarray  # with a leading axis for the two ends


def predicted(forward: ForwardModel, estimate: Estimate, noise: float) -> Predicted:
    """`noise` is the deviation of a measured value, beside which an approximation must be small."""
    theta, sizes = estimate.theta, sizes_at(forward, estimate.theta)
    weights = forward.present / (_UNDER_THE_NOISE * max(noise, _LEAST_NOISE))
    local = local_model(forward, theta, weights, sizes)
    values, jacobian = local.linearize(theta)
    root = _root(estimate.covariance)
    stderr = _row_norms(jacobian, root).reshape(values.shape) * local.widening
    intervals = values + QUANTILE * stderr * np.array([-1, 1])[:, None, None]

    dynamics, rng = forward.dynamics, np.random.default_rng(0)
    bounds = Prior.between(dynamics.lower, dynamics.upper, np.zeros(len(theta)))
    count = int(np.clip(_DRAW_WORK / local.work, _FEWEST_DRAWS, _MOST_DRAWS)) // 2
    steps = rng.normal(size=(count, len(theta))) @ root.T
    points, here = bounds.reflected(theta + np.vstack([steps, -steps])), local.sketch(theta)

    def changes(some: np.ndarray) -> np.ndarray:
        return np.nan_to_num([local.sketch(point) - here for point in some])

    linear = (jacobian @ (points[:_PROBES] - theta).T).T.reshape(-1, *values.shape)
    missed = np.sqrt(((changes(points[:_PROBES]) - linear) ** 2).mean(axis=0))
    if (is_bent := missed > _BENT * stderr + _ROUNDING * np.abs(values).max()).any():
        drawn = changes(points)[:, is_bent]
        stderr[is_bent] = np.sqrt((drawn**2).mean(axis=0))
        ends = np.quantile(drawn, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
        intervals[:, is_bent] = values[is_bent] + [ends[0].clip(max=0), ends[1].clip(min=0)]

    if local.error is not None:
        widened = np.hypot(stderr, local.error)
        intervals += QUANTILE * (widened - stderr) * np.array([-1, 1])[:, None, None]
        stderr = widened
    is_open = _unidentifiable(local, estimate, jacobian, sizes).reshape(values.shape)
    is_late = (forward.times > local.until)[:, None]
    return Predicted(
        np.where(is_late, np.nan, values),
        np.where(is_open | is_late, np.inf, stderr),
        np.where(is_open | is_late, np.nan, intervals),
    )


def _root(covariance: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.diag(covariance)) + TINY_ROOT
    values, axes = np.linalg.eigh(covariance / deviations / deviations[:, None])
    return deviations[:, None] * axes * np.sqrt(values.clip(min=0))


def _row_norms(jacobian: Matrix, root: np.ndarray) -> np.ndarray:
    firsts = range(0, jacobian.shape[0], _ROWS_AT_ONCE)
    parts = (jacobian[first : first + _ROWS_AT_ONCE] @ root for first in firsts)
    return np.concatenate([np.linalg.norm(part, axis=1) for part in parts])


def _unidentifiable(
    local: LocalModel, estimate: Estimate, jacobian: Matrix, sizes: np.ndarray
) -> np.ndarray:
    """The values that change along a null direction. A parameter of which nothing is known may have
    been left at a turning point, so it is tried at another value too."""
    null = estimate.null / np.abs(estimate.null / sizes).max(axis=1, keepdims=True, initial=0)
    is_free = null[np.count_nonzero(null, axis=1) == 1].any(axis=0)
    jacobians, found = [jacobian], np.zeros(jacobian.shape[0], bool)
    if is_free.any():
        jacobians.append(local.linearize(estimate.theta + _GENERIC * sizes * is_free)[1])
    for each in jacobians if len(null) else ():
        rounding = max(local.rounding, _ROUNDING) * (abs(each) @ sizes).max()
        terms = abs(each) @ np.abs(null.T)
        found |= (np.abs(each @ null.T) > _CANCELS * terms + rounding).any(axis=1)
    return found
