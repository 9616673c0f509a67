"""What a board says, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hamid_jax.report.digits import listed, percent
from hamid_jax.report.suite.tables import methods_of, without_ladders
from hamid_jax.study.suite.board import Board
from hamid_jax.study.suite.ladders import BOUND
from hamid_jax.study.task import SOLVED_WITHIN, TASKS

_MASTERED = 0.5  # of a task's instances
_SIGNIFICANT = 2.0  # standard errors
_AS_MANY = 0.05  # a share that is less by no more than this is as good
_MUCH_FASTER = 3.0
_MOST_AHEAD = 2  # methods that are named
_OFTEN = 0.1  # of the instances


def board_findings(board: Board) -> list[str]:
    ran = board.leaderboard[board.leaderboard["instances"] > 0]
    fixed = ran[ran["track"] == TASKS]
    return [
        *_other_seed(board.leaderboard),
        *_tasks_solved(fixed),
        *_unsolved(fixed),
        *_where_ml_loses(fixed[fixed["rank"].notna()]),
        *_overconfident(without_ladders(ran)),
        *_on_ladders(board.ladders),
        *_unanswered(ran),
        *_faults(ran),
    ]


def _other_seed(leaderboard: pd.DataFrame) -> Iterator[str]:
    if pd.isna(seed := leaderboard["seed"].iloc[0]):
        yield "These instances are those of a secret round, and not the suite's own."
    elif seed:
        yield f"These instances are of seed={seed}, for tuning, and not the suite's own."


def _faults(ran: pd.DataFrame) -> Iterator[str]:
    for row in ran[(ran["faults"] != "") & (ran["state"] == "done")].to_dict("records"):
        yield f"{row['estimator']} failed on {row['task']}, {row['faults']}."


def _on_ladders(ladders: pd.DataFrame) -> Iterator[str]:
    methods = ladders[ladders["estimator"] != BOUND]
    for name, own in methods[methods["outcome"] == "tops out"].groupby("estimator"):
        yield f"{name} tops out on {listed(list(own['ladder']))}."
    pairs = methods.merge(methods[methods["estimator"] == "ml"], on="ladder", suffixes=("", "_ml"))
    error = np.hypot(*pairs[["rungs_se", "rungs_se_ml"]].to_numpy(float).T)
    ahead = pairs[pairs["rungs"] - pairs["rungs_ml"] > _SIGNIFICANT * error]
    for ladder, own in ahead.groupby("ladder", sort=False):
        yield f"On the ladder {ladder}, ml fails sooner than {listed(list(own['estimator']))}."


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


def _tasks_solved(ran: pd.DataFrame) -> Iterator[str]:
    counts = [
        f"{name} {(own > _MASTERED).sum()} of {len(own)}"
        for name in methods_of(ran)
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
    for task, own in pairs[pairs["rank"] < pairs["rank_ml"]].groupby("task", sort=False):
        best, first = own.nlargest(_MOST_AHEAD, "score"), own.iloc[0]
        others = best["estimator"] + " gains " + best["score"].map("{:z.2f}".format)
        yield (
            f"ml loses on {task}: it gains {first['score_ml']:z.2f} bits and solves "
            f"{percent(first['solved_ml'])}%, where {listed(list(others))}."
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
