"""What `identify` was given, with the model that goes with it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import (
    Dynamics,
    cached_dynamics,
    dynamics_of_text,
    without_matrices,
)
from hamid_jax.errors import InputError, suggest
from hamid_jax.io.long.read import (
    LongTable,
    TableRows,
    channel_names,
    check_entries,
    is_long,
    names_channels,
    read_long,
)
from hamid_jax.io.read import read_trace
from hamid_jax.io.record import Trace
from hamid_jax.io.weights import weights_of
from hamid_jax.model.model import Model
from hamid_jax.model.states import parse_state
from hamid_jax.noise.outcomes import measured_outcomes, stated_outcomes
from hamid_jax.stats.binomial import Binomial
from hamid_jax.stats.likelihood import KnownErrors, Likelihood

PLAIN_READING = dict.fromkeys(("time", "dt", "errors", "columns", "rows"))  # with no flags
_FEWEST_SAMPLES = 4  # of a channel, for the starts that look at its lines


@dataclass(frozen=True)
class Assumed:
    """What the user says of the noise."""

    shots: float | Mapping[str, float] | None = None  # of each value, or by channel
    absolute_errors: bool = False
    likelihood: Likelihood | None = None  # that of a named noise
    has_prior: bool = False  # of the trace's own


@dataclass(frozen=True)
class Measured:
    dynamics: Dynamics
    document: dict[str, Any]  # the model, with the experiments of a long table
    trace: Trace  # as it was read; of bitstrings, the means of their parities
    data: Dataset
    notes: list[str]
    rows: TableRows | None = None  # of a long table

    def experiment(self) -> tuple[Any, ...]:
        """Equal for traces that can share a batch."""
        design, outcomes = self.data.design, jax.tree.leaves(self.data.likelihood)
        arrays = (design.times, design.present, *design.settings.values(), *outcomes)
        given = (type(self.data.likelihood), self.data.prior is None, self.data.starts is None)
        return (self.dynamics, *given, *(np.asarray(array).tobytes() for array in arrays))


def read_measured(
    source: Any,
    model: Model,
    reading: Mapping[str, Any],
    assumed: Assumed,
    bit_order: str | None,
    is_plan: bool = False,
) -> Measured:
    """A table with a column for each of the model's channels, or else a long one. A plan is read as
    data that have its rows and shots, and values that mean nothing."""
    has_channels = bool(model.experiments) and not model.has_bitstrings
    by_channel = has_channels and (
        is_plan or names_channels(source, cached_dynamics(model).channels)
    )
    if by_channel and (found := _of_channels(source, model, reading, assumed, is_plan)):
        return found
    cure = "" if model.experiments else "; or add `experiments` to the model"
    failure = InputError(
        "the model has no `measure`, so the data must be a long table with the columns state, "
        f"observable, t and value, or state, basis, t, outcome and count{cure}"
    )
    if is_plan:
        failure = InputError(
            "a plan is a table with the columns channel, t and shots, or for bitstrings state, "
            "basis, t and shots; each setting has a column too"
        )
    elif has_channels and bit_order is None:
        dynamics = cached_dynamics(model)
        try:
            trace = read_trace(
                source, dynamics.channels, settings=dynamics.column_settings, **reading
            )
        except InputError as error:
            failure = error
            if not is_long(source):
                raise
        else:
            return _of_means(dynamics, model.document, trace, assumed)
    table = read_long(source, model.levels, _open_settings(model), reading, bit_order, (), is_plan)
    if table is None:
        raise failure
    if table.has_shots and assumed.shots is not None:
        raise InputError("the table has its own shots or counts; leave out --shots")
    document = model.document | {"experiments": _experiments(model, table)}
    document = _planned(document) if is_plan else document
    dynamics = dynamics_of_text(json.dumps(document))
    if table.counts is not None:
        if assumed.absolute_errors or assumed.likelihood:
            raise InputError(
                "bitstrings bring their own noise; leave out --noise and --absolute-errors"
            )
        check_entries(len(table.trace.times), len(dynamics.channels))
        design = Design(table.trace.times, table.trace.settings)
        data = Dataset.of_counts(dynamics.model, design, table.counts)
        means = np.where(data.used, data.values, np.nan)
        trace = replace(table.trace, values=means, channels=dynamics.channels)
        if data.used.sum(axis=0).min() < _FEWEST_SAMPLES and not _rests_on_a_prior(
            dynamics.model, assumed
        ):
            dynamics = without_matrices(dynamics)
        return Measured(dynamics, document, trace, data, [], table.rows)
    fewest = np.isfinite(table.trace.values).sum(axis=0).min()
    if fewest < _FEWEST_SAMPLES and not _rests_on_a_prior(model, assumed):
        dynamics = without_matrices(dynamics)
    assumed = replace(assumed, shots=1.0) if table.has_shots else assumed
    return replace(_of_means(dynamics, document, table.trace, assumed), rows=table.rows)


def _planned(document: dict[str, Any]) -> dict[str, Any]:
    """With `controls`, by which the fit knows that the rows were chosen for the model's prior."""
    return document | {"controls": document.get("controls", {})}


def _of_channels(
    source: Any, model: Model, reading: Mapping[str, Any], assumed: Assumed, is_plan: bool
) -> Measured | None:
    """A plan, filled in or not. The model keeps the channels that it names."""
    whole = cached_dynamics(model)
    settings = list(whole.column_settings)
    table = read_long(source, model.levels, settings, reading, None, whole.channels, is_plan)
    if table is None:
        return None
    if table.has_shots and assumed.shots is not None:
        raise InputError("the table has its own shots; leave out --shots")
    if not (is_plan or (table.trace.times > 0).any()):
        raise InputError("no row has a value at a time after 0; check the column `t`, and --rows")
    trace, experiments = table.trace, []
    for entry in model.document["experiments"]:
        if measure := {k: own for k, own in entry["measure"].items() if k in trace.channels}:
            experiments.append(entry | {"measure": measure})
    document = _planned(model.document | {"experiments": experiments})
    dynamics = dynamics_of_text(json.dumps(document))
    order = [trace.channels.index(name) for name in dynamics.channels]
    arrays = {key: getattr(trace, key) for key in ("values", "errors", "repeats")}
    arrays = {key: own[:, order] for key, own in arrays.items() if own is not None}
    trace = replace(trace, channels=dynamics.channels, **arrays)
    if is_plan:  # any value that its shots could have
        trace = replace(trace, values=trace.values + stated_outcomes(dynamics)[1])
    assumed = replace(assumed, shots=1.0) if table.has_shots else assumed
    rows = table.rows._replace(kinds=np.argsort(order)[table.rows.kinds])
    return replace(_of_means(dynamics, document, trace, assumed), rows=rows)


def _rests_on_a_prior(model: Model, assumed: Assumed) -> bool:
    """The search then starts from that, and needs no spectrum."""
    is_stated = assumed.has_prior or any(each.prior for each in model.parameters)
    return is_stated or model.controls is not None


def _shots_by_channel(shots: Any, channels: tuple[str, ...]) -> Any:
    if not isinstance(shots, Mapping):
        return 1.0 if shots is None else shots
    for name in shots.keys() - set(channels):
        raise InputError(f"shots names {name!r}, which is no channel; {suggest(name, channels)}")
    for name in set(channels) - shots.keys():
        raise InputError(f"shots has no entry for the channel {name!r}; give one for each")
    return np.array([shots[name] for name in channels])


def _open_settings(model: Model) -> list[str]:
    """A setting that all the model's experiments fix needs no column."""
    fixed = [each.settings for each in model.experiments] or [{}]
    return [
        name
        for name in model.settings
        if not all(own.get(name, np.nan) == fixed[0].get(name) for own in fixed)
    ]


def _experiments(model: Model, table: LongTable) -> list[dict[str, Any]]:
    """Each keeps the delay and so on of the model's own with its state, or else of the first."""
    found, names = [], channel_names(table.measured)
    for state, own in table.measured.items():
        like = _stated_for(model, state, table.trace.settings)
        kept = {key: like[key] for key in like if key not in ("state", "measure", "bases")}
        kept["settings"] = {
            k: v for k, v in like.get("settings", {}).items() if k not in table.trace.settings
        }
        kept = {key: entry for key, entry in kept.items() if entry or key == "sequence"}
        measured = (
            {"bases": own} if table.counts else {"measure": {next(names): {o: "1"} for o in own}}
        )
        found.append({"state": state, **kept, **measured})
    return found


def _stated_for(model: Model, state: str, settings: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A table's row does not say which sequence it had, so that must follow from the model."""
    stated, words = model.document.get("experiments") or [{}], parse_state(state, model.levels)
    pairs = list(zip(stated, model.experiments, strict=False))
    pairs = [p for p in pairs if [own for _, own in p[1].mixture] == [words]] or pairs
    pairs = [
        (entry, each)
        for entry, each in pairs
        if all(x in settings.get(name, [x]) for name, x in each.settings.items())
    ] or pairs
    if len({repr(each.sequence) for _, each in pairs}) > 1:
        raise InputError(
            f"the table's state {state!r} fits several experiments, whose sequences differ; write "
            "one sequence for each state, whose steps may use a setting, as in `angle: pi*echo`"
        )
    return pairs[0][0] if pairs else {}


def _of_means(
    dynamics: Dynamics, document: dict[str, Any], trace: Trace, assumed: Assumed
) -> Measured:
    counts = np.isfinite(trace.values).sum(axis=0)
    is_enough = _rests_on_a_prior(dynamics.model, assumed) and counts.min() > 0
    if counts.min() < _FEWEST_SAMPLES and dynamics.matrices is not None and not is_enough:
        name = trace.channels[counts.argmin()]
        raise InputError(
            f"too few samples: {name!r} has {counts.min()}; "
            f"every column needs at least {_FEWEST_SAMPLES}"
        )
    if assumed.shots is not None:
        trace = replace(trace, errors=None)
    weights, notes = weights_of(trace, _shots_by_channel(assumed.shots, trace.channels))
    likelihood = assumed.likelihood or Likelihood()
    if assumed.absolute_errors:
        if trace.errors is None:
            raise InputError("--absolute-errors needs the errors; name their column with --errors")
        likelihood = KnownErrors()
    elif assumed.shots is not None and assumed.likelihood is None:
        likelihood = Binomial(1.0, *measured_outcomes(dynamics, trace.values, weights**2))
    elif not likelihood.noise_is_known:  # only their ratios count
        weights = weights / weights.max()
    elif assumed.shots is None:
        raise InputError(
            "this noise needs the number of shots that each value is a mean of; give --shots"
        )
    for name, values in zip(trace.channels, trace.values.T, strict=True):
        likelihood.check(name, values[np.isfinite(values)])
    design = Design(trace.times, trace.settings, np.isfinite(trace.values))
    data = Dataset(design, np.nan_to_num(trace.values), weights, likelihood)
    return Measured(dynamics, document, trace, data, notes)
