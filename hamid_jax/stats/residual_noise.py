"""What a fit's residual tells of the noise, beyond what the likelihood assumed: how its variance
differs from sample to sample, and how the channels share it. The errors then hold whether or not
the fit's weights were the best."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from hamid_jax.stats.information import Matrix, dense, outer_sum
from hamid_jax.stats.shared_noise import correlations, shared_covariance

CONFIDENCE = 0.95
QUANTILE = 1.959964  # of the normal distribution, for that
MEDIAN_SIZE = 0.6745  # of Gaussian noise, in deviations
MOST_CORRELATED_CHANNELS = 256  # the correlations of more would rest on too few samples
_MANY_CHANNELS = 32  # whose own variances, however uncertain each, average out in the errors
_UNEVEN = 9.2  # in χ² of two degrees: even noise looks this uneven once in 100
_FEWEST_TO_REGRESS = 30  # samples; fewer cannot show a variance of arbitrary shape
_QUIETEST = 0.15  # of a channel's mean variance: a fitted shape is not trusted below this
_SURE_SHOT = 0.01  # p (1 − p) is not trusted below this, since p itself is only fitted
_FEWEST_FOR_OWN_NOISE = 10  # degrees of freedom; a shorter channel takes the noise of all


def rms(residual: np.ndarray, parameters: int) -> float:
    """For each degree of freedom, which makes it an estimate of the noise."""
    return math.sqrt(residual @ residual / max(len(residual) - parameters, 1))


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """Arrays are (samples, channels)."""

    values: np.ndarray
    trace: np.ndarray
    weights: np.ndarray  # 1/deviation, up to the root of `variance`; 0 where no value is used
    residual: np.ndarray  # weighted
    variance: float  # of that, over all samples
    is_known: bool  # whether that variance is the likelihood's own
    parameters: int
    may_be_shared: bool  # whether correlations are to be estimated

    @cached_property
    def used(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def correlation(self) -> np.ndarray | None:
        """Of the channels' noise. None if they count as independent."""
        if not (self.may_be_shared and 1 < self.used.shape[1] <= MOST_CORRELATED_CHANNELS):
            return None
        found = correlations(self.residual.T, self.used.T * 1.0, np)
        return found if np.count_nonzero(found) > len(found) else None

    @cached_property
    def copies(self) -> float:
        """How many times, in effect, the channels repeat each other: the mean of Σ_b ρ_ab², less
        what chance adds, which is one over the samples for each pair."""
        if (rho := self.correlation) is None:
            return 1.0
        by_chance = ((rho != 0).sum(axis=1).mean() - 1) / self.used.sum(axis=0).mean()
        return max((rho**2).sum() / len(rho) - by_chance, 1.0)

    @property
    def freedom(self) -> float:
        """The independent samples, less the parameters."""
        return max(self.used.sum() / self.copies - self.parameters, 1)

    @cached_property
    def quantile(self) -> float:
        """A 95% interval's half-width in standard errors: Student's t, where noise is estimated."""
        freedom = np.inf if self.is_known else self.freedom
        if self.correlation is not None:
            # A correlation rests on the samples of one channel, however many there are.
            freedom = min(freedom, (self.used.sum() - self.parameters) / len(self.correlation))
        return float(stdtrit(max(freedom, 1), (1 + CONFIDENCE) / 2))

    @cached_property
    def variances(self) -> np.ndarray:
        """Of each weighted residual."""
        used = self.used
        if self.is_known:
            return used * self.variance
        inflation = used.sum() / self.copies / self.freedom
        pooled = self.variance * max(used.sum() - self.parameters, 1) / self.copies / self.freedom
        counts, squares = used.sum(axis=0), self.residual**2
        own = squares.sum(axis=0) / np.maximum(counts, 1) * inflation
        is_known_well = (counts / inflation >= _FEWEST_FOR_OWN_NOISE) | (len(own) >= _MANY_CHANNELS)
        found = used * np.where(is_known_well & (own > 0), own, pooled)
        for k in np.flatnonzero(
            counts >= (_FEWEST_TO_REGRESS if len(own) >= _MANY_CHANNELS else 1)
        ):
            has = used[:, k]
            level, values, is_even = (
                self.trace[has, k],
                self.values[has, k],
                not np.ptp(self.weights[has, k]),
            )
            found[has, k] *= relative_variances(squares[has, k], level, values, is_even)
        return found

    def covariance_of(self, maps: Matrix) -> Matrix:
        """Of mapsᵀ × noise of unit variance, which the channels share as they do the residual."""
        if self.correlation is None:
            return outer_sum(maps)
        by_channel = dense(maps).T.reshape(-1, *self.used.shape).swapaxes(1, 2)
        return shared_covariance(by_channel, self.correlation, np)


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
