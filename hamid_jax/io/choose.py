"""Which columns of a table are time, the errors and the settings."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.cells import listed, shown
from hamid_jax.io.names import find, is_index_name, is_time_name
from hamid_jax.io.request import Pick, Request
from hamid_jax.io.table import Table

TIME_CURE = "choose the time column with --time, or give the step with --dt"


@dataclass(frozen=True)
class Choice:
    """The role of each column in use."""

    time: int | None  # None under --dt, and until `find_time` has looked
    channels: list[int]
    errors: list[int]  # one for each channel, or none
    settings: dict[str, int]
    labels: list[tuple[int, str]]  # only rows with these values are read


def choose(table: Table, picks: Sequence[Pick], request: Request) -> Choice:
    """The columns that the flags and the model name."""

    def given(name: str, flag: str) -> int:
        column = column_named(table, name, numbered=True)
        if column is not None:
            return column
        if table.names is None or name.isdecimal():
            cause = "there is no such column" if name.isdecimal() else "the columns have no names"
            raise InputError(
                f"{name!r}: {cause}; give {flag} a number from 1 to {len(table.columns)}"
            )
        raise InputError(
            f"no column is named {name!r} (there are {table.listing()}); give {flag} a column's "
            "name or its number"
        )

    return Choice(
        None if request.time is None else given(request.time, "--time"),
        [pick.column for pick in picks],
        [given(name, "--errors") for name in request.errors_of(picks)],
        {s: given(request.source_of(s), f"--column {s}=") for s in request.settings_of(picks)},
        [(given(name, "the square brackets"), value) for name, value in picks[0].address.labels],
    )


def column_named(table: Table, name: str, numbered: bool) -> int | None:
    """The column of this name or, if a flag gave it, of this number."""
    found = find(name, table.names or ())
    if len(found) > 1:
        raise InputError(
            f"columns {found[0] + 1} and {found[1] + 1} both match {name!r}; rename one, or give "
            "its number with --column, --time or --errors"
        )
    if not found and numbered and name.isdecimal() and len(name) < 10:
        return int(name) - 1 if 1 <= int(name) <= len(table.columns) else None
    return found[0] if found else None


def spare_columns(table: Table, request: Request, taken: Collection[int]) -> list[int]:
    """The columns that have no other role, and so could be channels."""
    flagged = (request.time, *request.errors, *map(request.source_of, request.settings))
    busy = {*taken, *(column_named(table, name, numbered=True) for name in flagged if name)}
    free = [j for j in range(len(table.columns)) if j not in busy]
    needs_time = request.time is None and request.dt is None
    if (names := table.names) is not None:
        needs_time &= not any(is_time_name(names[j]) for j in free)
        free = [j for j in free if not is_time_name(names[j]) and not is_index_name(names[j])]
        free = [j for j in free if table.is_complex(j) or _finite(table, j).size]
    return free[needs_time:]


def check_count(table: Table, spare: int, channels: Sequence[str], request: Request) -> None:
    """Whether a table with no header has the columns for `channels`, `spare` besides time."""
    needs_time = request.time is None and request.dt is None
    free = spare + needs_time
    have = f"there is no header and {free} column{'s' * (free != 1)} for {', '.join(channels)}"
    lone_complex = len(table.columns) == 1 and table.is_complex(0)
    if needs_time and (free == len(channels) or lone_complex):
        raise InputError(f"{have}, so no time column; give the step with --dt, or add the times")
    if free < len(channels):
        raise InputError(f"{have}; the file needs a column for each key of the model's `measure`")
    if request.dt is not None and free > len(channels) and not lone_complex:
        raise InputError(
            f"{have}, so it is unclear which to use; drop --dt if the first column is time, "
            f"choose with --column {channels[0]}=NUMBER, or add a header line"
        )


def combinations(keys: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """For each row, the rank of its combination of `keys`, sorted by the first key first."""
    ranks = np.zeros(rows, dtype=np.int64)
    for key in keys:
        distinct, own = np.unique(key.astype(str) if key.dtype == object else key, False, True)
        ranks = np.unique(ranks * len(distinct) + own, return_inverse=True)[1]
    return ranks


def is_steady(numbers: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the numbers only rise or only fall within each group, and move in some."""
    order = np.argsort(groups, kind="stable")
    order = order[~np.isnan(numbers[order])]
    numbers, groups = numbers[order], groups[order]
    changes = np.where(groups[1:] == groups[:-1], np.diff(numbers), 0)
    rising, falling = groups[1:][changes > 0], groups[1:][changes < 0]
    return bool(rising.size + falling.size) and not np.isin(rising, falling).any()


def _finite(table: Table, j: int) -> np.ndarray:
    """The numbers of column `j`; none if it holds anything else."""
    try:
        numbers = table.numbers(j)
    except InputError:
        return np.empty(0)
    return numbers[~np.isnan(numbers)]


def _counts(numbers: np.ndarray) -> bool:
    return numbers.size > 1 and np.array_equal(numbers, numbers[0] // 1 + np.arange(numbers.size))


def find_time(table: Table, choice: Choice, groups: np.ndarray, notes: list[str]) -> int:
    """The first column, unless it is something else and another has the name of a time.

    `groups` numbers each row's combination of settings, within which time rises or falls.
    """

    def steady(j: int) -> bool:
        return _finite(table, j).size > 0 and is_steady(table.numbers(j), groups)

    def plausible(j: int) -> int:
        # Sorting by a column that is not time would scramble the trace, so doubt is an error.
        if table.numbers(j).size > 1 and not steady(j):
            raise InputError(
                f"{table.label(j)} would be time, but it does not rise or fall steadily; "
                f"{TIME_CURE} (--time {j + 1} sorts the rows by this column)"
            )
        return j

    fixed = {*choice.settings.values(), *(j for j, _ in choice.labels)}
    order = [j for j in range(len(table.columns)) if j not in fixed]
    free = [j for j in order if j not in {*choice.channels, *choice.errors}]
    if not free:
        raise InputError(f"there is no time column: every column is in use; {TIME_CURE}")
    if (names := table.names) is None:
        second = min(j for j in (*free[1:], *choice.channels) if j != free[0])
        if len(free) > 1 and _counts(_finite(table, free[0])) and steady(second):
            raise InputError(
                f"{table.label(free[0])} looks like row numbers and {table.label(second)} like "
                "time; add a header line, or pass --time 1 if the first column is time"
            )
        return plausible(free[0])

    timely = [j for j in free if is_time_name(names[j])]
    if len(timely) > 1:
        timely = [j for j in timely if _finite(table, j).size]
    for first in order:
        if first not in free or not is_index_name(names[first]):
            break
        if not timely and np.any(_finite(table, first) % 1):
            notes.append(f"{table.label(first)} was taken for time; --time overrides")
            return plausible(first)
    if first in timely:
        return first
    if timely and (first not in free or _counts(_finite(table, first)) or not steady(first)):
        if len(timely) > 1:
            several = listed([shown(names[j]) for j in timely])
            raise InputError(f"several columns could be time ({several}); choose one with --time")
        notes.append(f"time was taken from {table.label(timely[0])}, not from the first column")
        return timely[0]
    if first not in free or is_index_name(names[first]):
        what = "is in use, so it is not time" if order[0] not in free else "only numbers the rows"
        raise InputError(f"there is no time column: {table.label(order[0])} {what}; {TIME_CURE}")
    if timely:
        notes.append(
            f"time was taken from {table.label(first)}, which comes first, and not from "
            f"{table.label(timely[0])}; --time overrides"
        )
    return plausible(first)
