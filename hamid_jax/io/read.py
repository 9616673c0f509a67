"""Reading a trace from files or from memory. docs/trace-files.md is the manual.

Each source is opened as a table or a store of arrays (`formats`), its columns are given to the
channels (`assign`) and made numbers (`samples`), and the samples are merged (`assemble`).
"""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hamid_jax import limits
from hamid_jax.io.assemble import assemble
from hamid_jax.io.assign import Opened, about, assign
from hamid_jax.io.cells import is_text, listed
from hamid_jax.io.formats.detect import File, load_file
from hamid_jax.io.formats.memory import is_frame, is_xarray, open_object
from hamid_jax.io.guard import guarded
from hamid_jax.io.record import Trace
from hamid_jax.io.request import Request, Wanted, parse_columns, parse_rows
from hamid_jax.io.samples import Samples, samples_of
from hamid_jax.io.table import too_large

__all__ = ["Source", "parse_columns", "read_trace"]

# A path, an array, a DataFrame, a mapping of names to arrays, an xarray Dataset or DataArray, or
# a list of these. Frames and xarray objects are known by their attributes, not by their class.
Source: TypeAlias = Any


def read_trace(
    source: Source,
    channels: Sequence[str],
    *,
    time: str | None = None,
    dt: float | None = None,
    errors: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    rows: str | slice | None = None,
    settings: Mapping[str, Sequence[str]] | None = None,
) -> Trace:
    """The `channels` of one source, or of a list of sources that each have times of their own.

    Channels name columns in any letter case, or go in order if there is no header; `columns`
    says where a channel or a setting is instead. A complex column fills two channels. Time is the
    first column unless `time` (a name, or a number from 1) or the step `dt` says otherwise.
    `errors` names a column of standard errors for each channel, or one for all. `rows` is the
    slice of each source to use. `settings` maps each setting to read to the channels that need it.
    Raises `InputError` for anything that cannot be read in exactly one way.
    """
    request = Request(
        _names(channels),
        None if time is None else str(time),
        None if dt is None else float(dt),
        _names(errors or ()),
        {str(name): str(where) for name, where in (columns or {}).items()},
        parse_rows(rows),
        {name: _names(users) for name, users in (settings or {}).items()},
    )
    several = isinstance(source, list | tuple) and any(map(_is_source, source))
    given = list(source) if several else [source]
    if len(given) > limits.TRACE_COLUMNS:
        raise too_large("files in one fit", limits.TRACE_COLUMNS)
    names = [f"trace {k}" if len(given) > 1 else "trace" for k in range(1, len(given) + 1)]
    for k, item in enumerate(given):
        if isinstance(item, str | os.PathLike):
            names[k] = str(Path(item))
            with about(names[k]):
                given[k] = load_file(Path(item))
    return parsed(_read, names, given, request)


def parsed(read: Callable[..., Any], names: list[str], given: list[Any], request: Any) -> Any:
    """`read(names, given, request)`, under the guard if any of the files needs it."""
    files = {n: f for n, f in zip(names, given, strict=True) if isinstance(f, File)}
    if risky := [name for name, file in files.items() if file.format.guarded]:
        size = sum(len(file.content) for file in files.values())
        return guarded(read, (names, given, request), listed(risky), size)
    return read(names, given, request)


def opened(name: str, item: Any, wanted: Wanted) -> Opened:
    with about(name):
        return Opened(
            name, item.open(wanted) if isinstance(item, File) else open_object(item, wanted)
        )


@np.errstate(all="ignore")
def _read(names: list[str], given: list[Any], request: Request) -> Trace:
    wanted = request.wanted(len(given))
    sources = [opened(name, item, wanted) for name, item in zip(names, given, strict=True)]
    assign(sources, request)
    parts: list[Samples] = []
    notes: list[str] = []
    for source in sources:
        with about(source.name):
            own = list(samples_of(source, request))
        prefix = f"{source.name}: " if len(sources) > 1 else ""
        notes += [prefix + note for part in own for note in part.notes]
        parts += own
    with about(listed(names)):
        return assemble(parts, request, notes)


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _is_source(item: object) -> bool:
    """Whether an item of a list is a source of its own, and not a row or a number of one array."""
    if isinstance(item, np.ndarray):
        return item.squeeze().ndim > 1 or item.dtype.names is not None
    if isinstance(item, str):
        return is_text(item.strip())
    return isinstance(item, os.PathLike | Mapping) or is_frame(item) or is_xarray(item)
