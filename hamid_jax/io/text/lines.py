"""Bytes to rows of cells: encoding, line ends, comments, delimiter and quotes."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import is_number, is_text, plain_numerals
from hamid_jax.io.table import CELLS, LINES, too_large

SPACES = " "
DELIMITERS = ("\t", ";", "|", ",")
_SHEET_ERRORS = r"N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!"  # cells, though they start with #
COMMENT = re.compile(rf'[ \t]*"?(#(?!{_SHEET_ERRORS})|%|//|!|;(?![-+\d;]))+')

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "cp932", "gbk")
_REMARK = re.compile(rf"(?<=\d)[ \t]+(#(?!{_SHEET_ERRORS})|//|% )[^\t\"]*$")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"[^"]*(""[^"]*)*$')
_COMMA_NUMBER = re.compile(r"\s*([+-]?\d+)(,\d+([eE][+-]?\d+)?)?\s*", re.ASCII)
_TITLES = 10_000  # room for rows that are not samples
_LINE_LENGTH = 32 * limits.SAMPLES


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]
    text: str = ""
    comment: bool = False


def decode(content: bytes, names: Sequence[str]) -> str:
    """The file's text. Numbers are ASCII in every code page, so only `names` can choose one."""
    encoding = next((name for bom, name in _BOMS if content.startswith(bom)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        content = content.removeprefix(codecs.BOM_UTF8)

        def known(page: str) -> int:
            start = content[:65536].decode(page, "replace").casefold()
            return sum(name.casefold() in start for name in names)

        text = content.decode(max(_CODE_PAGES, key=known), "replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            "this is binary data of an unknown kind; save it as CSV, HDF5, .npy, .npz or .xlsx"
        )
    for old, new in (("\ufeff", ""), ("\u200b", ""), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if '"' not in line:
            return line.split()
        line = line.strip().replace("\t", " ")
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass  # left in place, the quotes make the cell an error if it is needed
    return [cell.strip() for cell in line.split(delimiter)]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank, and their delimiter."""
    if text.count("\n") > LINES:
        raise too_large("samples", limits.SAMPLES)
    lines = list(_records(text))
    body = [line for _, line in lines if not COMMENT.match(line)]
    if sum(bool(line.strip(",;\t ")) for line in body) > limits.SAMPLES + _TITLES:
        raise too_large("samples", limits.SAMPLES)
    delimiter = _delimiter(body)
    spaced = delimiter == SPACES
    counts = (len(line.split()) if spaced else line.count(delimiter) + 1 for _, line in lines)
    if any(count > CELLS for count in accumulate(counts)):
        raise too_large("cells", CELLS)
    rows = []
    for number, line in lines:
        cells = split(line if line[0] == "#" else _plain(line), delimiter)
        comment = bool(COMMENT.match(line)) and not (delimiter == line[0] == ";")
        # pandas writes a missing sample of a lone column as "".
        if any(cells) or line == '""':
            rows.append(Row(number, cells, line, comment))
    return rows, delimiter


def _plain(line: str) -> str:
    return _REMARK.sub("", line) if "#" in line or "/" in line or "%" in line else line


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted field runs over several."""
    lines = plain_numerals(text).split("\n")
    if max(map(len, lines)) > _LINE_LENGTH:
        raise too_large("characters in a line", _LINE_LENGTH)
    resume = 0
    for i, line in enumerate(lines):
        if i < resume or not line.strip():
            continue
        if line.count('"') % 2 and not COMMENT.match(line) and _OPEN_QUOTE.search(line):
            for j in range(i + 1, min(i + 10, len(lines))):
                if lines[j].count('"') % 2:
                    if not _OPEN_QUOTE.search(lines[j]) or lines[j].startswith('"'):
                        line, resume = " ".join(lines[i : j + 1]), j + 1
                    break
        yield i + 1, line


def _delimiter(body: Sequence[str]) -> str:
    """The delimiter that yields the most numbers in a sample of lines."""
    sample = [_plain(line[:4000]) for line in body[:: len(body) // 100 + 1]]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [
            split(line, delimiter) for line in sample if delimiter in line or delimiter == SPACES
        ]
        rows = [row for row in rows if len(row) > 1 or delimiter == SPACES]
        numbers = sum(is_number(cell) for row in rows for cell in row)
        return numbers, -sum(is_text(cell) for row in rows for cell in row)

    scores = {delimiter: score(delimiter) for delimiter in (*DELIMITERS, SPACES)}
    best = max(DELIMITERS, key=lambda d: (scores[d][0] > 0, scores[d][0], scores[d][1]))
    (numbers, words), (spaced, spaced_words) = scores[best], scores[SPACES]
    if not numbers and not spaced:
        return max(DELIMITERS, key=lambda d: sum(d in line for line in sample))
    if not numbers or (spaced >= numbers and spaced_words > words):
        return SPACES
    if best == "," and _one_column_of_decimal_commas(body):
        return SPACES
    if best == "\t":
        # Tabs that only align columns come in varying numbers.
        data = [line for line in sample if all(map(is_number, line.split()))]
        widths = {len(line.split()) for line in data}
        if len(widths) == 1 and len({line.rstrip().count("\t") for line in data}) > 1:
            return SPACES if len(data) >= len(sample) - 1 else best
    return best


def _one_column_of_decimal_commas(body: Sequence[str]) -> bool:
    """0,87 is one number if no header says otherwise and the parts before the comma are no time."""
    wholes = []
    for line in body:
        if number := _COMMA_NUMBER.fullmatch(line):
            wholes.append(float(number[1]))
        elif "," in line:
            return False
    steps = [b - a for a, b in pairwise(wholes)]
    return not (all(step > 0 for step in steps) or all(step < 0 for step in steps))
