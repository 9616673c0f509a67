"""Each method over all the tasks of a track, and who ranks above whom.

Every task counts the same. A method gains 0 bits on a task that it has not entered, or does not
apply to. Methods are compared instance by instance, and share a rank unless their scores differ by
more than chance explains.
"""

from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.study.statistics import Z95
from hamid_jax.study.task import LADDERS, TASKS, all_tasks

FEWEST_TO_RANK = 8  # instances of each task; with fewer, their scatter is itself too uncertain
# An entry with no values for more of its instances ranks after all that are complete. Otherwise it
# would gain from skipping the hard ones, and so from a cheap way to tell them.
MOST_UNANSWERED = 0.1
_ONE_SHARE = 0.5  # the largest standard deviation that a share can have
_MEANS = ("score", "efficiency", "wrongly_ok")
COLUMNS = (
    *("track", "estimator", "rank", "tasks", "instances", "complete"),
    *(name for mean in (*_MEANS, "coverage") for name in (mean, f"{mean}_se")),
    "time_ratio",
)


def standings_of(results: pd.DataFrame) -> pd.DataFrame:
    """By track and rank, or by name where there is none. Ladders have a table of their own."""
    tracks = {name: task.track for name, task in all_tasks().items()}
    ran = results[results["instance"].notna()]
    rows = []
    for track, own in ran.groupby(ran["task"].map(tracks).fillna(TASKS), sort=False):
        if track != LADDERS:
            rows += [{"track": track} | row for row in _standings(own)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _standings(ran: pd.DataFrame) -> list[dict]:
    ranks, count, rows = ranks_of(ran), ran["task"].nunique(), []
    times = np.log(ran.groupby(["task", "estimator"])["seconds"].mean().where(lambda s: s > 0))
    times -= times.groupby("task").transform("median")
    for name, own in ran.groupby("estimator"):
        row: dict[str, Any] = {"estimator": name, "rank": ranks.get(str(name), np.nan)}
        row["instances"] = len(own)
        row |= {"tasks": own["task"].nunique(), "complete": _is_complete(own)}
        for column in _MEANS:
            tasks = count if column == "score" else row["tasks"]
            row[column], row[f"{column}_se"] = _mean(own[column], own["task"], tasks)
        if len(stated := own[own["intervals"] > 0]):
            shares, names = stated["covered"] / stated["intervals"], stated["task"]
            row["coverage"], row["coverage_se"] = _mean(shares, names, names.nunique(), _ONE_SHARE)
        # A share of 0 or 1 has no scatter, but is known only to about one instance.
        for error in row.keys() & {"wrongly_ok_se", "coverage_se"}:
            row[error] = np.maximum(row[error], 1 / (len(own) + 2))
        rows.append(row | {"time_ratio": np.exp(times.xs(name, level="estimator").mean())})
    return sorted(rows, key=lambda row: (row["rank"], -row["score"])) if ranks else rows


def _mean(
    values: pd.Series, tasks: pd.Series, count: int, error_of_one: float = np.nan
) -> tuple[float, float]:
    """Over `count` tasks, of which the absent ones have 0; and its standard error. A task with
    one value has no scatter, and gets the `error_of_one`."""
    by_task = values.astype(float).groupby(tasks)
    errors = by_task.sem(ddof=1).fillna(error_of_one)
    return by_task.mean().sum() / count, np.sqrt((errors**2).sum(skipna=False)) / count


def _is_complete(own: pd.DataFrame) -> bool:
    return bool(own["error"].isna().groupby(own["task"]).mean().mean() <= MOST_UNANSWERED)


def ranks_of(results: pd.DataFrame) -> dict[str, int]:
    """1 and the number of methods that are surely better. Empty if the instances are too few."""
    ran = results[results["instance"].notna()]
    if ran.empty or ran.groupby("task")["instance"].nunique().min() < FEWEST_TO_RANK:
        return {}
    scores = ran.pivot(index=["task", "instance"], columns="estimator", values="score").fillna(0.0)
    by_task = [own.to_numpy(float) for _, own in scores.groupby("task")]
    leads = [own[:, :, None] - own[:, None] for own in by_task]  # of each method over each other
    lead = sum(own.mean(axis=0) for own in leads)
    error = np.sqrt(sum(own.var(axis=0, ddof=1) / len(own) for own in leads))
    complete = np.array([_is_complete(ran[ran["estimator"] == name]) for name in scores])
    is_better = np.where(complete[:, None] == complete, lead > Z95 * error, complete[:, None])
    ranks = 1 + is_better.sum(axis=0)
    # Few methods are surely better than a noisy one, which must not lift it over a higher score.
    order = np.lexsort((-lead[:, 0], ~complete))
    ranks[order] = np.maximum.accumulate(ranks[order])
    return dict(zip(map(str, scores), ranks.tolist(), strict=True))
