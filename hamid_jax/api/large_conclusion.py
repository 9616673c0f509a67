"""From a large device's fit to what `identify` reports of it."""

from dataclasses import replace

import numpy as np

from hamid_jax.api.conclusion import correlation_of, glitch_warnings, glitches_of
from hamid_jax.api.curve import FittedModel
from hamid_jax.api.identification import Approximation, Identification, Value, value_of
from hamid_jax.api.measured import Measured
from hamid_jax.errors import InputError
from hamid_jax.estimate.fitting.goodness import DOUBTFUL, POOR
from hamid_jax.estimate.large.bitstrings import bitstring_data
from hamid_jax.estimate.large.estimate import QUANTILE, Estimate, estimate_of
from hamid_jax.estimate.large.means import Means
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.searching.effort import effort_of
from hamid_jax.inference.residual import rms
from hamid_jax.inference.warnings import listed
from hamid_jax.model.evaluate import Point

_STEP = 1e-3  # of a standard error, for the slope of a derived value


def large_problem(measured: Measured, precision: float) -> tuple[Problem, Means]:
    dynamics, trace = measured.dynamics, measured.trace
    if measured.counts is None:
        data = Means(trace.times, measured.values, measured.weights, measured.likelihood)
    else:
        data = bitstring_data(dynamics, trace.times, measured.counts)
    rows = (trace.times, trace.settings, data.given > 0)
    return Problem(dynamics, *rows, data.likelihood, precision), data


def identify_large(
    measured: Measured, problem: Problem, data: Means, effort: str, robust: bool
) -> Identification:
    dynamics, trace = measured.dynamics, measured.trace
    if measured.counts is not None:
        means = np.where(data.given > 0, data.values, np.nan)
        trace = replace(trace, values=means, channels=dynamics.channels)
    found = estimate_of(problem, data, effort_of(effort), robust)
    fit, names, stderr = found.fit, dynamics.names, found.stderr
    if not np.isfinite(fit.cost):
        raise InputError(
            "the model's trace overflows at these times; check the times and the bounds"
        )
    used, early = fit.data.given > 0, (trace.times <= fit.accuracy.until)[:, None]
    intervals = np.clip(
        fit.theta + QUANTILE * stderr * np.array([[-1], [1]]), dynamics.lower, dynamics.upper
    )
    shown = np.flatnonzero(found.kept & ~found.unseen)
    values = {names[k]: value_of(fit.theta[k], stderr[k], intervals[:, k]) for k in shown}
    candidates, glitches = set(dynamics.model.candidates), glitches_of(trace, used | ~early)
    method = Approximation.of(problem, fit.accuracy)
    derived = {name: _derived(problem, found, name) for name in dynamics.model.derived}
    warnings = [
        *trace.notes,
        *measured.notes,
        *glitch_warnings(glitches),
        *_warnings(problem, found, method),
    ]
    warnings += [
        f"the data do not fix the derived value {n}" for n, own in derived.items() if not own
    ]
    return Identification(
        status=found.status,
        parameters={name: own for name, own in values.items() if name not in candidates},
        unidentifiable=[names[k] for k in np.flatnonzero(found.unseen)],
        alternatives=[
            {names[k]: float(other[k]) + 0.0 for k in shown} for other in found.alternatives
        ],
        order=0,
        residual_rms=rms((data.values - fit.trace)[used], len(shown)),
        p_value=found.goodness.p_value,
        routes=found.routes,
        warnings=warnings,
        derived={name: own for name, own in derived.items() if own},
        correlation=correlation_of(dynamics, found.covariance, shown),
        glitches=glitches,
        fitted=np.where(early, fit.trace, np.nan),
        singular_values=np.zeros(0),
        _trace=trace,
        _model=FittedModel(dynamics, fit.theta, measured.document),
        covariance=found.covariance[np.ix_(shown, shown)],
        terms={name: own for name, own in values.items() if name in candidates},
        limits={
            names[k]: float(found.limits[k]) if np.isfinite(found.limits[k]) else None
            for k in np.flatnonzero(~found.kept)
        },
        method=method,
    )


def _derived(problem: Problem, found: Estimate, name: str) -> Value | None:
    """To first order in the errors."""
    model, theta = problem.dynamics.model, found.fit.theta
    used = np.flatnonzero(problem.dynamics.used_in([model.derived[name]]))
    steps = _STEP * np.minimum(found.stderr, np.abs(theta) + _STEP * found.stderr)[used]
    points = theta[:, None].repeat(1 + len(used), axis=1)
    points[used, 1 + np.arange(len(used))] += steps
    value, *moved = (
        np.real(Point(model.symbols, points).polynomial(model.derived[name])) + 0 * points[0]
    )
    slopes = (np.array(moved) - value) / steps
    stderr = np.sqrt(slopes @ found.covariance[np.ix_(used, used)] @ slopes)
    if found.unseen[used].any() or not np.isfinite(value + stderr):
        return None
    return value_of(value, stderr, (value - QUANTILE * stderr, value + QUANTILE * stderr))


def _warnings(problem: Problem, found: Estimate, method: Approximation) -> list[str]:
    names, (p_value, site, dispersion) = np.array(problem.names), found.goodness
    where, blind = f" at site {site}" if site else "", ~found.kept & np.isinf(found.limits)
    pairs = np.array([f"{names[k]} from {names[j]}" for k, j in found.twins], str)
    room = np.minimum(found.fit.theta - problem.lower, problem.upper - found.fit.theta)
    at_bound = found.kept & ~found.unseen & (room <= 0)
    holds = {
        f"samples from t = {method.left_out_from or 0:g} on were left out, since no affordable "
        "method is accurate so late": method.left_out_from is not None,
        f"the residual{where} is not noise, so the standard errors understate the error; the model "
        "may lack a term, a decay or a readout error, which `candidates` and `readout` can find, "
        "or the first samples may be too late to start from": p_value < POOR,
        f"the residual{where} is doubtful (p = {p_value:.1g} as white noise); look at it with "
        "--plot": POOR <= p_value < DOUBTFUL,
        "the fit did not converge, so these values are not the best; give bounds about the values "
        "you expect": not found.fit.converged,
        "the data are too few to rule out other solutions, and the search did not settle on one; "
        "add shots, states or observables": found.in_doubt and p_value >= POOR,
        "the search met this solution only once; others may fit as well": p_value >= POOR
        and not (found.confirmed or found.in_doubt),
        f"the values scatter {np.sqrt(dispersion):.2g} times as much as shots alone would, so the "
        "errors are widened by that factor": dispersion > 1,
        f"the data bound {listed(names[found.loose])} so weakly that no standard error describes "
        "it; take more shots or states": found.loose.any(),
        f"the data are blind to {listed(names[blind])}, or cannot tell them from other terms; add "
        "states or observables": blind.any(),
        f"the data cannot tell {listed(pairs)}; add states or observables": len(pairs),
        f"at a bound: {listed(names[at_bound])}": at_bound.any(),
    }
    return [warning for warning, applies in holds.items() if applies]
