"""Progress on stderr and tables on stdout."""

import shutil
import sys
import textwrap
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from hamid_jax.report.suite.findings import board_findings
from hamid_jax.report.suite.tables import KEY, grid_of, overview_tables, without_ladders
from hamid_jax.report.tables import TEXT_COLUMNS
from hamid_jax.report.text import text_of
from hamid_jax.study.suite.board import Board

_MOST_ROWS = 200
_WIDEST_TEXT = 100


@contextmanager
def progress_of(trials: Mapping[str, int]) -> Iterator[Any]:
    """A bar on a terminal; elsewhere, a line for each cell that is through. `trials` are by key."""
    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, *Progress.get_default_columns()[1:], MofNCompleteColumn())
    done: Counter[str] = Counter()
    lock = threading.Lock()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("compiling", total=sum(trials.values()))

        def advance(cell: Any, count: int) -> None:
            bar.update(task, advance=count, description=str(cell))
            with lock:
                done[cell.key] += count
                if done[cell.key] == trials[cell.key] and not console.is_terminal:
                    print(cell, file=sys.stderr, flush=True)

        yield advance


def print_table(table: pd.DataFrame, out: str, details: bool = False) -> None:
    """The findings, then a row for each cell, or with `details` for each cell and parameter."""
    text = text_of(table)
    shown = text.tables[-1 if details else 0]
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in shown.rows.columns:
        grid.add_column(Text(column), justify="left" if column in TEXT_COLUMNS else "right")
    for row in shown.rows.head(_MOST_ROWS).itertuples(index=False):
        grid.add_row(*map(Text, row))
    # A table that is too wide scrolls; squeezing it would cut digits off.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    if text.findings:
        console.print(*(_wrapped(f"- {finding}", "  ") for finding in text.findings), "", sep="\n")
    console.print(_wrapped(text.caption), grid, sep="\n")
    if len(shown.rows) > _MOST_ROWS:
        console.print(f"… and {len(shown.rows) - _MOST_ROWS} more rows in summary.csv")
    more = " Every parameter is in summary.md." if shown is not text.tables[-1] else ""
    console.print(*map(_wrapped, [shown.key + more, *text.notices]), sep="\n")
    console.print(f"The report is in {out}")


def print_board(board: Board, out: str) -> None:
    """The findings, the standings, where methods fail on ladders, and what each one solves."""
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    console.print(*(_wrapped(f"- {each}", "  ") for each in board_findings(board)), "", sep="\n")
    tables = [(each.rows, each.key) for each in overview_tables(board)]
    if len(tasks := without_ladders(board.leaderboard)):
        tables.append((grid_of(tasks, "solved").reset_index(names="solved, %"), KEY))
    for rows, key in tables:
        grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for k, column in enumerate(rows.columns):
            grid.add_column(Text(column), justify="right" if k else "left")
        for row in rows.itertuples(index=False):
            grid.add_row(*map(Text, row))
        console.print(grid, _wrapped(key), "", sep="\n")
    console.print(f"The board is in {out}/leaderboard.html")


def _wrapped(sentences: str, indent: str = "") -> str:
    """Broken between words on a terminal. A pipe gets whole lines, which can be searched."""
    if not sys.stdout.isatty():
        return sentences
    width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT)
    return textwrap.fill(sentences, width, subsequent_indent=indent)
