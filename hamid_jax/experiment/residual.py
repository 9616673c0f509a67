"""What one fit's residual tells of the noise. Missing samples hold a residual of 0."""

import math

import numpy as np

from hamid_jax.estimate.problem import Problem

_UNEVEN = 9.2  # in χ² of two degrees: even noise looks this uneven once in 100
_QUIETEST = 0.15  # of a channel's mean variance
_GLITCH = 8.0  # in deviations


def rms(problem: Problem, residual: np.ndarray) -> float:
    """For each degree of freedom, which makes it an estimate of the noise."""
    present = residual[problem.present]
    return math.sqrt(present @ present / (len(present) - len(problem.names)))


def relative_variances(present: np.ndarray, residual: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Each sample's variance over its channel's mean; all 1 unless the data say otherwise.

    The variance of counts is linear in the signal, and that of shots quadratic. Breusch and
    Pagan's regression tells whether it varies at all.
    """
    shares = np.ones(residual.shape)
    for k, has in enumerate(present.T):
        squares, level = residual[has, k] ** 2, fitted[has, k]
        if len(level) < 30 or not squares.std() or not level.std():
            continue
        powers = np.vander((level - level.mean()) / level.std(), 3)
        explained = powers @ np.linalg.lstsq(powers, squares)[0]
        if len(level) * explained.var() / squares.var() > _UNEVEN:
            shares[has, k] = np.maximum(explained / squares.mean(), _QUIETEST)
    return shares


def glitches(problem: Problem, residual: np.ndarray) -> list[str]:
    """A warning for each channel whose worst sample is far outside the noise."""
    found = []
    for name, has, column in zip(problem.channels, problem.present.T, residual.T, strict=True):
        sizes = np.abs(column[has])
        deviation = np.quantile(sizes, 0.9) / 1.645
        if deviation and sizes.max() > _GLITCH * deviation:
            found.append(
                f"{name!r} is {sizes.max() / deviation:.0f} deviations off at time "
                f"{problem.times[has][sizes.argmax()]:g}; if that is a glitch, blank it"
            )
    return found
