"""Errors of derived values, by the delta method: the variance of g(θ) is ∇gᵀ C ∇g.

A derived value is known if it does not change along any direction that the data miss, even where
its parts are not.
"""

from typing import NamedTuple

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.formulas import with_gradient
from hamid_jax.inference.uncertainty import Uncertainty
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Polynomial

_CANCELS = 1e-4  # of its terms: the change along a null direction that still counts as none
_STEPS = 21  # along an interval, enough to see a square turn round at 0


class Derived(NamedTuple):
    value: float
    stderr: float
    interval: tuple[float, float]


def derived_value(
    dynamics: Dynamics, formula: Polynomial, theta: np.ndarray, found: Uncertainty, quantile: float
) -> Derived | None:
    """At `theta`, which is `found.theta` or a mirror image. None if the data do not fix it."""
    value, gradient = with_gradient(dynamics, formula, theta)
    signs = np.where(theta * found.theta < 0, -1.0, 1.0)
    used = np.flatnonzero(dynamics.used_in([formula]))
    changes = found.null * signs * gradient
    if not np.isfinite([value, *gradient]).all():
        return None
    if found.unidentifiable[used].any():
        follows = np.abs(changes.sum(axis=1)) > _CANCELS * np.abs(changes).sum(axis=1)
        if follows.any() or (found.unidentifiable & ~found.null.any(axis=0))[used].any():
            return None

    if len(used) == 1:  # the parameter's own interval carries over, lopsided or not
        (k,) = used
        stderr = abs(gradient[k]) * found.stderr[k]
        low, high = found.intervals[k] * signs[k]
        along = np.linspace(low, high, _STEPS) if np.isfinite(high - low) else np.array([low, high])
        points = np.where(np.arange(len(theta))[:, None] == k, along, theta[:, None])
    else:
        # Errors that were widened after the covariance was formed are widened here alike.
        own = np.sqrt(np.diag(found.covariance))
        factors = signs * np.where(
            found.unidentifiable | (own == 0), 1.0, found.stderr / np.where(own > 0, own, 1)
        )
        shift = factors * (found.covariance @ (factors * gradient))
        stderr = np.sqrt(max(gradient @ shift, 0))
        points = theta[:, None] + np.outer(
            shift / (stderr or 1), np.linspace(-quantile, quantile, _STEPS)
        )
        points = np.clip(points, dynamics.lower[:, None], dynamics.upper[:, None])
        if not found.unidentifiable[used].any():
            points = np.hstack([points, (found.inside * signs).T])
    with np.errstate(all="ignore"):
        values = np.append(Point(dynamics.model.symbols, points).polynomial(formula), value)
    return Derived(
        float(value), float(stderr), (float(np.nanmin(values)), float(np.nanmax(values)))
    )
