"""What the generic baselines share: SciPy's `least_squares` on a model's trace.

    χ² = Σ w² (y − μ(θ))²,    covariance = (Jᵀ w² J)⁻¹ χ² / (values − parameters)

That is what `curve_fit` does. Counts are weighted by their binomial variance in the last fit.
Each baseline gets the same amount of work for a trace. Work is counted and never timed, so the
answers do not depend on the machine.
"""

from abc import abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.errors import UnsupportedError, number
from hamid_jax.estimators.selection import without_faint_terms
from hamid_jax.fit.batched.data import datasets_of
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.verdict import OK
from hamid_jax.stats.information import dense

WORK = 2e10  # operations for one trace, which take a core about a second
_CALL_WORK = 1.5e7  # that takes as long as one step of SciPy's on a tiny model
_SVD_WORK = 30  # of that step, for each value and pair of parameters
_VALUE_WORK = 200  # of fetching one value of a trace, and comparing it with the data
_LAST_EVALUATIONS = 30
_UNEXPLAINED = 0.02  # of the variance; a wrong fit of a few sparse samples leaves more
_CORRELATED = 4.0  # standard errors of the correlation between neighbouring residuals
_SINGULAR = 1e-12  # of the largest singular value


class Fit(NamedTuple):
    theta: np.ndarray
    residual: np.ndarray  # weighted, as (samples, channels)
    evaluations: int

    @property
    def chi2(self) -> float:
        return float((self.residual**2).sum())

    def explains(self, data: Dataset) -> bool:
        """Whether it leaves only noise, by Durbin and Watson's test. Sparse samples pass that test
        with no fit at all, so there the fit must explain nearly all of their variance."""
        signal = (data.values - data.arrays.means().T) * data.plain_weights
        is_small = self.chi2 < _UNEXPLAINED * (signal**2).sum()
        return _is_white(self.residual) and (is_small or not _is_white(signal))


def _is_white(series: np.ndarray) -> bool:
    correlation = (series[1:] * series[:-1]).sum() / (series**2).sum()
    return bool(correlation <= _CORRELATED / np.sqrt(series.size))


class Baseline(DeviceEstimator):
    """A subclass finds a fit, and this gives it errors and a status."""

    def __init__(self, problem: Problem, effort: float = 1.0) -> None:
        self.problem, self.work = problem, WORK * number("effort", effort, above=0)
        self.lower, self.upper = _box_of(problem)
        # Interacting qubits keep the truncation that serves a typical device.
        self._model = problem.model_near(self.draws(1)[0])
        values, count = problem.forward.present.size, len(problem.names)
        self.step_work = self._model.work + _CALL_WORK + _SVD_WORK * values * count**2
        self.trace_work = self._model.work / (1 + count) + _VALUE_WORK * values

    @abstractmethod
    def search(self, data: Dataset) -> Fit: ...

    def draws(self, count: int) -> np.ndarray:
        """Points of the box, the same for every trace."""
        return np.random.default_rng(0).uniform(self.lower, self.upper, (count, len(self.lower)))

    def traces(self, points: np.ndarray) -> np.ndarray:
        return self._model.traces(points)

    def descend(
        self, data: Dataset, start: np.ndarray, evaluations: int, weights: np.ndarray | None = None
    ) -> Fit:
        from scipy.optimize import least_squares  # slow to import

        weights = data.plain_weights if weights is None else weights
        weights = weights * (data.times <= self._model.until)[:, None]
        used = np.flatnonzero(weights)

        @lru_cache(maxsize=1)
        def both(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            trace, jacobian = self._model.linearize(np.array(point))
            residual = (weights * (trace - data.values)).ravel()[used]
            return np.nan_to_num(residual), dense(jacobian[used]) * weights.ravel()[used, None]

        found = least_squares(
            lambda theta: both(tuple(theta))[0],
            start,
            lambda theta: np.nan_to_num(both(tuple(theta))[1]),
            bounds=(self.problem.lower, self.problem.upper),
            x_scale=self.upper - self.lower,
            max_nfev=evaluations,
            ftol=1e-6,
        )
        residual = np.zeros(weights.size)
        residual[used] = found.fun
        return Fit(found.x, residual.reshape(weights.shape), found.nfev)

    def finish(self, data: Dataset, start: np.ndarray) -> Fit:
        return self.descend(data, start, _LAST_EVALUATIONS)

    def estimate(self, batch: Batch) -> Estimates:
        with np.errstate(all="ignore"):
            answers = [self._answer(data) for data in datasets_of(self.problem, batch)]
        found = Estimates(*map(np.array, zip(*answers, strict=True)))
        return without_faint_terms(self.problem, found)

    def _answer(self, data: Dataset) -> tuple[np.ndarray, str, np.ndarray]:
        fit, weights = self.search(data), data.plain_weights
        status = OK if fit.explains(data) else "poor_fit"
        if data.likelihood.noise_is_known:
            weights = data.tempered().weights_at(self._model.trace(fit.theta))
            fit = self.descend(data, fit.theta, _LAST_EVALUATIONS, weights)
        rows = dense(self._model.linearize(fit.theta)[1]) * weights.reshape(-1, 1)
        widths = self.upper - self.lower
        _, sizes, axes = np.linalg.svd(np.nan_to_num(rows * widths), full_matrices=False)
        spreads = np.linalg.norm(axes.T / np.maximum(sizes, _SINGULAR * sizes[0]), axis=1)
        variance = fit.chi2 / max(data.count - len(widths), 1)
        return fit.theta, status, widths * spreads * variance**0.5


def _box_of(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Where starts are drawn: the bounds. A candidate term turns by up to a radian in all."""
    is_candidate = np.isin(problem.names, problem.dynamics.model.candidates)
    reach = 1 / problem.times.max()
    lower = np.where(is_candidate, np.maximum(problem.lower, -reach), problem.lower)
    upper = np.where(is_candidate, np.minimum(problem.upper, reach), problem.upper)
    if (is_open := ~np.isfinite(upper - lower)).any():
        name = problem.names[is_open.argmax()]
        raise UnsupportedError(
            f"this method draws its starts between the bounds, and "
            f"{name} lacks `min` or `max`; add them, or use estimator=ml"
        )
    return lower, upper
