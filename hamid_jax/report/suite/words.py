"""What a board says, in sentences and in tables of text."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hamid_jax.report.digits import listed, measured, percent
from hamid_jax.study.task import SOLVED_WITHIN

KEY = (
    f"An instance is solved if the answer's rms error is under {SOLVED_WITHIN:g} of what guessing "
    "gives. A dot marks a task that a method does not apply to, which is no failure, and a blank "
    "one that it has not entered. Methods that solve the most tasks come first."
)
_MASTERED = 0.5  # of a task's instances
_SIGNIFICANT = 2.0  # standard errors
_AS_MANY = 0.05  # a share that is less by no more than this is as good
_MUCH_FASTER = 3.0
_MOST_AHEAD = 2  # methods that are named
_OFTEN = 0.1  # of the instances
_STATES = {"unsupported": "·", "error": "error", "unfinished": "…"}


def methods_of(board: pd.DataFrame) -> list[str]:
    """By the number of tasks that they solve, and then by their shares."""
    own = board.assign(mastered=board["solved"] > _MASTERED).groupby("estimator")
    totals = own[["mastered", "solved"]].sum()
    return list(totals.sort_values(["mastered", "solved"], ascending=False).index)


def grid_of(board: pd.DataFrame, score: str, errors: bool = False) -> pd.DataFrame:
    """Text, with a row for each task and a column for each method."""
    text: Callable[[float, float], str] = measured
    if score in ("solved", "wrongly_ok", "coverage"):

        def text(share: float, error: float) -> str:
            return percent(share) + (
                f" ± {max(100 * error, 1):.0f}" if errors and error >= 0 else ""
            )

    def field(row: pd.Series) -> str:
        if not row["instances"]:
            return _STATES[row["state"]]
        mark = "" if row["state"] == "done" else f" {_STATES[row['state']]}"
        return (text(row[score], row.get(f"{score}_se", np.nan)) or "–") + mark

    fields = board.assign(field=board.apply(field, axis=1))
    grid = fields.pivot(index="task", columns="estimator", values="field")
    return grid.loc[list(board["task"].unique()), methods_of(board)].fillna("")


def board_findings(board: pd.DataFrame) -> list[str]:
    ran = board[board["instances"] > 0]
    parts = (_standings(board, ran), _unsolved(ran), _where_ml_loses(ran), _overconfident(ran))
    sentences = [sentence for part in parts for sentence in part]
    return [*_other_seed(board), *sentences, *_unanswered(ran)]


def _other_seed(board: pd.DataFrame) -> Iterator[str]:
    if seed := board["seed"].iloc[0]:
        yield f"These instances are of seed={seed}, for tuning, and not the suite's own."


def _unanswered(ran: pd.DataFrame) -> Iterator[str]:
    """Of each method that ran here, the first task that it stopped on or has no answer to."""
    lacking = (ran["state"] != "done") | (ran["answered"] == 0) & (ran["source"] == "here")
    for name, own in ran[lacking].groupby("estimator"):
        first, others = own.iloc[0], len(own) - 1
        yield (
            f"{name} gives values for {first['answered']} of the {first['instances']} instances of "
            f"{first['task']}"
            + (f" ({first['reason']})" if first["reason"] else "")
            + (f", and lacks some of {others} more task{'s' * (others > 1)}" if others else "")
            + ". An instance without values is unsolved."
        )


def _standings(board: pd.DataFrame, ran: pd.DataFrame) -> Iterator[str]:
    counts = [
        f"{name} {(own > _MASTERED).sum()} of {len(own)}"
        for name in methods_of(board)
        if len(own := ran["solved"][ran["estimator"] == name])
    ]
    if counts:
        yield (
            "Tasks solved in over half their instances, of those that a method applies to: "
            f"{', '.join(counts)}."
        )


def _unsolved(ran: pd.DataFrame) -> Iterator[str]:
    """The data fix the answer where the bound is within the criterion, and the model is right."""
    best = ran.groupby("task", sort=False).agg(
        {"solved": "max", "bound": "median", "kind": "first"}
    )
    unsolved = best[best["solved"] <= _MASTERED]
    is_fixed = (unsolved["bound"] < SOLVED_WITHIN / 2) & (unsolved["kind"] != "wrong models")
    for names, why in (
        (unsolved.index[is_fixed], ", although the data fix the answer"),
        (unsolved.index[~is_fixed], ""),
    ):
        if len(names):
            yield f"No method solves over half the instances of {listed(list(names))}{why}."


def _where_ml_loses(ran: pd.DataFrame) -> Iterator[str]:
    ml = ran[ran["estimator"] == "ml"]
    pairs = ran[ran["estimator"] != "ml"].merge(ml, on="task", suffixes=("", "_ml"))
    lead = pairs["solved"] - pairs["solved_ml"]
    ahead = pairs[lead > _SIGNIFICANT * np.hypot(pairs["solved_se"], pairs["solved_se_ml"])]
    for task, own in ahead.groupby("task", sort=False):
        best, first = own.nlargest(_MOST_AHEAD, "solved"), own.iloc[0]
        others = best["estimator"] + " solves " + best["solved"].map(percent) + "%"
        yield (
            f"ml loses on {task}: it solves {percent(first['solved_ml'])}% and flags "
            f"{percent(first['flagged_ml'])}%, where {listed(list(others))}."
        )
    is_faster = _MUCH_FASTER * pairs["seconds"] < pairs["seconds_ml"]
    faster = pairs[is_faster & (lead >= -_AS_MANY) & (pairs["solved"] > _MASTERED)]
    if len(faster):
        named = [f"{name} on {len(own)}" for name, own in faster.groupby("estimator")]
        yield (
            f"On {faster['task'].nunique()} of {len(ml)} tasks another method solves as many as ml "
            f"in under 1/{_MUCH_FASTER:g} of its time: {listed(named)}."
        )


def _overconfident(ran: pd.DataFrame) -> Iterator[str]:
    often = ran[ran["wrongly_ok"] > _OFTEN].groupby("estimator")["task"].agg(list)
    named = [
        f"{name} on {listed(own) if len(own) < 3 else f'{len(own)} tasks'}"
        for name, own in often.items()
    ]
    if named:
        yield f"Over {_OFTEN:.0%} of the answers are wrongly ok for {'; '.join(named)}."
