"""Choosing the truncation order of a trace and of its Jacobian, by errors that need no truth.

The difference of two orders' traces is the error of the lower one, and so bounds that of the
higher one, which is used. The Jacobian only steers the fit, so it may come from a lower order: its
derivative in one random direction is compared with the trace's own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.clusters import STEP, ClusterModel
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.forward.model import Approximation, ForwardModel, LocalModel
from hamid_jax.stats.information import Matrix

_DERIVATIVES_WORK = 4.0  # times the limit for a trace
_QUICK_WORK = 1e9  # a third of a second, of which a choice would save nothing
_USELESS = 0.6  # a relative error at which derivatives no longer lead to the solution
_MAKESHIFT, _DEAR = 0.25, 0.25  # an error that will do, if less takes this share of the most work
_OF_TIME_STEPS = 0.1  # of the tolerance: their error, and that of quadrature
_NEAR = 2.0  # times the tolerance
_SERIES = 1e-4  # the last term of the derivatives' series, which only steer the fit
_OPERATIONS_A_PRODUCT = 10  # a core does 3e9 products a second, and 3e10 operations on matrices
_PROBE = 1e-4  # of the scales


class Tolerance(NamedTuple):
    trace: float  # the rms difference of two orders at any one sample, in deviations of the noise
    jacobian: float  # the derivatives' relative error


# An order's own error is about a third of that difference, and earlier samples' far less.
ROUGH, FINE = Tolerance(2.0, 0.3), Tolerance(0.5, 0.1)


class Accuracy(NamedTuple):
    method: Method
    rougher: Method | None  # the order that it was compared with
    jacobian_method: Method
    until: float  # the latest time that is accurate
    difference: np.ndarray  # from the rougher trace, (samples, channels)
    widening: float  # of standard errors, for the approximate derivatives
    # Near the point that this was chosen at, the trace is the rougher one plus this.
    correction: np.ndarray | None = None


class Evaluator:
    """Counts its work, so that a search's effort does not depend on the clock."""

    def __init__(self, forward: ClusterModel, scales: np.ndarray) -> None:
        self.forward, self.scales, self.spent = forward, scales, 0.0
        self._latest: tuple[Any, sparse.csr_array] | None = None

    def trace(self, theta: np.ndarray, method: Method, until: float) -> np.ndarray:
        """NaN at values so large that the work would be out of bounds."""
        work = self.forward.work(theta, method, until)
        if not work <= _DERIVATIVES_WORK * self.forward.most_work:
            return np.full(self.forward.present.shape, np.nan)
        self.spent += work + self.forward.overhead
        return self.forward.values(theta, method, until)

    def nearby(self, theta: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        if accuracy.correction is None or accuracy.rougher is None:
            return self.trace(theta, accuracy.method, accuracy.until)
        return self.trace(theta, accuracy.rougher, accuracy.until) + accuracy.correction

    def jacobian(
        self, theta: np.ndarray, method: Method, until: float, steps: np.ndarray | None = None
    ) -> sparse.csr_array:
        """The Jacobian, (samples × channels, parameters). With `steps`, the secants over those."""
        if steps is None:
            steps = STEP * np.maximum(self.scales, np.abs(theta))
        self.spent += self.forward.work(theta, method, until, True) + 4 * self.forward.overhead
        key = (theta.tobytes(), steps.tobytes(), method, until, self.forward.resolution)
        if (latest := self._latest) and latest[0] == key:  # another thread may replace it
            return latest[1]
        changes = self.forward.changes(theta, steps, method._replace(tolerance=_SERIES), until)[1]
        changes.data = np.nan_to_num(changes.data / steps[changes.indices], posinf=0, neginf=0)
        self._latest = key, changes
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
        Jacobian is tried in `direction`, best one in which the estimate is likely to err."""
        if last is None and self.forward.dynamics.model.candidates:
            self._refuse_too_many(theta)
        allowed = _OF_TIME_STEPS * tolerance.trace
        forward = self.forward = self.forward.resolved(theta, weights / allowed, until)
        if forward.work(theta, Method(), until, True) <= _QUICK_WORK:
            exact = Accuracy(Method(), None, Method(), until, np.zeros(weights.shape), 1.0)
            return exact, self.trace(theta, Method(), until)
        lowest = (last.rougher if last else None) or Method(0)
        orders: list[tuple[Method, np.ndarray]] = []
        errors = np.full(len(weights), np.inf)
        for method in forward.methods(theta, until, forward.most_work):
            if method.rank < lowest.rank and not method.is_exact:
                continue
            orders = [*orders[-1:], (method, self.trace(theta, method, until))]
            if method.is_exact:
                errors[:] = 0
            elif len(orders) > 1:
                errors = _rms(orders[1][1] - orders[0][1], weights)
            if errors.max() <= tolerance.trace:
                break
        if not errors.max() <= tolerance.trace:
            too_late = forward.times[~(errors <= tolerance.trace)].min()
            if last and len(orders) < 2:  # nothing that served before is affordable for so long
                too_late = np.nextafter(last.until, np.inf) if last.until < until else too_late
            if len(orders) < 2:
                return self._sooner(too_late, theta, weights, tolerance, direction)
            until = self._before(too_late)
            window = (forward.times <= until)[:, None]
            weights = weights * window
            orders = [(method, trace * window) for method, trace in orders]
        method, trace = orders[-1]
        difference = np.zeros(trace.shape) if method.is_exact else trace - orders[0][1]
        if direction is None or not direction.any():
            direction = self.scales * np.random.default_rng(0).uniform(-1, 1, len(theta))
        moved = theta + _PROBE * direction / np.abs(direction / self.scales).max()
        # Where the rougher order is nearly as good, it tells how the trace changes, for far less.
        correction = trace - orders[0][1]
        is_near = len(orders) > 1 and _rms(correction, weights).max() <= _NEAR * tolerance.trace
        rough = self._jacobian_method(
            theta, moved, until, weights, tolerance, last, orders[0 if is_near else -1]
        )
        if rough is None:
            return self._sooner(until, theta, weights, tolerance, direction)
        jacobian_method, widening = rough
        rougher = last.rougher if last else None
        if len(orders) > 1:
            rougher = orders[0][0]
        found = Accuracy(method, rougher, jacobian_method, until, difference, widening)
        return found._replace(correction=correction if is_near else None), trace

    def local(self, accuracy: Accuracy, theta: np.ndarray) -> LocalModel:
        return TruncatedModel(self, accuracy, theta)

    def _refuse_too_many(self, theta: np.ndarray) -> None:
        forward = self.forward
        first, most = (
            forward.times[forward.times > 0].min(initial=np.inf),
            _DERIVATIVES_WORK * forward.most_work,
        )
        if next(forward.methods(theta, first, most, derivatives=True), None) is None:
            raise UnsupportedError(
                f"the model is too large: the derivatives by its {len(theta):,} parameters and "
                "candidates cost too much even for the first sample; lower the candidates' weight, "
                "or give a graph with fewer edges"
            )

    def _before(self, too_late: float) -> float:
        if not (earlier := self.forward.times[self.forward.times < too_late]).any():
            raise self.forward.out_of_reach(too_late)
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
        weights = weights * (self.forward.times <= until)[:, None]
        return self.choose(theta, until, weights, tolerance, None, direction)

    def _jacobian_method(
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
        forward, found, error = self.forward, None, math.inf
        true = (self.trace(moved, best[0], until) - best[1]) * weights
        most = _DERIVATIVES_WORK * forward.most_work
        lowest = last.jacobian_method if last and not last.jacobian_method.is_exact else Method(0)
        for method in forward.methods(theta, until, most, derivatives=True):
            is_dear = forward.work(theta, method, until, True) > forward.most_work * _DEAR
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
            if error <= tolerance.jacobian:
                break
        return found


def _rms(difference: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each sample, in deviations of the noise."""
    return np.sqrt(
        ((difference * weights) ** 2).sum(axis=1) / np.maximum((weights > 0).sum(axis=1), 1)
    )


class ExactEvaluator:
    """The same for a compiled model, which has nothing to choose."""

    def __init__(self, forward: CompiledModel, scales: np.ndarray) -> None:
        self.forward, self.scales, self.spent = forward, scales, 0.0

    def trace(self, theta: np.ndarray, method: Method, until: float) -> np.ndarray:
        self.spent += self.forward.work / _OPERATIONS_A_PRODUCT / (1 + len(theta))
        return self.forward.trace(theta)

    def nearby(self, theta: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        return self.trace(theta, accuracy.method, accuracy.until)

    def jacobian(
        self, theta: np.ndarray, method: Method, until: float, steps: np.ndarray | None = None
    ) -> sparse.csr_array:
        self.spent += self.forward.work / _OPERATIONS_A_PRODUCT
        if steps is None:
            return sparse.csr_array(np.nan_to_num(self.forward.linearize(theta)[1]))
        here, *moved = (
            self.forward.trace(each).ravel() for each in (theta, *theta + np.diag(steps))
        )
        return sparse.csr_array(np.nan_to_num(np.array(moved) - here).T / steps)

    def choose(
        self, theta: np.ndarray, until: float, weights: np.ndarray, *_: Any
    ) -> tuple[Accuracy, np.ndarray]:
        exact = Accuracy(Method(), None, Method(), until, np.zeros(weights.shape), 1.0)
        return exact, self.trace(theta, Method(), until)

    def local(self, accuracy: Accuracy, theta: np.ndarray) -> LocalModel:
        return self.forward


def evaluator_of(forward: ForwardModel, scales: np.ndarray) -> Evaluator | ExactEvaluator:
    if isinstance(forward, CompiledModel):
        return ExactEvaluator(forward, scales)
    assert isinstance(forward, ClusterModel)
    return Evaluator(forward, scales)


class TruncatedModel(LocalModel):
    """Clusters or whole states at the orders that were chosen near one point."""

    rounding, reach = 1e-8, 30.0

    def __init__(self, evaluator: Evaluator, accuracy: Accuracy, theta: np.ndarray) -> None:
        self._evaluator, self._accuracy, self._forward = evaluator, accuracy, evaluator.forward
        self.until, self.widening = accuracy.until, accuracy.widening
        self.error = accuracy.difference if accuracy.difference.any() else None
        products = self._forward.work(theta, accuracy.jacobian_method, self.until, True)
        self.work = _OPERATIONS_A_PRODUCT * (products + self._forward.overhead)

    def trace(self, theta: np.ndarray) -> np.ndarray:
        return self._evaluator.nearby(theta, self._accuracy)

    def linearize(self, theta: np.ndarray, delay: float = 0.0) -> tuple[np.ndarray, Matrix]:
        """The Jacobian ignores the delay, which is small."""
        later = self.sketch(theta, delay) - self.sketch(theta) if delay else 0.0
        jacobian = self._evaluator.jacobian(theta, self._accuracy.jacobian_method, self.until)
        return self.trace(theta) + later, jacobian

    def sketch(self, theta: np.ndarray, delay: float = 0.0) -> np.ndarray:
        forward = self._forward
        if delay:
            later = forward.design._replace(times=forward.times + delay)
            forward = ClusterModel(forward.dynamics, later).at(forward.resolution)
        return forward.values(theta, self._accuracy.jacobian_method, self.until + delay)

    def approximation(self) -> Approximation:
        forward, accuracy = self._forward, self._accuracy
        late = forward.times > self.until
        return Approximation(
            forward.describe(accuracy.method),
            float(np.sqrt((accuracy.difference[forward.present & ~late[:, None]] ** 2).mean())),
            forward.describe(accuracy.jacobian_method),
            float(forward.times[late].min()) if late.any() else None,
        )
