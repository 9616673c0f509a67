"""The best fit for any model: many starts, fitted over growing windows of time.

Over a short window the cost has few minima. Each longer window sharpens them, and the worse
half of the starts is dropped.
"""

import numpy as np

from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.least_squares import Effort
from hamid_jax.estimate.starts import Starts, Survey
from hamid_jax.model.exact import sign_symmetries

# The first window of successive rounds, in radians of the data's rms frequency. Short ones
# suit many lines, long ones a weak signal.
_FIRST_WINDOWS = (5.0, 9.0, 3.0, 14.0, 7.0, np.inf, 4.0)
_GROWTH = 1.8
_FIRST = Effort(evaluations=14, damping=1e-2, gain=0.1)
_LATER = Effort(evaluations=7, damping=1e-4, gain=0.1)
_FINALISTS = 3
_DOUBT = 1e-3


class MultiStart:
    def __init__(self, fitter: Fitter, rounds: int = 12) -> None:
        self.fitter, self.rounds, problem = fitter, rounds, fitter.problem
        self.starts = Starts(problem)
        self.symmetries = sign_symmetries(problem.dynamics)
        # At 0 a parameter that acts through its square has no gradient, so a bound there is a
        # trap. Such a parameter roams over both signs, and is folded back.
        alone = np.sum([m for m in self.symmetries if m.sum() == 1], axis=0, dtype=bool)
        self._folded = alone & (problem.lower <= 0) & (problem.upper >= -problem.lower)
        self.bounds = (np.where(self._folded, -problem.upper, problem.lower), problem.upper)
        enough = np.searchsorted(problem.present.sum(axis=1).cumsum(), 2 * len(problem.names) + 2)
        self._shortest = problem.times[min(max(int(enough), 4), len(problem.times) - 1)]

    def __call__(self, traces: np.ndarray) -> Fit:
        """Rounds go on for each trial until its residual is noise."""
        survey, rows = self.starts.survey(traces), np.arange(len(traces))
        best = self._best(self.round(traces, survey, 0, 8, None), len(rows))
        for number in range(1, self.rounds):
            rows = rows[best.p_value[rows] < _DOUBT]
            if not len(rows):
                break
            count = min(8 << number, 32)
            found = self.round(traces[rows], survey.take(rows), number, count, best.values[rows])
            best.improve(rows, self._best(found, len(rows)))
        return best

    def round(
        self, traces: np.ndarray, survey: Survey, number: int, count: int, best: np.ndarray | None
    ) -> Fit:
        """`count` starts a trial, of which `finalists(count)` come back, trial after trial."""
        rng, times = np.random.default_rng(number), self.fitter.problem.times
        if best is None or number % 3 != 2:
            points = self.starts.fresh(survey, count, rng)
        else:
            points = self.starts.near(best, survey, count, rng)
        scales, finalists = self.starts.scales(survey), max(_FINALISTS, count // 8)
        width = _FIRST_WINDOWS[number % len(_FIRST_WINDOWS)] / survey.frequency
        width = np.maximum(width, self._shortest - times[0])
        final = np.empty((len(traces), finalists, points.shape[2]))
        rows, effort = np.arange(len(traces)), _FIRST
        while len(rows):
            each = rows.repeat(points.shape[1])
            fit = self.fitter(
                traces[each] if len(traces) > 1 else traces,
                np.concatenate(points),
                scales[each],
                bounds=self.bounds,
                horizon=times[0] + width[each],
                effort=effort,
            )
            kept = _ranking(fit.cost.reshape(len(rows), -1))[
                :, : max(len(points[0]) // 2, finalists)
            ]
            points = np.take_along_axis(fit.values.reshape(points.shape), kept[:, :, None], axis=1)
            ended = times[0] + width[rows] >= times[-1]
            final[rows[ended]] = points[ended, :finalists]
            rows, points, width, effort = rows[~ended], points[~ended], width * _GROWTH, _LATER
        each = np.arange(len(traces)).repeat(finalists)
        return self.polish(traces[each], np.concatenate(final), scales[each])

    def polish(self, traces: np.ndarray, starts: np.ndarray, scales: np.ndarray) -> Fit:
        fit = self.fitter(traces, starts, scales, bounds=self.bounds)
        return fit._replace(values=np.where(self._folded, np.abs(fit.values), fit.values))

    @staticmethod
    def _best(fit: Fit, trials: int) -> Fit:
        costs = fit.cost.reshape(trials, -1)
        rows = np.arange(trials) * costs.shape[1] + costs.argmin(axis=1)
        return Fit(*(part[rows] for part in fit))


def _ranking(costs: np.ndarray) -> np.ndarray:
    """Best first, but with repeats of one minimum last, so that they crowd out no other."""
    order = np.argsort(costs, axis=1, kind="stable")
    ranked = np.take_along_axis(costs, order, axis=1)
    repeats = np.zeros(costs.shape, bool)
    repeats[:, 2:] = ranked[:, 2:] <= ranked[:, :-2] * (1 + 1e-3)
    return np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)
