"""From one trace's fit to what `identify` reports of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hamid_jax.api.curve import FittedModel
from hamid_jax.api.identification import Identification, Value, value_of
from hamid_jax.api.measured import Measured
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.errors import InputError
from hamid_jax.estimate.fitting.goodness import DOUBTFUL, POOR, Whiteness
from hamid_jax.estimate.problem import OK
from hamid_jax.estimate.searching.search import Search
from hamid_jax.floats import TINY, TINY_ROOT
from hamid_jax.inference.derived import derived_value
from hamid_jax.inference.fitted import Fitted
from hamid_jax.inference.omissions import find_omissions
from hamid_jax.inference.outliers import Outliers, end_rows, glitches_in
from hamid_jax.inference.residual import rms, variances
from hamid_jax.inference.solutions import solutions_of
from hamid_jax.inference.uncertainty import Uncertainty, assess, nothing_known
from hamid_jax.inference.warnings import (
    fit_warnings,
    no_solution_warning,
    omission_warning,
    sequence_warnings,
)
from hamid_jax.io.record import Trace
from hamid_jax.realize.order import choose_order, singular_values

_MOST_HANKEL_BLOCKS = 16  # channels and settings that go into the singular values
_MOST_GLITCHES_NAMED = 10
_MOST_CORRELATED, _STRONG = 100, 0.3  # parameters whose correlations are all listed; else these
_UNEXPLAINED = 0.5  # of the signal's power: a poor fit that leaves more has found nothing


def conclude(
    fitted: Fitted,
    measured: Measured,
    search: Search,
    refit: Callable[[np.ndarray], Fitted],
) -> Identification:
    """`refit` searches anew, on the rows of a mask alone."""
    problem, verdict, names = fitted.problem, fitted.verdict, fitted.problem.names
    trace, notes = measured.trace, measured.notes
    if verdict.no_fit:
        raise InputError(
            "the model's trace overflows at these times; check the time column, the bounds, and "
            "that rates have `min: 0`"
            + ". Or a step or an average varies too fast to integrate; use a rotating frame"
            * problem.dynamics.model.is_pulsed
        )
    noise, p_value = _noise_and_p_value(fitted)
    poor, moves = p_value < POOR, not verdict.no_dynamics
    found = assess(fitted, noise) if moves else nothing_known(fitted)
    solutions = solutions_of(fitted, found)
    glitches = glitches_of(trace, fitted.used)

    warnings = [*trace.notes, *notes, *glitch_warnings(glitches)]
    outliers = Outliers([], False) if fitted.exact else glitches_in(fitted)
    if calibration := end_rows(fitted, trace, refit):
        poor = True
        warnings.append(calibration)
    elif poor and (fitted.residual**2).sum() > _UNEXPLAINED * fitted.signal_energy:
        warnings += [no_solution_warning(fitted), *outliers.warnings]
    elif not moves:
        warnings += ["the trace shows no dynamics that the model explains above noise"]
        warnings += outliers.warnings
    else:
        confirmed = fitted.hits >= search.effort.agreements or search.structure.unique
        warnings += fit_warnings(fitted, found, p_value, poor, confirmed)
        omissions = [] if fitted.exact else find_omissions(fitted, noise)
        warnings += [omission_warning(fitted, found, each) for each in omissions]
        warnings += outliers.warnings
        poor |= outliers.move_a_value
    if faults := sequence_warnings(fitted):
        warnings, poor = warnings + faults, True
    if not solutions.complete:
        warnings.append("more changes of sign fit as well; bound signs with `min: 0`")

    theta, kept = solutions.points[0], np.flatnonzero(~found.unidentifiable)
    signs = np.where(theta * found.theta < 0, -1.0, 1.0)
    intervals = np.sort(found.intervals * signs[:, None], axis=1)
    derived, underived = _derived(fitted, theta, found, moves)
    loose = (verdict.from_bounds | found.open_ended) & ~found.unidentifiable
    doubts = verdict.uncertain_line or verdict.unconfirmed or loose.any()
    outcomes = {
        "poor_fit": poor,
        "partial": found.unidentifiable.any(),
        "ambiguous": len(solutions.points) > 1 or doubts,
    }
    model = (
        fitted.trace if found.theta is fitted.theta else problem.predictor.linearize(found.theta)[0]
    )
    covariance = found.covariance * signs * signs[:, None]
    spectrum, order = _order(fitted, moves)
    return Identification(
        status=next((status for status, holds in outcomes.items() if holds), OK),
        parameters={names[k]: value_of(theta[k], found.stderr[k], intervals[k]) for k in kept},
        unidentifiable=[names[k] for k in np.flatnonzero(found.unidentifiable)],
        alternatives=[
            {names[k]: float(other[k]) + 0.0 for k in kept} for other in solutions.points[1:]
        ],
        order=order,
        residual_rms=rms((fitted.values - model)[fitted.used], len(names)),
        p_value=p_value,
        routes=fitted.outcome.routes,
        warnings=warnings + [f"the data do not fix the derived value {name}" for name in underived],
        derived=derived,
        correlation=correlation_of(problem.dynamics, covariance, kept),
        glitches=glitches,
        fitted=model,
        singular_values=spectrum,
        _trace=trace,
        _model=FittedModel(problem.dynamics, found.theta, measured.document),
        covariance=rescaled(covariance[np.ix_(kept, kept)], found.stderr[kept]),
    )


def rescaled(covariance: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """With the same correlations, and these standard errors."""
    deviations = np.sqrt(np.diag(covariance)) + TINY_ROOT
    matrix = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix * stderr * stderr[:, None]


def correlation_of(
    dynamics: Dynamics, covariance: np.ndarray, kept: np.ndarray
) -> dict[str, dict[str, float]]:
    """Of a large device with many parameters, only the strong ones."""
    matrix = rescaled(covariance[np.ix_(kept, kept)], np.ones(len(kept))) + 0.0
    names = [dynamics.names[k] for k in kept]
    least = _STRONG * (dynamics.is_large and len(kept) > _MOST_CORRELATED)
    return {
        name: {names[k]: float(row[k]) for k in np.flatnonzero(~(np.abs(row) < least))}
        for name, row in zip(names, matrix, strict=True)
    }


def _noise_and_p_value(fitted: Fitted) -> tuple[np.ndarray, float]:
    """The search's test takes the noise to be even. Where it plainly is not, it is tested again."""
    noise, p_value = variances(fitted), float(fitted.best.p_value)
    if fitted.exact or p_value < DOUBTFUL:
        sampling = fitted.problem.sampling
        evened = sampling.to_points(fitted.residual / np.sqrt(noise + TINY))
        again = float(to_host(call(Whiteness.p_value, fitted.fitter.setup.whiteness, evened)))
        if fitted.exact and not again >= POOR:  # tiny but smooth: it need not average out
            noise = fitted.used * max(
                float((fitted.residual**2).sum()), float(fitted.best.variance)
            )
        p_value = max(p_value, again)
    return noise, p_value


def _derived(
    fitted: Fitted, theta: np.ndarray, found: Uncertainty, moves: bool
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


def glitch_warnings(glitches: list[dict[str, Any]]) -> list[str]:
    warnings = []
    for channel in dict.fromkeys(each["channel"] for each in glitches):
        times = [f"{each['time']:g}" for each in glitches if each["channel"] == channel]
        listed = ", ".join(times[:_MOST_GLITCHES_NAMED]) + ", …" * (
            len(times) > _MOST_GLITCHES_NAMED
        )
        noun = "glitch was" if len(times) == 1 else "glitches were"
        warnings.append(f"{len(times)} {noun} left out of {channel!r}, at time {listed}")
    return warnings


def _order(fitted: Fitted, moves: bool) -> tuple[np.ndarray, int]:
    """The Hankel singular values of the data, and how many stand above the noise."""
    problem, grid = fitted.problem, fitted.problem.grid

    def spectrum_of(values: np.ndarray) -> np.ndarray:
        even = np.asarray(grid.resampling.apply(problem.sampling.to_points(values)))[
            ..., : max(grid.counts)
        ]
        middle = even[:, len(grid.counts) // 2]  # one setting's traces, as others have other poles
        return singular_values(middle[:_MOST_HANKEL_BLOCKS].T)

    spectrum = spectrum_of(np.where(fitted.used, fitted.values, fitted.trace))
    has_poles = problem.dynamics.constant and problem.dynamics.linear
    most = minimal_order(problem.dynamics) if has_poles else len(spectrum)
    order = choose_order(spectrum, most)
    if moves and not order:  # a fit sees weaker lines than singular values do
        of_fit = spectrum_of(fitted.trace)
        order = int((of_fit > of_fit[0] / 2).sum())
    return spectrum, order
