"""`identify` with another estimator's values. If it gives no errors, they come from resampling."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from hamid_jax.api.conclusion import correlation_of
from hamid_jax.api.identification import Identification, value_of
from hamid_jax.data.dataset import Dataset
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.verdict import OK
from hamid_jax.inference.evidence import evidence_of
from hamid_jax.model.evaluate import Point
from hamid_jax.stats.residual_noise import CONFIDENCE, rms

_RESAMPLES = 256
_FAR = 6.0  # standard errors


def with_unrefined_values(
    result: Identification,
    name: str,
    estimator: DeviceEstimator,
    problem: Problem,
    data: Dataset,
) -> Identification:
    """`result` is that of `ml`, which also decides what is identifiable, and which terms exist."""
    values = data.values
    present = np.ones(values.shape, bool) if problem.present is None else problem.present
    found, rng = estimator(values[None] * present), np.random.default_rng(0)
    theta, status = found.values[0], OK if found.status is None else found.status[0]
    if found.stderr is None:  # it is run again on the best fit plus fresh noise
        noise = result.residual_rms * rng.normal(size=(_RESAMPLES, *values.shape))
        resampled = estimator((result.fitted + noise) * present).values
    else:  # only the errors are known, and no correlations
        draws = ndtri((np.arange(_RESAMPLES) + 0.5) / _RESAMPLES)[:, None].repeat(len(theta), 1)
        resampled = theta + found.stderr[0] * rng.permuted(draws / draws[:, 0].std(ddof=1), axis=0)
    at = {each: problem.names.index(each) for each in result.parameters | result.terms}
    resampled = resampled[np.isfinite(resampled[:, list(at.values())]).all(axis=1)]
    if not np.isfinite(theta).all() or len(resampled) < 2:
        raise InputError(f"{name} finds no estimate ({status}); use --estimator ml")

    def summary(value: float, others: np.ndarray) -> tuple[float, float, np.ndarray]:
        ends = np.quantile(others - np.median(others), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return value, others.std(ddof=1), value + ends

    parameters = {p: value_of(*summary(theta[k], resampled[:, k])) for p, k in at.items()}
    model = problem.dynamics.model
    formulas = {
        each: Point(model.symbols, np.vstack([theta, resampled]).T).polynomial(model.derived[each])
        + np.zeros(len(resampled) + 1)
        for each in result.derived
    }
    best = result.parameters | result.terms
    solutions = [{p: own.value for p, own in best.items()}, *result.alternatives]
    reach = {p: _FAR * max(own.stderr, best[p].stderr) for p, own in parameters.items()}
    others = [s for s in solutions if any(abs(s[p] - theta[k]) > reach[p] for p, k in at.items())]
    warnings = list(result.warnings)
    if status != OK:
        warnings.append(f"{name} is in doubt: {status}")
    if missed := len(others) == len(solutions):
        warnings.append(f"{name} is far from the best fit; use --estimator ml")
    fitted = result.fitted
    with suppress(UnsupportedError):  # clusters, at values far from any fit
        fitted = problem.predict(theta)
    covariance, kept = np.atleast_2d(np.cov(resampled.T)), np.array(list(at.values()), int)
    if found.stderr is not None:
        covariance = np.diag(np.diag(covariance))
    return replace(
        result,
        status="poor_fit" if missed else result.status,
        parameters={p: parameters[p] for p in result.parameters},
        terms={p: parameters[p] for p in result.terms},
        derived={each: value_of(*summary(found[0], found[1:])) for each, found in formulas.items()},
        correlation=correlation_of(
            list(at), covariance[np.ix_(kept, kept)], result.method is not None
        ),
        covariance=covariance[np.ix_(kept, kept)],
        alternatives=others,
        residual_rms=rms((values - fitted)[present], len(theta)),
        routes=[name],
        warnings=warnings,
        fitted=fitted,
        _model=replace(result._model, solutions=theta[None], covariance=np.nan_to_num(covariance)),
        _evidence=evidence_of(data, np.nan_to_num(fitted), result._evidence.parameters),
    )
