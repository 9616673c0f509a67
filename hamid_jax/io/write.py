"""Writing a trace, at full precision, in a form that `read_trace` reads back."""

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.files import spreadsheet_text, write_atomically
from hamid_jax.io.names import find
from hamid_jax.io.record import Trace


def write_trace(path: str | os.PathLike[str], trace: Trace) -> None:
    """Write time, the settings, the channels and any errors (`<channel>_err`), by the extension."""
    path = Path(path)
    encode = next((f for end, f in _FORMATS.items() if path.name.lower().endswith(end)), None)
    if encode is None:
        raise InputError(f"{path}: unknown kind of file; end the name in {', '.join(_FORMATS)}")
    names = [*trace.settings, *trace.channels]
    if both := set(trace.settings).intersection(trace.channels):
        raise InputError(f"{min(both)!r} names both a setting and a channel; rename one")
    names.insert(0, _unused("time" if find("t", names) else "t", names))
    columns = [trace.times, *trace.settings.values(), trace.values]
    if trace.errors is not None:
        columns.append(trace.errors)
        for channel in trace.channels:
            names.append(_unused(f"{channel}_err", names))
    content = encode(names, np.column_stack(columns).astype(np.float64))
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another place"
        ) from None


def _unused(name: str, names: Sequence[str]) -> str:
    while find(name, names):
        name += "_"
    return name


def _text(delimiter: str, names: Sequence[str], rows: np.ndarray) -> bytes:
    header = [
        name if re.fullmatch(r"\w+", name) else '"' + name.replace('"', '""') + '"'
        for name in map(spreadsheet_text, names)
    ]
    lines = [header, *(map(repr, row) for row in rows.tolist())]
    return "".join(delimiter.join(line) + "\n" for line in lines).encode()


def _gzipped_csv(names: Sequence[str], rows: np.ndarray) -> bytes:
    return gzip.compress(_text(",", names, rows), mtime=0)


def _records(names: Sequence[str], rows: np.ndarray) -> np.ndarray:
    return np.rec.fromarrays(list(rows.T), dtype=[(name, "f8") for name in names])


def _hdf5(names: Sequence[str], rows: np.ndarray) -> bytes:
    import h5py

    stream = io.BytesIO()
    # One array of records keeps the columns' order, and its fields may have any name.
    with h5py.File(stream, "w") as file:
        try:
            file["trace"] = _records(names, rows)
        except ValueError:  # the fields' descriptions must fit in 64 KiB
            raise InputError(
                f"HDF5 cannot hold {len(names)} columns in one array; write .parquet or .csv"
            ) from None
    return stream.getvalue()


def _parquet(names: Sequence[str], rows: np.ndarray) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stream = io.BytesIO()
    pq.write_table(pa.table(list(rows.T), names=list(names)), stream)
    return stream.getvalue()


def _numpy(zipped: bool, names: Sequence[str], rows: np.ndarray) -> bytes:
    records = _records(names, rows)
    stream = io.BytesIO()
    # Version 3 holds any field name; NumPy warns if it has to choose that version itself.
    version = None if all(name.isascii() for name in names) else (3, 0)
    if zipped:
        with zipfile.ZipFile(stream, "w") as archive, archive.open("trace.npy", "w") as member:
            np.lib.format.write_array(member, records, version, allow_pickle=False)
    else:
        np.lib.format.write_array(stream, records, version, allow_pickle=False)
    return stream.getvalue()


def _mat(names: Sequence[str], rows: np.ndarray) -> bytes:
    from scipy.io import savemat

    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
            raise InputError(f"{name!r} cannot name a MATLAB variable; rename it, or write .csv")
    stream = io.BytesIO()
    savemat(stream, dict(zip(names, rows.T, strict=True)), oned_as="column")
    return stream.getvalue()


def _xlsx(names: Sequence[str], rows: np.ndarray) -> bytes:
    from openpyxl import Workbook

    if not all(name.isprintable() for name in names):
        raise InputError("a workbook cannot hold control characters; rename the channels")
    book = Workbook()
    sheet = book.active
    for j, name in enumerate(names, 1):
        sheet.cell(1, j, spreadsheet_text(name)).data_type = "s"
    for i, row in enumerate(rows.tolist(), 2):
        for j, number in enumerate(row, 1):
            if not np.isnan(number):
                # Given a float, openpyxl would round it to 16 digits.
                sheet.cell(i, j, repr(number)).data_type = "n"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


_FORMATS: dict[str, Callable[[Sequence[str], np.ndarray], bytes]] = {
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
