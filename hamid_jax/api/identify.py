"""Parameters from measured traces."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from hamid_jax import limits
from hamid_jax.api.conclusion import conclude
from hamid_jax.api.identification import Identification
from hamid_jax.api.unrefined import with_unrefined_values
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.fallback import run_on
from hamid_jax.device.placement import accelerator_memory, placement, require
from hamid_jax.device.rows import first_rows, place_rows
from hamid_jax.dynamics.dynamics import Dynamics, cached_dynamics
from hamid_jax.errors import InputError, number
from hamid_jax.estimate.fitting.data import Data
from hamid_jax.estimate.ml import MaximumLikelihood
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.searching.effort import effort_of
from hamid_jax.inference.fitted import Fitted, fitted_traces
from hamid_jax.inference.weights import weights_of
from hamid_jax.io.read import read_trace
from hamid_jax.io.record import Trace
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.noise.binomial import Binomial
from hamid_jax.noise.likelihood import Likelihood
from hamid_jax.noise.outcomes import measured_outcomes
from hamid_jax.study.choice import Choice
from hamid_jax.study.registry import estimator_named

_PRECISION = 1e-5  # a trace from an ODE solver is this far from exact, and smoothly so
_FEWEST_SAMPLES = 4
_UNEQUAL_NOISE = 10  # between channels: past this, one would drown the others
_REWEIGHTINGS = 2
_REMEMBERED = 8  # searches, so that a loop over traces of one experiment sets up only once

_searches: dict[Any, MaximumLikelihood] = {}


@dataclass(frozen=True)
class _Options:
    estimator: Choice
    effort: str
    robust: bool
    shots: float | None


@dataclass(frozen=True)
class _Measured:
    trace: Trace
    weights: np.ndarray
    likelihood: Likelihood
    notes: list[str]

    @property
    def values(self) -> np.ndarray:
        return np.nan_to_num(self.trace.values)

    def experiment(self) -> tuple[bytes, ...]:
        """Equal for traces that can share a batch."""
        trace, outcomes = self.trace, jax.tree.leaves(self.likelihood)
        arrays = (trace.times, np.isfinite(trace.values), *trace.settings.values(), *outcomes)
        return tuple(np.asarray(array).tobytes() for array in arrays)


def identify(
    trace: Any,
    model: ModelSource,
    *,
    time: str | None = None,
    dt: float | None = None,
    errors: Sequence[str] | None = None,
    estimator: str = "ml",
    columns: Mapping[str, str] | None = None,
    rows: str | slice | None = None,
    shots: int | None = None,
    robust: bool = False,
    each: bool = False,
    effort: str = "thorough",
    device: str = "auto",
) -> Any:
    """Estimate a model's parameters from a file, an array, a data frame, an xarray object or a
    dict of columns.

    Time is the first column, the column `time`, or 0, `dt`, 2·`dt`, … `errors` names columns of
    standard deviations to weight by, and `shots` says that each value is a mean of so many.
    `columns` says where channels are, `rows` which rows to use, and `robust` leaves glitches out.

    A list of traces makes one fit. With `each`, it makes one fit each, and the result is a list.
    """
    sources = _each_source(trace) if each else [trace]
    reading = {"time": time, "dt": dt, "errors": errors, "columns": columns, "rows": rows}
    results = list(identify_each(sources, model, reading, estimator, effort, robust, shots, device))
    for result in results:
        if isinstance(result, InputError):
            raise result
    return results if each else results[0]


def identify_each(
    sources: Sequence[Any],
    model: ModelSource,
    reading: Mapping[str, Any],
    estimator: str,
    effort: str,
    robust: bool,
    shots: float | None,
    device: str,
) -> list[Identification | InputError]:
    """One result for each source. One that cannot be used gives its error, and stops no other."""
    chosen = estimator_named(estimator)
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"device is {device!r}; choose from auto, cpu, gpu")
    require(device)
    if shots is not None:
        shots = number("shots", shots, least=1, most=limits.SHOTS, whole=True)
        if reading["errors"]:
            raise InputError("both shots and errors are given; keep one, and shots if you can")
    effort_of(effort)
    options, dynamics = (
        _Options(chosen, effort, bool(robust), shots),
        cached_dynamics(load_model(model)),
    )

    results: dict[int, Identification | InputError] = {}
    experiments: dict[tuple[bytes, ...], dict[int, _Measured]] = {}
    for index, source in enumerate(sources):
        try:
            measured = _read(source, dynamics, reading, shots)
            experiments.setdefault(measured.experiment(), {})[index] = measured
        except InputError as error:
            results[index] = error
    for alike in experiments.values():
        try:
            found = run_on(device, partial(_identify_alike, dynamics, [*alike.values()], options))
            results.update(zip(alike, found, strict=True))
        except InputError as error:
            results.update(dict.fromkeys(alike, error))
    return [results[index] for index in range(len(sources))]


def _each_source(traces: Any) -> list[Any]:
    if (
        isinstance(traces, str | os.PathLike | Mapping)
        or hasattr(traces, "columns")
        or hasattr(traces, "dims")
    ):
        return [traces]
    return list(traces)


def _read(
    source: Any, dynamics: Dynamics, reading: Mapping[str, Any], shots: float | None
) -> _Measured:
    trace = read_trace(source, dynamics.channels, settings=dynamics.column_settings, **reading)
    counts = np.isfinite(trace.values).sum(axis=0)
    if counts.min() < _FEWEST_SAMPLES:
        name = trace.channels[counts.argmin()]
        raise InputError(
            f"too few samples: {name!r} has {counts.min()}; "
            f"every column needs at least {_FEWEST_SAMPLES}"
        )
    weights, notes = weights_of(trace, shots)
    likelihood = Likelihood()
    if shots is not None:
        likelihood = Binomial(1.0, *measured_outcomes(dynamics, trace.values, weights**2))
    return _Measured(trace, weights, likelihood, notes)


def _identify_alike(
    dynamics: Dynamics, traces: list[_Measured], options: _Options
) -> list[Identification | InputError]:
    ml = _search_for(dynamics, traces[0], options)
    chosen = options.estimator
    other = (
        None if chosen.target is MaximumLikelihood else chosen.target(ml.problem, **chosen.options)
    )
    # A CPU gains nothing from a larger batch, whose kernels would have to compile.
    wanted = 1 if accelerator_memory() is None else len(traces)
    capacity = capacity_for(wanted, 8 * ml.problem.sampling.present.size * len(dynamics.names))
    results: list[Identification | InputError] = []
    for first in range(0, len(traces), capacity):
        for fitted, measured in _fit(ml, traces[first : first + capacity], capacity):
            try:
                refit = partial(_fit_of_rows, ml, measured, capacity)
                result = conclude(fitted, measured.trace, measured.notes, ml.search, refit)
                if other:
                    result = with_unrefined_values(
                        result, chosen.name, other, ml.problem, measured.values
                    )
                results.append(result)
            except InputError as error:
                results.append(error)
    return results


def _search_for(dynamics: Dynamics, measured: _Measured, options: _Options) -> MaximumLikelihood:
    key = (dynamics, measured.experiment(), options.effort, options.robust, placement())
    if (ml := _searches.pop(key, None)) is None:
        trace, present = measured.trace, np.isfinite(measured.trace.values)
        problem = Problem(
            dynamics,
            trace.times,
            trace.settings,
            present,
            likelihood=measured.likelihood,
            precision=_PRECISION,
        )
        ml = MaximumLikelihood(problem, options.effort, options.robust)
    _searches[key] = ml
    for oldest in list(_searches)[:-_REMEMBERED]:
        _searches.pop(oldest, None)
    return ml


def _fit(
    ml: MaximumLikelihood, traces: list[_Measured], capacity: int
) -> list[tuple[Fitted, _Measured]]:
    """As one batch. Traces whose channels turn out to have very unequal noise are fitted again."""
    sampling = ml.problem.sampling
    results: dict[int, tuple[Fitted, _Measured]] = {}
    pending = dict(enumerate(traces))
    for _ in range(1 + _REWEIGHTINGS):
        values = np.array([each.values for each in pending.values()])
        arrays = (values, np.array([each.weights for each in pending.values()]))
        data = Data(*(place_rows(sampling.to_points(array), capacity) for array in arrays))
        fits = fitted_traces(
            ml.search.fitter, *ml.run(data, first_rows(len(values), capacity)), values
        )
        results.update(zip(pending, zip(fits, pending.values(), strict=True), strict=True))
        pending = {k: again for k in pending if (again := _reweighted(*results[k]))}
        if not pending:
            break
    return [results[k] for k in range(len(traces))]


def _fit_of_rows(
    ml: MaximumLikelihood, whole: _Measured, capacity: int, rows: np.ndarray
) -> Fitted:
    """The other rows get no weight, and a value that does not disturb the starts."""
    values = whole.trace.values
    level = np.nansum(values[rows], axis=0) / np.maximum(np.isfinite(values[rows]).sum(axis=0), 1)
    trace = replace(whole.trace, values=np.where(rows[:, None], values, level))
    return _fit(ml, [replace(whole, trace=trace, weights=whole.weights * rows[:, None])], capacity)[
        0
    ][0]


def _reweighted(fitted: Fitted, measured: _Measured) -> _Measured | None:
    if (
        measured.trace.errors is not None
        or measured.likelihood.noise_is_known
        or fitted.verdict.no_fit
        or fitted.exact
    ):
        return None
    deviations = np.sqrt((fitted.residual**2).sum(axis=0) / fitted.used.sum(axis=0))
    deviations = np.maximum(deviations, _PRECISION**2 * deviations.max())
    if deviations.max() <= _UNEQUAL_NOISE * deviations.min():
        return None
    note = "the columns' noise is very unequal, so each is weighted by its own"
    weights = measured.weights / deviations
    return replace(measured, weights=weights / weights.max(), notes=[note])
