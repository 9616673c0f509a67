"""Choosing how to compute a trace and its derivatives, by errors that need no truth.

Methods form a ladder. The difference of two rungs' traces is the error of the lower one, and so
bounds that of the upper one, which is used. Derivatives only steer the fit, so they may come from a
lower rung: its slope in one random direction is compared with the trace's own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.clusters.predictor import STEP, ClusterPredictor

_DERIVATIVES_WORK = 4.0  # times the limit for a trace
_QUICK_WORK = 1e9  # a third of a second, of which a choice would save nothing
_USELESS = 0.6  # a relative error at which derivatives no longer lead to the solution
_MAKESHIFT, _DEAR = 0.25, 0.25  # an error that will do, if less takes this share of the most work
_OF_TIME_STEPS = 0.1  # of the tolerance: their error, and that of quadrature
_NEAR = 2.0  # times the tolerance
_SERIES = 1e-4  # the last term of the derivatives' series, which only steer the fit
_PROBE = 1e-4  # of the scales


class Tolerance(NamedTuple):
    trace: float  # the rms difference of two rungs at any one sample, in deviations of the noise
    slopes: float  # the derivatives' relative error


# A rung's own error is about a third of that difference, and earlier samples' far less.
ROUGH, FINE = Tolerance(2.0, 0.3), Tolerance(0.5, 0.1)


class Accuracy(NamedTuple):
    method: Method
    rougher: Method | None  # the rung that it was compared with
    slopes_method: Method
    until: float  # the latest time that is accurate
    difference: np.ndarray  # from the rougher trace, (samples, channels)
    widening: float  # of standard errors, for the approximate derivatives
    # Near the point that this was chosen at, the trace is the rougher one plus this.
    correction: np.ndarray | None = None


class Computer:
    """Counts its work, so that a search's effort does not depend on the clock."""

    def __init__(self, predictor: ClusterPredictor, scales: np.ndarray) -> None:
        self.predictor, self.scales, self.spent = predictor, scales, 0.0
        self._latest: tuple[Any, sparse.csr_array] | None = None

    def trace(self, theta: np.ndarray, method: Method, until: float) -> np.ndarray:
        """NaN at values so large that the work would be out of bounds."""
        work = self.predictor.work(theta, method, until)
        if not work <= _DERIVATIVES_WORK * self.predictor.most_work:
            return np.full(self.predictor.present.shape, np.nan)
        self.spent += work + self.predictor.overhead
        return self.predictor.values(theta, method, until)

    def nearby(self, theta: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        if accuracy.correction is None or accuracy.rougher is None:
            return self.trace(theta, accuracy.method, accuracy.until)
        return self.trace(theta, accuracy.rougher, accuracy.until) + accuracy.correction

    def slopes(
        self, theta: np.ndarray, method: Method, until: float, steps: np.ndarray | None = None
    ) -> sparse.csr_array:
        """The Jacobian, (samples × channels, parameters). With `steps`, the secants over those."""
        if steps is None:
            steps = STEP * np.maximum(self.scales, np.abs(theta))
        self.spent += self.predictor.work(theta, method, until, True) + 4 * self.predictor.overhead
        key = (theta.tobytes(), steps.tobytes(), method, until, self.predictor.resolution)
        if self._latest and self._latest[0] == key:
            return self._latest[1]
        changes = self.predictor.changes(theta, steps, method._replace(tolerance=_SERIES), until)[1]
        self._latest = key, changes
        changes.data = np.nan_to_num(changes.data / steps[changes.indices], posinf=0, neginf=0)
        return changes

    def choose(
        self,
        theta: np.ndarray,
        until: float,
        weights: np.ndarray,
        tolerance: Tolerance,
        last: Accuracy | None,
        direction: np.ndarray | None = None,
    ) -> tuple[Accuracy, np.ndarray]:
        """With its trace. `weights` are 1/deviation, and `last` served an earlier window. The
        slopes are tried in `direction`, best one in which the estimate is likely to err."""
        allowed = _OF_TIME_STEPS * tolerance.trace
        predictor = self.predictor = self.predictor.resolved(theta, weights / allowed, until)
        if predictor.work(theta, Method(), until, True) <= _QUICK_WORK:
            exact = Accuracy(Method(), None, Method(), until, np.zeros(weights.shape), 1.0)
            return exact, self.trace(theta, Method(), until)
        lowest = (last.rougher if last else None) or Method(0)
        rungs: list[tuple[Method, np.ndarray]] = []
        errors = np.full(len(weights), np.inf)
        for method in predictor.methods(theta, until, predictor.most_work):
            if method.rank < lowest.rank and not method.is_exact:
                continue
            rungs = [*rungs[-1:], (method, self.trace(theta, method, until))]
            if method.is_exact:
                errors[:] = 0
            elif len(rungs) > 1:
                errors = _rms(rungs[1][1] - rungs[0][1], weights)
            if errors.max() <= tolerance.trace:
                break
        if not errors.max() <= tolerance.trace:
            too_late = predictor.times[~(errors <= tolerance.trace)].min()
            if last and len(rungs) < 2:  # nothing that served before is affordable for so long
                too_late = np.nextafter(last.until, np.inf) if last.until < until else too_late
            if len(rungs) < 2:
                return self._sooner(too_late, theta, weights, tolerance, direction)
            until = self._before(too_late)
            window = (predictor.times <= until)[:, None]
            weights = weights * window
            rungs = [(method, trace * window) for method, trace in rungs]
        method, trace = rungs[-1]
        difference = (trace - rungs[0][1]) * (not method.is_exact)
        if direction is None or not direction.any():
            direction = self.scales * np.random.default_rng(0).uniform(-1, 1, len(theta))
        moved = theta + _PROBE * direction / np.abs(direction / self.scales).max()
        # Where the rougher rung is nearly as good, it tells how the trace changes, for far less.
        correction = trace - rungs[0][1]
        is_near = len(rungs) > 1 and _rms(correction, weights).max() <= _NEAR * tolerance.trace
        slopes = self._for_slopes(
            theta, moved, until, weights, tolerance, last, rungs[0 if is_near else -1]
        )
        if slopes is None:
            return self._sooner(until, theta, weights, tolerance, direction)
        slopes_method, widening = slopes
        rougher = rungs[0][0] if len(rungs) > 1 else last.rougher if last else None
        found = Accuracy(method, rougher, slopes_method, until, difference, widening)
        return found._replace(correction=correction if is_near else None), trace

    def _before(self, too_late: float) -> float:
        if not (earlier := self.predictor.times[self.predictor.times < too_late]).any():
            raise self.predictor.out_of_reach(too_late)
        return float(earlier.max())

    def _sooner(
        self,
        too_late: float,
        theta: np.ndarray,
        weights: np.ndarray,
        tolerance: Tolerance,
        direction: np.ndarray | None,
    ) -> tuple[Accuracy, np.ndarray]:
        until = self._before(too_late)
        weights = weights * (self.predictor.times <= until)[:, None]
        return self.choose(theta, until, weights, tolerance, None, direction)

    def _for_slopes(
        self,
        theta: np.ndarray,
        moved: np.ndarray,
        until: float,
        weights: np.ndarray,
        tolerance: Tolerance,
        last: Accuracy | None,
        best: tuple[Method, np.ndarray],
    ) -> tuple[Method, float] | None:
        """An estimate that solves J̃ᵀr = 0 in place of Jᵀr = 0 scatters |J̃|²/(J̃·J) times as much."""
        predictor, found, error = self.predictor, None, math.inf
        true = (self.trace(moved, best[0], until) - best[1]) * weights
        most = _DERIVATIVES_WORK * predictor.most_work
        lowest = last.slopes_method if last and not last.slopes_method.is_exact else Method(0)
        for method in predictor.methods(theta, until, most, derivatives=True):
            is_dear = predictor.work(theta, method, until, True) > predictor.most_work * _DEAR
            if found and is_dear and error <= _MAKESHIFT:
                break
            if method.rank >= best[0].rank or not true.any():
                return method, 1.0
            if method.rank < lowest.rank:
                continue
            own = (self.trace(moved, method, until) - self.trace(theta, method, until)) * weights
            error = math.sqrt(((own - true) ** 2).sum() / (true**2).sum())
            if error < _USELESS:
                found = method, max((own**2).sum() / (own * true).sum(), 1.0) + error**2
            if error <= tolerance.slopes:
                break
        return found


def _rms(difference: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each sample, in deviations of the noise."""
    return np.sqrt(
        ((difference * weights) ** 2).sum(axis=1) / np.maximum((weights > 0).sum(axis=1), 1)
    )
