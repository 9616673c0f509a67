"""A dataset and its model, linearized at one point: the residual there, and the errors.

The covariance is the sandwich of `stats/information.py`, with the noise that the residual shows.
It is widened for an approximate Jacobian, and by the shift that a truncated trace may cause.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.floats import TINY
from hamid_jax.forward.model import LocalModel
from hamid_jax.stats.blocks import standardised
from hamid_jax.stats.information import Information, Matrix, information_of, scaled_rows
from hamid_jax.stats.likelihood import KnownErrors
from hamid_jax.stats.prior import Prior
from hamid_jax.stats.residual_noise import ResidualNoise
from hamid_jax.stats.serial import Serial, coloured, predecessors, serial_of

_LEAST_VARIANCE = 1e-12  # of that which the fit's own weights imply
_FEWEST_NEIGHBOURS = 12  # pairs of samples; fewer say next to nothing of a correlation
_DRAWS = 8  # of the fit's own error, to tell what it takes out of the noise
_OWN_ERROR = 0.4  # of the difference from the lower order: the most that a truncated trace is off


@dataclass(frozen=True, eq=False)
class Linearization:
    data: Dataset  # with the weight 0 where a sample was left out
    forward: LocalModel
    prior: Prior
    theta: np.ndarray
    trace: np.ndarray
    jacobian: Matrix
    scales: np.ndarray  # how far each parameter may plausibly move
    free: np.ndarray  # all parameters but the candidates that were not found, which are 0
    variance: float  # of the weighted noise; 1 for counts that scatter as they should
    experiments: np.ndarray  # each channel's number
    rounding: float  # a residual below this share of the signal is no noise
    shared_noise: bool = True  # whether the errors allow for correlations that the residual shows
    least_variance: float = 0.0  # of any one weighted sample

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.maximum(self.scales, np.abs(self.theta))

    @cached_property
    def weights(self) -> np.ndarray:
        """1/deviation, up to the root of `variance`."""
        return self.data.weights_at(self.trace)

    @cached_property
    def residual(self) -> np.ndarray:
        """Weighted."""
        return self.data.residual(self.trace)

    @cached_property
    def signal_energy(self) -> float:
        """The weighted data's sum of squares about each channel's mean."""
        squares, values = self.weights**2, self.data.values
        means = (squares * values).sum(axis=0) / (squares.sum(axis=0) + TINY)
        return float((squares * (values - means) ** 2).sum())

    @property
    def unexplained(self) -> float:
        """The residual's share of the data's power. It is weighted evenly, since a single count
        of an outcome that the model rules out would otherwise outweigh the whole signal."""
        squares, values = self.data.plain_weights**2, self.data.values
        means = (squares * values).sum(axis=0) / (squares.sum(axis=0) + TINY)
        left, power = ((squares * (values - each) ** 2).sum() for each in (self.trace, means))
        return float(left / (power + TINY))

    @cached_property
    def exact(self) -> bool:
        """Whether the residual is mere rounding, an ODE solver's error or the truncation's."""
        error = 0.0 if self.forward.error is None else self.weights * self.forward.error
        own = self.rounding**2 * self.signal_energy + np.sum(error**2)
        return bool((self.residual**2).sum() <= own)

    @property
    def noise_is_known(self) -> bool:
        return self.data.likelihood.noise_is_known and self.variance == 1

    @cached_property
    def noise(self) -> ResidualNoise:
        is_modelled = self.data.likelihood.knows_correlations
        return ResidualNoise(
            self.data.values,
            self.trace,
            self.weights,
            self.residual,
            self.variance,
            self.noise_is_known or is_modelled,
            int(self.free.sum()),
            self.shared_noise and not (is_modelled or self.exact),
        )

    @cached_property
    def serial(self) -> Serial:
        data, shape = self.data, self.trace.shape
        residual, variances = (
            each.T for each in standardised(data.likelihood, data.arrays, self.trace.T, np)
        )
        noise = np.random.default_rng(0).normal(size=(self.rows.shape[0], _DRAWS))
        absorbed = self.jacobian @ self.information.fit(self.rows, noise * self.variance**0.5)
        if data.likelihood.noise_is_known:
            absorbed = scaled_rows(absorbed, data.tempered().weights_at(self.trace))
        else:
            absorbed = data.whiten(self.trace, absorbed)
        known = variances if data.likelihood.noise_is_known else None
        return serial_of(
            residual, known, absorbed.T.reshape(-1, *shape), self._before, self.experiments
        )

    @cached_property
    def _before(self) -> np.ndarray:
        return predecessors(self.data.used, self.data.design.runs())

    @cached_property
    def memory(self) -> float:
        """The correlation of neighbouring samples that the errors allow for. Shots have none, as
        long as they scatter as they should."""
        is_counted = self.noise_is_known and not isinstance(self.data.likelihood, KnownErrors)
        if is_counted or self.data.likelihood.knows_correlations or not self.shared_noise:
            return 0.0
        if self.exact or (self._before >= 0).sum() < _FEWEST_NEIGHBOURS:
            return 0.0
        return self.serial.credible_correlation

    @cached_property
    def precision(self) -> np.ndarray:
        """The prior's, in the units of the weighted residual."""
        reach = self.forward.reach * self.sizes
        return self.variance * self.prior.precision_at(self.theta, reach**-2)

    @cached_property
    def rows(self) -> Matrix:
        """The whitened Jacobian."""
        return self.data.whiten(self.trace, self.jacobian)

    @cached_property
    def information(self) -> Information:
        stated = self.prior.stated and self.variance * self.prior.expansion(self.theta).precision
        return information_of(self.rows, self.precision, self.free, stated)

    @cached_property
    def plain_variances(self) -> np.ndarray:
        """Those that the fit's own weights imply, and so its χ²."""
        return self.variance * self.noise.copies * np.diag(self.information.inverse())

    @cached_property
    def covariance(self) -> np.ndarray:
        """Without the null space."""
        found = self.information.sandwich(self.rows, self._noise_of, self.variance)
        found *= self.forward.widening**2
        # A correlation that is estimated pair by pair, or is ±1, can leave a variance of 0 or less.
        variances = np.maximum(np.diag(found), _LEAST_VARIANCE * self.plain_variances)
        if self.forward.error is not None:
            beside = self.trace - _OWN_ERROR * self.forward.error
            pulls = (self.data.score(each, self.jacobian) for each in (beside, self.trace))
            variances += self.information.solve(np.subtract(*pulls)) ** 2
        np.fill_diagonal(found, variances)
        return found

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def noise_of(self, maps: Matrix, data: Dataset) -> Matrix:
        """The covariance of mapsᵀ × the whitened residual of `data`, whose weights are right."""
        if data.likelihood.knows_correlations:
            return data.likelihood.covariance_of(data.arrays, self.trace.T, maps)
        return self.noise.covariance_of(maps)

    def _noise_of(self, maps: Matrix) -> Matrix:
        if self.data.likelihood.knows_correlations:
            return self.variance * self.noise_of(maps, self.data)
        least = self.least_variance * self.data.used
        # The fit takes more out of correlated noise than the residual's freedom allows for.
        absorbed = 2 * self.memory / (1 - self.memory) * self.noise.parameters / self.noise.freedom
        variances = np.maximum(self.noise.variances * (1 + min(absorbed, 1)), least)
        maps = scaled_rows(maps, np.sqrt(variances))
        return self.noise.covariance_of(coloured(maps, self._before, self.memory))
