"""Writing a trace, at full precision, in a form that `read_trace` reads back."""

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.files import spreadsheet_text, write_for_user
from hamid_jax.io.names import find
from hamid_jax.io.record import Trace

Columns = Sequence[np.ndarray]


def write_trace(path: str | os.PathLike[str], trace: Trace) -> None:
    """Write time, the settings, the channels and any errors (`<channel>_err`), by the extension."""
    names = [*trace.settings, *trace.channels]
    if both := set(trace.settings).intersection(trace.channels):
        raise InputError(f"{min(both)!r} names both a setting and a channel; rename one")
    names.insert(0, _unused("time" if find("t", names) else "t", names))
    columns = [trace.times, *trace.settings.values(), trace.values]
    if trace.errors is not None:
        columns.append(trace.errors)
        for channel in trace.channels:
            names.append(_unused(f"{channel}_err", names))
    write_columns(path, names, list(np.column_stack(columns).astype(np.float64).T))


def write_columns(path: str | os.PathLike[str], names: Sequence[str], columns: Columns) -> None:
    """Columns of numbers, or of strings as objects."""
    path = Path(path)
    encode = next((f for end, f in _FORMATS.items() if path.name.lower().endswith(end)), None)
    if encode is None:
        raise InputError(f"{path}: unknown kind of file; end the name in {', '.join(_FORMATS)}")
    write_for_user(path, encode(names, _with_objects(columns)))


def csv_text(names: Sequence[str], columns: Columns) -> str:
    return _text(",", names, _with_objects(columns)).decode()


def _with_objects(columns: Columns) -> Columns:
    return [own.astype(object) if own.dtype.kind == "U" else own for own in columns]


def _unused(name: str, names: Sequence[str]) -> str:
    while find(name, names):
        name += "_"
    return name


def _text(delimiter: str, names: Sequence[str], columns: Columns) -> bytes:
    def field(text: str) -> str:
        plain = re.fullmatch(r"\w+" if delimiter != "," or text in names else r"\w[\w+ -]*", text)
        return text if plain else '"' + spreadsheet_text(text).replace('"', '""') + '"'

    cells = [map(cache(field) if own.dtype == object else repr, own.tolist()) for own in columns]
    lines = [map(field, names), *zip(*cells, strict=True)]
    return "".join(delimiter.join(line) + "\n" for line in lines).encode()


def _gzipped_csv(names: Sequence[str], columns: Columns) -> bytes:
    return gzip.compress(_text(",", names, columns), mtime=0)


def _records(names: Sequence[str], columns: Columns) -> np.ndarray:
    arrays = [own.astype("S") if own.dtype == object else own for own in columns]
    return np.rec.fromarrays(arrays, [(n, own.dtype) for n, own in zip(names, arrays, strict=True)])


def _hdf5(names: Sequence[str], columns: Columns) -> bytes:
    import h5py

    stream = io.BytesIO()
    # One array of records keeps the columns' order, and its fields may have any name.
    with h5py.File(stream, "w") as file:
        try:
            file["trace"] = _records(names, columns)
        except ValueError:  # the fields' descriptions must fit in 64 KiB
            raise InputError(
                f"HDF5 cannot hold {len(names)} columns in one array; write .parquet or .csv"
            ) from None
    return stream.getvalue()


def _parquet(names: Sequence[str], columns: Columns) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stream = io.BytesIO()
    pq.write_table(pa.table(list(columns), names=list(names)), stream)
    return stream.getvalue()


def _numpy(zipped: bool, names: Sequence[str], columns: Columns) -> bytes:
    records = _records(names, columns)
    stream = io.BytesIO()
    # Version 3 holds any field name; NumPy warns if it has to choose that version itself.
    version = None if all(name.isascii() for name in names) else (3, 0)
    if zipped:
        with zipfile.ZipFile(stream, "w") as archive, archive.open("trace.npy", "w") as member:
            np.lib.format.write_array(member, records, version, allow_pickle=False)
    else:
        np.lib.format.write_array(stream, records, version, allow_pickle=False)
    return stream.getvalue()


def _mat(names: Sequence[str], columns: Columns) -> bytes:
    from scipy.io import savemat

    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
            raise InputError(f"{name!r} cannot name a MATLAB variable; rename it, or write .csv")
    stream = io.BytesIO()
    savemat(stream, dict(zip(names, columns, strict=True)), oned_as="column")
    return stream.getvalue()


def _xlsx(names: Sequence[str], columns: Columns) -> bytes:
    from openpyxl import Workbook

    if not all(name.isprintable() for name in names):
        raise InputError("a workbook cannot hold control characters; rename the channels")
    book = Workbook()
    sheet = book.active
    for j, name in enumerate(names, 1):
        sheet.cell(1, j, spreadsheet_text(name)).data_type = "s"
    for j, column in enumerate(columns, 1):
        for i, cell in enumerate(column.tolist(), 2):
            if isinstance(cell, str):
                sheet.cell(i, j, cell).data_type = "s"
            elif not np.isnan(cell):
                # Given a float, openpyxl would round it to 16 digits.
                sheet.cell(i, j, repr(cell)).data_type = "n"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


_FORMATS: dict[str, Callable[[Sequence[str], Columns], bytes]] = {
    ".csv": partial(_text, ","),
    ".csv.gz": _gzipped_csv,
    ".tsv": partial(_text, "\t"),
    ".txt": partial(_text, "\t"),
    ".dat": partial(_text, "\t"),
    ".npy": partial(_numpy, False),
    ".npz": partial(_numpy, True),
    ".mat": _mat,
    ".xlsx": _xlsx,
    ".h5": _hdf5,
    ".hdf5": _hdf5,
    ".parquet": _parquet,
}
