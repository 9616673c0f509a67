"""Columns as a file holds them, before any is chosen or converted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import is_complex, listed, parse_column, shown

# A cell of text costs about 64 bytes once it is a Python string.
CELLS = limits.TRACE_UNPACKED_BYTES // 64
# Room for comments and for a blank line after every row.
LINES = 3 * limits.SAMPLES

TRANSPOSED = "the table is wider than it is long, so its rows were read as columns"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. Only those in use become numbers, so the others may hold anything."""

    columns: Sequence[np.ndarray | Sequence[str]]
    names: Sequence[str] | None = None
    lines: Sequence[int] | None = None  # each row's line in the file
    marks: set[str] = field(default_factory=set)  # the decimal marks seen in the file
    notes: tuple[str, ...] = ()
    footer: int = 0  # rows left out at the end that --rows counts, such as `cal0,0.02`
    steps: np.ndarray | None = None  # for a flattened grid, each row's place on the axis of time
    origin: np.ndarray | None = None  # each row's position before some were left out

    def __post_init__(self) -> None:
        check_size(self.length, len(self.columns))

    @property
    def length(self) -> int:
        return max(map(len, self.columns), default=0)

    def label(self, j: int) -> str:
        return f"column {shown(self.names[j]) if self.names and self.names[j] else j + 1}"

    def row(self, i: int) -> str:
        if self.lines:
            return f"line {self.lines[i]}"
        return f"sample {(i if self.origin is None else self.origin[i]) + 1}"

    def listing(self) -> str:
        if self.names is None:
            return f"{len(self.columns)} unnamed column{'s' * (len(self.columns) != 1)}"
        return listed([shown(name) for name in self.names])

    def take(self, rows: np.ndarray) -> "Table":
        """The table of these rows."""
        if np.array_equal(rows, np.arange(self.length)):
            return self
        return replace(
            self,
            columns=[
                column[rows] if isinstance(column, np.ndarray) else [column[i] for i in rows]
                for column in self.columns
            ],
            lines=self.lines and [self.lines[i] for i in rows],
            steps=None if self.steps is None else self.steps[rows],
            origin=rows if self.origin is None else self.origin[rows],
        )

    def is_complex(self, j: int) -> bool:
        """Whether some number in column `j` has an imaginary part."""
        column = self.columns[j]
        if isinstance(column, np.ndarray) and column.dtype.kind not in "OSU":
            return column.dtype.kind == "c" and bool(np.any(np.nan_to_num(column.imag)))
        cells = [cell for cell in as_text(column) if is_complex(cell)]
        return bool(cells) and bool(np.any(np.nan_to_num(parse_column(cells, set(), str).imag)))

    def numbers(self, j: int, part: str | None = None) -> np.ndarray:
        """Column `j`, or its "real" or "imag" part: finite, or NaN where a sample is missing."""
        column = self.columns[j]
        if isinstance(column, np.ndarray) and column.dtype.kind not in "OSU":
            numbers = _numeric(column, self.label(j))
        else:
            cells = as_text(column) if isinstance(column, np.ndarray) else column
            numbers = parse_column(cells, self.marks, lambda i: f"{self.row(i)}, {self.label(j)}")
        if (infinite := np.flatnonzero(np.isinf(numbers))).size:
            raise InputError(
                f"{self.row(infinite[0])}, {self.label(j)}: the value is infinite; "
                "correct it, or write NaN for a missing sample"
            )
        if part is None and (imaginary := np.flatnonzero(np.nan_to_num(numbers.imag))).size:
            raise InputError(
                f"{self.row(imaginary[0])}, {self.label(j)}: the value is complex, and a complex "
                "column fills two channels, real then imaginary; add the second to the model's "
                "`measure`, or take one part with --column NAME=SOURCE/real"
            )
        return np.where(np.isnan(numbers), np.nan, numbers.imag if part == "imag" else numbers.real)


def as_text(items: Iterable[object]) -> list[str]:
    return [(_decoded(item) if isinstance(item, bytes) else str(item)).strip() for item in items]


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _numeric(column: np.ndarray, label: str) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise InputError(
            f"{label} holds dates or durations; give elapsed times as plain numbers, "
            "choose another time column with --time, or give the step with --dt"
        )
    if column.dtype.kind not in "biufc" or column.ndim != 1:
        raise InputError(f"{label} does not hold one number a sample; save it as a 1-D float array")
    numbers = column.astype(np.complex128 if column.dtype.kind == "c" else np.float64)
    return numbers.filled(np.nan) if hasattr(numbers, "filled") else numbers  # a masked array


def too_large(what: str, limit: int) -> InputError:
    return InputError(
        f"over the limit of {limit:,} {what}; keep only the columns and the samples you need"
    )


def check_size(samples: int, columns: int) -> None:
    if samples > limits.SAMPLES:
        raise too_large("samples", limits.SAMPLES)
    if columns > limits.TRACE_COLUMNS:
        raise too_large("columns", limits.TRACE_COLUMNS)


def lies_sideways(rows: int, columns: int, channels: int) -> bool:
    """Whether an unnamed table has one quantity a row. Up to 2c + 1 columns can be in use."""
    if columns <= rows or rows < channels or columns in (channels, channels + 1):
        return False
    return rows <= channels + 1 or columns > 2 * channels + 1
