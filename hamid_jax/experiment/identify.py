"""Parameters from one measured trace."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamid_jax.batch import on_device
from hamid_jax.errors import InputError, suggest
from hamid_jax.estimate.fit import Fitter
from hamid_jax.estimate.polynomial import Markov, Paper
from hamid_jax.estimate.problem import OK, Estimator, Problem
from hamid_jax.estimate.spectral import Spectral
from hamid_jax.experiment.identification import Identification, Value
from hamid_jax.experiment.reading import Reading
from hamid_jax.experiment.residual import rms
from hamid_jax.io.read import read_trace
from hamid_jax.machine import usable_cores
from hamid_jax.model.dynamics import derive
from hamid_jax.model.model import ModelSource, load_model

_UNREFINED: dict[str, Estimator] = {"paper": Paper, "markov": Markov, "spectral": Spectral}
_PRECISION = 1e-5  # a trace from an ODE solver is this far from exact, and smoothly so
_RESAMPLES = 256
_REVISIONS = 2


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
        reading = Reading(Fitter(problem), record, values)
        for _ in range(_REVISIONS):
            if revised := reading.revised():
                reading = Reading(revised, record, values)
        result = reading.result()
        return _unrefined(result, estimator, other, problem, values) if other else result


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
        residual_rms=rms(problem, values - fitted),
        routes=[name],
        warnings=warnings,
        fitted=fitted,
    )
