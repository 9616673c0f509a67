"""Measured means y, and how a model's trace μ compares with them.

With the weights w = 1/deviation and J = ∂μ/∂θ, a Gauss–Newton step solves

    (Jᵀ w² J) δθ = Jᵀ w² (y − μ),   or   gram δθ = gradient.

Bitstrings are means of their parities, and refine this in `bitstrings.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hamid_jax.estimate.large.algebra import gram_of
from hamid_jax.estimate.problem import Problem
from hamid_jax.noise.binomial import Binomial
from hamid_jax.noise.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Means:
    """Arrays are (samples, channels)."""

    times: np.ndarray
    values: np.ndarray  # 0 where there is none
    given: np.ndarray  # the weights as `likelihood` takes them, and 0 where there is no value
    likelihood: Likelihood

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.given))

    @cached_property
    def plain_weights(self) -> np.ndarray:
        """Those that no model changes: for shots, those of an even chance."""
        if not isinstance(self.likelihood, Binomial):
            return self.given
        return self.weights(0 * self.values + self.likelihood.middle(self.values.T))

    def plain(self) -> "Means":
        """For fits that are still far off, whose model would give wrong weights."""
        return Means(self.times, self.values, self.plain_weights, Likelihood())

    def until(self, time: float) -> "Means":
        return replace(self, given=self.given * (self.times <= time)[:, None])

    def weights(self, trace: np.ndarray) -> np.ndarray:
        return self.likelihood.weights(self.values.T, self.given.T, trace.T, np).T

    def even_weights(self, trace: np.ndarray) -> np.ndarray:
        """No larger than leaves a residual about normal, as tests need it."""
        return np.minimum(
            self.weights(trace), self.likelihood.heaviest(self.values.T, self.given.T).T
        )

    def cost(self, trace: np.ndarray) -> float:
        """χ², or the deviance. ∞ for a trace that has overflowed."""
        deviance = self.likelihood.deviance(self.values.T, self.given.T, trace.T, np).sum()
        return float(np.nan_to_num(deviance, nan=np.inf, posinf=np.inf))

    def gradient(self, trace: np.ndarray, jacobian: sparse.csr_array) -> np.ndarray:
        return jacobian.T @ (self.weights(trace) ** 2 * (self.values - trace)).ravel()

    def gram(self, trace: np.ndarray, jacobian: sparse.csr_array) -> sparse.csc_array:
        return gram_of(sparse.diags_array(self.weights(trace).ravel()).tocsr() @ jacobian)

    def scatter(self, trace: np.ndarray, jacobian: sparse.csr_array) -> sparse.csc_array | None:
        """The covariance of the gradient, in units of the noise's variance, if it is not the gram.

        Noise of unknown size may be of another size in each channel.
        """
        squares = ((self.values - trace) * self.given) ** 2
        if self.likelihood.noise_is_known or not squares.any():
            return None
        shares = squares.sum(axis=0) / np.maximum((self.given > 0).sum(axis=0), 1)
        weights = self.given * np.sqrt(shares * self.count / squares.sum())
        return gram_of(sparse.diags_array(weights.ravel()).tocsr() @ jacobian)


def means_of(problem: Problem, values: np.ndarray) -> Means:
    """For a trace whose samples all count alike."""
    likelihood = problem.likelihood if problem.likelihood.noise_is_known else Likelihood()
    given = likelihood.sample_weight * problem.clusters.present
    return Means(problem.times, values, given * 1.0, likelihood)
