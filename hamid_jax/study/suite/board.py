"""The board: each method's scores on each task, with their Monte Carlo standard errors."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hamid_jax.study.columns import MISSED_CHI2
from hamid_jax.study.suite.ladders import ladders_of
from hamid_jax.study.suite.standings import ranks_of, standings_of
from hamid_jax.study.task import TASKS, all_tasks

_MOST_FAULTS = 5  # kinds, that a row names
SCORES = ("solved", "error_over_bound", "wrongly_ok", "coverage", "seconds")
_LATER_SCORES = ("score", "efficiency", "worst", "false_terms", "missed_terms", "passed")
_MEANS = ("score", "efficiency", "false_terms", "missed_terms")
COLUMNS = (
    *("estimator", "task", "kind", "version", "seed", "instances", "answered"),
    *(name for score in SCORES for name in (score, f"{score}_se")),
    *("compile_seconds", "flagged", "missed", "bound", "state", "reason", "source", "cell"),
    *(name for score in _LATER_SCORES for name in (score, f"{score}_se")),
    *("attainable", "rank", "track", "faults"),
)


class Board(NamedTuple):
    """The tables of a board, each of which is a CSV file of its folder."""

    leaderboard: pd.DataFrame  # a row for each method and task
    standings: pd.DataFrame  # for each method and track
    ladders: pd.DataFrame  # for each method and ladder
    instances: pd.DataFrame


def board_of(results: pd.DataFrame) -> Board:
    by_task = _by_task(results)
    return Board(by_task, standings_of(results), ladders_of(by_task), results)


def _by_task(results: pd.DataFrame) -> pd.DataFrame:
    """In the order of the tasks."""
    tasks, rows = all_tasks(), []
    for (estimator, task), own in results.groupby(["estimator", "task"]):
        row = own.iloc[0][["version", "seed", "state", "reason", "source", "cell"]].to_dict()
        own = own[own["instance"].notna()]
        row |= {"estimator": estimator, "task": task, "instances": len(own)}
        row["answered"] = own["error"].notna().sum()
        row["kind"] = tasks[str(task)].kind if task in tasks else ""
        row["track"] = tasks[str(task)].track if task in tasks else TASKS
        row["faults"] = _faults(own)
        rows.append(row | (_scores(own) if len(own) else {}))
    rows.sort(key=lambda row: [*tasks, row["task"]].index(row["task"]))
    ranks = {task: ranks_of(own) for task, own in results.groupby("task")}
    for row in rows:
        row["rank"] = ranks[row["task"]].get(row["estimator"], np.nan)
    return pd.DataFrame(rows, columns=COLUMNS)


def _faults(own: pd.DataFrame) -> str:
    """Such as `instance 3, 7: ValueError: …`."""
    faulty = own[own["fault"] != ""].groupby("fault", sort=False)["instance"]
    return "; ".join(
        f"instance {', '.join(f'{k:.0f}' for k in instances)}: {fault}"
        for fault, instances in itertools.islice(faulty, _MOST_FAULTS)
    ) + ("; see instances.csv for more" if len(faulty) > _MOST_FAULTS else "")


def _scores(own: pd.DataFrame) -> dict[str, Any]:
    pairs = {
        "solved": _share(own["solved"]),
        "error_over_bound": _median(own["ratio"].dropna().to_numpy()),
        "wrongly_ok": _share(own["wrongly_ok"]),
        "coverage": _coverage(own["covered"].to_numpy(), own["intervals"].to_numpy()),
        "seconds": _time(own["seconds"].dropna()),
        "worst": _median(own["worst"].fillna(np.inf).to_numpy()),
        "passed": _share(own["passed"]),
        **{name: (own[name].mean(), own[name].sem()) for name in _MEANS},
    }
    found = {
        key: x
        for name, pair in pairs.items()
        for key, x in zip((name, f"{name}_se"), pair, strict=True)
    }
    return found | {
        "compile_seconds": own["compile_seconds"].sum(min_count=1),
        "flagged": (own["status"] != "ok").mean(),
        "missed": (own["excess_chi2"] > MISSED_CHI2).mean(),
        "bound": own["bound"].median(),
        "attainable": own["attainable"].mean(),
    }


def _share(hits: pd.Series) -> tuple[float, float]:
    """The error is the deviation of Laplace's posterior, which is not 0 at a share of 0 or 1."""
    count = len(hits)
    likely = (hits.sum() + 1) / (count + 2)
    return hits.mean(), np.sqrt(likely * (1 - likely) / (count + 3))


def _median(values: np.ndarray) -> tuple[float, float]:
    """The rank of a sample's median scatters by √n/2."""
    if len(values) < 2:
        return values[0] if len(values) else np.nan, np.nan
    with np.errstate(invalid="ignore"):
        low, middle, high = np.quantile(values, 0.5 + np.array([-0.5, 0, 0.5]) / len(values) ** 0.5)
        return middle, (high - low) / 2


def _coverage(covered: np.ndarray, intervals: np.ndarray) -> tuple[float, float]:
    """One instance's intervals cover or miss together, so the error is from whole instances."""
    if not (total := intervals.sum()):
        return np.nan, np.nan
    share = covered.sum() / total
    return share, max(np.linalg.norm(covered - share * intervals) / total, 1 / (total + 2))


def _time(seconds: pd.Series) -> tuple[float, float]:
    """Instances that ran as one batch have one time, and count as one."""
    return seconds.mean(), float(seconds.drop_duplicates().sem())  # type: ignore[arg-type]
