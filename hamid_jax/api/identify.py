"""Parameters from measured traces."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, cast, overload

import numpy as np

from hamid_jax import limits
from hamid_jax.api.conclusion import conclude
from hamid_jax.api.identification import Identification, bad_input
from hamid_jax.api.measured import Assumed, Measured, read_measured
from hamid_jax.api.unrefined import with_unrefined_values
from hamid_jax.data.dataset import Dataset
from hamid_jax.device.fallback import run_on
from hamid_jax.device.placement import placement, require
from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.errors import InputError, number
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.effort import effort_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.result import FitResult, Solver
from hamid_jax.io.long.columns import are_circuits
from hamid_jax.io.long.read import BIT_ORDERS
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.noise.shots import Shots
from hamid_jax.stats.likelihood import Likelihood
from hamid_jax.study.choice import Choice
from hamid_jax.study.registry import estimator_named
from hamid_jax.study.settings import group_config

_PRECISION = 1e-5  # a trace from an ODE solver is this far from exact, and smoothly so
_UNEQUAL_NOISE = 10  # between channels: past this, one would drown the others
_ENOUGH_SAMPLES = 16  # of a channel, to tell its noise
_REWEIGHTINGS = 2
_REMEMBERED = 8  # searches, so that a loop over traces of one experiment sets up only once

_searches: dict[Any, MaximumLikelihood] = {}


@dataclass(frozen=True)
class _Options:
    estimator: Choice
    effort: str
    robust: bool


class _Keywords(TypedDict, total=False):
    time: str | None
    dt: float | None
    errors: Sequence[str] | None
    estimator: str
    columns: Mapping[str, str] | None
    rows: str | slice | None
    shots: int | None
    robust: bool
    effort: str
    device: str
    bit_order: str | None
    absolute_errors: bool
    noise: str | Mapping[str, Any] | None


@overload
def identify(
    trace: Any, model: ModelSource, *, each: Literal[False] = False, **keywords: Unpack[_Keywords]
) -> Identification: ...
@overload
def identify(
    trace: Any, model: ModelSource, *, each: Literal[True], **keywords: Unpack[_Keywords]
) -> list[Identification]: ...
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
    bit_order: str | None = None,
    absolute_errors: bool = False,
    noise: str | Mapping[str, Any] | None = None,
) -> Identification | list[Identification]:
    """Estimate a model's parameters from measured means or bitstrings, with no starting guess.

    Args:
        trace: A file, an array, a data frame, an xarray object or a dict of columns, with a column
            for each channel or as a long table. Counts may also be a list of dicts with `state`,
            `basis`, `t` and a dict `counts`. A list of traces makes one fit.
        model: A model file, or a dict of the same shape.
        time: The column of times, if it is not the first.
        dt: The sampling period, if no column is time.
        errors: Columns of standard deviations to weight by: one for each channel, or one for all.
        estimator: `ml`, or another of docs/estimators.md for its values and errors.
        columns: Where channels and settings are, if not under their own names.
        rows: The rows to use, such as ":-2".
        shots: Each value is a mean of so many shots, and the likelihood is binomial.
        robust: Leave glitches out, and list them.
        each: Make one fit for each of a list of traces, and return a list. A trace that cannot
            be used has the status `bad_input`, and its error as a warning.
        effort: `thorough`, or `quick` as in a sweep.
        device: `auto`, `cpu` or `gpu`.
        bit_order: Of bases and outcomes: `site` for site 1 first, or `qiskit` for site 1 last.
        absolute_errors: The sizes of the errors count, and not only their ratios.
        noise: A sweep's noise whose likelihood to use, by name or as a dict with its options.

    Returns:
        The `status`, the `parameters` and any `terms` with their errors, and the `warnings`. It
        prints, and has `to_frame()`, `to_dict()`, `covariance`, `plot()` and `write_model()`.

    Raises:
        InputError: If the data or the model cannot be used. The message names the cause.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"w": {"value": 1.3, "min": 0}},
        ...     "hamiltonian": {"Z1": "w/2"},
        ...     "experiments": [{"state": "x+", "measure": {"sx": "X1"}}],
        ... }
        >>> fit = hamid_jax.identify(hamid_jax.simulate(model, sigma=0.05), model)
        >>> fit.status, round(fit.parameters["w"].value, 2)
        ('ok', 1.3)
    """
    sources = _each_source(trace) if each else [trace]
    reading = {"time": time, "dt": dt, "errors": errors, "columns": columns, "rows": rows}
    results = identify_each(
        sources,
        model,
        reading,
        estimator,
        effort,
        robust,
        shots,
        device,
        bit_order,
        absolute_errors,
        noise,
    )
    if results and all(isinstance(result, InputError) for result in results):
        raise cast(InputError, results[0])
    fits = [
        bad_input(f"trace {number} of {len(results)}: {result}")
        if isinstance(result, InputError)
        else result
        for number, result in enumerate(results, 1)
    ]
    return fits if each else fits[0]


def identify_each(
    sources: Sequence[Any],
    model: ModelSource,
    reading: Mapping[str, Any],
    estimator: str,
    effort: str,
    robust: bool,
    shots: float | None,
    device: str,
    bit_order: str | None = None,
    absolute_errors: bool = False,
    noise: str | Mapping[str, Any] | None = None,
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
    if bit_order not in (None, *BIT_ORDERS):
        raise InputError(f"bit_order is {bit_order!r}; choose from {', '.join(BIT_ORDERS)}")
    effort_of(effort)
    options, loaded = _Options(chosen, effort, bool(robust)), load_model(model)
    assumed = Assumed(shots, bool(absolute_errors), _likelihood_of(noise, shots))
    if loaded.experiments:
        cached_dynamics(loaded)  # a fault of the model's is no one file's

    results: dict[int, Identification | InputError] = {}
    experiments: dict[tuple[Any, ...], dict[int, Measured]] = {}
    for index, source in enumerate(sources):
        try:
            measured = read_measured(source, loaded, reading, assumed, bit_order)
            experiments.setdefault(measured.experiment(), {})[index] = measured
        except InputError as error:
            results[index] = error
    for alike in experiments.values():
        try:
            found = run_on(device, partial(_identify_alike, [*alike.values()], options))
            results.update(zip(alike, found, strict=True))
        except InputError as error:
            results.update(dict.fromkeys(alike, error))
    return [results[index] for index in range(len(sources))]


def _likelihood_of(noise: str | Mapping[str, Any] | None, shots: float | None) -> Likelihood | None:
    """For one shot, since the weights carry their number. None for the binomial one, whose
    outcomes the data show."""
    if noise is None:
        return None
    config = {key: value for key, value in group_config("noise", noise).items() if key != "shots"}
    chosen = Choice.of("noise", config.get("name", "noise"), config, 1.0)
    own = chosen.target(1.0, **chosen.options)
    own.check()
    if isinstance(own, Shots):
        if shots is None:
            raise InputError("the noise `shots` needs their number; give --shots")
        return None
    return own.likelihood()


def _each_source(traces: Any) -> list[Any]:
    if (
        isinstance(traces, str | os.PathLike | Mapping)
        or hasattr(traces, "columns")
        or hasattr(traces, "dims")
        or are_circuits(traces)
    ):
        return [traces]
    return list(traces)


def _identify_alike(traces: list[Measured], options: _Options) -> list[Identification | InputError]:
    ml, chosen = _estimator_for(traces[0], options), options.estimator
    is_ml = chosen.target is MaximumLikelihood
    other = None if is_ml else chosen.target(ml.problem, **chosen.options)
    results: list[Identification | InputError] = []
    for fitted, measured in _fit(ml.solver, traces):
        try:
            if isinstance(fitted, InputError):
                raise fitted
            result = conclude(fitted, measured, partial(_fit_of, ml.solver, measured))
            if other:
                result = with_unrefined_values(
                    result, chosen.name, other, ml.problem, measured.data.values
                )
            results.append(result)
        except InputError as error:
            results.append(error)
    return results


def _estimator_for(measured: Measured, options: _Options) -> MaximumLikelihood:
    key = (measured.experiment(), options.effort, options.robust, placement())
    if (ml := _searches.pop(key, None)) is None:
        data = measured.data
        problem = Problem(measured.dynamics, data.design, data.likelihood, _PRECISION)
        ml = MaximumLikelihood(problem, options.effort, options.robust)
    _searches[key] = ml
    for oldest in list(_searches)[:-_REMEMBERED]:
        _searches.pop(oldest, None)
    return ml


def _fit(solver: Solver, traces: list[Measured]) -> list[tuple[FitResult | InputError, Measured]]:
    """Traces whose channels turn out to have very unequal noise are fitted again."""
    results: dict[int, tuple[FitResult | InputError, Measured]] = {}
    pending = dict(enumerate(traces))
    for _ in range(1 + _REWEIGHTINGS):
        fits = solver.results([each.data for each in pending.values()])
        results.update(zip(pending, zip(fits, pending.values(), strict=True), strict=True))
        if not (pending := {k: again for k in pending if (again := _reweighted(*results[k]))}):
            break
    return [results[k] for k in range(len(traces))]


def _fit_of(solver: Solver, measured: Measured, data: Dataset) -> FitResult | None:
    """Of other data on the same design. None if they cannot be fitted."""
    found = _fit(solver, [replace(measured, data=data)])[0][0]
    return found if isinstance(found, FitResult) else None


def _reweighted(fitted: FitResult | InputError, measured: Measured) -> Measured | None:
    data = measured.data
    if measured.trace.errors is not None or data.likelihood.noise_is_known:
        return None
    if isinstance(fitted, InputError) or fitted.local.exact:
        return None
    counts = fitted.local.data.used.sum(axis=0)
    deviations = np.sqrt((fitted.local.residual**2).sum(axis=0) / np.maximum(counts, 1))
    deviations = np.maximum(deviations, _PRECISION**2 * deviations.max())
    # Among many short channels, some are ten times as quiet as others by chance.
    is_by_chance = counts.min() < min(len(counts), _ENOUGH_SAMPLES)
    if is_by_chance or deviations.max() <= _UNEQUAL_NOISE * deviations.min():
        return None
    note = "the columns' noise is very unequal, so each is weighted by its own"
    weights = data.weights / deviations
    return replace(measured, data=replace(data, weights=weights / weights.max()), notes=[note])
