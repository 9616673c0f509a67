"""From one trace's fit to what `identify` reports of it."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.api.identification import Identification, Value, value_of
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.fit.result import FitResult
from hamid_jax.fit.search.structure import CLEAR_WITHIN
from hamid_jax.fit.verdict import status_of
from hamid_jax.floats import TINY, TINY_ROOT
from hamid_jax.inference.conflict import tested_against_prior
from hamid_jax.inference.derived import derived_value
from hamid_jax.inference.evidence import evidence_of
from hamid_jax.inference.omissions import find_omissions
from hamid_jax.inference.outliers import Outliers, Refit, end_rows, glitches_in, inverted_bits
from hamid_jax.inference.solutions import solutions_of
from hamid_jax.inference.uncertainty import Uncertainty, assess, left_to_prior, nothing_known
from hamid_jax.inference.warnings import (
    fit_warnings,
    listed,
    no_solution_warning,
    noise_warnings,
    omission_warning,
    sequence_warnings,
    shifts_by,
    solution_warnings,
    term_warnings,
)
from hamid_jax.io.measured import Measured
from hamid_jax.io.record import Trace
from hamid_jax.model.model import Model
from hamid_jax.realize.order import choose_order, singular_values
from hamid_jax.stats.residual_noise import rms
from hamid_jax.stats.whiteness import DOUBTFUL, POOR, Whiteness

_MOST_HANKEL_BLOCKS = 16  # channels and settings that go into the singular values
_MOST_GLITCHES_NAMED = 10
_MOST_CORRELATED, _STRONG = 100, 0.3  # parameters whose correlations are all listed; else these
_HARMFUL = 3.0  # standard errors: a fit is not `ok` if an omission moves a value further
_OVERDISPERSED = 4.0  # times the variance of shots: a fit is poor if an omission explains so much
_NO_SHOT_NOISE = 100.0  # likewise: so large a residual is a misfit, however white it looks
_UNEXPLAINED = 0.5  # of the signal's power: a poor fit that leaves more has found nothing


def conclude(fitted: FitResult, measured: Measured, refit: Refit) -> Identification:
    fitted, conflict = tested_against_prior(fitted, refit)
    fitted, p_value = _tested(fitted)
    problem, local, names = fitted.problem, fitted.local, fitted.problem.names
    trace, moves = measured.trace, not fitted.verdict.no_dynamics
    found = assess(fitted) if moves else nothing_known(fitted)
    solutions, method = solutions_of(fitted, found), local.forward.approximation()
    is_early = (trace.times <= local.forward.until)[:, None]
    glitches = glitches_of(trace, local.data.used | ~is_early)
    doubts = _doubts(fitted, found, p_value, trace, refit)
    theta, shown = solutions.points[0], np.flatnonzero(local.free & ~found.unidentifiable)
    signs = np.where(theta * found.theta < 0, -1.0, 1.0)
    intervals = np.sort(found.intervals * signs[:, None], axis=1)
    values = {names[k]: value_of(theta[k], found.stderr[k], intervals[k]) for k in shown}
    derived, underived = _derived(fitted, theta, found, moves)
    verdict = fitted.verdict._replace(
        poor_fit=doubts.is_poor,
        unidentifiable=found.unidentifiable,
        loose=(fitted.verdict.loose | found.open_ended | solutions.endless) & ~found.unidentifiable,
        other_solution=len(solutions.points) > 1 or bool(fitted.terms and fitted.terms.substitutes),
        unconfirmed=fitted.verdict.unconfirmed or fitted.verdict.uncertain_line,
        uncertain_line=False,
    )
    warnings = [*conflict, *trace.notes, *measured.notes]
    warnings += glitch_warnings(problem.dynamics.model, glitches)
    if method.left_out_from is not None:
        warnings.append(
            f"samples from t = {method.left_out_from:g} on were left out, since no affordable "
            "method is accurate so late"
        )
    warnings += [*doubts.warnings, *term_warnings(fitted), *solution_warnings(fitted, solutions)]
    warnings += [f"the data do not fix the derived value {name}" for name in underived]
    model = local.trace if found.theta is fitted.theta else local.forward.linearize(found.theta)[0]
    covariance = (found.covariance * signs * signs[:, None])[np.ix_(shown, shown)]
    has_lines = problem.dynamics.matrices is not None and not problem.dynamics.model.has_bitstrings
    spectrum, order = _order(fitted, moves) if has_lines else (np.zeros(0), 0)
    candidates = set(problem.dynamics.model.candidates)
    limits = (
        {} if fitted.terms is None else dict(zip(names, fitted.terms.limits.tolist(), strict=True))
    )
    deviations = np.sqrt(local.noise.variances) / np.where(local.data.used, local.weights, np.nan)
    unfixed = len(found.null) if len(found.null) else int((found.unidentifiable & local.free).sum())
    return Identification(
        status=str(status_of(verdict)),
        parameters={name: own for name, own in values.items() if name not in candidates},
        unidentifiable=[names[k] for k in np.flatnonzero(found.unidentifiable)],
        alternatives=[
            {names[k]: float(other[k]) + 0.0 for k in shown} for other in solutions.points[1:]
        ],
        order=order,
        residual_rms=rms((local.data.values - model)[local.data.used], int(local.free.sum())),
        p_value=p_value,
        routes=fitted.routes,
        warnings=warnings,
        derived=derived,
        correlation=correlation_of(list(values), covariance, is_sparse=not has_lines),
        glitches=glitches,
        fitted=np.where(is_early, model, np.nan),
        singular_values=spectrum,
        _trace=trace,
        _model=_fitted_model(measured.document, found, solutions.points, deviations),
        _evidence=evidence_of(local.data, model, int(local.free.sum()) - unfixed),
        _deviations=deviations,
        covariance=rescaled(covariance, found.stderr[shown]),
        terms={name: own for name, own in values.items() if name in candidates},
        limits={
            names[k]: limits[names[k]] if np.isfinite(limits[names[k]]) else None
            for k in np.flatnonzero(~local.free)
        },
        method=None if has_lines else method,
        periods={names[k]: period for k, period in solutions.periods.items()},
        not_done=doubts.not_done,
        from_prior=[names[k] for k in shown[left_to_prior(fitted, found.stderr)[shown]]],
    )


def _fitted_model(
    document: dict[str, Any], found: Uncertainty, solutions: list[np.ndarray], noise: np.ndarray
) -> FittedModel:
    """With the errors as they are reported, and a null direction for whatever gets no value."""
    own = np.sqrt(np.diag(found.covariance))
    is_widened = ~found.unidentifiable & np.isfinite(found.stderr) & (own > 0)
    factors = np.where(is_widened, found.stderr / np.where(own > 0, own, 1), 1.0)
    signs = np.where(solutions[0] * found.theta < 0, -1.0, 1.0)
    null = found.null[(found.null[:, found.unidentifiable] != 0).any(axis=1)]
    alone = np.flatnonzero(found.unidentifiable & ~null.any(axis=0))
    covariance = found.covariance * np.outer(factors * signs, factors * signs)
    covariance[alone] = covariance[:, alone] = 0
    null = np.vstack([null * signs, np.eye(len(own))[alone]])
    return FittedModel(document, np.array(solutions), covariance, null, float(np.nanmedian(noise)))


class _Doubts(NamedTuple):
    is_poor: bool
    warnings: list[str]
    not_done: list[str]


def _doubts(
    fitted: FitResult, found: Uncertainty, p_value: float, trace: Trace, refit: Refit
) -> _Doubts:
    """What the residual says against the fit. Once a cause explains it, no lesser one is sought."""
    local, is_poor, not_done = fitted.local, p_value < POOR, []
    outliers = Outliers([], False) if local.exact else glitches_in(fitted)
    omissions_of = cache(partial(find_omissions, fitted))
    cause = end_rows(fitted, trace, refit)
    if cause and any(each.leaves_only_noise for each in omissions_of().found):
        cause = None  # a faulty preparation or readout shows most in the first rows
    is_unexplained, is_far = (local.unexplained > share for share in (_UNEXPLAINED, CLEAR_WITHIN))
    if local.data.likelihood.noise_is_known and is_unexplained:
        is_poor |= local.variance > _NO_SHOT_NOISE
    if is_poor and is_far and not cause:
        cause = inverted_bits(fitted, refit)
    is_astray = is_poor and not cause and (is_unexplained or (is_far and not fitted.confirmed))
    if is_astray and not is_unexplained:  # unless an omission removes over half of the misfit
        is_astray = all(each.gain < local.data.count for each in omissions_of().found)
    if cause:
        is_poor, warnings = True, [cause]
    elif is_astray:
        warnings = [no_solution_warning(fitted, is_unexplained), *outliers.warnings]
    elif fitted.verdict.no_dynamics:
        warnings = [
            "the trace shows no dynamics that the model explains above noise",
            *outliers.warnings,
        ]
    else:
        omissions, untested = omissions_of()
        warnings = fit_warnings(fitted, found, p_value) + noise_warnings(
            fitted, trace, bool(omissions)
        )
        warnings += [omission_warning(fitted, found, each) for each in omissions]
        if any(each.leaves_only_noise for each in omissions):
            is_poor |= local.variance > _OVERDISPERSED  # which may have hidden every value
        else:
            warnings += outliers.warnings
        is_poor |= outliers.move_a_value
        is_poor |= any(shifts_by(each, fitted, found).max() > _HARMFUL for each in omissions)
        not_done = [f"the tests for {each}" for each in untested]
    if found.unprofiled.any():
        names = np.array(fitted.problem.names)[found.unprofiled]
        not_done.append(f"profiles of {listed(names)}, whose intervals are therefore symmetric")
    faults = sequence_warnings(fitted)
    return _Doubts(is_poor or bool(faults), warnings + faults, not_done)


def rescaled(covariance: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """With the same correlations, and these standard errors."""
    deviations = np.sqrt(np.diag(covariance)) + TINY_ROOT
    matrix = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix * stderr * stderr[:, None]


def correlation_of(
    names: list[str], covariance: np.ndarray, is_sparse: bool
) -> dict[str, dict[str, float]]:
    """If it `is_sparse` and the parameters are many, only the strong ones."""
    matrix = rescaled(covariance, np.ones(len(names))) + 0.0
    least = _STRONG if is_sparse and len(names) > _MOST_CORRELATED else 0.0
    return {
        name: {names[k]: float(row[k]) for k in np.flatnonzero(~(np.abs(row) < least))}
        for name, row in zip(names, matrix, strict=True)
    }


def _tested(fitted: FitResult) -> tuple[FitResult, float]:
    """With its p-value. The search's own is a bound, which holds far out in the tail and is nearly
    1 for most right models. Short of the tail, that of `stats/serial.py` takes its place.

    The spectral test takes the noise to be even; where it plainly is not, it is made again.
    """
    local, problem, p_value = fitted.local, fitted.problem, float(fitted.best.p_value)
    is_spectral = fitted.refits_are_batched and isinstance(problem.residual_test, Whiteness)
    if is_spectral and (local.exact or p_value < DOUBTFUL):
        evened = problem.sampling.to_points(local.residual / np.sqrt(local.noise.variances + TINY))
        again = float(to_host(call(Whiteness.p_value, problem.residual_test, evened)))
        if local.exact and not again >= POOR:  # tiny but smooth: it need not average out
            least = max(float((local.residual**2).sum()), local.variance)
            fitted = replace(fitted, local=replace(local, least_variance=least))
        p_value = max(p_value, again)
    if p_value < DOUBTFUL or local.exact:
        return fitted, p_value
    return fitted, max(local.serial.p_value, DOUBTFUL)


def _derived(
    fitted: FitResult, theta: np.ndarray, found: Uncertainty, moves: bool
) -> tuple[dict[str, Value], list[str]]:
    """Those that the data fix, and the names of the others."""
    dynamics, fixed = fitted.problem.dynamics, {}
    for name, formula in dynamics.model.derived.items():
        if moves and (each := derived_value(dynamics, formula, theta, found, fitted.quantile)):
            fixed[name] = value_of(*each)
    return fixed, [name for name in dynamics.model.derived if name not in fixed]


def glitches_of(trace: Trace, used: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "channel": trace.channels[channel],
            "time": float(trace.times[sample]),
            "value": float(trace.values[sample, channel]),
            **(
                {"settings": {name: float(s[sample]) for name, s in trace.settings.items()}}
                if trace.settings
                else {}
            ),
        }
        for sample, channel in np.argwhere(np.isfinite(trace.values) & ~used)
    ]


def glitch_warnings(model: Model, glitches: list[dict[str, Any]]) -> list[str]:
    warnings = []
    if model.has_bitstrings:  # whole rows go, and a channel's name ends in its state's number
        states = [entry["state"] for entry in model.document["experiments"]]
        rows = dict.fromkeys(
            (each["channel"].rpartition("(")[2][:-1], each["time"]) for each in glitches
        )
        named = [f"of the state '{states[int(k) - 1]}' at t = {time:g}" for k, time in rows]
        return [f"the counts {listed(np.array(named))} were left out, as glitches"] if rows else []
    for channel in dict.fromkeys(each["channel"] for each in glitches):
        times = [f"{each['time']:g}" for each in glitches if each["channel"] == channel]
        when = ", ".join(times[:_MOST_GLITCHES_NAMED])
        when += ", …" if len(times) > _MOST_GLITCHES_NAMED else ""
        noun = "glitch was" if len(times) == 1 else "glitches were"
        warnings.append(f"{len(times)} {noun} left out of {channel!r}, at time {when}")
    return warnings


def _order(fitted: FitResult, moves: bool) -> tuple[np.ndarray, int]:
    """The Hankel singular values of the data, and how many stand above the noise."""
    problem, grid, data = fitted.problem, fitted.problem.grid, fitted.local.data

    def spectrum_of(values: np.ndarray) -> np.ndarray:
        even = np.asarray(grid.resampling.apply(problem.sampling.to_points(values)))[
            ..., : max(grid.counts)
        ]
        middle = even[:, len(grid.counts) // 2]  # one setting's traces, as others have other poles
        return singular_values(middle[:_MOST_HANKEL_BLOCKS].T)

    spectrum = spectrum_of(np.where(data.used, data.values, fitted.local.trace))
    has_poles = problem.dynamics.constant and problem.dynamics.linear
    most = minimal_order(problem.dynamics) if has_poles else len(spectrum)
    order = choose_order(spectrum, most)
    if moves and not order:  # a fit sees weaker lines than singular values do
        of_fit = spectrum_of(fitted.local.trace)
        order = int((of_fit > of_fit[0] / 2).sum())
    return spectrum, order
