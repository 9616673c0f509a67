"""The estimator `derivative`: the Hamiltonian from the slopes at t = 0.

    d⟨O⟩/dt at 0 = Σₖ xₖ ⟨Qₖ⟩ in the known state

Each slope is that of a polynomial through the first samples, and least squares gives the xₖ
(Zubida et al., arXiv 2108.08824; Stilck França et al., arXiv 2205.09567).

Departures: the times are the experiment's, and not drawn from Chebyshev's measure. The polynomial
is fitted by least squares, not by a regression that resists outliers, and starts at the state's
known value. Its window is the longest whose residual is not much above the least of any.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows
from hamid_jax.errors import number
from hamid_jax.estimators.literature.linear import Answer, LinearModel, Unknowns
from hamid_jax.estimators.selection import without_faint_terms
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem

_WINDOWS = 12
_LONGEST = 200  # samples of a window


class _Shared(NamedTuple):
    starts: Any  # (channels,): the value at t = 0
    weights: Any  # (channels,)
    to_slope: Any  # (windows, samples)
    to_residual: Any  # (windows, samples, samples), over the root of the degrees of freedom
    known: Any  # (channels,): the known terms' share of the weighted slope
    solution: Any  # (parameters, channels)
    unknowns: Unknowns
    slack: Any


class Derivative(DeviceEstimator):
    version = 2

    def __init__(self, problem: Problem, degree: int = 4, slack: float = 1.3) -> None:
        """`slack` is the factor by which a window's mean square residual may pass the least."""
        degree = int(number("degree", degree, least=1, most=12, whole=True))
        model = LinearModel(problem, "derivative")
        channels, times = model.channels(), problem.times[:_LONGEST]
        model.require((times > 0).sum() > degree, f"over {degree} samples after t = 0")
        model.require_room(len(channels) * len(problem.names))
        rates, unknowns = model.rates(channels)
        design = np.zeros((len(channels), 1 + len(problem.names)))
        for row, channel, terms in zip(design, channels, rates, strict=True):
            for string, k, factor in terms:
                row[k] += factor * model.at_the_start(string, channel.experiment)
        roots, gains = np.array([(each.shots**0.5, each.gain) for each in channels]).T
        design *= roots[:, None]
        model.require_full_rank(design[:, 1:], "states and observables with first slopes")
        starts = [c.offset + c.gain * model.at_the_start(c.string, c.experiment) for c in channels]
        self._shared = to_device(
            _Shared(
                np.array(starts),
                roots / gains,
                *_filters(times, degree),
                design[:, 0],
                np.linalg.pinv(design[:, 1:]),
                unknowns,
                number("slack", slack, least=1),
            )
        )
        self._problem = problem
        self._row_bytes = 16 * _WINDOWS * len(times) * len(channels)

    def estimate(self, batch: Batch) -> Estimates:
        found = map_rows(
            by_slopes, self._shared, batch.traces, where=batch.rows, row_bytes=self._row_bytes
        )
        answers = fetch_rows(found, batch.rows.count).as_estimates()
        return without_faint_terms(self._problem, answers)


def _filters(times: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for a₁ t + a₂ t² + …, on windows from the shortest to the longest."""
    shortest = int((times <= 0).sum()) + degree + 1
    counts = np.unique(np.geomspace(shortest, len(times), _WINDOWS).round().astype(int))
    to_slope = np.zeros((len(counts), len(times)))
    to_residual = np.zeros((len(counts), len(times), len(times)))
    for k, count in enumerate(counts):
        used = np.flatnonzero(times[:count] > 0)
        powers = (times[used, None] / times[count - 1]) ** np.arange(1, degree + 1)
        inverse = np.linalg.pinv(powers)
        to_slope[k, used] = inverse[0] / times[count - 1]
        rest = np.eye(len(used)) - powers @ inverse
        to_residual[k][np.ix_(used, used)] = rest / np.sqrt(len(used) - degree)
    return to_slope, to_residual


def by_slopes(shared: _Shared, trace: Array) -> Answer:
    moved = (trace[: shared.to_slope.shape[1]] - shared.starts) * shared.weights
    variances = ((shared.to_residual @ moved) ** 2).sum(axis=1).mean(axis=1)
    allowed = variances <= shared.slack * variances.min()
    window = jnp.where(allowed, np.arange(len(variances)), 0).max()
    to_slope = shared.to_slope[window]
    x = shared.solution @ (to_slope @ moved - shared.known)
    stderr = jnp.sqrt(variances[window] * (to_slope @ to_slope) * (shared.solution**2).sum(axis=1))
    return Answer(*shared.unknowns.at(x, stderr))
