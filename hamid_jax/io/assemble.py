"""Samples from one or more sources to one trace, on the union of their times.

Samples y_k of one channel at the same time and settings become their mean, weighted by 1/σ_k² if
they have errors; its error is then (Σ 1/σ_k²)^(-1/2).
"""

from collections.abc import Sequence

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.choose import combinations
from hamid_jax.io.record import Trace
from hamid_jax.io.request import Request
from hamid_jax.io.samples import Samples
from hamid_jax.io.table import check_size, too_large

# Two sources' times are one if they differ by less than both of these.
_ROUNDING = 1e-6  # of the largest time: single precision, or text of seven digits
_OF_A_STEP = 1e-3  # of the smallest step within a source, so that a large offset merges nothing
_ARITHMETIC = 1e-12  # stands in for the step where each source has a single value


def assemble(parts: Sequence[Samples], request: Request, notes: Sequence[str]) -> Trace:
    times = _reconciled([part.times for part in parts])
    settings = {
        name: _reconciled([part.settings.get(name, np.zeros(len(part.times))) for part in parts])
        for name in request.settings
    }
    if (distinct := np.unique(times).size) < 2:
        raise InputError(
            f"a trace needs at least 2 different times, and there are {distinct}; "
            "check that the file is complete and that --time, --dt and --rows are right"
        )
    row_of = combinations([*settings.values(), times], len(times))
    first = np.unique(row_of, return_index=True)[1]
    shape = (len(first), len(request.channels))
    check_size(*shape)
    if shape[0] * shape[1] * times.itemsize > limits.TRACE_UNPACKED_BYTES:
        raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)

    # Every sample as an entry of the flattened (rows, channels) array.
    column_of = {channel: k for k, channel in enumerate(request.channels)}
    rows = np.split(row_of, np.cumsum([len(part.times) for part in parts]))
    entries = np.concatenate(
        [
            np.add.outer(own * shape[1], [column_of[name] for name in part.channels]).ravel()
            for part, own in zip(parts, rows, strict=False)
        ]
    )
    values = np.concatenate([part.values.ravel() for part in parts])
    present = ~np.isnan(values)
    given = [part.errors.ravel() for part in parts if part.errors is not None]
    errors = np.concatenate(given)[present] if given else None
    mean, error, counts = _average(entries[present], values[present], errors, shape)

    averaged = counts.max() > 1
    places = np.full((shape[0], 2), np.iinfo(int).max)
    np.minimum.at(places, row_of, np.concatenate([part.places for part in parts]))
    if averaged and not all(part.means_asked and not part.told_apart for part in parts):
        advice = next((part.told_apart for part in parts if part.told_apart), "")
        notes = [
            *notes,
            f"rows with the same time{' and settings' * bool(settings)} were averaged "
            f"({len(times)} rows, {shape[0]} times); "
            + (advice or "if they are different experiments, give each its own column"),
        ]
    return Trace(
        times[first],
        mean,
        request.channels,
        error,
        tuple(dict.fromkeys(notes)),
        {name: setting[first] for name, setting in settings.items()},
        counts if averaged else None,
        places,
        request.rows,
    )


def _reconciled(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The columns end to end. Numbers that only rounding tells apart take the first one's value."""
    numbers = np.concatenate(columns)
    if len(columns) == 1 or not numbers.size:
        return numbers
    largest = np.abs(numbers).max()
    steps = np.concatenate([np.diff(np.unique(column)) for column in columns])
    within = _OF_A_STEP * steps.min() if steps.size else _ARITHMETIC * largest
    order = np.argsort(numbers)
    is_new = np.append(True, np.diff(numbers[order]) > min(_ROUNDING * largest, within))
    earliest = np.minimum.reduceat(order, np.flatnonzero(is_new))
    reconciled = np.empty_like(numbers)
    reconciled[order] = numbers[earliest][np.cumsum(is_new) - 1]
    return reconciled


def _average(
    entries: np.ndarray, values: np.ndarray, errors: np.ndarray | None, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The mean of the values at each entry, its error, and how many there are."""
    size = shape[0] * shape[1]
    weights = np.ones(len(values))
    if errors is not None:
        # Relative to each entry's smallest error, so that no square overflows.
        smallest = np.full(size, np.inf)
        np.minimum.at(smallest, entries, errors)
        weights = (smallest[entries] / errors) ** 2
    counts = np.bincount(entries, minlength=size)
    total = np.where(counts, np.bincount(entries, weights, size), np.nan)
    mean = np.bincount(entries, weights * values, size) / total
    error = None if errors is None else (smallest / np.sqrt(total)).reshape(shape)
    return mean.reshape(shape), error, counts.reshape(shape)
