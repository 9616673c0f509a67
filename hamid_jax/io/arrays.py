"""Arrays, data frames and sets of named arrays to a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, suggest
from hamid_jax.io.cells import shown
from hamid_jax.io.names import count_found, is_time_name
from hamid_jax.io.table import TRANSPOSED, Table, Wanted, check_size, lies_sideways

Named = Sequence[tuple[str, np.ndarray]]


def array_table(array: np.ndarray, wanted: Wanted) -> Table:
    shape = array.shape
    array = (np.asarray(array) if isinstance(array, np.matrix) else array).squeeze()
    if array.size < 2:
        raise InputError(f"the array has shape {shape}; a trace needs at least 2 samples")
    if array.ndim > (1 if array.dtype.names else 2):
        raise InputError(
            f"the array has shape {shape}; save one trace, a row a sample and a column a channel"
        )
    if array.dtype.names:
        return Table([array[name].squeeze() for name in array.dtype.names], array.dtype.names)
    if array.ndim == 1:
        return Table([array])
    sideways = lies_sideways(array.shape[0], array.shape[1], len(wanted.channels))
    columns = array if sideways else array.T
    check_size(columns.shape[1], columns.shape[0])
    return Table(list(columns), notes=(TRANSPOSED,) if sideways else ())


def frame_table(frame: Any) -> Table:
    """A pandas DataFrame. An index other than row numbers counts as the first column."""
    check_size(*frame.shape)
    columns = [frame.iloc[:, j].to_numpy() for j in range(frame.shape[1])]
    names = [str(name) for name in frame.columns]
    unnamed = list(frame.columns) == list(range(len(names)))
    if frame.index.name is not None or frame.index.dtype.kind in "fmM":
        columns.insert(0, frame.index.to_numpy())
        names.insert(0, str(frame.index.name or ""))
    return Table(columns, None if unnamed else names)


def named_table(arrays: Named, wanted: Wanted, skipped: Sequence[str] = ()) -> Table:
    """The trace among the variables of an .npz or .mat file. `skipped` could not be loaded."""
    arrays = [(name, array.squeeze()) for name, array in arrays if array.size > 1]
    vectors = [(name, a) for name, a in arrays if a.ndim == 1 and not a.dtype.names]
    if count_found(wanted.channels, [name for name, _ in vectors]):
        return Table([a for _, a in vectors], [name for name, _ in vectors], ordered=False)
    records = [(n, a) for n, a in arrays if count_found(wanted.channels, a.dtype.names or ())]
    if len(records) > 1:
        raise InputError(
            f"several arrays hold these channels ({_listed(records)}); save the one you want alone"
        )
    if records:
        return array_table(records[0][1], wanted)
    if skipped and (not arrays or count_found(wanted.channels, skipped)):
        raise InputError(
            f"{', '.join(map(shown, skipped[:12]))}: objects, cells and tables are not loaded "
            "(nothing is ever unpickled); save each column as a plain numeric array"
        )
    numeric = [(name, a) for name, a in arrays if a.dtype.kind not in "OSU"]
    times = [(name, a) for name, a in vectors if _is_time(name, wanted)]
    rest = [(name, a) for name, a in numeric if not (a.ndim == 1 and _is_time(name, wanted))]
    labels = [a for _, a in vectors if a.dtype.kind in "SU"]
    if len(rest) == 1 and len(times) <= 1:
        return _one_array(rest[0], times, labels, wanted)
    if vectors and all(re.fullmatch(r"arr_\d+", name) for name, _ in arrays):
        note = "the arrays have no names, so they were taken in the order of saving"
        return Table([a for _, a in arrays], notes=(note,))
    if not arrays:
        raise InputError("there is no array of samples; save one numeric array a column")
    raise InputError(
        f"no 1-D array is named {wanted.channels[0]!r} (there are {_listed(arrays)}); name the "
        "arrays as the keys of the model's `measure`"
    )


def _is_time(name: str, wanted: Wanted) -> bool:
    return is_time_name(name) or count_found(wanted.others, [name]) > 0


def _one_array(
    entry: tuple[str, np.ndarray], times: Named, labels: Sequence[np.ndarray], wanted: Wanted
) -> Table:
    """One array of values, perhaps with its times and its column names stored beside it."""
    name, array = entry
    if not times or array.dtype.names or array.ndim > 2:
        table = array_table(array, wanted)
    elif array.ndim == 1 and not count_found(["data", "values", "y", "signal"], [name]):
        raise InputError(
            f"no array is named {wanted.channels[0]!r} ({suggest(wanted.channels[0], [name])}); "
            "name the arrays as the keys of the model's `measure`"
        )
    else:
        matrix = array.reshape(len(array), -1)
        columns = matrix.T if len(matrix) == len(times[0][1]) else matrix
        check_size(columns.shape[1], columns.shape[0])
        table = Table(list(columns))
    if table.names:
        return table
    for label in labels:
        names = [str(text).strip() for text in label[: len(table.columns) + 1].astype(str)]
        if len(names) == len(table.columns) and count_found(wanted.channels, names):
            table = replace(table, names=names)
    if not times:
        return table
    if table.names is None:
        if len(table.columns) != len(wanted.channels):
            raise InputError(
                f"array {shown(name)} has shape {array.shape}, which is not {len(times[0][1])} "
                f"times by {len(wanted.channels)} channels; save one named array a channel"
            )
        note = f"array {shown(name)} was taken for {', '.join(wanted.channels)}, in order"
        table = replace(table, names=wanted.channels, notes=(note,))
    return replace(
        table, columns=[times[0][1], *table.columns], names=[times[0][0], *(table.names or ())]
    )


def _listed(arrays: Named) -> str:
    more = ", ..." if len(arrays) > 12 else ""
    return ", ".join(f"{shown(name)} {array.shape}" for name, array in arrays[:12]) + more
