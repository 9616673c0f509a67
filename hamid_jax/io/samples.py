"""The rows and columns in use of each source, as numbers."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.align import tabulate
from hamid_jax.io.assign import Opened
from hamid_jax.io.cells import is_number, listed, shown
from hamid_jax.io.choose import Choice, choose, combinations, find_time
from hamid_jax.io.request import MEAN, Pick, Request
from hamid_jax.io.store import Store
from hamid_jax.io.table import Table, as_text

# Labels that explain repeated times are sought among this many columns, to bound the work.
_LABEL_COLUMNS = 32


@dataclass(frozen=True, eq=False)
class Samples:
    """Some channels at times of their own, in the order of the file."""

    times: np.ndarray  # (N,)
    settings: dict[str, np.ndarray]  # each (N,)
    channels: list[str]
    values: np.ndarray  # (N, channels)
    errors: np.ndarray | None  # (N, channels)
    notes: list[str]
    told_apart: str  # the column in which rows with the same time differ, in words
    places: np.ndarray  # (N, 2): each row's place as --rows counts, from the start and from the end
    means_asked: bool  # whether the SOURCE asks for rows to be averaged


def samples_of(source: Opened, request: Request) -> Iterator[Samples]:
    """One set of samples for each group of the source's channels that share their rows."""
    contents = source.contents
    groups: dict[Hashable, list[Pick]] = {}
    for pick in source.picks:
        key: Hashable = (pick.address.bracket, pick.address.labels)
        if isinstance(contents, Store):
            array = contents.variables[pick.column]
            key = (key, array.path[:-1], array.shape, array.axes)
        groups.setdefault(key, []).append(pick)
    for picks in groups.values():
        if isinstance(contents, Store):
            taken = [pick.column for pick in source.picks]
            table, choice = tabulate(contents, picks, request, taken)
        else:
            table, choice = contents, choose(contents, picks, request)
        yield _samples(table, choice, picks, request, [*table.notes, *source.notes])


def _samples(
    table: Table, choice: Choice, picks: Sequence[Pick], request: Request, notes: list[str]
) -> Samples:
    if not table.length:
        raise InputError("the table has no rows; a trace needs at least 2 samples")
    _check_roles(table, choice, picks)
    # A value of that name is chosen, as any other is.
    averaged = [j for j, v in choice.labels if v == MEAN and v not in as_text(table.columns[j])]
    (in_range, places), labelled = (
        _in_range(table, request.rows),
        _labelled(table, choice, averaged),
    )
    if not (rows := np.flatnonzero(in_range & labelled)).size:
        raise InputError(f"--rows leaves none of the {len(in_range)} rows; widen the range")
    if request.dt is not None:
        # Steps are counted before --rows, so that a row keeps its time whichever are left out.
        steps = _steps(table.take(np.flatnonzero(labelled)), choice, averaged, notes)
        times = steps[in_range[labelled]] * request.dt
        if not np.isfinite(times).all():
            raise InputError(f"--dt {request.dt} makes the times overflow; use a larger unit")
    table = table.take(rows)
    settings = {name: table.numbers(j) for name, j in choice.settings.items()}
    repetitions = [np.asarray(table.columns[j]) for j in averaged]
    groups = combinations([*settings.values(), *repetitions], len(rows))
    if request.dt is None:
        time = find_time(table, choice, groups, notes) if choice.time is None else choice.time
        choice, times = replace(choice, time=time), table.numbers(time)
    parts = [pick.address.part for pick in picks]
    values = np.column_stack([*map(table.numbers, choice.channels, parts)])
    errors = _errors(table, choice, values) if choice.errors else None

    timed, present = ~np.isnan(times), ~np.isnan(values)
    if (lost := np.flatnonzero(~timed & present.any(axis=1))).size:
        notes.append(f"rows with no time were left out: {lost.size}, from {table.row(lost[0])}")
    for name, setting in settings.items():
        users = [pick.channel in request.settings[name] for pick in picks]
        needed = present[:, users].any(axis=1)
        if (blank := np.flatnonzero(timed & needed & np.isnan(setting))).size:
            raise InputError(
                f"{table.row(blank[0])}, {table.label(choice.settings[name])}: the setting is "
                "missing; give it in every row, or leave such rows out with --rows"
            )
        unused = ~needed & (present.any(axis=1) | np.isnan(setting))
        settings[name] = np.where(unused, 0.0, setting)
    for j, has_value in zip(choice.channels, present[timed].T, strict=True):
        if timed.any() and not has_value.any():
            raise InputError(
                f"{table.label(j)} holds no numbers; fill it, or take it out of the model's "
                "`measure`"
            )
    order = np.argsort(groups, kind="stable")
    order = order[timed[order]]
    if np.any((np.diff(times[order]) < 0) & (np.diff(groups[order]) == 0)):
        notes.append("the times were not increasing, so the rows were sorted")
    return Samples(
        times[timed],
        {name: setting[timed] for name, setting in settings.items()},
        [pick.channel for pick in picks],
        values[timed],
        None if errors is None else errors[timed],
        notes,
        _told_apart(table, choice, picks[0], combinations([groups, times], len(rows))),
        places[rows][timed],
        bool(averaged),
    )


def _check_roles(table: Table, choice: Choice, picks: Sequence[Pick]) -> None:
    roles = {choice.time: "time"}
    parts = {(j, pick.address.part) for j, pick in zip(choice.channels, picks, strict=True)}
    claims = [
        *((j, f"channel {pick.channel!r}") for j, pick in zip(choice.channels, picks, strict=True)),
        *((j, f"setting {name!r}") for name, j in choice.settings.items()),
        *((j, "errors") for j in choice.errors),
    ]
    for j, role in claims:
        first = roles.setdefault(j, role)
        halves = (
            len(parts) == len(picks) and first.startswith("channel") and role.startswith("chan")
        )
        if first != role and not halves:
            raise InputError(
                f"{table.label(j)} would be both {first} and {role}; give each its own column"
            )


def _in_range(table: Table, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Which rows --rows keeps, and their places. On a grid it counts along the axis of time."""
    steps = np.arange(table.length) if table.steps is None else table.steps
    kept = np.zeros(steps.max(initial=0) + 1 + table.footer, dtype=bool)
    kept[rows] = True
    return kept[steps], np.column_stack([steps, len(kept) - 1 - steps])


def _labelled(table: Table, choice: Choice, averaged: list[int]) -> np.ndarray:
    """Which rows have the values that a SOURCE gives in square brackets."""
    chosen = np.ones(table.length, dtype=bool)
    for j, value in (label for label in choice.labels if label[0] not in averaged):
        cells = as_text(table.columns[j])
        distinct = dict.fromkeys(cell for cell, kept in zip(cells, chosen, strict=True) if kept)
        equal = {cell for cell in distinct if cell == value or _same_number(cell, value)}
        if not equal:
            raise InputError(
                f"{table.label(j)} is never {shown(value)}; choose from "
                f"{listed([shown(cell) for cell in distinct])}"
            )
        chosen &= [cell in equal for cell in cells]
    return chosen


def _same_number(first: str, second: str) -> bool:
    """Whether both are numbers that agree to 12 digits, as 0.3 and 0.1 + 0.2 do."""
    try:
        one, other = (float(text.replace(",", ".")) for text in (first, second))
    except ValueError:
        return False
    return is_number(first) and abs(one - other) <= 1e-12 * abs(other)


def _steps(table: Table, choice: Choice, averaged: list[int], notes: list[str]) -> np.ndarray:
    """How many rows with the same settings come before each row."""
    if table.steps is not None:
        return table.steps
    keys = [*map(table.numbers, choice.settings.values())]
    groups = combinations([*keys, *(np.asarray(table.columns[j]) for j in averaged)], table.length)
    order = np.argsort(groups, kind="stable")
    steps = np.empty(table.length)
    steps[order] = np.arange(table.length) - np.searchsorted(groups[order], groups[order])
    if table.lines and not choice.labels:
        gaps = np.diff(np.array(table.lines)[order])[steps[order][1:] > 0]
        if len(set(gaps)) > 1:
            notes.append(
                "blank or comment lines among the rows were not counted as steps of --dt; "
                "write NaN for a missing sample"
            )
    return steps


def _errors(table: Table, choice: Choice, values: np.ndarray) -> np.ndarray:
    errors = np.column_stack([table.numbers(j) for j in choice.errors])
    present = ~np.isnan(values)
    if (bad := np.argwhere(present & ~(errors > 0))).size:
        i, k = bad[0]
        raise InputError(
            f"{table.row(i)}, {table.label(choice.errors[k])}: the error is {errors[i, k]:g}, but "
            "must be positive; correct it, or leave out --errors"
        )
    return np.where(present, errors, np.nan)


def _told_apart(table: Table, choice: Choice, pick: Pick, points: np.ndarray) -> str:
    """Advice on the columns of few values that differ among rows at one of the `points`."""
    count = points.max() + 1
    if count == len(points) or table.names is None:
        return ""
    labels = []
    for j in range(min(len(table.columns), _LABEL_COLUMNS)):
        if j not in (*choice.channels, *choice.errors):
            cells = np.array([cell[:40] for cell in as_text(table.columns[j])])
            few = 2 * len(set(cells)) <= len(cells)
            if few and combinations([points, cells], len(cells)).max() >= count:
                labels.append((table.names[j], cells[0]))
    if not labels:
        return ""
    source = f"{table.names[choice.channels[0]]}[{labels[0][0]}={labels[0][1]}]"
    return (
        f"they differ in {listed([shown(name) for name, _ in labels])}, so if they are different "
        f"experiments, choose one as in --column {shown(f'{pick.channel}={source}', 120)}, or "
        "list that column under the model's `settings`"
    )
