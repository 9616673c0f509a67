"""Columns as a file holds them, before any is chosen or converted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import parse_column, shown

# A cell of text costs about 64 bytes once it is a Python string.
CELLS = limits.TRACE_UNPACKED_BYTES // 64
# Room for comments and for a blank line after every row.
LINES = 3 * limits.SAMPLES

TRANSPOSED = "the table is wider than it is long, so its rows were read as columns"


@dataclass(frozen=True)
class Table:
    """Only the columns in use become numbers, so the others may hold anything."""

    columns: Sequence[np.ndarray | Sequence[str]]
    names: Sequence[str] | None = None
    ordered: bool = True  # False for arrays stored by name, where "first" means nothing
    lines: Sequence[int] | None = None  # each row's line in the file
    marks: set[str] = field(default_factory=set)  # the decimal marks seen in the file
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_size(max(map(len, self.columns), default=0), len(self.columns))

    def label(self, j: int) -> str:
        return f"column {shown(self.names[j]) if self.names and self.names[j] else j + 1}"

    def row(self, i: int) -> str:
        return f"line {self.lines[i]}" if self.lines else f"sample {i + 1}"

    def numbers(self, j: int) -> np.ndarray:
        """Column `j` as float64: finite, or NaN where a sample is missing."""
        column = self.columns[j]
        if isinstance(column, np.ndarray):
            if column.dtype.kind in "OSU":
                column = [_cell(item) for item in column]
            else:
                column = _real(column, self.label(j))
        if not isinstance(column, np.ndarray):
            column = parse_column(column, self.marks, lambda i: f"{self.row(i)}, {self.label(j)}")
        if (infinite := np.flatnonzero(np.isinf(column))).size:
            raise InputError(
                f"{self.row(infinite[0])}, {self.label(j)}: the value is infinite; "
                "correct it, or write NaN for a missing sample"
            )
        return column


def _cell(item: object) -> str:
    return (item.decode("latin-1") if isinstance(item, bytes) else str(item)).strip()


def _real(column: np.ndarray, label: str) -> np.ndarray:
    if column.dtype.kind == "c":
        if np.any(column.imag):
            raise InputError(
                f"{label} is complex; save the real and imaginary parts as two columns, "
                "or the projection on the readout axis"
            )
        column = column.real
    if column.dtype.kind in "mM":
        raise InputError(
            f"{label} holds dates or durations; give elapsed times as plain numbers, "
            "choose another time column with --time, or give the step with --dt"
        )
    if column.dtype.kind not in "biuf" or column.ndim != 1:
        raise InputError(f"{label} does not hold one number a sample; save it as a 1-D float array")
    with np.errstate(all="ignore"):
        return np.ma.filled(column.astype(np.float64), np.nan)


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


@dataclass(frozen=True)
class Wanted:
    """What the caller looks for, which tells a header from a title and one array from another."""

    channels: tuple[str, ...]
    others: tuple[str, ...] = ()  # the time and error columns, where given by name

    @property
    def names(self) -> tuple[str, ...]:
        return self.channels + self.others
