"""A long table's columns, from any format. Each keeps its distinct cells once."""

import csv
import json
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.assign import about
from hamid_jax.io.cells import decimal_marks, parse_column, plain_numerals, shown
from hamid_jax.io.formats.detect import File
from hamid_jax.io.formats.memory import is_frame
from hamid_jax.io.names import find
from hamid_jax.io.read import opened
from hamid_jax.io.request import Wanted
from hamid_jax.io.table import Table, as_text, too_large
from hamid_jax.io.text.lines import COMMENT, DELIMITERS, SPACES, decode, split

_TITLE_LINES = 200  # among which the header is sought
_LINE = re.compile(r"^.*$", re.MULTILINE)
_CIRCUIT = ("state", "basis", "t")


class Column(NamedTuple):
    cells: list[str]
    codes: np.ndarray  # each row's place among them


class Columns(NamedTuple):
    names: list[str]
    columns: list[Column]
    lines: np.ndarray  # each row's number
    unit: str  # what those count
    from_dictionaries: bool = False
    is_qiskits: bool = False  # whether the outcomes are known to have site 1 last

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def first_place(self, column: Column, cell: int) -> str:
        return self.place(int((column.codes == cell).argmax()))

    def get(self, name: str) -> Column | None:
        if len(found := find(name, self.names)) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename or remove one")
        return self.columns[found[0]] if found else None

    def numbers(self, column: Column, name: str) -> np.ndarray:
        """NaN where one is missing."""
        marks = decimal_marks(cell for each in self.columns for cell in each.cells[:100])
        found = parse_column(
            column.cells, marks, lambda k: f"{self.first_place(column, k)}, {name}"
        )
        if (bad := np.flatnonzero(np.isinf(found) | (found.imag != 0))).size:
            raise InputError(
                f"{self.first_place(column, bad[0])}, {name}: {shown(column.cells[bad[0]])} is no "
                "finite, real number; correct it"
            )
        return found.real[column.codes]

    def parsed(self, column: Column, parse: Callable[[str], Any]) -> list[Any]:
        """Each distinct cell's meaning. An error names the first row that has the cell."""
        found: list[Any] = []
        try:
            found.extend(map(parse, column.cells))
        except InputError as error:
            raise InputError(f"{self.first_place(column, len(found))}: {error}") from None
        return found

    def take(self, rows: slice) -> "Columns":
        taken = []
        for cells, codes in self.columns:
            used, own = np.unique(codes[rows], return_inverse=True)
            taken.append(Column([cells[k] for k in used.tolist()], own))
        return self._replace(columns=taken, lines=self.lines[rows])


def columns_of(
    name: str, source: Any, heads: Sequence[str], header_only: bool = False
) -> Columns | None:
    """None unless it has a column named as the first of `heads`, and one as another of them."""
    if isinstance(source, File) and source.format.name == "text":
        with about(name):
            return _of_text(decode(source.content, heads), heads, header_only)
    with about(name):
        if found := _of_dictionaries(source):
            return found
    table = opened(name, source, Wanted((heads[0],), (*heads[1:], "t", "value", "count"), (), 1))
    if isinstance(content := table.contents, Table):
        named, lines = list(zip(content.names or (), content.columns, strict=False)), content.lines
    else:
        states = [content.variables[k] for k in content.matches(heads[0])]
        alike = [v for v in content.variables if states and v.shape[:1] == states[0].shape[:1]]
        with about(name):
            named, lines = [(v.path[-1], v.values.ravel()) for v in alike], None
        named = [
            (each, cells) for each, cells in named if len(cells) == max(states[0].shape, default=1)
        ]
    if not _has_heads([each for each, _ in named], heads):
        return None
    rows = zip(*(map(_cell, cells) for _, cells in named), strict=False)
    numbered = zip(lines or range(1, len(named[0][1]) + 1), rows, strict=False)
    return _coded([each for each, _ in named], numbered, "line" if lines else "row")


def _has_heads(names: Sequence[str], heads: Sequence[str]) -> bool:
    return bool(find(heads[0], names)) and any(find(head, names) for head in heads[1:])


def _cell(item: Any) -> str:
    if isinstance(item, np.ndarray) and item.size == 1:  # as MATLAB's cells are
        item = item.item()
    return "" if item is None else as_text([item])[0]


def _of_text(text: str, heads: Sequence[str], header_only: bool) -> Columns | None:
    lines = enumerate((match[0] for match in _LINE.finditer(text)), 1)
    for number, line in lines:
        bare = line[marker.end() :].strip() if (marker := COMMENT.match(line)) else line
        for delimiter in (*DELIMITERS, SPACES):
            if _has_heads(names := split(bare[: csv.field_size_limit()], delimiter), heads):
                return _coded(names, _rows(() if header_only else lines, delimiter, names), "line")
        if number > _TITLE_LINES:
            break
    return None


def _rows(
    lines: Iterable[tuple[int, str]], delimiter: str, names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        cells = split(line, delimiter)
        if not any(cells) or cells == names or (line[0] != delimiter and COMMENT.match(line)):
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            quotes = ", with quotes around a state" if delimiter == SPACES else ""
            raise InputError(
                f"line {number} ({shown(line)}) has {len(cells)} fields but the header has "
                f"{len(names)}; give every row the same fields{quotes}"
            )
        yield number, cells


def _of_dictionaries(source: Any) -> Columns | None:
    """Records with a dictionary `counts`, or such dictionaries by (state, basis, t)."""
    if isinstance(source, File):
        if source.format.name != "JSON" or b'"counts"' not in source.content:
            return None
        try:
            source = json.loads(source.content)
        except (ValueError, RecursionError):
            return None
    if is_frame(source) and "counts" in source.columns:
        source = source.to_dict("records")
    if isinstance(source, Mapping) and source and all(isinstance(key, tuple) for key in source):
        if any(len(key) != len(_CIRCUIT) for key in source):
            raise InputError("a key is not (state, basis, t); give each circuit these three")
        source = [dict(zip(_CIRCUIT, key, strict=True), counts=own) for key, own in source.items()]
    if not (are_circuits(source) and all(_is_counts(each.get("counts")) for each in source)):
        return None
    if len(kinds := {isinstance(each["counts"], Mapping) for each in source}) > 1:
        raise InputError("some counts are dicts and some are Qiskit's BitArrays; give one kind")
    if is_qiskits := not kinds.pop():
        source = [{**each, "counts": each["counts"].get_counts()} for each in source]
    names = list(dict.fromkeys(key for each in source for key in each if key != "counts"))
    rows = (
        (number, [*(_cell(each.get(key)) for key in names), _outcome(outcome), _cell(count)])
        for number, each in enumerate(source, 1)
        for outcome, count in each["counts"].items()
    )
    return _coded([*map(str, names), "outcome", "count"], rows, "circuit")._replace(
        from_dictionaries=True, is_qiskits=is_qiskits
    )


def _is_counts(item: Any) -> bool:
    return isinstance(item, Mapping) or hasattr(item, "get_counts")


def _outcome(key: Any) -> str:
    """An integer is that number, as in Cirq's histograms, and a tuple has a bit for each site."""
    if isinstance(key, Integral) and int(key) >= 0:
        return hex(int(key))
    return "".join(str(int(bit)) for bit in key) if isinstance(key, tuple) else _cell(key)


def are_circuits(source: Any) -> bool:
    """Whether a list is one table of records, and not several sources."""
    return (
        isinstance(source, list | tuple)
        and all(isinstance(each, Mapping) for each in source)
        and any(_is_counts(each.get("counts")) for each in source)
    )


def _coded(names: list[str], rows: Iterable[tuple[int, Sequence[str]]], unit: str) -> Columns:
    known: list[dict[str, int]] = [{} for _ in names]
    codes, lines = array("i"), array("i")
    for number, cells in rows:
        lines.append(number)
        codes.extend(
            [own.setdefault(cell, len(own)) for own, cell in zip(known, cells, strict=False)]
        )
        if len(lines) > limits.LONG_TABLE_ROWS:
            raise too_large("rows in a long table", limits.LONG_TABLE_ROWS)
    table = np.array(codes).reshape(-1, len(names))
    columns = [Column([*map(plain_numerals, own)], table[:, k]) for k, own in enumerate(known)]
    return Columns(names, columns, np.array(lines), unit)
