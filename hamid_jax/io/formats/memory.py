"""Arrays, data frames, mappings and xarray objects."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.names import count_found
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, Variable, in_memory, is_complex_pair, joined_complex, refused
from hamid_jax.io.table import TRANSPOSED, Table, check_size, lies_sideways

TITLE_ATTRIBUTES = ("name", "long_name", "label", "standard_name")
UNIT_ATTRIBUTES = ("units", "unit")


def is_frame(source: object) -> bool:
    return hasattr(source, "iloc") and hasattr(source, "columns")


def is_xarray(source: object) -> bool:
    return hasattr(source, "coords") and hasattr(source, "dims")


def open_object(source: Any, wanted: Wanted) -> Table | Store:
    if is_xarray(source):
        return Store(_xarray_variables(source))
    if is_frame(source):
        return _frame_table(source)
    if isinstance(source, Mapping):
        return simplified(Store(_mapping_variables(source, ())), wanted)
    try:
        array = np.asanyarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"this is not a table ({error}); pass arrays of one length") from None
    return array_table(array, wanted)


def array_table(array: np.ndarray, wanted: Wanted) -> Table:
    shape = array.shape
    if is_complex_pair(array.dtype) and not count_found(wanted.names, array.dtype.names or ()):
        array = joined_complex(array)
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
    sideways = lies_sideways(array.shape[0], array.shape[1], wanted.count)
    if array.dtype.kind == "c" and array.shape[1] > 2 * wanted.count + 1:
        sideways |= 2 * array.shape[0] >= wanted.count > array.shape[0]  # two channels a row
    columns = array if sideways else array.T
    check_size(columns.shape[1], columns.shape[0])
    return Table(list(columns), notes=(TRANSPOSED,) if sideways else ())


def simplified(store: Store, wanted: Wanted) -> Table | Store:
    """The store as a table, if its names say nothing: it has one array, or np.savez named them."""
    named = [store.variables[j] for name in wanted.names for j in store.matches(name)]
    is_column = any(len(v.shape) == 1 or v.is_field or v.refusal for v in named)
    if is_column or any(map(store.matches, wanted.given)):
        return store
    arrays = [v for v in store.stored if max(v.shape, default=0) > 1 and v.dtype.kind not in "OSU"]
    only_times = all(v.is_time and len(v.shape) == 1 for v in store.variables if v.shape)
    if len(arrays) == 1 and not arrays[0].axes and not only_times:
        return array_table(arrays[0].values, wanted)
    vectors = [v.values.squeeze() for v in arrays if re.fullmatch(r"arr_\d+", v.name)]
    if len(vectors) == len(arrays) > 1 and all(vector.ndim == 1 for vector in vectors):
        if len(lengths := {len(vector) for vector in vectors}) > 1:
            raise InputError(
                f"the arrays have no names, and from {min(lengths)} to {max(lengths)} samples; "
                "save arrays of one length, or choose with --column NAME=arr_1"
            )
        note = "the arrays have no names, so they were taken in the order of saving"
        return Table(vectors, notes=(note,))
    return store


def _frame_table(frame: Any) -> Table:
    """A pandas DataFrame. An index other than row numbers counts as the first columns."""
    check_size(*frame.shape)
    columns = [frame.iloc[:, j].to_numpy() for j in range(frame.shape[1])]
    names = [str(name) for name in frame.columns]
    unnamed = list(frame.columns) == list(range(len(names)))
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind in "fmM":
            columns.insert(0, index.to_numpy())
            names.insert(0, str(index.name or ""))
    return Table(columns, None if unnamed else names)


def _mapping_variables(mapping: Mapping[Any, Any], group: tuple[str, ...]) -> Iterator[Variable]:
    for key, value in mapping.items():
        path = (*group, str(key))
        if isinstance(value, Mapping) and len(path) < limits.YAML_DEPTH:
            yield from _mapping_variables(value, path)
            continue
        try:
            yield in_memory(path, np.asanyarray(value))
        except (TypeError, ValueError):
            yield refused(path, "its rows are not of one length")


def _xarray_variables(source: Any) -> Iterator[Variable]:
    is_dataset = hasattr(source, "data_vars")
    name = "data" if is_dataset or source.name is None else source.name
    arrays = dict(source.data_vars) if is_dataset else {name: source}
    for key, array in (*arrays.items(), *source.coords.items()):
        titles = [str(array.attrs[title]) for title in TITLE_ATTRIBUTES if title in array.attrs]
        if array is source:  # a lone array is the data, whatever it is called
            titles.append("data")
        yield Variable(
            (str(key),),
            array.shape,
            array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object),
            partial(np.asarray, array),
            tuple(map(str, array.dims)),
            tuple(titles),
            next((str(array.attrs[unit]) for unit in UNIT_ATTRIBUTES if unit in array.attrs), ""),
            coordinate=key in source.coords,
        )
