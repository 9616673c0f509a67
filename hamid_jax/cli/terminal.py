"""Progress on stderr and tables on stdout."""

import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from hamid_jax.report import tables

_MOST_ROWS = 200


@contextmanager
def progress_of(cells: Sequence[Any], trials: int, parts: int) -> Iterator[Any]:
    """A bar on a terminal; elsewhere, a line for each cell that is through."""
    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, *Progress.get_default_columns()[1:], MofNCompleteColumn())
    done: Counter[str] = Counter()
    lock = threading.Lock()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("compiling", total=len(cells) * trials // parts)

        def advance(cell: Any, count: int) -> None:
            bar.update(task, advance=count, description=str(cell))
            with lock:
                done[cell.key] += count
                if done[cell.key] == trials and not console.is_terminal:
                    print(cell, file=sys.stderr, flush=True)

        yield advance


def print_table(table: pd.DataFrame, out: str) -> None:
    shown = tables.display_table(table)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in shown.columns:
        grid.add_column(Text(column), justify="left" if column in tables.TEXT_COLUMNS else "right")
    for row in shown.head(_MOST_ROWS).itertuples(index=False):
        grid.add_row(*map(Text, row))
    # A table that is too wide scrolls; squeezing it would cut digits off.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    console.print(tables.caption(table), grid, sep="\n")
    if len(shown) > _MOST_ROWS:
        console.print(f"… and {len(shown) - _MOST_ROWS} more rows in summary.csv")
    console.print(tables.KEY, *tables.notices(table), f"The report is in {out}", sep="\n")
