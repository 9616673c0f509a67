"""HDF5 files: plain ones, netCDF-4 as xarray, Quantify and QCoDeS write it, and MATLAB v7.3."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.io.formats.damage import reporting_damage
from hamid_jax.io.formats.labber import labber_variables
from hamid_jax.io.formats.netcdf import decoded, described, text_of
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, Variable, in_memory, refused
from hamid_jax.io.table import as_text, too_large

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURE_OFFSETS = (0, 512, 1024, 2048, 4096)  # MATLAB puts a block of its own first
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_MATLAB_GROUPS = ("#refs#", "#subsystem#")  # the contents of cells and objects
# HDF5's numbers for deflate, shuffle, checksums and LZF. Any other filter would load a plug-in.
_FILTERS = {1, 2, 3, 32000}
_NAMES = re.compile(
    r"(?i)col(umn)?s?$|names$|labels$|^headers?$"
)  # of attributes that name columns
_PYCQED_NAMES = ("sweep_parameter_names", "value_names")  # attributes of its data's group
_LINKS = 4 * limits.TRACE_COLUMNS  # instruments' settings add many small groups


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(_SIGNATURE, offset) for offset in _SIGNATURE_OFFSETS)


def open_hdf5(content: bytes, _: Wanted) -> Store:
    import h5py

    file = h5py.File(io.BytesIO(content), "r")
    variables, datasets, aliases = [], {}, {}
    for path, item in _walk(file):
        if isinstance(item, h5py.SoftLink):  # never followed, as its path may leave the file
            target = (
                item.path if item.path.startswith("/") else "/".join(("", *path[:-1], item.path))
            )
            aliases[target] = (path[-1], "/".join(path))
        elif isinstance(item, h5py.ExternalLink):
            variables.append(refused(path, "it is a link, and no link out of a file is followed"))
        elif reason := _refusal(item):
            variables.append(refused(path, reason))
        else:
            datasets[path] = item
    names = {dataset.id: path[-1] for path, dataset in datasets.items()}
    coordinates = {name for d in datasets.values() for name in _text(d, "coordinates").split()}
    for path, dataset in datasets.items():
        if dataset.shape is None or _text(dataset, "NAME").startswith(_NO_COORDINATE):
            continue
        if kind := _text(dataset, "MATLAB_class"):
            variables.append(_matlab_variable(path, dataset, kind))
        elif not _is_plain(dataset.dtype, dataset.ndim):
            variables.append(refused(path, "it holds references or rows of varying length"))
        else:
            is_axis = _text(dataset, "CLASS") == "DIMENSION_SCALE" and dataset.ndim == 1
            axes = path[-1:] if is_axis else _axes(dataset, names)
            read, is_set = partial(_read, dataset), is_axis or path[-1] in coordinates
            variable = Variable(path, dataset.shape, dataset.dtype, read, axes, coordinate=is_set)
            alias = aliases.get("/".join(("", *path)), ())
            variables.append(described(variable, partial(_attribute, dataset), *alias))
            variables += _column_names(path, dataset)
    return Store(labber_variables(variables) or variables)


def _walk(file: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every dataset, and every soft or external link as the link itself."""
    import h5py

    pending: list[tuple[tuple[str, ...], Any]] = [((), file)]
    seen, count = {file["/"].id}, 0
    while pending:
        path, group = pending.pop(0)
        if (count := count + len(group)) > _LINKS:
            raise too_large("arrays and groups", _LINKS)
        for key in group:
            if key in _MATLAB_GROUPS:
                continue
            link = group.get(key, getlink=True)
            item = group[key] if isinstance(link, h5py.HardLink) else link
            if isinstance(item, h5py.Group):
                if item.id not in seen:  # a group may contain itself
                    seen.add(item.id)
                    pending.append(((*path, *as_text([key])), item))
            elif not isinstance(item, h5py.Datatype):
                yield (*path, *as_text([key])), item


def _is_plain(dtype: np.dtype, ndim: int) -> bool:
    """Whether it holds numbers, or a list of text, or records of these."""
    import h5py

    if dtype.names:
        return all(_is_plain(dtype[name], ndim) for name in dtype.names)
    return not dtype.hasobject or (ndim < 2 and h5py.check_string_dtype(dtype) is not None)


def _attribute(dataset: Any, name: str) -> Any:
    """The attribute if it is a single value, and otherwise None."""
    if name not in dataset.attrs or dataset.attrs.get_id(name).shape not in ((), (1,)):
        return None
    return np.ravel(dataset.attrs[name])[0]


def _text(dataset: Any, name: str) -> str:
    return text_of(partial(_attribute, dataset), name)


def _column_names(path: tuple[str, ...], dataset: Any) -> list[Variable]:
    """A matrix's, from a list of text among its attributes, as an array beside it."""
    lists = [
        dataset.attrs[key] for key in dataset.attrs if _NAMES.search(key) and dataset.ndim == 2
    ]
    if dataset.ndim == 2 and all(key in dataset.parent.attrs for key in _PYCQED_NAMES):
        lists.append(np.hstack([dataset.parent.attrs[key] for key in _PYCQED_NAMES]))
    for names in lists:
        names = np.array(names.split(",") if isinstance(names, str) else names)
        if names.dtype.kind in "OSU" and names.ndim == 1 and len(names) in dataset.shape:
            return [in_memory((*path[:-1], f"columns of {path[-1]}"), np.array(as_text(names)))]
    return []


def _refusal(dataset: Any) -> str:
    """Why the dataset is never read, if so. Even the shape of a virtual one opens other files."""
    if dataset.is_virtual or dataset.external:
        return "its numbers are in another file, and no link out of a file is followed"
    properties = dataset.id.get_create_plist()
    filters = {properties.get_filter(k)[0] for k in range(properties.get_nfilters())}
    return "its compression is neither gzip nor LZF" if filters - _FILTERS else ""


def _axes(dataset: Any, names: dict[Any, str]) -> tuple[str, ...] | None:
    """The names of the dimension scales, which are netCDF's dimensions."""
    key = "DIMENSION_LIST"
    if key not in dataset.attrs or dataset.attrs.get_id(key).shape != (dataset.ndim,):
        return None
    scales = [dataset.file[own[0]].id if len(own) else None for own in dataset.attrs[key]]
    return tuple(names.get(scale, f"axis{k}") for k, scale in enumerate(scales))


def _read(dataset: Any) -> np.ndarray:
    if dataset.nbytes > limits.TRACE_UNPACKED_BYTES:
        raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)
    with reporting_damage("HDF5"):
        is_netcdf = "_NCProperties" in dataset.file.attrs
        return decoded(np.asarray(dataset[()]), partial(_attribute, dataset), is_netcdf)


def _matlab_variable(path: tuple[str, ...], dataset: Any, kind: str) -> Variable:
    """MATLAB stores arrays transposed, text as 16-bit integers, and a cell as references."""

    def text(item: Any) -> list[str]:
        rows = np.atleast_2d(_read(item).T).astype("<u2")
        return [row.tobytes().decode("utf-16-le", "replace")[:200] for row in rows]

    def is_text(item: Any) -> bool:
        return _text(item, "MATLAB_class") == "char" and not _refusal(item) and item.ndim == 2

    if _attribute(dataset, "MATLAB_empty"):
        return in_memory(path, np.empty(0))
    if is_text(dataset) and dataset.shape[1] <= limits.TRACE_COLUMNS:
        return in_memory(path, np.array(text(dataset)))
    if kind == "cell" and 0 < dataset.size <= limits.TRACE_COLUMNS:
        items = [dataset.file[reference] for reference in _read(dataset).flat]
        if all(is_text(item) and item.shape[1] == 1 for item in items):
            return in_memory(path, np.array([text(item)[0] for item in items]))
    if dataset.dtype.hasobject or kind == "char" or "MATLAB_object_decode" in dataset.attrs:
        return refused(path, "cells, tables and objects are not loaded")
    stored = Variable(path, dataset.shape, dataset.dtype, partial(_read, dataset))
    return replace(stored, shape=dataset.shape[::-1], read=lambda: stored.values.T)
