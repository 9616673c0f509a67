"""One search of a trace, and the verdict on what it found."""

import math
from dataclasses import replace

import numpy as np

from hamid_jax.batch import once
from hamid_jax.errors import InputError
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.goodness import POOR, whiteness
from hamid_jax.estimate.problem import OK
from hamid_jax.experiment import structure
from hamid_jax.experiment.candidates import Candidates
from hamid_jax.experiment.identification import Identification, Value
from hamid_jax.experiment.residual import glitches, relative_variances, rms
from hamid_jax.experiment.uncertainty import AS_GOOD, Uncertainty
from hamid_jax.io.record import Trace
from hamid_jax.model.exact import minimal_order
from hamid_jax.realize.order import choose_order, singular_values
from hamid_jax.traces.response import visible_poles
from hamid_jax.traces.sampling import RESOLVED_TURN, lattice_positions

_UNEQUAL_NOISE = 10
_FINEST_LATTICE = 2**17


class Reading:
    def __init__(self, fitter: Fitter, record: Trace, values: np.ndarray) -> None:
        self.fitter, self.problem, self.record, self.values = fitter, fitter.problem, record, values
        self.warnings = list(record.notes)
        self.candidates = Candidates(fitter, values)
        self.freedom = int(self.problem.present.sum()) - len(self.problem.names)
        weights = fitter.weights
        level = (weights**2 * values).sum(axis=0) / (weights**2).sum(axis=0)
        self.swing = float(((weights * (values - level)) ** 2).sum())
        self.rounding = 1e-18 * self.swing / self.freedom + 1e-26 * (values**2).mean() + 1e-200
        times = self.problem.times
        self.even = lattice_positions(times) is not None
        self.nyquist = np.pi / (fitter.sampling.step if self.even else np.median(np.diff(times)))
        self.rivals = self._rivals(self.candidates.find())
        self.fitted = self._fitted(self.rivals.values[0])
        self.residual = weights * (values - self.fitted)
        self.variances = (self.residual**2).sum(axis=0) / self.problem.present.sum(axis=0)
        self.exact = self.rivals.cost[0] <= self.problem.precision**2 * self.swing + self.rounding

    def revised(self) -> Fitter | None:
        """For another search, if the lattice was too coarse or the channels' noise too unequal."""
        problem, step, weights = self.problem, self.fitter.sampling.step, self.fitter.weights
        if not self.even:
            fastest = self._fastest(self.rivals.values[0])
            if self.rivals.p_value[0] < POOR:  # the true line may be one that the lattice hid
                fastest = max(fastest, self.nyquist)
            if fastest * step > 1.01 * RESOLVED_TURN:
                finer = RESOLVED_TURN / fastest / 2
                if np.ptp(problem.times) / finer < _FINEST_LATTICE:
                    return Fitter(problem, finer)
        deviations = np.sqrt(self.variances + self.rounding)
        unequal = deviations.max() > _UNEQUAL_NOISE * deviations.min()
        if unequal and self.record.errors is None and not self.exact:
            weights = weights / deviations
            return Fitter(replace(problem, weights=weights / weights.max()), step)
        return None

    def result(self) -> Identification:
        problem, rivals, names = self.problem, self.rivals, self.problem.names
        theta, cost, present = rivals.values[0], float(rivals.cost[0]), problem.present
        variance = max(cost / self.freedom, self.rounding)
        shares = relative_variances(present, self.residual, self.fitted)
        noise = present * shares * self.variances * present.sum() / self.freedom
        noise = np.maximum(noise, self.rounding)
        p_value = float(once(whiteness, present * 1.0, self.residual / np.sqrt(shares)))
        if self.exact and not p_value >= POOR:
            variance = max(cost, variance)  # tiny but smooth: it need not average out
            noise = np.full(noise.shape, variance)
        p_value = max(float(rivals.p_value[0]), p_value)
        poor = p_value < POOR

        theta, stderr, lost = self._errors(theta, cost, variance, noise)
        fitted = self._fitted(theta)
        solutions = self._solutions(np.vstack([theta, rivals.values]), stderr, lost)
        self._warn(theta, stderr, lost, poor)
        spectrum = singular_values(problem.grid.fill(self.values[None])[0])
        kept = np.flatnonzero(~lost)
        outcomes = {"poor_fit": poor, "partial": lost.any(), "ambiguous": len(solutions) > 1}
        return Identification(
            status=next((status for status, holds in outcomes.items() if holds), OK),
            parameters={names[k]: Value(float(solutions[0][k]), float(stderr[k])) for k in kept},
            unidentifiable=[names[k] for k in np.flatnonzero(lost)],
            alternatives=[{names[k]: float(other[k]) for k in kept} for other in solutions[1:]],
            order=choose_order(spectrum, minimal_order(problem.dynamics)),
            residual_rms=rms(problem, self.values - fitted),
            p_value=p_value,
            routes=self.candidates.routes,
            warnings=self.warnings,
            fitted=fitted,
            singular_values=spectrum,
            _trace=self.record,
        )

    def _fitted(self, theta: np.ndarray) -> np.ndarray:
        response = self.fitter.response
        return once(type(response).trace, response, theta, self.fitter.sampling)

    def _fastest(self, theta: np.ndarray) -> float:
        poles = visible_poles(self.problem.dynamics, theta, least=1e-3)
        return float(np.abs(poles.imag).max(initial=0.0))

    def _rivals(self, fits: Fit) -> Fit:
        """The fits as good as the best. Without bounds every line has endless aliases, so those
        count only if no slower fit is as good."""
        if not np.isfinite(fits.cost[0]):
            raise InputError(
                "the model's trace overflows at these times; check the time column, the bounds, "
                "and that rates have `min: 0`"
            )
        variance = max(fits.cost[0] / self.freedom, self.rounding)
        margin = AS_GOOD * (1 + 8 / self.freedom) * variance
        good = np.flatnonzero(fits.cost <= fits.cost[0] + margin)
        slow = [k for k in good if self._fastest(fits.values[k]) <= self.nyquist]
        turning = self.candidates.search.starts.turning
        if np.isfinite(self.problem.upper - self.problem.lower)[turning].all():
            slow += [k for k in good if k not in slow]
        return Fit(*(part[slow or good] for part in fits))

    def _errors(
        self, theta: np.ndarray, cost: float, variance: float, noise: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        dynamics, size = self.problem.dynamics, len(theta)
        # Free frequencies gain this much on noise by finding its highest peaks.
        chance = 20 + 2 * size + 3 * math.log(self.freedom + size)
        flat = self.swing - cost < chance * variance and self.swing > cost / 2
        if self.candidates.search.starts.moving.any() and (flat or self.swing <= self.rounding):
            self.warnings.append("the trace shows no dynamics that the model explains above noise")
            return theta, np.full(size, np.inf), np.ones(size, bool)
        frequency = float(self.candidates.survey.frequency[0])
        generic = structure.generic_point(dynamics, 0, frequency)
        blind = structure.unidentifiable(structure.blind_directions(dynamics, generic))
        scales = self.candidates.scales
        return Uncertainty(self.fitter, self.values, theta, cost, variance, scales).assess(
            noise, blind
        )

    def _solutions(
        self, rivals: np.ndarray, stderr: np.ndarray, lost: np.ndarray
    ) -> list[np.ndarray]:
        """The distinct ones, best first; among mirror images, the most positive first."""
        apart = np.where(lost, np.inf, 3 * stderr + 1e-7 * self.candidates.scales)
        solutions: list[np.ndarray] = []
        whole = True
        for rival in rivals:
            # So close to a solution, a fit is as good merely by lying in the same valley.
            if solutions and (np.abs(rival - solutions) <= 1.5 * apart).all(axis=1).any():
                continue
            images, listed = self.candidates.images(rival)
            whole &= listed
            for image in sorted(images, key=lambda x: ((x < 0).sum(), tuple(x < 0))):
                if not solutions or (np.abs(image - solutions) > apart).any(axis=1).all():
                    solutions.append(image)
        if not whole:
            self.warnings.append("more changes of sign fit as well; bound signs with `min: 0`")
        return solutions

    def _warn(self, theta: np.ndarray, stderr: np.ndarray, lost: np.ndarray, poor: bool) -> None:
        problem, fastest = self.problem, self._fastest(theta)
        if poor:
            self.warnings.append(
                "the residual is not noise, so the standard errors understate the error; the "
                "model may lack a term, a qubit, a decay, a contrast or an offset"
            )
        elif not self.candidates.confirmed and not lost.all():
            self.warnings.append("the search met this solution only once; others may fit as well")
        if not lost.all() and (share := fastest / self.nyquist) > 0.8:
            self.warnings.append(
                f"a line is at {share:.0%} of the Nyquist frequency and may be an alias; "
                "sample faster"
            )
        if not self.even and fastest * self.fitter.sampling.step > 2 * RESOLVED_TURN:
            raise InputError(
                "these uneven times span too many periods to fit; leave out the latest samples"
            )
        if not self.exact:
            self.warnings += glitches(problem, self.residual)
        if self.record.errors is None and np.ptp(self.fitter.weights[problem.present]):
            self.warnings.append(
                "the columns' noise is very unequal, so each is weighted by its own"
            )
        at_bound = ~lost & (
            np.minimum(theta - problem.lower, problem.upper - theta) < 0.01 * stderr
        )
        self.warnings += [f"{problem.names[k]} is at a bound" for k in np.flatnonzero(at_bound)]
