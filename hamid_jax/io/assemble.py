"""The chosen columns to a trace whose times increase."""

from collections.abc import Sequence

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.choose import Choice
from hamid_jax.io.record import Trace
from hamid_jax.io.table import Table


def assemble(table: Table, choice: Choice, channels: Sequence[str], dt: float | None) -> Trace:
    notes = [*table.notes, *choice.notes]
    _check_lengths(table, choice)
    if choice.time is not None:
        times = table.numbers(choice.time)
    values = np.column_stack([table.numbers(j) for j in choice.channels])
    if dt is not None:
        times = np.arange(len(values)) * dt
        if table.lines and len(set(np.diff(table.lines))) > 1:
            notes.append(
                "blank or comment lines among the rows were not counted as steps of --dt; "
                "write NaN for a missing sample"
            )
    errors = _errors(table, choice, values) if choice.errors else None

    timed = ~np.isnan(times)
    if (lost := np.flatnonzero(~timed & ~np.isnan(values).all(axis=1))).size:
        notes.append(f"rows with no time were left out: {lost.size}, from {table.row(lost[0])}")
    rows = np.flatnonzero(timed)
    if np.any(times[rows][1:] < times[rows][:-1]):
        notes.append("the times were not increasing, so the rows were sorted")
        rows = rows[np.argsort(times[rows], kind="stable")]
    times, values = times[rows], values[rows]
    errors = None if errors is None else errors[rows]

    distinct, starts = np.unique(times, return_index=True)
    if distinct.size < 2:
        raise InputError(
            f"a trace needs at least 2 different times, and there are {distinct.size}; "
            "check that the file is complete and that --time or --dt is right"
        )
    if distinct.size < times.size:
        notes.append(
            f"rows with the same time were averaged ({times.size} rows, {distinct.size} times); "
            "if they are different experiments, give each its own column"
        )
        values, errors = _average(values, errors, starts)
    for j, column in zip(choice.channels, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"{table.label(j)} holds no numbers; fill it, or take it out of the model's "
                "`measure`"
            )
    if not np.isfinite(distinct[-1]):
        raise InputError(f"--dt {dt} makes the times overflow; use a larger unit of time")
    return Trace(distinct, values, tuple(channels), errors, tuple(notes))


def _check_lengths(table: Table, choice: Choice) -> None:
    first = choice.channels[0]
    for j in (choice.time, *choice.channels, *choice.errors):
        if j is not None and len(table.columns[j]) != len(table.columns[first]):
            raise InputError(
                f"{table.label(j)} has {len(table.columns[j])} samples but {table.label(first)} "
                f"has {len(table.columns[first])}; save arrays of one length, with NaN for gaps"
            )


def _errors(table: Table, choice: Choice, values: np.ndarray) -> np.ndarray:
    columns = choice.errors * (values.shape[1] // len(choice.errors))
    errors = np.column_stack([table.numbers(j) for j in columns])
    present = ~np.isnan(values)
    if (bad := np.argwhere(present & ~(errors > 0))).size:
        i, k = bad[0]
        raise InputError(
            f"{table.row(i)}, {table.label(columns[k])}: the error is {errors[i, k]:g}, but must "
            "be positive; correct it, or leave out --errors"
        )
    return np.where(present, errors, np.nan)


def _average(
    values: np.ndarray, errors: np.ndarray | None, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Means of the runs of rows that begin at `starts`, weighted by 1/error² if there is one."""
    present = ~np.isnan(values)
    weights = present.astype(float)
    if errors is not None:
        # Relative to each run's smallest error, so that no square overflows.
        smallest = np.fmin.reduceat(errors, starts)
        sizes = np.diff(starts, append=len(values))
        weights = np.where(present, (np.repeat(smallest, sizes, axis=0) / errors) ** 2, 0)
    total = np.add.reduceat(weights, starts)
    total[total == 0] = np.nan
    mean = np.add.reduceat(np.where(present, values, 0) * weights, starts) / total
    return mean, None if errors is None else smallest / np.sqrt(total)
