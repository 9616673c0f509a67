"""Write every file of a board."""

from pathlib import Path

import pandas as pd

from hamid_jax.files import write_atomically
from hamid_jax.report.formats import csv_of
from hamid_jax.report.suite.words import KEY, board_findings, grid_of
from hamid_jax.study.task import all_tasks

# Each table's score, title and key.
_TABLES = (
    ("solved", "Solved", "In per cent of the instances. " + KEY),
    (
        "error_over_bound",
        "Error ÷ bound",
        "The median over the instances of the rms error, each parameter's in its Cramér–Rao bound. "
        "A method at the bound has 0.7 for one parameter, and 1 for many.",
    ),
    (
        "wrongly_ok",
        "Wrongly ok",
        "Per cent of the instances with the status ok and a value over 6 of its standard errors "
        "off. An answer that lacks any error is wrongly ok if it is unsolved.",
    ),
    ("coverage", "Coverage", "Per cent of the 95% intervals that hold the truth, where ok."),
    (
        "seconds",
        "CPU time",
        "Seconds an instance, without compilation. Methods that ran on other machines compare "
        "only roughly.",
    ),
    ("compile_seconds", "Compilation", "Seconds to build and compile a method, once for a task."),
)
_CURE = r"; use (estimator=|--estimator )?ml$"  # which helps no reader of a board
_DRAWN = ("leaderboard.html", "figures/board.png", "figures/profiles.png")


def write_board(board: pd.DataFrame, results: pd.DataFrame, out: Path, *, figures: bool) -> None:
    write_atomically(out / "leaderboard.csv", csv_of(board))
    write_atomically(out / "instances.csv", csv_of(results))
    if not figures:  # those of an earlier board would contradict the new tables
        for name in _DRAWN:
            (out / name).unlink(missing_ok=True)
        return
    # Importing matplotlib takes longer than writing the tables.
    from hamid_jax.report.page import rendered
    from hamid_jax.report.sheet import render, styled
    from hamid_jax.report.suite.figures import board_figure, profile_figure

    with styled():
        pictures = [render(f, "png") for f in (board_figure(board), profile_figure(board, results))]
    archived = board["estimator"][board["source"] == "archive"]
    page = rendered(
        "leaderboard.html.j2",
        findings=board_findings(board),
        pictures=pictures,
        tables=[(score, *words, grid_of(board, score, errors=True)) for score, *words in _TABLES],
        tasks=[all_tasks()[name] for name in board["task"].unique() if name in all_tasks()],
        counts=board.groupby("task")["instances"].max(),
        reasons=board[board["reason"] != ""]
        .replace({"reason": _CURE}, "", regex=True)
        .groupby(["estimator", "reason"])["task"]
        .agg(", ".join),
        archived=sorted(set(archived)),
    )
    for name, content in zip(_DRAWN, (page, *pictures), strict=True):
        write_atomically(out / name, content)  # type: ignore[arg-type]
