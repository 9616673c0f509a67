"""HDF5 files: plain ones, netCDF-4 as xarray, Quantify and QCoDeS write it, and MATLAB v7.3."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.io.formats.damage import reporting_damage
from hamid_jax.io.formats.hdf5_limits import Allowance, check_heaps, refusal
from hamid_jax.io.formats.labber import labber_variables
from hamid_jax.io.formats.memory import TITLE_ATTRIBUTES, UNIT_ATTRIBUTES
from hamid_jax.io.store import Store, Variable, in_memory, refused
from hamid_jax.io.table import as_text, too_large

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURE_OFFSETS = (0, 512, 1024, 2048, 4096)  # MATLAB puts a block of its own first
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_MATLAB_GROUPS = ("#refs#", "#subsystem#")  # the contents of cells and objects
_LINKS = 4 * limits.TRACE_COLUMNS  # instruments' settings add many small groups


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(_SIGNATURE, offset) for offset in _SIGNATURE_OFFSETS)


def open_hdf5(content: bytes, files: ExitStack) -> Store:
    import h5py

    file = files.enter_context(h5py.File(io.BytesIO(content), "r"))
    check_heaps(content, size_bytes=file.id.get_create_plist().get_sizes()[1])
    allowance = Allowance(len(content))
    variables, datasets, aliases = [], {}, {}
    for path, item in _walk(file):
        if isinstance(item, h5py.SoftLink):  # never followed, as its path may leave the file
            target = (
                item.path if item.path.startswith("/") else "/".join(("", *path[:-1], item.path))
            )
            aliases[target] = (path[-1], "/".join(path))
        elif isinstance(item, h5py.ExternalLink):
            variables.append(refused(path, "it is a link, and no link out of a file is followed"))
        elif reason := refusal(item):
            variables.append(refused(path, reason))
        else:
            datasets[path] = item
    names = {dataset.id: path[-1] for path, dataset in datasets.items()}
    coordinates = {name for d in datasets.values() for name in _text(d, "coordinates").split()}
    for path, dataset in datasets.items():
        if dataset.shape is None or _text(dataset, "NAME").startswith(_NO_COORDINATE):
            continue
        if kind := _text(dataset, "MATLAB_class"):
            variables.append(_matlab_variable(path, dataset, kind, allowance))
        elif not _is_plain(dataset.dtype, dataset.ndim):
            variables.append(refused(path, "it holds references or rows of varying length"))
        else:
            is_axis = _text(dataset, "CLASS") == "DIMENSION_SCALE" and dataset.ndim == 1
            titles = [*(_text(dataset, name) for name in TITLE_ATTRIBUTES)]
            titles += aliases.get("/".join(("", *path)), ())
            variable = Variable(
                path,
                dataset.shape,
                dataset.dtype,
                partial(_read, dataset, allowance),
                path[-1:] if is_axis else _axes(dataset, names),
                tuple(title for title in dict.fromkeys(titles) if title and title != path[-1]),
                max(_text(dataset, name) for name in UNIT_ATTRIBUTES),
                coordinate=is_axis or path[-1] in coordinates,
            )
            variables.append(variable)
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
    value = _attribute(dataset, name)
    # Quantify may store an attribute as JSON, and so in quotes.
    return as_text([value])[0].strip('"')[:1000] if isinstance(value, str | bytes) else ""


def _axes(dataset: Any, names: dict[Any, str]) -> tuple[str, ...] | None:
    """The names of the dimension scales, which are netCDF's dimensions."""
    key = "DIMENSION_LIST"
    if key not in dataset.attrs or dataset.attrs.get_id(key).shape != (dataset.ndim,):
        return None
    scales = [dataset.file[own[0]].id if len(own) else None for own in dataset.attrs[key]]
    return tuple(names.get(scale, f"axis{k}") for k, scale in enumerate(scales))


def _read(dataset: Any, allowance: Allowance) -> np.ndarray:
    """The values, with netCDF's missing samples as NaN and its packed integers scaled."""
    with reporting_damage("HDF5"):
        values = allowance.read(dataset)
        if values.dtype.kind not in "iuf":
            return values
        for name in ("_FillValue", "missing_value"):
            if isinstance(missing := _attribute(dataset, name), np.number):
                values = np.where(values == missing, np.nan, values)
        for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
            if isinstance(number := _attribute(dataset, name), np.number):
                values = apply(values, number, dtype=np.float64)
        return values


def _matlab_variable(
    path: tuple[str, ...], dataset: Any, kind: str, allowance: Allowance
) -> Variable:
    """MATLAB stores arrays transposed, text as 16-bit integers, and a cell as references."""

    def text(item: Any) -> list[str]:
        rows = np.atleast_2d(_read(item, allowance).T).astype("<u2")
        return [row.tobytes().decode("utf-16-le", "replace")[:200] for row in rows]

    def is_text(item: Any) -> bool:
        return _text(item, "MATLAB_class") == "char" and not refusal(item) and item.ndim == 2

    if _attribute(dataset, "MATLAB_empty"):
        return in_memory(path, np.empty(0))
    if is_text(dataset) and dataset.shape[1] <= limits.TRACE_COLUMNS:
        return in_memory(path, np.array(text(dataset)))
    if kind == "cell" and 0 < dataset.size <= limits.TRACE_COLUMNS:
        items = [dataset.file[reference] for reference in _read(dataset, allowance).flat]
        if all(is_text(item) and item.shape[1] == 1 for item in items):
            return in_memory(path, np.array([text(item)[0] for item in items]))
    if dataset.dtype.hasobject or kind == "char" or "MATLAB_object_decode" in dataset.attrs:
        return refused(path, "cells, tables and objects are not loaded")
    stored = Variable(path, dataset.shape, dataset.dtype, partial(_read, dataset, allowance))
    return replace(stored, shape=dataset.shape[::-1], read=lambda: stored.values.T)
