"""`identify` with an estimator that gives no errors of its own: they come from resampling."""

from dataclasses import replace

import numpy as np

from hamid_jax.api.conclusion import correlation_of
from hamid_jax.api.identification import Identification, value_of
from hamid_jax.errors import InputError
from hamid_jax.estimate.estimator import DeviceEstimator
from hamid_jax.estimate.problem import OK, Problem
from hamid_jax.inference.fitted import CONFIDENCE
from hamid_jax.inference.residual import rms
from hamid_jax.model.evaluate import Point

_RESAMPLES = 256
_FAR = 6.0  # standard errors


def with_unrefined_values(
    result: Identification,
    name: str,
    estimator: DeviceEstimator,
    problem: Problem,
    values: np.ndarray,
) -> Identification:
    """The estimator's values, with errors from rerunning it on the best fit plus fresh noise."""
    present = problem.predictor.present
    noise = np.random.default_rng(0).normal(size=(_RESAMPLES, *values.shape))
    found = estimator(
        np.concatenate([values[None], result.fitted + result.residual_rms * noise]) * present
    )
    assert found.status is not None
    theta, usable = found.values[0], np.isfinite(found.values).all(axis=1)
    if not usable[0] or usable.sum() < 3:
        raise InputError(f"{name} finds no estimate ({found.status[0]}); use --estimator ml")
    resampled = found.values[1:][usable[1:]]

    def summary(value: float, others: np.ndarray) -> tuple[float, float, np.ndarray]:
        ends = np.quantile(others - np.median(others), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return value, others.std(ddof=1), value + ends

    at = {parameter: problem.names.index(parameter) for parameter in result.parameters}
    parameters = {p: value_of(*summary(theta[k], resampled[:, k])) for p, k in at.items()}
    model = problem.dynamics.model
    formulas = {
        each: Point(model.symbols, np.vstack([theta, resampled]).T).polynomial(model.derived[each])
        + np.zeros(len(resampled) + 1)
        for each in result.derived
    }
    solutions = [{p: best.value for p, best in result.parameters.items()}, *result.alternatives]
    reach = {
        p: _FAR * max(own.stderr, result.parameters[p].stderr) for p, own in parameters.items()
    }
    others = [s for s in solutions if any(abs(s[p] - theta[k]) > reach[p] for p, k in at.items())]
    warnings = result.warnings + [f"{name} is in doubt: {found.status[0]}"] * int(
        found.status[0] != OK
    )
    if missed := len(others) == len(solutions):
        warnings.append(f"{name} is far from the best fit; use --estimator ml")
    fitted = problem.predict(theta)
    covariance, kept = np.atleast_2d(np.cov(resampled.T)), np.array(list(at.values()), int)
    return replace(
        result,
        status="poor_fit" if missed else result.status,
        parameters=parameters,
        derived={each: value_of(*summary(found[0], found[1:])) for each, found in formulas.items()},
        correlation=correlation_of(problem.dynamics, covariance, kept),
        covariance=covariance[np.ix_(kept, kept)],
        alternatives=others,
        residual_rms=rms((values - fitted)[present], len(theta)),
        routes=[name],
        warnings=warnings,
        fitted=fitted,
        _model=replace(result._model, theta=theta),
    )
