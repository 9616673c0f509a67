"""Write every file of a board."""

from pathlib import Path

import pandas as pd

from hamid_jax.files import write_atomically
from hamid_jax.report.formats import csv_of
from hamid_jax.report.suite.findings import board_findings
from hamid_jax.report.suite.tables import KEY, grid_of, overview_tables
from hamid_jax.study.suite.board import Board
from hamid_jax.study.suite.scores import LEAST_SCORE
from hamid_jax.study.task import PASSED_WITHIN, TASKS, all_tasks

# Each table's score, title and key.
_TABLES = (
    (
        "score",
        "Score",
        "Bits gained for each parameter. Guessing gives about 0, halving an honest error adds 1, "
        f"and a confidently wrong answer gives {LEAST_SCORE:.1f}.",
    ),
    ("solved", "Solved", "In per cent of the instances. " + KEY),
    (
        "passed",
        "Passed",
        f"Per cent of the instances in which every parameter's error is under {PASSED_WITHIN:g} of "
        "a guess's, with exactly the true terms.",
    ),
    ("worst", "Worst parameter", "The median of an instance's largest error, over a guess's."),
    ("false_terms", "False terms", "Absent candidates that were claimed, in the mean."),
    ("missed_terms", "Missed terms", "True terms that were answered with 0, in the mean."),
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
        "off. An answer that lacks a finite error is wrongly ok if it is unsolved.",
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
_PICTURES = {
    "standings": "Each method's score, efficiency and honesty, with intervals",
    "ladders": "The share of each ladder's rungs that each method passes",
    "board": "The share of each task's instances that each method solves",
    "profiles": "Performance profiles in time and in error",
}


def write_board(board: Board, out: Path, *, figures: bool) -> None:
    for name, table in board._asdict().items():
        write_atomically(out / f"{name}.csv", csv_of(table))
    pictures = _pictures(board) if figures else {}
    for name in _PICTURES:  # those of an earlier board would contradict the new tables
        (out / "figures" / f"{name}.png").unlink(missing_ok=True)
    (out / "leaderboard.html").unlink(missing_ok=True)
    for name, picture in pictures.items():
        write_atomically(out / "figures" / f"{name}.png", picture)
    if figures:
        write_atomically(out / "leaderboard.html", _page(board, pictures))


def _pictures(board: Board) -> dict[str, bytes]:
    # Importing matplotlib takes longer than writing the tables.
    from hamid_jax.report.sheet import render, styled
    from hamid_jax.report.suite.figures import board_figure, profile_figure
    from hamid_jax.report.suite.overview import ladders_figure, standings_figure

    fixed, drawn = board.leaderboard[board.leaderboard["track"] == TASKS], {}
    with styled():
        if len(board.standings):
            drawn["standings"] = standings_figure(board.standings)
        if len(board.ladders):
            drawn["ladders"] = ladders_figure(board)
        if fixed["instances"].any():
            instances = board.instances[board.instances["task"].isin(fixed["task"])]
            drawn |= {"board": board_figure(fixed), "profiles": profile_figure(fixed, instances)}
        return {name: render(figure, "png") for name, figure in drawn.items()}


def _page(board: Board, pictures: dict[str, bytes]) -> str:
    from hamid_jax.report.page import rendered

    rows = board.leaderboard
    tables = [(*each, grids) for each in _TABLES if (grids := _grids(rows, each[0]))]
    return rendered(
        "leaderboard.html.j2",
        findings=board_findings(board),
        pictures=[(_PICTURES[name], picture) for name, picture in pictures.items()],
        overviews=overview_tables(board),
        tables=tables,
        tasks=[all_tasks()[name] for name in rows["task"].unique() if name in all_tasks()],
        counts=rows.groupby("task")["instances"].max(),
        reasons=rows[rows["reason"] != ""]
        .replace({"reason": _CURE}, "", regex=True)
        .groupby(["estimator", "reason"])["task"]
        .agg(", ".join),
        archived=sorted(set(rows["estimator"][rows["source"] == "archive"])),
    )


def _grids(rows: pd.DataFrame, score: str) -> list[pd.DataFrame]:
    """One for each track, of the tasks that have this score."""
    rows = rows[rows["task"].isin(rows["task"][rows[score].notna()])]
    return [grid_of(own, score, errors=True) for _, own in rows.groupby("track", sort=False)]
