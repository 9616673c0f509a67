"""The Cramér–Rao bound of a large device, from the gram of its noiseless trace."""

from typing import NamedTuple

import numpy as np

from hamid_jax.estimate.large.accuracy import FINE, Accuracy, Computer, Tolerance
from hamid_jax.estimate.large.algebra import Curvature
from hamid_jax.estimate.large.bitstrings import bitstring_data
from hamid_jax.estimate.large.errors import BLIND
from hamid_jax.estimate.large.means import Means
from hamid_jax.estimate.large.starts import scales_of
from hamid_jax.estimate.problem import Problem
from hamid_jax.model.bases import Counts
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.likelihood import Likelihood
from hamid_jax.noise.shots import Shots

_SLOPES = 0.05  # their relative error, which moves a bound by a few in a thousand
_REACH = 1e3  # in scales: a prior so wide changes no bound, and keeps a blind direction finite
_NOISELESS = 1e-3  # stands for σ = 0 in choosing a method


class Bound(NamedTuple):
    deviations: np.ndarray  # ∞ where there is none
    accuracy: Accuracy


def large_bound(problem: Problem, theta: np.ndarray, noise: Gaussian, trace: np.ndarray) -> Bound:
    """`trace` is that at `theta`. Candidates that are 0 count as known.

    Local marginals get the bound that they would have if each had shots of its own.
    """
    dynamics, shots = problem.dynamics, isinstance(noise, Shots)
    given = np.full(trace.shape, 1 / (noise.sigma or _NOISELESS))
    data = Means(problem.times, trace, given, noise.likelihood() if shots else Likelihood())
    scales = np.maximum(scales_of(problem, data), np.abs(theta))
    computer, weights = Computer(problem.clusters, scales), data.plain_weights
    accuracy = computer.choose(
        theta, problem.times.max(), weights, Tolerance(FINE.trace, _SLOPES), None
    )[0]
    if shots and dynamics.model.has_bitstrings:
        data = bitstring_data(dynamics, problem.times, _any_counts(problem, round(noise.sigma**-2)))
    gram = data.until(accuracy.until).gram(
        trace, computer.slopes(theta, accuracy.slopes_method, accuracy.until)
    )
    free = (theta != 0) | (np.arange(len(theta)) < len(theta) - len(dynamics.model.candidates))
    deviations = np.sqrt(np.diag(Curvature(gram, (_REACH * scales) ** -2, free).inverse()))
    deviations = np.where(free & (deviations < BLIND * scales), deviations, np.inf)
    if not noise.bounded or noise.memory():
        deviations = np.where(np.isinf(deviations), np.inf, np.nan)
    return Bound(np.where(np.isinf(deviations), np.inf, deviations * (noise.sigma > 0)), accuracy)


def _any_counts(problem: Problem, shots: int) -> Counts:
    """The gram depends on the number of shots, and not on their outcomes."""
    model = problem.dynamics.model
    circuits = np.array(
        [
            (k, basis, sample)
            for k, each in enumerate(model.experiments)
            for basis in range(len(each.bases))
            for sample in range(len(problem.times))
        ]
    )
    outcomes = np.zeros((len(circuits), model.qubits), np.uint8)
    return Counts(
        circuits[:, 0], circuits[:, 1], circuits[:, 2], outcomes, np.full(len(circuits), shots)
    )
