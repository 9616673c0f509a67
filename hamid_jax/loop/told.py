"""A batch that a laboratory brings back, read and checked before anything is learnt from it."""

from typing import Any, NamedTuple

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.long.names import setting_column
from hamid_jax.io.long.read import LongTable, read_long
from hamid_jax.io.measured import PLAIN_READING
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.table import table_columns

Columns = dict[str, np.ndarray]

_ROUNDED = 1e-3  # of the distance between the outcomes, by which a printed mean may pass them


class Told(NamedTuple):
    columns: Columns  # a plan's with `value`, or a table of counts
    spent: float
    notes: tuple[str, ...]


def read_batch(
    source: Any, menu: Menu, outcomes: tuple[np.ndarray, np.ndarray], bit_order: str | None
) -> Told:
    """`outcomes` are each channel's low and high one."""
    model, has_counts = menu.dynamics.model, menu.dynamics.model.has_bitstrings
    channels = () if has_counts else menu.dynamics.channels
    table = read_long(source, model.levels, list(menu.settings), PLAIN_READING, bit_order, channels)
    if table is None or not table.has_shots or has_counts == (table.counts is None):
        kind = "state, basis, t, outcome and count" if has_counts else "channel, t, shots and value"
        raise InputError(f"a batch is a table with the columns {kind}, and one for each setting")
    if (table.trace.times < 0).any():
        raise InputError("a batch has a time before 0; correct it")
    return _of_counts(table, menu) if has_counts else _of_means(table, menu, outcomes)


def _of_means(table: LongTable, menu: Menu, outcomes: tuple[np.ndarray, np.ndarray]) -> Told:
    trace, names = table.trace, menu.dynamics.channels
    assert trace.repeats is not None
    places = np.array([names.index(name) for name in trace.channels])
    samples, own = np.nonzero(trace.repeats)
    values, channels, shots = trace.values[samples, own], places[own], trace.repeats[samples, own]
    low, high = (each[channels] for each in outcomes)
    for k in np.flatnonzero(np.abs((values - low) / (high - low) - 0.5) > 0.5 + _ROUNDED):
        raise InputError(
            f"{names[channels[k]]!r} at t = {trace.times[samples[k]]:g} has the value "
            f"{values[k]:g}, and its shots are {low[k]:g} or {high[k]:g}; give their mean"
        )
    by_channel = np.zeros((len(trace.times), len(names)))
    by_channel[:, places] = trace.repeats
    together = (by_channel[:, None] * menu.options.toarray()).max(axis=2).sum(axis=1)
    settings = {name: column[samples] for name, column in trace.settings.items()}
    measured = {"channel": np.array(names, object)[channels]}
    columns = table_columns(measured, trace.times[samples], settings, shots)
    return Told(
        columns | {"value": values.clip(low, high)}, together @ menu.cost(trace.times), trace.notes
    )


def _of_counts(table: LongTable, menu: Menu) -> Told:
    trace, counts, states = table.trace, table.counts, list(table.measured)
    assert counts is not None
    pairs = zip(counts.experiment, counts.basis, strict=True)
    columns = {
        "state": np.array(states, object)[counts.experiment],
        "basis": np.array([table.measured[states[k]][b] for k, b in pairs], object),
        "t": trace.times[counts.sample],
        **{
            setting_column(n, trace.settings): own[counts.sample]
            for n, own in trace.settings.items()
        },
        "outcome": np.array(["".join(map(str, row)) for row in counts.outcomes.tolist()], object),
        "count": counts.count.astype(np.int64),
    }
    return Told(columns, float(counts.count @ menu.cost(columns["t"])), trace.notes)


def joined(batches: list[Columns]) -> Columns:
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
