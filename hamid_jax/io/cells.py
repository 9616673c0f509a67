"""Numbers as people and programs spell them."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hamid_jax.errors import InputError

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "—"}

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<gap>[., '’\xa0\u202f\u2009])\d{3}((?P=gap)\d{3})*"
    r"((?!(?P=gap))[.,]\d+)?",
    re.ASCII,
)
# 1,234 and 1.234 are near one in one country and above a thousand in another.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d+:\d\d")
# 1+2j as Python, NumPy (in brackets, and once with "+-") and MATLAB (with i) write it.
_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan)"
_COMPLEX = re.compile(
    rf"\(?(?:[+-]?{_REAL} ?(?:\+-|[+-]) ?|[+-]?){_REAL}[ij]\)?", re.ASCII | re.IGNORECASE
)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")
_LISTED = 24  # enough to show what most files hold, in a message that can still be read


def plain_numerals(text: str) -> str:
    """`text` with the typeset minus signs and full-width digits of its numbers made ASCII."""
    if text.isascii():
        return text
    return re.sub(r"[−–](?=[\d.,])", "-", text.translate(_FULL_WIDTH))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell) or is_complex(cell))


def is_complex(cell: str) -> bool:
    return cell.endswith(("i", "j", "i)", "j)")) and bool(_COMPLEX.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def shown(cell: str, length: int = 40) -> str:
    """`cell` quoted, escaped and cut to fit in a message."""
    return repr(cell if len(cell) <= length else cell[:length] + "...")


def listed(items: Sequence[str]) -> str:
    """`items` for a message, the first few if there are many."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more or "none"


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in one way only."""
    marks: set[str] = set()
    for cell in cells:
        if _PLAIN.fullmatch(cell):
            if not _EITHER.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[3]:
            marks.add(grouped[3][0])
    return marks


def parse_column(
    cells: Sequence[str], file_marks: set[str], place: Callable[[int], str]
) -> np.ndarray:
    """`cells` as floats (complex if any is), NaN where missing. `place(i)` says where cell i is."""
    commas = "," in file_marks or any("," in cell for cell in cells)
    roles = _roles(cells, file_marks) if commas else {".": "."}
    numbers = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if either := _EITHER.fullmatch(cell):
            if either[1] not in roles:
                raise InputError(
                    f"{place(i)}: {shown(cell)} may have a decimal mark or a thousands separator; "
                    "save the numbers with decimal points and no thousands separators"
                )
            cell = cell.replace(either[1], roles[either[1]])
        elif not _PLAIN.fullmatch(cell):
            if is_missing(cell):
                continue
            if is_complex(cell):
                plain = cell.strip("()").replace(" ", "").replace("+-", "-")
                numbers = numbers.astype(complex, copy=False)
                numbers[i] = complex(plain[:-1] + "j")
                continue
            grouped = _GROUPED.fullmatch(cell)
            # 1.234.567 among ordinary decimals is a slip of the finger, not a million.
            if not grouped or roles.get(grouped["gap"]) == ".":
                raise InputError(f"{place(i)}: {shown(cell)} {_complaint(cell)}")
            cell = cell.replace(grouped["gap"], "")
        numbers[i] = float(cell.replace(",", ".").lower().replace("d", "e"))
    return numbers


def _roles(cells: Sequence[str], file_marks: set[str]) -> dict[str, str]:
    """What a point and a comma stand for in this column ("." or nothing), where that is known."""
    own = decimal_marks(cells)
    marks = own or file_marks
    if len(marks) != 1:
        return {}
    (mark,) = marks
    other = "." if mark == "," else ","
    if own:
        groups = any(other in c and is_number(c) and not _PLAIN.fullmatch(c) for c in cells)
    else:
        groups = any(c.lstrip("+-").isdigit() and len(c) == 3 for c in cells)  # 950, then 1,000
    return {mark: ".", other: ""} if groups else {mark: "."}


def _complaint(cell: str) -> str:
    if _DATE.match(cell) and not is_number(cell):
        return (
            "is a date or a clock time, not a number; give elapsed times as numbers, "
            "choose another time column with --time, or give the step with --dt"
        )
    return "is not a finite number; correct it, or write NaN for a missing sample"
