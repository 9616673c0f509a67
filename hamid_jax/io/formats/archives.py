"""NumPy files, whose sizes are checked before they are unpacked, and workbooks."""

import io
import math
import zipfile
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import is_number, plain_numerals, shown
from hamid_jax.io.formats.memory import array_table
from hamid_jax.io.names import count_found
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, in_memory, refused
from hamid_jax.io.table import CELLS, LINES, Table, too_large
from hamid_jax.io.text.grid import SHEET, grid_table
from hamid_jax.io.text.lines import COMMENT, Row


def npy_table(content: bytes, wanted: Wanted) -> Table:
    array = _load_npy(io.BytesIO(content), len(content))
    if array is None:
        raise InputError(
            "the array holds Python objects, which are never unpickled; "
            "save it as numbers, for example with array.astype(float)"
        )
    return array_table(array, wanted)


def open_npz(content: bytes, _: Wanted) -> Store:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if len(members) > limits.TRACE_COLUMNS:
            raise too_large("arrays or parts", limits.TRACE_COLUMNS)
        if sum(member.file_size for member in members) > limits.TRACE_UNPACKED_BYTES:
            raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)
        # zipfile cannot bound the output of the other methods.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("the archive uses an unusual compression; save it again with deflate")
        loaded = {}
        for member in members:
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    loaded[member.filename[:-4]] = _load_npy(stream, member.file_size)
    if members and not loaded:
        raise InputError(
            "this zip archive is neither .npz nor .xlsx; unpack it, or save the trace as CSV"
        )
    pickled = "it holds Python objects, which are never unpickled"
    variables = [
        refused((name,), pickled) if array is None else in_memory((name,), array)
        for name, array in loaded.items()
    ]
    return Store(variables)


def _load_npy(stream: IO[bytes], size: int) -> np.ndarray | None:
    """The array, or None if it is pickled."""
    npy = np.lib.format
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream, max_header_size=2**18)
    if dtype.hasobject:
        return None
    if math.prod(shape) * max(dtype.itemsize, 1) > size - stream.tell():
        raise InputError(
            f"the header promises an array of shape {shape}, more than the file holds; "
            "the file is cut short or damaged, so save or copy it again"
        )
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False, max_header_size=2**18)


def workbook_table(content: bytes, wanted: Wanted) -> Table:
    import openpyxl

    stream = io.BytesIO(content)
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    try:
        sheets = _sheets(sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    finally:
        book.close()
    filled = {
        title: rows
        for title, rows in sheets.items()
        if sum(any(map(is_number, row.cells)) for row in rows[:1000]) > 1
    }
    named = {
        title: rows
        for title, rows in filled.items()
        if any(count_found(wanted.channels, row.cells) >= wanted.count for row in rows[:99])
    }
    choice = named or filled
    if len(choice) > 1:
        raise InputError(
            f"several sheets could hold the trace ({', '.join(map(shown, list(choice)[:12]))}); "
            "save the one you want as a file of its own"
        )
    return grid_table(next(iter(choice.values()), []), SHEET, wanted)


def _sheets(worksheets: Iterable[Any]) -> dict[str, list[Row]]:
    sheets, count = {}, 0
    for sheet in worksheets:
        sheet.reset_dimensions()  # the declared size is often wrong, and would pad every row
        found = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if (count := count + len(values) + 1) > CELLS:
                raise too_large("cells", CELLS)
            cells = [
                "" if value is None else plain_numerals(str(value).strip()) for value in values
            ]
            if any(cells):
                if line > LINES:
                    raise too_large("samples", limits.SAMPLES)
                found.append((line, cells))
        # A table need not start in column A.
        margin = min((next(j for j, c in enumerate(cells) if c) for _, cells in found), default=0)
        width = max((len(cells) for _, cells in found), default=0)
        if width * len(found) > CELLS:
            raise too_large("cells", CELLS)
        rows = [(line, cells[margin:] + [""] * (width - len(cells))) for line, cells in found]
        sheets[sheet.title] = [
            Row(line, cells, "\t".join(cells).rstrip(), bool(COMMENT.match(cells[0])))
            for line, cells in rows
        ]
    return sheets
