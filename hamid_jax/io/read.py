"""Reading a trace from a file or from memory. docs/trace-files.md is the manual."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.archives import npy_table, zip_table
from hamid_jax.io.arrays import array_table, frame_table, named_table
from hamid_jax.io.assemble import assemble
from hamid_jax.io.choose import choose
from hamid_jax.io.grid import text_table
from hamid_jax.io.matlab import mat_table
from hamid_jax.io.record import Trace
from hamid_jax.io.table import Table, Wanted, too_large

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | np.ndarray | pd.DataFrame | Mapping[str, Any]"

_FOREIGN = {
    b"\x89HDF": "an HDF5 file",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def read_trace(
    source: Source,
    channels: Sequence[str],
    *,
    time: str | None = None,
    dt: float | None = None,
    errors: Sequence[str] | None = None,
) -> Trace:
    """The `channels` of a file, an array, a DataFrame or a mapping of names to arrays.

    Channels name columns in any letter case, or go in order if there is no header. Time is the
    first column unless `time` (a name, or a number from 1) or the step `dt` says otherwise.
    `errors` names a column of standard errors for each channel, or one for all.
    Raises `InputError` for anything that cannot be read in exactly one way.
    """
    channels = (channels,) if isinstance(channels, str) else tuple(channels)
    errors = (errors,) if isinstance(errors, str) else tuple(map(str, errors or ()))
    time = None if time is None else str(time)
    _check_options(channels, time, dt, errors)
    named = [name for name in (time, *errors) if name and not name.isdecimal()]
    wanted = Wanted(channels, tuple(named))
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    try:
        with np.errstate(all="ignore"):
            table = _memory_table(source, wanted) if path is None else _file_table(path, wanted)
            choice = choose(table, channels, time, dt is not None, errors)
            return assemble(table, choice, channels, None if dt is None else float(dt))
    except InputError as error:
        raise InputError(f"{path or 'trace'}: {error}") from None


def _check_options(
    channels: Sequence[str], time: str | None, dt: float | None, errors: Sequence[str]
) -> None:
    if not channels or len(set(channels)) < len(channels):
        raise InputError(f"channels must be one or more different names, not {list(channels)}")
    if time is not None and dt is not None:
        raise InputError("--time and --dt both say what the times are; give only one")
    if dt is not None and not (math.isfinite(dt) and dt > 0):
        raise InputError(f"--dt must be a positive, finite time step, not {dt}")
    if len(errors) not in (0, 1, len(channels)):
        raise InputError(
            f"--errors names {len(errors)} columns; give one for each of {', '.join(channels)}, "
            "or one for all"
        )


def _memory_table(source: Any, wanted: Wanted) -> Table:
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return frame_table(source)
    try:
        if isinstance(source, Mapping):
            return named_table([(str(k), np.asanyarray(v)) for k, v in source.items()], wanted)
        return array_table(np.asanyarray(source), wanted)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"this is not a table ({error}); pass arrays of one length") from None


def _file_table(path: Path, wanted: Wanted) -> Table:
    content = _content(path)
    for magic, what in _FOREIGN.items():
        if content.startswith(magic):
            raise InputError(f"this is {what}; save the trace as CSV, .npy, .npz, .xlsx or .mat v7")
    # The content decides, since files get renamed.
    if content.startswith(b"\x93NUMPY"):
        return _guarded(npy_table, ".npy", content, wanted)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _guarded(zip_table, ".npz or .xlsx", content, wanted)
    version_4 = path.suffix.lower() == ".mat" and 0 in content[:4]
    if version_4 or (content[126:128] in (b"IM", b"MI") and 0 in content[124:126]):
        return _guarded(mat_table, ".mat", content, wanted)
    return text_table(content, wanted)


def _content(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder; name the trace file in it")
        oversized = path.stat().st_size > limits.TRACE_FILE_BYTES
        with path.open("rb") as stream:
            # A pipe has no size, so the read is bounded too.
            content = b"" if oversized else stream.read(limits.TRACE_FILE_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path and its permissions") from None
    if oversized or len(content) > limits.TRACE_FILE_BYTES:
        raise too_large("bytes in a trace file", limits.TRACE_FILE_BYTES)
    if not content:
        raise InputError("the file is empty; save the trace again")
    return content


def _guarded(
    reader: Callable[[bytes, Wanted], Table], kind: str, content: bytes, wanted: Wanted
) -> Table:
    """Third-party parsers report damage with any exception, and harmless oddities as warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(content, wanted)
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"this {kind} file is damaged or cut short ({reason}); save or copy it again"
        ) from None
