"""Which column is time, which are the channels and which their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hamid_jax.errors import InputError, suggest
from hamid_jax.io.cells import shown
from hamid_jax.io.names import find, is_index_name, is_time_name
from hamid_jax.io.table import Table

_CURE = "choose the time column with --time, or give the step with --dt"


@dataclass(frozen=True)
class Choice:
    time: int | None  # None when the step is given instead
    channels: list[int]
    errors: list[int]
    notes: list[str]


def choose(
    table: Table, channels: Sequence[str], time: str | None, stepped: bool, errors: Sequence[str]
) -> Choice:
    notes: list[str] = []
    at_time = None if time is None else _given(table, time, "--time")
    at_errors = [_given(table, name, "--errors") for name in errors]
    if table.names is None:
        taken = {at_time, *at_errors}
        free = [j for j in range(len(table.columns)) if j not in taken]
        needs_time = time is None and not stepped
        _check_count(len(free), channels, needs_time, stepped)
        if needs_time:
            at_time = _unnamed_time(table, free.pop(0), free, len(channels))
        at_channels = free[: len(channels)]
        if len(free) > len(channels):
            used = ", ".join(f"{c} is column {j + 1}" for c, j in zip(channels, free, strict=False))
            notes.append(f"the columns have no names: {used}, and the rest were left out")
    else:
        cure = "the keys of the model's `measure` must name the columns"
        at_channels = [_named(table, name, cure) for name in channels]
        if time is None and not stepped:
            at_time = _named_time(table, at_channels, at_errors, notes)
    roles: dict[int | None, str] = {}
    claims = [
        ("time", at_time),
        *((f"channel {name!r}", j) for name, j in zip(channels, at_channels, strict=True)),
        *(("errors", j) for j in set(at_errors)),
    ]
    for role, j in claims:
        if j is not None and roles.setdefault(j, role) != role:
            raise InputError(
                f"{table.label(j)} would be both {roles[j]} and {role}; give each its own column"
            )
    return Choice(at_time, at_channels, at_errors, notes)


def _named(table: Table, name: str, cure: str) -> int:
    names = table.names or ()
    found = find(name, names)
    if len(found) > 1:
        raise InputError(
            f"columns {found[0] + 1} and {found[1] + 1} both match {name!r}; rename or remove one"
        )
    if not found:
        hint = suggest(name, [n if n.isprintable() and len(n) < 60 else shown(n) for n in names])
        raise InputError(f"no column is named {name!r} ({hint}); {cure}")
    return found[0]


def _given(table: Table, name: str, flag: str) -> int:
    """The column that a flag names or numbers."""
    count = len(table.columns)
    if name.isdecimal() and len(name) < 10 and not find(name, table.names or ()):
        if not table.ordered:
            raise InputError(f"the arrays have no order; give {flag} a name, not a number")
        if not 1 <= int(name) <= count:
            raise InputError(f"{flag} {name}: there is no such column; count from 1 to {count}")
        return int(name) - 1
    if table.names is None:
        raise InputError(
            f"{flag} {name!r}: the columns have no names; give a number from 1 to {count}"
        )
    return _named(table, name, f"give {flag} a column's name or its number")


def _check_count(free: int, channels: Sequence[str], needs_time: bool, stepped: bool) -> None:
    have = f"there is no header and {free} column{'s' * (free != 1)} for {', '.join(channels)}"
    if free < len(channels):
        raise InputError(f"{have}; the file needs a column for each key of the model's `measure`")
    if needs_time and free == len(channels):
        raise InputError(f"{have}, so no time column; give the step with --dt, or add the times")
    if stepped and free > len(channels):
        raise InputError(
            f"{have}, so it is unclear which to use; drop --dt if the first column is time, "
            "or add a header line"
        )


def _finite(table: Table, j: int) -> np.ndarray:
    """The numbers of column `j`; none if it holds anything else."""
    try:
        numbers = table.numbers(j)
    except InputError:
        return np.empty(0)
    return numbers[~np.isnan(numbers)]


def _monotonic(numbers: np.ndarray) -> bool:
    ahead, behind = numbers[1:], numbers[:-1]
    moves = numbers.size > 1 and numbers[0] != numbers[-1]
    return bool(moves and (np.all(ahead >= behind) or np.all(ahead <= behind)))


def _counts(numbers: np.ndarray) -> bool:
    return numbers.size > 1 and np.array_equal(numbers, numbers[0] // 1 + np.arange(numbers.size))


def _unnamed_time(table: Table, first: int, rest: Sequence[int], channels: int) -> int:
    spare = len(rest) > channels
    if spare and _counts(_finite(table, first)) and _monotonic(_finite(table, rest[0])):
        raise InputError(
            f"{table.label(first)} looks like row numbers and {table.label(rest[0])} like time; "
            "add a header line, or pass --time 1 if the first column is time"
        )
    return _plausible(table, first)


def _plausible(table: Table, j: int) -> int:
    """Sorting by a column that is not time would scramble the trace, so doubt is an error."""
    numbers = table.numbers(j)
    if numbers.size > 1 and not _monotonic(numbers[~np.isnan(numbers)]):
        raise InputError(
            f"{table.label(j)} would be time, but it does not rise or fall steadily; {_CURE} "
            f"(--time {j + 1} sorts the rows by this column)"
        )
    return j


def _named_time(table: Table, channels: Sequence[int], errors: list[int], notes: list[str]) -> int:
    names = table.names or ()
    size = len(table.columns[channels[0]])
    free = [j for j in range(len(names)) if j not in {*channels, *errors}]
    timely = [j for j in free if is_time_name(names[j])]
    if table.ordered and timely[:1] == [0] and (len(timely) == 1 or _finite(table, 0).size):
        return 0
    if len(timely) > 1:
        timely = [j for j in timely if len(table.columns[j]) == size and _finite(table, j).size]
    if not table.ordered:
        rising = timely or [
            j for j in free if len(table.columns[j]) == size and _monotonic(_finite(table, j))
        ]
        if len(rising) != 1:
            others = ", ".join(shown(names[j]) for j in free[:12]) or "none"
            raise InputError(
                f"it is unclear which array is time (besides the channels: {others}); {_CURE}"
            )
        if not timely:
            notes.append(f"array {shown(names[rising[0]])} was taken for time; --time overrides")
        return rising[0]
    first = 0
    while first in free and is_index_name(names[first]):
        numbers = _finite(table, first)
        if np.any(numbers % 1) and not timely:
            notes.append(f"{table.label(first)} was taken for time; --time overrides")
            return _plausible(table, first)
        first += 1
    if first in timely:
        return first
    numbers = _finite(table, first) if first in free else np.empty(0)
    if timely and (_counts(numbers) or not _monotonic(numbers)):
        if len(timely) > 1:
            listed = ", ".join(shown(names[j]) for j in timely[:12])
            raise InputError(f"several columns could be time ({listed}); choose one with --time")
        notes.append(f"time was taken from {table.label(timely[0])}, not from the first column")
        return timely[0]
    if first not in free:
        what = "only numbers the rows" if first else "is in use, so it is not time"
        raise InputError(f"there is no time column: {table.label(0)} {what}; {_CURE}")
    if timely:
        notes.append(
            f"time was taken from {table.label(first)}, which comes first, and not from "
            f"{table.label(timely[0])}; --time overrides"
        )
    return _plausible(table, first)
