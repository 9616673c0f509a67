"""Rows of cells, from text or a spreadsheet, to a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import decimal_marks, is_number, is_text, shown
from hamid_jax.io.names import count_found
from hamid_jax.io.request import Wanted
from hamid_jax.io.table import TRANSPOSED, Table, check_size, lies_sideways
from hamid_jax.io.text.extent import cut_short, data_rows
from hamid_jax.io.text.header import find_header, later_header, trimmed
from hamid_jax.io.text.lines import SPACES, Row, decode, split_rows

SHEET = ""  # in place of a delimiter: a spreadsheet's cells cannot slip into another column


def text_table(content: bytes, wanted: Wanted) -> Table:
    text = decode(content, wanted.names)
    rows, delimiter = split_rows(text)
    return grid_table(rows, delimiter, wanted, unterminated=not text.endswith("\n"))


def grid_table(
    rows: Sequence[Row], delimiter: str, wanted: Wanted, unterminated: bool = False
) -> Table:
    body = [row for row in rows if not row.comment]
    if sideways := _named_rows(body, wanted):
        return sideways
    data, footer = data_rows(body, wanted)
    above = [row for row in rows if row.line < data[0].line]
    notes = [
        f"line {row.line} ({shown(row.text)}) was taken for a footer and left out"
        for row in footer
        if any(map(is_number, row.cells))
    ][:1]
    widths = Counter(len(trimmed(row.cells)) for row in data)
    # Missing samples shorten rows, so the commonest width may not be the table's.
    usual = max(widths, key=lambda size: (widths[size], size))
    width = max(size for size in widths if size == usual or widths[size] > 1)
    if max(widths) > width and all(len(row.cells) >= max(widths) for row in data):
        width = max(widths)
    check_size(0, min(width, len(data)))
    names = find_header(above, width, delimiter, wanted)
    if names is None and _numbered_header(data):
        index = data[0].cells[0] == ""
        data = [replace(row, cells=row.cells[index:]) for row in data[1:]]
        width -= index
    if names is None and above:
        notes.append(
            f"no line above the data names the channels (the last is {shown(above[-1].text)}), "
            "so the columns were taken in order"
        )
    if names is not None:
        if len(names) == width - 1 and _counts(data) and (width > 2 or delimiter != ","):
            names = ["", *names]  # R leaves its row numbers out of the header
        width = len(names) if len(names) < width else max(width, len(trimmed(names)))
        names = names[:width]
        among = [row for row in rows if row.comment and data[0].line < row.line < data[-1].line]
        if second := later_header(among, names, wanted):
            raise InputError(
                f"line {second.line} ({shown(second.text)}) starts a second table; "
                "save each table as a file of its own"
            )
    if delimiter != SHEET and cut_short(data, width, unterminated):
        notes.append(f"the last row (line {data[-1].line}) is incomplete and was left out")
        data = data[:-1]
    _check_widths(data, width, delimiter, named=names is not None)
    cells = [row.cells[:width] + [""] * (width - len(row.cells)) for row in data]
    marks = _marks(cells)
    if names is None and lies_sideways(len(cells), width, wanted.count):
        return Table(cells, marks=marks, notes=(*notes, *[TRANSPOSED][: len(cells) - 1]))
    check_size(len(cells), width)
    columns = list(zip(*cells, strict=True))
    lines = [row.line for row in data]
    like_data = sum(len(trimmed(r.cells)) == width and any(map(is_number, r.cells)) for r in footer)
    return Table(columns, names, lines=lines, marks=marks, notes=tuple(notes), footer=like_data)


def _marks(rows: Sequence[Sequence[str]]) -> set[str]:
    return decimal_marks(cell for row in rows[:: len(rows) // 100 + 1] for cell in row[:500])


def _named_rows(body: Sequence[Row], wanted: Wanted) -> Table | None:
    """A table with one quantity a row, each after its name."""
    if len(body) > limits.TRACE_COLUMNS:
        return None
    width = max((len(row.cells) for row in body), default=0)
    rows = [row.cells for row in body if len(row.cells) == width]
    if width < 4 or any(is_number(row[0]) or is_text(row[1]) for row in rows):
        return None
    names = [row[0] for row in rows]
    if count_found(wanted.channels, names) < wanted.count:
        return None
    return Table([row[1:] for row in rows], names, marks=_marks(rows))


def _counts(data: Sequence[Row]) -> bool:
    return all(row.cells[0] == str(i) for i, row in enumerate(data, 1))


def _numbered_header(data: Sequence[Row]) -> bool:
    """pandas heads columns that have no names with 0, 1, 2..."""
    first = data[0].cells
    labels = first[1:] if first[0] == "" else first
    if len(data) < 2 or not labels or labels != [str(j) for j in range(len(labels))]:
        return False
    if first[0] == "":
        return data[1].cells[0] == "0"
    # With a time of 0 written as 0.0 below it, or three such labels, it is not a sample.
    return data[1].cells[0] == "0.0" or (len(labels) > 2 and "." in data[1].cells[0])


def _check_widths(data: Sequence[Row], width: int, delimiter: str, named: bool) -> None:
    """A row of another width would put numbers under the wrong names."""
    if delimiter == SHEET:
        return
    for row in data:
        size = len(row.cells)
        if size < width or any(map(is_number, row.cells[width:])):
            cure = "write NaN for a missing sample, and start a line of text with #"
            if size > width:
                cure = "give every column a name and every row the same fields"
            if size > width and delimiter == ",":
                cure += ", and separate fields with semicolons if numbers have decimal commas"
            if delimiter == SPACES and named:
                cure += "; put quotes around a name that has spaces"
            raise InputError(
                f"line {row.line} ({shown(row.text)}) has {size} field{'s' * (size != 1)} but "
                f"{'the header has' if named else 'other rows have'} {width}; {cure}"
            )
