"""Where the data start and end among titles, settings and footers."""

import re
from collections import Counter
from collections.abc import Sequence

from hamid_jax.errors import InputError
from hamid_jax.io.cells import is_number, is_text, shown
from hamid_jax.io.names import count_found
from hamid_jax.io.request import Wanted
from hamid_jax.io.text.header import names_something
from hamid_jax.io.text.lines import Row

_MISTYPED = re.compile(r"[-+]?([.,]?\d|[OolI][.,\d]|inf(inity)?$)")
_TIME_UNIT = re.compile(r"[(\[]?([munpµμ]?s|sec)[)\]]?")


def _past_settings(body: Sequence[Row], wanted: Wanted) -> Sequence[Row]:
    """Drop `key, value` rows above the header; they may outnumber the samples."""
    start, found = 0, False
    for i, row in enumerate(body[:-2][:1000]):
        if is_number(row.cells[0]) or (found and sum(map(is_number, row.cells)) > 1):
            break
        if not any(map(is_number, row.cells)) and names_something(row, wanted):
            complete = count_found(wanted.channels, row.cells) >= wanted.count
            found |= complete
            if complete and row.cells != body[start].cells:
                start = i
    return body[start:]


def data_rows(body: Sequence[Row], wanted: Wanted) -> tuple[list[Row], Sequence[Row]]:
    """The data and the footer. A mistyped row stays in the data, so that it is reported."""
    body = _past_settings(body, wanted)
    patterns = Counter(
        tuple(j for j, cell in enumerate(row.cells[:500]) if is_number(cell))
        for row in body[:: len(body) // 200 + 1]
    )
    numeric = max(patterns, key=lambda p: patterns[p] * len(p) ** 2, default=())
    if not numeric:
        example = f" (line {body[-1].line} is {shown(body[-1].text)})" if body else ""
        raise InputError(
            f"no rows of numbers were found{example}; a trace has one row of plain numbers "
            "a sample, separated by commas, semicolons, tabs or spaces"
        )

    def lead(row: Row) -> str:
        return row.cells[numeric[0]] if len(row.cells) > numeric[0] else "?"

    def is_data(row: Row) -> bool:
        cell = lead(row)
        if not is_text(cell):
            return True
        return bool(_MISTYPED.match(cell)) and (len(row.cells) > 1 or numeric == (0,))

    def has_numbers(row: Row) -> bool:
        return any(is_number(row.cells[j]) for j in numeric if j < len(row.cells))

    def is_header(row: Row) -> bool:
        return not is_number(row.cells[0]) and names_something(row, wanted)

    # Settings above the header may be numbers, so the header is sought past them, up to the
    # first three rows in a run that are shaped like the data.
    header, run = -1, 0
    for i, row in enumerate(body[:1000]):
        whole = all(j < len(row.cells) and is_number(row.cells[j]) for j in numeric)
        if (run := run + 1 if whole else 0) == 3:
            break
        if not whole and is_header(row) and (header < 0 or not has_numbers(row)):
            header = i
    if header < 0 and is_header(body[0]):
        header = 0
    start = header + 1
    while start < len(body):
        row = body[start]
        if is_data(row) and (has_numbers(row) or not any(map(is_text, row.cells))):
            break
        under_header = header >= 0 and not has_numbers(body[header])
        if under_header and has_numbers(row) and not _TIME_UNIT.fullmatch(lead(row)):
            break
        start += 1
    end = len(body)
    while end > start and not is_data(body[end - 1]):
        end -= 1
    repeated = body[header].cells if header >= 0 else None
    data = [row for row in body[start:end] if row.cells != repeated]
    if not data:
        raise InputError("there are no rows of numbers under the header; save the samples too")
    return data, body[end:]


def cut_short(data: Sequence[Row], width: int, unterminated: bool) -> bool:
    """Whether writing stopped within the last row, even within its last number."""
    last, before = data[-1].cells, [row.cells for row in data[-21:-1]]
    if len(before) < 2 or any(len(cells) < width for cells in before):
        return False
    if len(last) < width:
        return True
    if not unterminated or len(last) > width or not all(is_number(c[width - 1]) for c in before):
        return False
    cell, others = last[-1].lstrip("+-"), [c[width - 1].lstrip("+-") for c in before]
    if is_text(cell):
        return is_number(cell + "0")
    exponents = {len(other.lower().partition("e")[2]) for other in others}
    if min(exponents) > len(cell.lower().partition("e")[2]):
        return is_number(cell)
    decimals = {len(other.partition(".")[2]) for other in others}
    if len(decimals) == 1 and len(others) > 4:
        return is_number(cell) and len(cell.partition(".")[2]) < min(decimals) - 1
    return is_number(cell) and len(cell) + 6 < min(map(len, others))
