"""Measured values on a design, with the likelihood by which a model's trace compares with them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hamid_jax.data.design import Design
from hamid_jax.model.bases import Counts
from hamid_jax.model.model import Model
from hamid_jax.stats.bitstrings import bitstring_likelihood, data_of_counts
from hamid_jax.stats.information import Matrix, outer_sum
from hamid_jax.stats.likelihood import Data, Likelihood
from hamid_jax.stats.prior import Normal


@dataclass(frozen=True, eq=False)
class Dataset:
    """Arrays and traces are (samples, channels). A Jacobian has a row for each of their entries."""

    design: Design
    values: np.ndarray  # 0 where there is none; of bitstrings, the means of their parities
    weights: np.ndarray  # as `likelihood` takes them, and 0 where a value is not used
    likelihood: Likelihood
    counts: Any = None  # of bitstrings, in the form that `likelihood` keeps them in
    prior: Normal | None = None  # as in `Data`
    starts: np.ndarray | None = None

    @staticmethod
    def evenly_weighted(
        design: Design, values: np.ndarray, likelihood: Likelihood, counts: Any = None
    ) -> "Dataset":
        weights = likelihood.sample_weight * design.mask(values.shape[1])
        return Dataset(design, values, weights, likelihood, counts)

    @staticmethod
    def of_counts(model: Model, design: Design, counts: Counts) -> "Dataset":
        likelihood = bitstring_likelihood(model)
        means, weights, kept, *_ = data_of_counts(model, likelihood, counts, len(design.times))
        return Dataset(design._replace(present=weights.T > 0), means.T, weights.T, likelihood, kept)

    @property
    def times(self) -> np.ndarray:
        return self.design.times

    @property
    def arrays(self) -> Data:
        return Data(self.values.T, self.weights.T, self.counts)

    @cached_property
    def used(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def count(self) -> int:
        return int(self.used.sum())

    @cached_property
    def plain_weights(self) -> np.ndarray:
        return self.likelihood.plain_weights(self.arrays).T

    def plain(self) -> "Dataset":
        """For fits that are still far off, whose model would give wrong weights."""
        return replace(self, weights=self.plain_weights, likelihood=Likelihood(), counts=None)

    def tempered(self) -> "Dataset":
        return replace(self, likelihood=self.likelihood.tempered())

    def only(self, kept: np.ndarray) -> "Dataset":
        return replace(self, weights=self.weights * kept)

    def until(self, time: float) -> "Dataset":
        return self.only((self.times <= time)[:, None])

    def weights_at(self, trace: np.ndarray) -> np.ndarray:
        """1/deviation of each value, up to the factor that the likelihood may leave open."""
        return self.likelihood.weights(self.values.T, self.weights.T, trace.T, np).T

    def residual(self, trace: np.ndarray) -> np.ndarray:
        """Of each value, in those deviations, and without any correlation in time that is known."""
        if self.counts is None:
            return self.likelihood.misfit(self.arrays, trace.T, np).residual.T
        return self.weights_at(trace) * (self.values - trace)

    def distances(self, trace: np.ndarray) -> np.ndarray:
        """The root of each value's deviance, which is about normal even with few counts."""
        shares = self.likelihood.deviance(self.values.T, self.weights.T, trace.T, np)
        return np.sqrt(np.abs(shares)).T

    def cost(self, trace: np.ndarray) -> float:
        """χ², or the deviance. ∞ for a trace that has overflowed."""
        deviance = self.likelihood.cost(self.arrays, trace.T)
        return float(np.nan_to_num(deviance, nan=np.inf, posinf=np.inf))

    def score(self, trace: np.ndarray, jacobian: Matrix) -> np.ndarray:
        """The gradient of the log-likelihood."""
        return jacobian.T @ self.likelihood.pull(self.arrays, trace.T).T.ravel()

    def whiten(self, trace: np.ndarray, jacobian: Matrix) -> Matrix:
        return self.likelihood.whiten(self.arrays, trace.T, jacobian)

    def information(self, trace: np.ndarray, jacobian: Matrix) -> sparse.csc_array:
        return outer_sum(self.whiten(trace, jacobian))
