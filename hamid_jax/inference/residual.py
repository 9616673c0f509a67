"""What one fit's residual tells of the noise: how its variance differs from sample to sample."""

import math

import numpy as np

from hamid_jax.inference.fitted import Fitted

_UNEVEN = 9.2  # in χ² of two degrees: even noise looks this uneven once in 100
_FEWEST_TO_REGRESS = 30  # samples; fewer cannot show a variance of arbitrary shape
_QUIETEST = 0.15  # of a channel's mean variance: a fitted shape is not trusted below this
_SURE_SHOT = 0.01  # p (1 − p) is not trusted below this, since p itself is only fitted
_FEWEST_FOR_OWN_NOISE = 10  # degrees of freedom; a shorter channel takes the noise of all


def rms(residual: np.ndarray, parameters: int) -> float:
    """For each degree of freedom, which makes it an estimate of the noise."""
    return math.sqrt(residual @ residual / max(len(residual) - parameters, 1))


def variances(fitted: Fitted) -> np.ndarray:
    """Of each weighted residual. The errors then allow for weights that are not the best."""
    used, pooled = fitted.used, float(fitted.best.variance)
    if fitted.noise_is_known:
        return used * pooled
    found = np.zeros(used.shape)
    pooled *= max(used.sum() - len(fitted.theta), 1) / fitted.copies / fitted.freedom
    inflation = used.sum() / fitted.copies / fitted.freedom
    for k, has in enumerate(used.T):
        squares, unweighted = fitted.residual[has, k] ** 2, not np.ptp(fitted.weights[has, k])
        shape = relative_variances(squares, fitted.trace[has, k], fitted.values[has, k], unweighted)
        own = has.sum() / inflation >= _FEWEST_FOR_OWN_NOISE and squares.any()
        found[has, k] = shape * (squares.mean() * inflation if own else pooled)
    return found


def relative_variances(
    squares: np.ndarray, level: np.ndarray, values: np.ndarray, unweighted: bool = True
) -> np.ndarray:
    """One channel's variances over their mean, from its squared residuals and its fitted trace.

    Values between 0 and 1, or ±1, may well be means of shots, whose variance is p (1 − p). That
    shape and a flat one are averaged by their likelihoods. For any other, Breusch and Pagan's
    regression on a parabola tells whether the variance follows the signal.
    """
    shape = np.ones(len(level))
    if not squares.std() or not level.std():
        return shape
    if unweighted and np.abs(values).max() <= 1:
        share = level if values.min() >= 0 else (1 + level) / 2
        binomial = np.maximum(share * (1 - share), _SURE_SHOT)
        binomial /= binomial.mean()
        # The logarithm of the likelihoods' ratio, each at its best overall variance.
        odds = (
            -(
                np.log(binomial).sum()
                + len(level) * np.log((squares / binomial).sum() / squares.sum())
            )
            / 2
        )
        belief = (1 + np.tanh(odds / 2)) / 2
        shape = belief * binomial + (1 - belief)
    if len(level) >= _FEWEST_TO_REGRESS:
        powers, scaled = np.vander((level - level.mean()) / level.std(), 3), squares / shape
        explained = powers @ np.linalg.lstsq(powers, scaled)[0]
        if len(level) * explained.var() / scaled.var() > _UNEVEN:
            shape = shape * np.maximum(explained / scaled.mean(), _QUIETEST)
    return shape / shape.mean()
