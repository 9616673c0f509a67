"""Parameters from one measured trace."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamid_jax.batch import on_device, once
from hamid_jax.errors import InputError, suggest
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.goodness import POOR, whiteness
from hamid_jax.estimate.polynomial import Markov, Paper
from hamid_jax.estimate.problem import OK, Estimator, Problem
from hamid_jax.estimate.spectral import Spectral
from hamid_jax.experiment import structure
from hamid_jax.experiment.candidates import Candidates
from hamid_jax.experiment.identification import Identification, Value
from hamid_jax.experiment.uncertainty import AS_GOOD, Uncertainty
from hamid_jax.machine import usable_cores
from hamid_jax.model.dynamics import derive
from hamid_jax.model.exact import minimal_order
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.realize.order import choose_order, singular_values
from hamid_jax.traces.io.read import read_trace
from hamid_jax.traces.record import Trace
from hamid_jax.traces.response import visible_poles
from hamid_jax.traces.sampling import lattice_positions

_UNREFINED: dict[str, Estimator] = {"paper": Paper, "markov": Markov, "spectral": Spectral}
_PRECISION = 1e-5  # a trace from an ODE solver is this far from exact, and smoothly so
_RESAMPLES = 256


def identify(
    trace: Any,
    model: ModelSource,
    *,
    time: str | None = None,
    dt: float | None = None,
    errors: Sequence[str] | None = None,
    estimator: str = "ml",
) -> Identification:
    """Estimate a model's parameters from a file, an array, a data frame or a dict of columns.

    Time is the first column, the column `time`, or 0, `dt`, 2·`dt`, … `errors` names columns of
    standard deviations to weight by.
    """
    if estimator != "ml" and estimator not in _UNREFINED:
        raise InputError(
            f"unknown estimator {estimator!r}; {suggest(estimator, ['ml', *_UNREFINED])}"
        )
    dynamics = derive(load_model(model))
    record = read_trace(trace, dynamics.channels, time=time, dt=dt, errors=errors)
    present = np.isfinite(record.values)
    if (fewest := present.sum(axis=0).min()) < 4:
        name = record.channels[present.sum(axis=0).argmin()]
        raise InputError(f"too few samples: {name!r} has {fewest}; every column needs at least 4")
    weights = present * 1.0 if record.errors is None else np.where(present, 1 / record.errors, 0.0)
    problem = Problem(dynamics, record.times, weights / weights.max(), precision=_PRECISION)
    values = np.where(present, record.values, 0.0)
    with on_device("auto", usable_cores()):
        other = _UNREFINED[estimator](problem) if estimator != "ml" else None
        result = _Reading(Fitter(problem), record, values).result()
        return _unrefined(result, estimator, other, problem, values) if other else result


class _Reading:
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

    def result(self) -> Identification:
        problem, fitter, names = self.problem, self.fitter, self.problem.names
        rivals = self._rivals(self.candidates.find())
        theta, cost = rivals.values[0], float(rivals.cost[0])
        fitted = once(type(fitter.response).trace, fitter.response, theta, fitter.sampling)
        residual = fitter.weights * (self.values - fitted)
        variance = max(cost / self.freedom, self.rounding)
        by_channel = (residual**2).sum(axis=0) / problem.present.sum(axis=0)
        noise = problem.present * np.maximum(by_channel * variance / (cost + 1e-300), 0)
        noise = np.maximum(noise * problem.present.sum(), self.rounding)
        poor = rivals.p_value[0] < POOR
        if not poor and once(whiteness, problem.present * 1.0, residual) < POOR:
            variance = max(cost, variance)  # tiny but smooth: it need not average out
            noise = np.full(noise.shape, variance)

        theta, stderr, lost = self._errors(theta, cost, variance, noise)
        fitted = once(type(fitter.response).trace, fitter.response, theta, fitter.sampling)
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
            residual_rms=_rms(problem, self.values - fitted),
            p_value=float(rivals.p_value[0]),
            routes=self.candidates.routes,
            warnings=self.warnings,
            fitted=fitted,
            singular_values=spectrum,
            _trace=self.record,
        )

    def _fastest(self, theta: np.ndarray) -> float:
        poles = visible_poles(self.problem.dynamics, theta, least=1e-3)
        return float(np.abs(poles.imag).max(initial=0.0))

    def _rivals(self, fits: Fit) -> Fit:
        """The fits as good as the best. Aliases count only if no slower fit is as good."""
        if not np.isfinite(fits.cost[0]):
            raise InputError(
                "the model's trace overflows at these times; check the time column, the bounds, "
                "and that rates have `min: 0`"
            )
        variance = max(fits.cost[0] / self.freedom, self.rounding)
        margin = AS_GOOD * (1 + 8 / self.freedom) * variance
        good = np.flatnonzero(fits.cost <= fits.cost[0] + margin)
        slow = [k for k in good if self._fastest(fits.values[k]) <= self.nyquist]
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
            images, listed = self.candidates.images(rival)
            whole &= listed
            for image in sorted(images, key=lambda x: ((x < 0).sum(), tuple(x < 0))):
                if not solutions or (np.abs(image - solutions) > apart).any(axis=1).all():
                    solutions.append(image)
        if not whole:
            self.warnings.append("more changes of sign fit as well; bound signs with `min: 0`")
        return solutions

    def _warn(self, theta: np.ndarray, stderr: np.ndarray, lost: np.ndarray, poor: bool) -> None:
        problem = self.problem
        if poor:
            self.warnings.append(
                "the residual is not noise, so the standard errors understate the error; the "
                "model may lack a term, a qubit, a decay, a contrast or an offset"
            )
        elif not self.candidates.confirmed and not lost.all():
            self.warnings.append("the search met this solution only once; others may fit as well")
        if not lost.all() and (share := self._fastest(theta) / self.nyquist) > 0.8:
            self.warnings.append(
                f"a line is at {share:.0%} of the Nyquist frequency and may be an alias; "
                "sample faster"
            )
        at_bound = ~lost & (
            np.minimum(theta - problem.lower, problem.upper - theta) < 0.01 * stderr
        )
        self.warnings += [f"{problem.names[k]} is at a bound" for k in np.flatnonzero(at_bound)]


def _rms(problem: Problem, residual: np.ndarray) -> float:
    """For each degree of freedom, which makes it an estimate of the noise."""
    present = residual[problem.present]
    return math.sqrt(present @ present / (len(present) - len(problem.names)))


def _unrefined(
    result: Identification, name: str, estimate: Any, problem: Problem, values: np.ndarray
) -> Identification:
    """Another estimator's values, with errors from rerunning it on the fit plus fresh noise."""
    noise = np.random.default_rng(0).normal(size=(_RESAMPLES, *values.shape))
    resampled = (result.fitted + result.residual_rms * noise) * problem.present
    found = estimate(np.concatenate([values[None], resampled]))
    theta, usable = found.values[0], np.isfinite(found.values).all(axis=1)
    if not usable[0] or usable.sum() < 3:
        raise InputError(f"{name} finds no estimate ({found.status[0]}); use --estimator ml")
    stderr = found.values[1:][usable[1:]].std(axis=0, ddof=1)
    at = {parameter: problem.names.index(parameter) for parameter in result.parameters}
    parameters = {p: Value(float(theta[k]), float(stderr[k])) for p, k in at.items()}
    best = {p: found.value for p, found in result.parameters.items()}
    solutions = [best, *result.alternatives]
    reach = {p: 6 * max(v.stderr, result.parameters[p].stderr) for p, v in parameters.items()}
    others = [s for s in solutions if any(abs(s[p] - theta[k]) > reach[p] for p, k in at.items())]
    warnings = result.warnings + [f"{name} is in doubt: {found.status[0]}"] * (
        found.status[0] != OK
    )
    if missed := len(others) == len(solutions):
        warnings.append(f"{name} is far from the best fit; use --estimator ml")
    fitted = problem.predict(theta)
    return replace(
        result,
        status="poor_fit" if missed else result.status,
        parameters=parameters,
        alternatives=others,
        residual_rms=_rms(problem, values - fitted),
        routes=[name],
        warnings=warnings,
        fitted=fitted,
    )
