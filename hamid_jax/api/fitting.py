"""The work of `identify`: traces are read, those of one experiment are fitted together, and each
fit is concluded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.api.conclusion import conclude
from hamid_jax.api.identification import Identification
from hamid_jax.api.priors import Earlier, earlier_of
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
from hamid_jax.io.long.read import BIT_ORDERS
from hamid_jax.io.measured import PLAIN_READING, Assumed, Measured, read_measured
from hamid_jax.model.model import Model, ModelSource, load_model
from hamid_jax.noise.shots import Shots
from hamid_jax.stats.likelihood import Likelihood
from hamid_jax.stats.prior import drift_of
from hamid_jax.stats.whiteness import POOR
from hamid_jax.study.choice import Choice
from hamid_jax.study.registry import estimator_named
from hamid_jax.study.settings import group_config

_PRECISION = 1e-5  # a trace from an ODE solver is this far from exact, and smoothly so
_UNEQUAL_NOISE = 10  # between channels: past this, one would drown the others
_ENOUGH_SAMPLES = 16  # of a channel, to tell its noise
_REWEIGHTINGS = 2
_REMEMBERED = 8  # searches, so that a loop over traces of one experiment sets up only once

_searches: dict[Any, MaximumLikelihood] = {}

Results = list[Identification | InputError]


@dataclass(frozen=True)
class Request:
    """The arguments of `identify` that hold for all its traces."""

    reading: Mapping[str, Any] = field(default_factory=PLAIN_READING.copy)
    estimator: str = "ml"
    effort: str = "thorough"
    robust: bool = False
    device: str = "auto"
    bit_order: str | None = None
    absolute_errors: bool = False
    noise: str | Mapping[str, Any] | None = None

    def check(self) -> None:
        estimator_named(self.estimator)
        if self.device not in ("auto", "cpu", "gpu"):
            raise InputError(f"device is {self.device!r}; choose from auto, cpu, gpu")
        require(self.device)
        if self.bit_order not in (None, *BIT_ORDERS):
            raise InputError(
                f"bit_order is {self.bit_order!r}; choose from {', '.join(BIT_ORDERS)}"
            )
        effort_of(self.effort)


def for_each(given: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """Each trace's own arguments. A list has an entry for each, and anything else serves all."""
    columns = {}
    for name, value in given.items():
        is_list = isinstance(value, list | tuple) or np.ndim(value) == 1
        columns[name] = list(value) if is_list else [value] * count
        if len(columns[name]) != count:
            raise InputError(f"{name} has {len(value)} entries for {count} traces; give one each")
    return [{name: own[k] for name, own in columns.items()} for k in range(count)]


def identify_each(
    sources: Sequence[Any],
    model: ModelSource,
    request: Request,
    own: Sequence[Mapping[str, Any]],
    drift: Any = None,
) -> Results:
    """One result for each source, with its `own` shots, prior and start. One that cannot be used
    gives its error, and stops no other."""
    request.check()
    loaded = load_model(model)
    if loaded.experiments:
        cached_dynamics(loaded)  # a fault of the model's is no one file's
    known: dict[tuple[int, ...], tuple[Assumed, Earlier]] = {}
    results: dict[int, Identification | InputError] = {}
    measured: dict[int, Measured] = {}
    for index, (source, given) in enumerate(zip(sources, own, strict=True)):
        if (key := tuple(map(id, given.values()))) not in known:
            earlier = earlier_of(loaded, given["prior"], drift, given["start"])
            known[key] = _assumed(request, given["shots"]), earlier
        try:
            measured[index] = measured_with(source, loaded, request, *known[key])
        except InputError as error:
            results[index] = error
    results.update(zip(measured, fit_measured(list(measured.values()), request), strict=True))
    return [results[index] for index in range(len(sources))]


def identify_in_turn(
    sources: Sequence[Any],
    model: ModelSource,
    request: Request,
    own: Sequence[Mapping[str, Any]],
    drift: Any = None,
) -> Results:
    """Each fit is the next one's prior. A trace that fails or fits poorly passes nothing on, and
    the drift of its step adds to the next."""
    loaded, results, steps = load_model(model), Results(), 1
    names, widths = [each.name for each in loaded.parameters], drift_of(loaded, drift)
    if any(given["prior"] is not own[0]["prior"] for given in own):
        raise InputError("in a sequence each result is the next prior; give only the first prior")
    prior = own[0]["prior"] if own else None
    for source, given in zip(sources, own, strict=True):
        drifted = None if prior is None else dict(zip(names, widths * steps**0.5, strict=True))
        (found,) = identify_each([source], loaded, request, [{**given, "prior": prior}], drifted)
        results.append(found)
        is_usable = isinstance(found, Identification) and found.p_value >= POOR and found.parameters
        prior, steps = (found, 1) if is_usable else (prior, steps + 1)
    return results


def measured_with(
    source: Any, model: Model, request: Request, assumed: Assumed, earlier: Earlier
) -> Measured:
    if earlier.prior is not None:
        assumed = replace(assumed, has_prior=True)
    found = read_measured(source, model, request.reading, assumed, request.bit_order)
    data = replace(found.data, prior=earlier.prior, starts=earlier.starts)
    return replace(found, data=data, notes=[*found.notes, *earlier.notes])


def fit_measured(traces: list[Measured], request: Request) -> Results:
    experiments: dict[tuple[Any, ...], list[int]] = {}
    for index, measured in enumerate(traces):
        experiments.setdefault(measured.experiment(), []).append(index)
    results: dict[int, Identification | InputError] = {}
    for alike in experiments.values():
        try:
            work = partial(_identify_alike, [traces[index] for index in alike], request)
            results.update(zip(alike, run_on(request.device, work), strict=True))
        except InputError as error:
            results.update(dict.fromkeys(alike, error))
    return [results[index] for index in range(len(traces))]


def _assumed(request: Request, shots: Any) -> Assumed:
    def count(name: str, value: Any) -> float:
        return number(name, value, least=1, most=limits.SHOTS, whole=True)

    if shots is not None:
        if request.reading["errors"]:
            raise InputError("both shots and errors are given; keep one, and shots if you can")
        if isinstance(shots, Mapping):
            shots = {str(name): count(f"shots of {name}", own) for name, own in shots.items()}
        else:
            shots = count("shots", shots)
    return Assumed(shots, bool(request.absolute_errors), _likelihood_of(request.noise, shots))


def _likelihood_of(noise: str | Mapping[str, Any] | None, shots: Any) -> Likelihood | None:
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


def _identify_alike(traces: list[Measured], request: Request) -> Results:
    ml, chosen = _estimator_for(traces[0], request), estimator_named(request.estimator)
    is_ml = chosen.target is MaximumLikelihood
    if not is_ml and (ml.problem.own_priors or ml.problem.space.stated is not None):
        raise InputError(
            f"{chosen.name} takes no prior; use --estimator ml, or leave the prior out"
        )
    other = None if is_ml else chosen.target(ml.problem, **chosen.options)
    results: list[Identification | InputError] = []
    for fitted, measured in _fit(ml.solver, traces):
        try:
            if isinstance(fitted, InputError):
                raise fitted
            result = conclude(fitted, measured, partial(_fit_of, ml.solver, measured))
            if other:
                result = with_unrefined_values(
                    result, chosen.name, other, ml.problem, measured.data
                )
            results.append(result)
        except InputError as error:
            results.append(error)
    return results


def _estimator_for(measured: Measured, request: Request) -> MaximumLikelihood:
    key = (measured.experiment(), request.effort, bool(request.robust), placement())
    if (ml := _searches.pop(key, None)) is None:
        data = measured.data
        problem = Problem(measured.dynamics, data.design, data.likelihood, _PRECISION)
        problem = replace(problem, own_priors=data.prior is not None)
        ml = MaximumLikelihood(problem, request.effort, bool(request.robust))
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
    return replace(
        measured,
        data=replace(data, weights=weights / weights.max()),
        notes=list(dict.fromkeys([*measured.notes, note])),
    )
