"""A board's tables, as text."""

import numpy as np
import pandas as pd

from hamid_jax.report.digits import measured, percent, significant
from hamid_jax.report.tables import Shown
from hamid_jax.study.suite.board import Board
from hamid_jax.study.suite.ladders import BOUND
from hamid_jax.study.suite.standings import FEWEST_TO_RANK
from hamid_jax.study.task import ADAPTIVE, LADDERS, PASSED_WITHIN, SOLVED_WITHIN

KEY = (
    f"An instance is solved if the answer's rms error is under {SOLVED_WITHIN:g} of what guessing "
    "gives. A dot marks a task that a method does not apply to, which is no failure, and a blank "
    "one that it has not entered."
)
_STANDINGS_KEY = (
    "The score is the bits gained for each parameter, from the value and its error together; a "
    "task that was not entered gives 0. Efficiency is the Cramér–Rao bound over the error; for a "
    "policy, it is the bound of the best plan. Time is relative to the median method's. "
    "Digits in brackets are standard errors. "
)
_RANKED = "Methods share a rank unless one is surely better. An incomplete entry ranks last."
_UNRANKED = (
    f"With under {FEWEST_TO_RANK} instances of a task nothing is ranked: the order is by name."
)
_LADDERS_KEY = (
    "The level at which half of the instances fail, with its 95% interval. An instance passes if "
    f"each parameter's error is under {PASSED_WITHIN:g} of a guess's, with just the true terms. "
    f"The column '{BOUND}' is an estimator at the Cramér–Rao bound that never misses the fit."
)
_SHARES = ("solved", "wrongly_ok", "coverage", "passed", "efficiency")
_STATES = {"unsupported": "·", "error": "error", "unfinished": "…"}


def without_ladders(leaderboard: pd.DataFrame) -> pd.DataFrame:
    return leaderboard[leaderboard["track"] != LADDERS]


def methods_of(leaderboard: pd.DataFrame) -> list[str]:
    """Policies after estimators, and each by their scores, or by name where nothing is ranked."""
    scores = leaderboard["score"].astype(float) * leaderboard["rank"].notna().any()
    own = pd.DataFrame({"policy": leaderboard["track"] == ADAPTIVE, "loss": -scores})
    totals = own.groupby(leaderboard["estimator"]).agg({"policy": "all", "loss": "sum"})
    return list(totals.sort_values(["policy", "loss"], kind="stable").index)


def _share(share: float, error: float = np.nan) -> str:
    return percent(share) + (f" ± {max(100 * error, 1):.0f}" if error >= 0 else "")


def grid_of(leaderboard: pd.DataFrame, score: str, errors: bool = False) -> pd.DataFrame:
    """With a row for each task and a column for each method."""

    def field(row: pd.Series) -> str:
        if not row["instances"]:
            return _STATES[row["state"]]
        value, error = row[score], row.get(f"{score}_se", np.nan)
        text = (
            _share(value, error if errors else np.nan)
            if score in _SHARES
            else measured(value, error)
        )
        return (text or "–") + ("" if row["state"] == "done" else f" {_STATES[row['state']]}")

    fields = leaderboard.assign(field=leaderboard.apply(field, axis=1))
    grid = fields.pivot(index="task", columns="estimator", values="field")
    return grid.loc[list(leaderboard["task"].unique()), methods_of(leaderboard)].fillna("")


def overview_tables(board: Board) -> list[Shown]:
    """The standings of each track, and the ladders."""
    found = [_standings(str(t), own) for t, own in board.standings.groupby("track", sort=False)]
    return [*found, _ladders(board.ladders)] if len(board.ladders) else found


def _standings(track: str, own: pd.DataFrame) -> Shown:
    rows = pd.DataFrame(
        {
            "policy" if track == ADAPTIVE else "method": row["estimator"],
            "rank": significant(row["rank"]) + ("" if row["complete"] else " incomplete"),
            "tasks": str(row["tasks"]),
            "score": measured(row["score"], row["score_se"]),
            "efficiency, %": _share(row["efficiency"], row["efficiency_se"]),
            "wrongly ok, %": _share(row["wrongly_ok"], row["wrongly_ok_se"]),
            "coverage, %": _share(row["coverage"], row["coverage_se"]) or "–",
            "time": significant(row["time_ratio"], 2) or "–",
        }
        for row in own.to_dict("records")
    )
    key = _STANDINGS_KEY + (_RANKED if own["rank"].notna().any() else _UNRANKED)
    title = "Standings of the adaptive track" if track == ADAPTIVE else "Standings"
    return Shown(title, rows.loc[:, (rows != "").any()], key)


def _ladders(ladders: pd.DataFrame) -> Shown:
    def field(row: pd.Series) -> str:
        if row["outcome"] != "fails":
            return str(row["outcome"])
        level, *ends = (
            f"{float(f'{row[k]:.2g}'):g}" for k in ("fails_at", "fails_from", "fails_by")
        )
        return (
            level if row["estimator"] == BOUND else f"{level} ({'–'.join(sorted(ends, key=float))})"
        )

    names = ladders["ladder"] + ", " + ladders["difficulty"]
    fields = ladders.assign(field=ladders.apply(field, axis=1), ladder=names)
    grid = fields.pivot(index="ladder", columns="estimator", values="field")
    order = ladders.groupby("estimator")["rungs"].sum().sort_values(ascending=False).index
    rows = grid.loc[list(names.unique()), order].fillna("·").reset_index()
    return Shown("Ladders", rows, _LADDERS_KEY)
