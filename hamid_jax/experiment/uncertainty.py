"""Standard errors of one fit, checked by refitting wherever the linear theory is in doubt."""

from dataclasses import dataclass

import numpy as np

from hamid_jax.batch import once
from hamid_jax.estimate.bound import pseudo_inverse, without_rounding
from hamid_jax.estimate.fit import POLISH, Fit, Fitter

AS_GOOD = 16.0  # in χ²: the true solution trails the best by more than this once in 30,000

_LOOSE = 0.02  # of a parameter's scale; a larger standard error is checked
_LADDER = (0.03, 0.1, 0.3, 1.0)
_FLAT = 4.0  # in χ²; a parameter that can move by its whole scale for this is not identified
_NOISE_PEAK = 28.0  # in χ²: what a line can gain by finding the highest peak of the noise
_MOST_CHECKED = 12
_REFIT = POLISH._replace(evaluations=25, gain=0.02)


@dataclass(frozen=True)
class Uncertainty:
    fitter: Fitter
    trace: np.ndarray
    theta: np.ndarray
    cost: float
    variance: float
    scales: np.ndarray

    def assess(self, noise: np.ndarray, blind: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values to report, their errors, and which are lost. `noise` holds variances."""
        inverse, null = pseudo_inverse(self._rows(self.theta))
        stderr = np.sqrt(inverse**2 @ noise.ravel())
        linear = np.where(np.linalg.norm(null, axis=0) > 1e-5, np.inf, stderr)
        lost, spread = blind.copy(), np.zeros(len(stderr))
        looseness = np.where(blind, 0.0, linear / self.scales)
        checked = np.argsort(-looseness)[: min((looseness > _LOOSE).sum(), _MOST_CHECKED)]
        lost |= (looseness > 0.5) & ~np.isin(np.arange(len(lost)), checked)
        if len(checked):
            flat, spread, own = self._profile(checked)
            lost[checked] |= flat
            stderr[checked] = np.minimum(linear[checked], np.maximum(own, spread[checked]))
        theta, hidden, shifts = self._switch_off(np.where(blind, 0.0, linear))
        return theta, np.maximum.reduce([stderr, spread, shifts]), lost | hidden

    def _rows(self, theta: np.ndarray) -> np.ndarray:
        response = self.fitter.response
        jacobian = once(type(response).linearize, response, theta, self.fitter.sampling)[1]
        return without_rounding(jacobian * self.fitter.weights, self.scales).reshape(len(theta), -1)

    def _held(self, starts: np.ndarray, which: np.ndarray, values: np.ndarray) -> Fit:
        """Refits, each with one parameter held at a value."""
        problem, held = self.fitter.problem, np.eye(len(self.theta), dtype=bool)[which]
        lower = np.maximum(problem.lower, self.theta - 8 * self.scales)
        upper = np.minimum(problem.upper, self.theta + 8 * self.scales)
        bounds = np.where(held, values[:, None], lower), np.where(held, values[:, None], upper)
        return self.fitter(self.trace, starts, self.scales, bounds=bounds, effort=_REFIT)

    def _rise(self, fit: Fit) -> np.ndarray:
        return np.maximum((fit.cost - self.cost) / self.variance, 0)

    def _implied(self, fit: Fit, within: np.ndarray) -> np.ndarray:
        """The standard errors that would put these refits where they are."""
        distances = (
            np.abs(fit.values - self.theta) / np.sqrt(np.maximum(self._rise(fit), 1))[:, None]
        )
        return distances[within].max(axis=0, initial=0.0)

    def _profile(self, checked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Walk each parameter away both ways, refitting the rest, until the fit objects."""
        problem, which = self.fitter.problem, checked.repeat(2)
        centre, sides = self.theta[which], np.tile([1.0, -1.0], len(checked))
        points = np.tile(self.theta, (len(which), 1))
        going, rises = np.arange(len(which)), np.full(len(which), np.inf)
        spread, own, moved = np.zeros(len(self.theta)), np.zeros(len(which)), np.zeros(len(which))
        for rung in _LADDER:
            mine = which[going]
            values = centre[going] + sides[going] * rung * self.scales[mine]
            values = np.clip(values, problem.lower[mine], problem.upper[mine])
            fit = self._held(points[going], mine, values)
            points[going], rises[going] = fit.values, self._rise(fit)
            moved[going] = np.abs(values - centre[going])
            own[going] = np.maximum(own[going], moved[going] / np.sqrt(np.maximum(rises[going], 1)))
            spread = np.maximum(spread, self._implied(fit, rises[going] < AS_GOOD))
            if not len(going := going[rises[going] < AS_GOOD]):
                break
        freedom = (moved * (rises < _FLAT)).reshape(-1, 2).sum(axis=1)
        return freedom >= 0.99 * self.scales[checked], spread, own.reshape(-1, 2).max(axis=1)

    def _switch_off(self, stderr: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where a coupling may be zero, what lies behind it was fitted to noise: take it as 0."""
        problem = self.fitter.problem
        allowed = (problem.lower <= 0) & (problem.upper >= 0)
        small = np.flatnonzero(allowed & (np.abs(self.theta) < 12 * stderr))[:_MOST_CHECKED]
        hidden = np.zeros(len(self.theta), bool)
        if not len(small):
            return self.theta, hidden, hidden * 0.0
        fit = self._held(np.tile(self.theta, (len(small), 1)), small, np.zeros(len(small)))
        plausible = self._rise(fit) < _NOISE_PEAK
        for k in np.flatnonzero(plausible):
            # A nudge tells a parameter with no effect from one that sits at a turning point.
            nudge = 0.01 * self.scales * (np.arange(len(hidden)) != small[k])
            unseen = ~self._rows(fit.values[k] + nudge).any(axis=1) & (nudge > 0)
            hidden |= unseen
            plausible[k] = unseen.any()
        theta = fit.values[plausible][fit.cost[plausible].argmin()] if hidden.any() else self.theta
        return theta, hidden, self._implied(fit, plausible)
