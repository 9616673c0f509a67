"""From long tables to the experiments that they describe, and their means or counts."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.io.assign import about
from hamid_jax.io.cells import listed, shown
from hamid_jax.io.choose import combinations
from hamid_jax.io.formats.detect import File, load_file
from hamid_jax.io.long.columns import Column, Columns, are_circuits, columns_of
from hamid_jax.io.long.names import setting_column
from hamid_jax.io.long.outcomes import outcomes_of
from hamid_jax.io.names import find, is_time_name
from hamid_jax.io.read import parsed
from hamid_jax.io.record import Trace
from hamid_jax.io.request import parse_rows
from hamid_jax.model.bases import Counts, parse_basis
from hamid_jax.model.operators import parse_product
from hamid_jax.model.states import parse_state
from hamid_jax.model.sums import repeated

BIT_ORDERS = ("site", "qiskit")
_NAMES = ("state", "observable", "basis", "t", "value", "shots", "error", "outcome", "count")
_COUNTS = ("counts", "n", "shots", "frequency", "freq", "occurrences")  # other names of `count`
_SMALLEST_ERROR = 1 / 30  # of the median: a smaller one is 0 because all shots agreed


@dataclass(frozen=True)
class LongRequest:
    levels: tuple[int, ...]
    settings: tuple[str, ...]
    sources: Mapping[str, str]  # the columns that have other names
    rows: slice
    bit_order: str | None
    channels: tuple[str, ...] = ()  # the model's, if the rows name those, and no states
    is_plan: bool = False  # whether the rows say only what is to be measured

    def source_of(self, name: str) -> str:
        return self.sources.get(name, name)

    @property
    def heads(self) -> list[str]:
        names = ("channel", "shots", "value") if self.channels else _NAMES[:3]
        return [self.source_of(name) for name in names]


class TableRows(NamedTuple):
    """Where each row of a table went, in the table's own order."""

    samples: np.ndarray
    kinds: np.ndarray  # its channel, or its basis among those of all states in turn
    shots: np.ndarray


class LongTable(NamedTuple):
    measured: dict[str, list[str]]  # each state's observables, or its bases
    trace: Trace  # with no channels if it has counts; `repeats` are the shots if it `has_shots`
    counts: Counts | None
    has_shots: bool
    rows: TableRows


class _Rows(NamedTuple):
    """Of one source."""

    states: Column
    measured: Column
    numbers: dict[str, np.ndarray]
    outcomes: np.ndarray | None
    notes: list[str]


def read_long(
    source: Any,
    levels: tuple[int, ...],
    settings: Sequence[str],
    reading: Mapping[str, Any],
    bit_order: str | None,
    channels: tuple[str, ...] = (),
    is_plan: bool = False,
) -> LongTable | None:
    """None if the source, or the first of a list, is no long table. With the model's `channels`, it
    must have a column `channel`, as a plan has. The values of a plan are 0, and each of its
    circuits has all its shots in one outcome."""
    names, given = _loaded(source)
    flagged = {"t": reading["time"], "error": next(iter(reading["errors"] or ()), None)}
    sources = {**(reading["columns"] or {}), **{k: str(v) for k, v in flagged.items() if v}}
    rows = parse_rows(reading["rows"])
    request = LongRequest(levels, tuple(settings), sources, rows, bit_order, channels, is_plan)
    found = parsed(_read, names, given, request) if given else None
    if found and reading["dt"] is not None:
        raise InputError("a long table has its times in the column `t`; leave out --dt")
    return found


def is_long(source: Any) -> bool:
    """Whether it has a long table's columns, whatever its rows hold."""
    try:
        names, given = _loaded(source)
        return bool(given) and parsed(_has_columns, names[:1], given[:1], None)
    except InputError:
        return False


def names_channels(source: Any, channels: tuple[str, ...]) -> bool:
    """Whether it has a column `channel` with the name of one of these. Asked of every trace, so
    what plainly has none is not parsed."""
    first = source[0] if isinstance(source, list | tuple) and len(source) else source
    if not isinstance(first, str | os.PathLike):
        keys = first if isinstance(first, Mapping) else getattr(first, "columns", ())
        if not any(str(key).strip().lower() == "channel" for key in keys):
            return False
    try:
        names, (item,) = _loaded([first])
        if isinstance(item, File) and item.format.guarded and not _may_hold_a_plan(names[0], item):
            return False
        return parsed(_has_channels, names, [item], channels)
    except InputError:
        return False


def _may_hold_a_plan(name: str, file: File) -> bool:
    return name.lower().endswith((".xlsx", ".npz", ".mat")) or b"channel" in file.content


def _has_channels(names: list[str], given: list[Any], channels: tuple[str, ...]) -> bool:
    table = columns_of(names[0], given[0], ("channel", "shots", "value"))
    column = table and table.get("channel")
    return bool(column and any(find(cell, channels, units=False) for cell in column.cells))


def _loaded(source: Any) -> tuple[list[str], list[Any]]:
    several = isinstance(source, list | tuple) and not are_circuits(source)
    given = list(source) if several else [source]
    names = [f"table {k}" if len(given) > 1 else "table" for k in range(1, len(given) + 1)]
    for k, item in enumerate(given):
        if isinstance(item, str | os.PathLike):
            names[k] = str(Path(item))
            with about(names[k]):
                given[k] = load_file(Path(item), limits.LONG_TABLE_BYTES)
    return names, given


def _has_columns(names: list[str], given: list[Any], _: None) -> bool:
    return columns_of(names[0], given[0], _NAMES[:3], header_only=True) is not None


def _read(names: list[str], given: list[Any], request: LongRequest) -> LongTable | None:
    heads, parts = request.heads, list[_Rows]()
    for name, item in zip(names, given, strict=True):
        if (table := columns_of(name, item, heads)) is None:
            if not parts:
                return None
            raise InputError(f"{name}: it is no long table, as {names[0]} is; give one kind")
        with about(name):
            parts.append(_rows_of(table.take(request.rows), request))
            if parts[-1].numbers.keys() != parts[0].numbers.keys():
                raise InputError(f"its columns are not those of {names[0]}; give all the same")
    with about(listed(names)):
        return _assembled(parts, request)


def _rows_of(table: Columns, request: LongRequest) -> _Rows:
    known, sites = [*_NAMES, "channel", *request.settings], len(request.levels)
    for name in request.sources.keys() - known:
        raise InputError(
            f"--column {name}=...: a long table has no {name!r}; {suggest(name, known)}"
        )
    if not len(table.lines):
        raise InputError("the table has no rows; check that it is complete, and --rows")

    def has(name: str) -> bool:
        return name in request.sources or table.get(name) is not None

    read: set[str] = set()

    def column(name: str) -> Column:
        source = request.source_of(name)
        if name == "count" and not has(name):
            source = _other_counts(table, request)
        if source == "t" and not table.get(source):
            source = next(filter(is_time_name, table.names), source)
        if (found := table.get(source)) is None:
            raise InputError(
                f"no column is named {source!r}, only {listed([*map(shown, table.names)])}; add "
                f"it, or say where it is with --column {name}=NAME"
            )
        read.add(table.names[find(source, table.names)[0]])
        return found

    def meanings(name: str, parse: Any) -> Column:
        return Column(table.parsed(column(name), parse), column(name).codes)

    def setting(name: str) -> Column:
        renamed = setting_column(name, request.settings)
        return column(renamed if table.get(renamed) and name not in request.sources else name)

    of_counts = not request.channels and has("basis") and (has("outcome") or not has("observable"))
    wanted = ["value", *[name for name in ("shots", "error") if has(name)][:1]]
    if of_counts:
        wanted = ["count"] if has("count") or _other_counts(table, request) else []
    wanted = ["shots"] if request.is_plan else wanted
    numbers = {name: table.numbers(column(name), name) for name in ("t", *wanted)}
    numbers |= {_key(name): table.numbers(setting(name), name) for name in request.settings}
    places = [numbers[name] for name in ("t", *map(_key, request.settings))]
    _check_numbers(table, numbers)
    if request.is_plan:
        numbers |= {"count": numbers.pop("shots")} if of_counts else {"value": 0 * numbers["t"]}
    if request.channels:
        channels = meanings("channel", partial(_channel, request.channels))
        notes = _unread(table, read | {"round"})
        return _Rows(Column([""], 0 * channels.codes), channels, numbers, None, notes)
    states = meanings(
        "state", lambda text: " ".join(parse_state(repeated(text, sites), request.levels))
    )
    if not of_counts:
        if request.bit_order == "qiskit":
            raise InputError("--bit-order is for counts, and this table has means; leave it out")
        observables = meanings("observable", partial(_observable, request.levels))
        keys = [states.codes, observables.codes, *places]
        notes = _unread(table, read) + _repeats(keys, "averaged")
        return _Rows(states, observables, numbers, None, notes)
    order = slice(None, None, -1 if request.bit_order == "qiskit" else 1)
    bases = meanings("basis", lambda text: parse_basis(text, sites)[order])
    if request.is_plan:
        return _Rows(states, bases, numbers, np.zeros((len(table.lines), sites), np.uint8), [])
    order = slice(None, None, -1) if table.is_qiskits else order
    outcomes = outcomes_of(table, column("outcome"), request.levels[order])
    outcomes = outcomes[column("outcome").codes, order]
    notes = _unread(table, read | {"round", "shots"} if wanted else read)
    if table.from_dictionaries and request.bit_order is None:
        what = "bases" if table.is_qiskits else "counts"
        notes.append(
            f"the {what} were read with site 1 first; if they are Qiskit's, "
            "give the bit order `qiskit`"
        )
    if wanted:  # without counts, each row is one shot
        keys = [each.codes for each in (states, bases, column("outcome"))]
        notes += _repeats([*keys, *places], "added up")
    return _Rows(states, bases, {"count": np.ones(len(outcomes))} | numbers, outcomes, notes)


def _key(setting: str) -> str:
    """Among a table's numbers, where no setting may be taken for `value` or `shots`."""
    return f"{setting} "


def _channel(channels: tuple[str, ...], text: str) -> str:
    if len(found := find(text, channels, units=False)) != 1:
        raise InputError(f"the model has no channel {shown(text)}; {suggest(text, channels)}")
    return channels[found[0]]


def _other_counts(table: Columns, request: LongRequest) -> str:
    """The name of the column that serves as `count`, or "". One that is the same in every row is
    rather each circuit's total, beside a row for each shot."""
    taken = {request.source_of(name).lower() for name in ("t", *request.settings)}
    found = [name for name in _COUNTS if name not in taken and table.get(name)]
    return next((name for name in found if len(cast(Column, table.get(name)).cells) > 1), "")


def _unread(table: Columns, read: set[str]) -> list[str]:
    """A note of the columns of numbers that have no part in the fit."""
    names = []
    for name, column in zip(table.names, table.columns, strict=True):
        with suppress(InputError):
            if name not in read and name.strip() and np.isfinite(table.numbers(column, name)).any():
                names.append(shown(name))
    cure = "name a setting in the model's `settings`, or say what it is with --column NAME=SOURCE"
    return [f"the numbers in {listed(names)} were not used; {cure}"] if names else []


def _repeats(keys: list[np.ndarray], treatment: str) -> list[str]:
    count = len(keys[0]) - 1 - int(combinations(keys, len(keys[0])).max())
    rows = "row repeats an earlier one, and was" if count == 1 else "rows repeat others, and were"
    return [f"{count} {rows} {treatment}"] if count else []


def _observable(levels: tuple[int, ...], text: str) -> str:
    if any(complex(weight).imag for weight, _ in parse_product(text, levels)):
        raise InputError(
            f"the observable {shown(text)} is not Hermitian; measure X and Y for L or R"
        )
    return " ".join(text.split())


def _check_numbers(table: Columns, numbers: dict[str, np.ndarray]) -> None:
    used = np.isfinite(numbers["value"]) if "value" in numbers else np.ones(len(table.lines), bool)
    for name, own in numbers.items():
        faults = {"is missing; fill it in, or remove the row": np.isnan(own)}
        if name in ("t", "count", "shots", "error"):
            faults["is negative; correct it"] = own < 0
        if name in ("count", "shots"):
            faults["is no whole number; give the number of shots"] = own != np.round(own)
            faults[f"is over {limits.SHOTS:g}; correct it"] = own > limits.SHOTS
        for fault, rows in faults.items():
            if (rows & used).any():
                row = int((rows & used).argmax())
                value = "" if np.isnan(own[row]) else f" ({own[row]:g})"
                raise InputError(f"{table.place(row)}: `{name.strip()}`{value} {fault}")


def _joined(columns: list[Column]) -> Column:
    """With cells that mean the same as one."""
    known: dict[str, int] = {}
    codes = [
        np.array([known.setdefault(c, len(known)) for c in own.cells])[own.codes] for own in columns
    ]
    return Column(list(known), np.concatenate(codes))


def _assembled(parts: list[_Rows], request: LongRequest) -> LongTable:
    numbers = {name: np.concatenate([p.numbers[name] for p in parts]) for name in parts[0].numbers}
    weights = numbers.get("count", numbers.get("shots", np.ones(len(numbers["t"]))))
    used = (weights > 0) & np.isfinite(numbers.get("value", weights))
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if "value" in numbers and (empty := int((~used).sum())):
        notes.append(f"{empty} of the {len(used)} rows have no value or no shots, and were skipped")
    numbers = {name: own[used] for name, own in numbers.items()}
    # One batch of a loop may lie wholly at t = 0.
    if not ((numbers["t"] > 0).any() or (request.channels and used.any())):
        raise InputError("no row has a value at a time after 0; check the column `t`, and --rows")
    states, measured = _joined([p.states for p in parts]), _joined([p.measured for p in parts])
    pairs, channel = np.unique(
        (states.codes * len(measured.cells) + measured.codes)[used], return_inverse=True
    )
    state, kind = np.divmod(pairs, len(measured.cells))
    by_state: dict[str, list[str]] = {}
    for i, j in zip(state.tolist(), kind.tolist(), strict=True):
        by_state.setdefault(states.cells[i], []).append(measured.cells[j])
    sample = combinations(
        [numbers[name] for name in (*map(_key, request.settings), "t")], len(channel)
    )
    first = np.unique(sample, return_index=True)[1]
    times = numbers["t"][first]
    settings = {name: numbers[_key(name)][first] for name in request.settings}
    rows = TableRows(sample, channel, weights[used])
    if parts[0].outcomes is not None:
        experiment, basis = (
            np.unique(state, return_inverse=True)[1],
            np.arange(len(state)) - np.searchsorted(state, state),
        )
        outcomes = np.concatenate([p.outcomes for p in parts if p.outcomes is not None])[used]
        counts = Counts(experiment[channel], basis[channel], sample, outcomes, numbers["count"])
        return LongTable(
            by_state,
            Trace(times, np.zeros((len(times), 0)), (), None, tuple(notes), settings),
            counts,
            True,
            rows,
        )

    check_entries(len(times), len(pairs))
    weights, shape = weights[used], (len(times), len(pairs))
    if (errors := numbers.get("error")) is not None:
        least = _SMALLEST_ERROR * np.median(errors[errors > 0]) if errors.any() else 1.0
        if (tiny := errors < least).any():
            errors = np.where(tiny, errors[~tiny].min() if errors.any() else least, errors)
            notes += [
                f"{tiny.sum()} errors of about 0 were raised to the next smallest; "
                "give `shots` if you can"
            ]
        weights = errors**-2.0
    at = sample * len(pairs) + channel
    totals, sums = (
        np.bincount(at, own, np.prod(shape)).reshape(shape)
        for own in (weights, weights * numbers["value"])
    )
    present = np.where(totals > 0, totals, np.nan)
    deviations, repeats = (None, totals) if errors is None else (present**-0.5, None)
    trace = Trace(
        times,
        sums / present,
        tuple(by_state[""] if request.channels else channel_names(by_state)),
        deviations,
        tuple(notes),
        settings,
        repeats,
    )
    return LongTable(by_state, trace, None, "shots" in numbers, rows)


def channel_names(measured: dict[str, list[str]]) -> Iterator[str]:
    """An observable, and the number of its state."""
    return (f"{each} ({k})" for k, own in enumerate(measured.values(), 1) for each in own)


def check_entries(samples: int, channels: int) -> None:
    if samples * channels > limits.LONG_TABLE_ENTRIES:
        raise InputError(
            f"{samples:,} different times and settings in {channels:,} channels are over the limit "
            f"of {limits.LONG_TABLE_ENTRIES:,}; round the times, so that rows share them"
        )
