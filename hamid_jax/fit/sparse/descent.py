"""Levenberg and Marquardt's descent within bounds, on the samples up to some time.

    (F + λ diag(F) + σ² precision + σ²/reach²) δθ = score − σ² precision (θ − mean)

F is the Fisher information, and the precision and the mean are the `Prior`'s. The term with the
reach holds still what the samples do not show yet.

A Jacobian costs as much as tens of traces, so it is kept for as long as it predicts what a step
gains.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hamid_jax.data.dataset import Dataset
from hamid_jax.fit.problem import Problem
from hamid_jax.floats import TINY_ROOT
from hamid_jax.forward.truncation import FINE, ROUGH, Accuracy, Evaluator, ExactEvaluator
from hamid_jax.stats.information import Matrix, SparseInformation, as_matrix

_MOST_STEPS = {False: 12, True: 40}  # of a rough descent, and of a final one
_REACH = {False: 1.0, True: 30.0}  # in scales
_FIRST_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING = 1e-2, 6.0, 1e4
_SETTLED = 0.003  # in χ² for each parameter: a last step of a twentieth of a standard error
# Accept a step whose predicted Δχ² is under this per parameter even if χ² rises slightly, because
# the Jacobian is approximate.
_NEAR = 0.5
_STALE = 30.0  # in χ² for each parameter: after steps that gain so much, the Jacobian is renewed
_SHORT = 30.0  # steps in one scale: over so short a one, the Jacobian hardly changes
_FIRST_SIGNAL_TO_NOISE = 30.0  # assumed until a residual shows the noise
_SAMPLES_A_PARAMETER = 70  # that the tolerances allow for; with more they are tightened
_LEAST_SHARE = 0.2  # of a tolerance that is then left
_LONGEST = 2.0  # of a step, in the parameter's scale or size
_FINEST_CLUSTERS = 3e-4  # of the signal: less noise than this is no reason to leave samples out


@dataclass(frozen=True, eq=False)
class Iterate:
    theta: np.ndarray
    data: Dataset  # the window that was fitted
    accuracy: Accuracy
    trace: np.ndarray
    cost: float
    variance: float  # of the weighted noise, which is 1 for shots that scatter as they should
    jacobian: sparse.csr_array
    information: sparse.csc_array
    score: np.ndarray
    converged: bool
    origin: np.ndarray  # where the Jacobian was taken


class Descent:
    def __init__(
        self, problem: Problem, data: Dataset, evaluator: Evaluator | ExactEvaluator
    ) -> None:
        self.problem, self.data, self.evaluator = problem, data, evaluator
        self._plain, self.space = data.plain(), problem.space.given(data.prior)
        # 1/width² of a prior about 0 that rough fits obey, so that noise does not carry them off.
        self.shrinking = np.zeros(len(problem.names))
        self._signal = np.sqrt(((self._plain.weights * data.values) ** 2).sum() / data.count)

    def __call__(
        self, theta: np.ndarray, until: float, free: np.ndarray, last: Iterate | None, final: bool
    ) -> Iterate:
        """`last` is a fit of an earlier window, or a rough one of this window."""
        noise = np.sqrt(last.variance) if last else self._noise_at_first()
        weights = self._plain.until(until).weights / max(noise, _FINEST_CLUSTERS * self._signal)
        tolerance, direction = FINE if final else ROUGH, None
        # An error of the model adds up over all the samples that a parameter rests on.
        share = np.clip(_SAMPLES_A_PARAMETER * len(theta) / self.data.count, _LEAST_SHARE**2, 1)
        tolerance = tolerance._replace(trace=tolerance.trace * share**0.5)
        if last:
            noise = np.random.default_rng(0).normal(size=weights.size) * weights.ravel()
            factors = SparseInformation(last.information, self.ridge(last, final=False), free)
            direction = factors.solve(last.jacobian.T @ noise)
        earlier = last.accuracy if last else None
        accuracy, trace = self.evaluator.choose(
            theta, until, weights, tolerance, earlier, direction
        )
        data = (self.data if final else self._plain).until(accuracy.until)
        near = None
        if final and last and self._is_near(theta, last):
            same_window = last.accuracy.until == accuracy.until
            if same_window and last.accuracy.jacobian_method == accuracy.jacobian_method:
                near = replace(
                    last, information=data.information(np.nan_to_num(trace), last.jacobian)
                )
        fit = self.refit(self._at(theta, data, accuracy, trace, free, near), free, final)
        return self.anchored(fit, theta, free) if final else fit

    def anchored(self, fit: Iterate, anchor: np.ndarray, free: np.ndarray) -> Iterate:
        """A final fit, with its correction taken anew if it has moved far from `anchor`."""
        accuracy, step = fit.accuracy, fit.theta - anchor
        moved = step @ (fit.information @ step) / (len(step) * fit.variance)
        if accuracy.correction is None or moved < _STALE:
            return fit
        trace = self.evaluator.trace(fit.theta, accuracy.method, accuracy.until)
        accuracy = accuracy._replace(correction=accuracy.correction + trace - fit.trace)
        return self.refit(self._at(fit.theta, fit.data, accuracy, trace, free, fit), free, True)

    def moved(self, fit: Iterate, theta: np.ndarray, free: np.ndarray) -> Iterate:
        """The same window and methods at another point, with new derivatives if that is far."""
        trace, near = self.evaluator.nearby(theta, fit.accuracy), self._is_near(theta, fit)
        return self._at(theta, fit.data, fit.accuracy, trace, free, fit if near else None)

    def _is_near(self, theta: np.ndarray, fit: Iterate) -> bool:
        """Whether that fit's Jacobian serves at `theta`."""
        step = theta - fit.origin
        is_short = (np.abs(step) < self.evaluator.scales / _SHORT).all()
        return bool(
            is_short and step @ (fit.information @ step) < _STALE * len(theta) * fit.variance
        )

    def refit(self, fit: Iterate, free: np.ndarray, final: bool) -> Iterate:
        accuracy, count, damping, travelled = fit.accuracy, max(free.sum(), 1), 0.0, 0.0
        for _ in range(_MOST_STEPS[final]):
            unit, (precision, pull) = count * fit.variance, self._prior(fit, final)
            step = self._step(fit, free, damping, final)
            shrunk = 2 * step @ pull - step @ (precision @ step)  # the gain in the prior's term
            expected = 2 * step @ fit.score - step @ (fit.information @ step) + shrunk
            if not np.isfinite(expected + fit.cost) or damping > _MOST_DAMPING:
                break
            trace = self.evaluator.nearby(fit.theta + step, accuracy)
            gain = fit.cost - fit.data.cost(trace) + shrunk
            on_trust = not damping and abs(expected) < _NEAR * unit and gain > -abs(expected)
            if not (gain > 0 or on_trust):
                if abs(expected) < _SETTLED * unit and (damping > 1 or not damping):
                    return replace(fit, converged=True)
                damping = max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
                continue
            # What a linear model failed to foresee is about what a further step could gain.
            left = abs(expected) if final or damping else abs(gain - expected)
            done = left < (_SETTLED if final else 1.0) * unit and damping <= _FIRST_DAMPING
            travelled += abs(expected)
            was_predicted = abs(gain - expected) < max(expected / 4, _SETTLED * unit)
            kept = (done and not final) or (travelled < _STALE * unit and (done or was_predicted))
            fit = self._at(fit.theta + step, fit.data, accuracy, trace, free, fit if kept else None)
            if done:
                return replace(fit, converged=True)
            travelled = travelled if kept else 0.0
            if gain > expected / 2:
                is_small = damping <= _FIRST_DAMPING / _DAMPING_FACTOR
                damping = 0.0 if is_small else damping / _DAMPING_FACTOR
        return fit

    def ridge(self, fit: Iterate, final: bool = True, damping: float = 0.0) -> np.ndarray:
        """What is added to the information: a diagonal, or with a stated prior a matrix."""
        reach = _REACH[final] * np.maximum(self.evaluator.scales, abs(fit.theta))
        diagonal = reach**-2 + damping * fit.information.diagonal() / fit.variance
        diagonal += 0.0 if final else self.shrinking
        return fit.variance * self.space.precision_at(fit.theta, diagonal)

    def _prior(self, fit: Iterate, final: bool) -> tuple[Matrix, np.ndarray]:
        """Its precision and its score, in the units of the weighted residual."""
        shrinking = 0.0 if final else self.shrinking
        precision = as_matrix(self.space.precision_at(fit.theta, shrinking))
        pull = self.space.pull(fit.theta) - shrinking * fit.theta
        return fit.variance * precision, fit.variance * pull

    def _step(self, fit: Iterate, free: np.ndarray, damping: float, final: bool) -> np.ndarray:
        """A parameter that would cross a bound stops there, and the others are solved for again."""
        score = fit.score + self._prior(fit, final)[1]
        down, up = self.problem.lower - fit.theta, self.problem.upper - fit.theta
        free = free & ~((down >= 0) & (score < 0) | (up <= 0) & (score > 0))
        ridge, held = self.ridge(fit, final, damping), np.zeros(len(free))
        for _ in range(2):
            step = held + SparseInformation(fit.information, ridge, free).solve(
                score - fit.information @ held
            )
            if not (crossing := (step < down) | (step > up)).any():
                break
            held, free = np.where(crossing, np.clip(step, down, up), held), free & ~crossing
        longest = np.abs(step / np.maximum(self.evaluator.scales, np.abs(fit.theta))).max()
        return np.clip(step, down, up) / max(longest / _LONGEST, 1.0)

    def _at(
        self,
        theta: np.ndarray,
        data: Dataset,
        accuracy: Accuracy,
        trace: np.ndarray,
        free: np.ndarray,
        near: Iterate | None = None,
    ) -> Iterate:
        """With the derivatives of `near`, or else with new ones."""
        cost, trace = data.cost(trace), np.nan_to_num(trace)
        if near:
            jacobian, information = near.jacobian, near.information
        else:
            jacobian = self.evaluator.jacobian(theta, accuracy.jacobian_method, accuracy.until)
            information = data.information(trace, jacobian)
        squares = (data.tempered().residual(trace) ** 2).sum()
        variance = squares / max(data.count - free.sum(), data.count / 4, 1)
        least = 1.0 if self.data.likelihood.noise_is_known else self._least_noise() ** 2
        score = data.score(trace, jacobian)
        return Iterate(
            theta,
            data,
            accuracy,
            trace,
            cost,
            max(variance, least),
            jacobian,
            information,
            score,
            False,
            near.origin if near else theta,
        )

    def _least_noise(self) -> float:
        return self.problem.precision * self._signal + TINY_ROOT

    def _noise_at_first(self) -> float:
        """Before any fit, the noise is known from the shots, or taken to be small."""
        return 1.0 if self.data.likelihood.noise_is_known else self._signal / _FIRST_SIGNAL_TO_NOISE
