"""The estimator `scipy-restarts`: least squares on a window of time that grows, from many starts.

Early samples cannot tell near frequencies apart, so their χ² has few minima. Each fit starts the
one on the next, longer window. The first start is the middle of the bounds, and the others are
random. It ends at a fit that leaves only noise, or when its work is spent.
"""

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.errors import number
from hamid_jax.estimators.generic.curve_fit import Baseline, Fit
from hamid_jax.fit.problem import Problem

_MOST_STARTS = 1000
_VALUES_A_PARAMETER, _FEWEST_TIMES = 3, 3  # in the first window
_EVALUATIONS = 8  # on a window that is not the last
_ABANDONED = 10.0  # a start ends where its window's χ² is so many times the best fit's whole one


class Restarts(Baseline):
    def __init__(self, problem: Problem, effort: float = 1.0, growth: float = 1.6) -> None:
        """`growth` is the factor from one window's number of times to the next's."""
        super().__init__(problem, effort)
        growth, times = number("growth", growth, above=1), np.unique(problem.times)
        values_a_time = problem.forward.present.sum() / len(times)
        count = max(_VALUES_A_PARAMETER * len(problem.names) / values_a_time, _FEWEST_TIMES)
        self._windows = []
        while count < len(times):
            self._windows.append(times[int(count) - 1])
            count = max(count * growth, count + 1)
        self._middle, self._starts = (self.lower + self.upper) / 2, self.draws(_MOST_STARTS)

    def search(self, data: Dataset) -> Fit:
        best, evaluations = self._through_windows(data, self._middle, None)
        assert best
        for start in self._starts:
            if best.explains(data) or evaluations * self.step_work > self.work:
                break
            fit, more = self._through_windows(data, start, best)
            evaluations += more
            if fit and fit.chi2 < best.chi2:
                best = fit
        return best

    def _through_windows(
        self, data: Dataset, theta: np.ndarray, best: Fit | None
    ) -> tuple[Fit | None, int]:
        """With the evaluations that it took."""
        evaluations = 0
        for end in self._windows:
            fit = self.descend(data.until(end), theta, _EVALUATIONS)
            theta, evaluations = fit.theta, evaluations + fit.evaluations
            if best and fit.chi2 > _ABANDONED * best.chi2:
                return None, evaluations
        fit = self.finish(data, theta)
        return fit, evaluations + fit.evaluations
