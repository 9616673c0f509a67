"""Where each method fails on a ladder: the level at which it passes half of the instances.

That is Spearman and Kärber's estimate. If the share that passes falls from 1 to 0 along the rungs,
the sum of the shares, plus ½, is the mean place at which an instance stops passing.
"""

import numpy as np
import pandas as pd

from hamid_jax.study.statistics import Z95
from hamid_jax.study.task import Rung, all_tasks, tasks_named

BOUND = "the bound"  # the row of an estimator at the Cramér–Rao bound, which never misses the fit
COLUMNS = (
    *("ladder", "kind", "difficulty", "estimator", "rungs", "rungs_se"),
    *("fails_at", "fails_from", "fails_by", "outcome"),
)
_HALF = 0.5


def ladders_of(board: pd.DataFrame) -> pd.DataFrame:
    """A rung above one that a method failed on counts as failed, if it was not run."""
    rungs = {name: task.rung for name, task in all_tasks().items() if task.rung}
    is_refused = board["state"] == "unsupported"
    refused = set(zip(board["estimator"][is_refused], board["task"][is_refused], strict=True))
    board = board[board["task"].isin(rungs) & (board["instances"] > 0)]
    rows = []
    for ladder, own in board.groupby(board["task"].map(lambda t: rungs[t].ladder), sort=False):
        tasks = tasks_named(str(ladder))
        names, steps = [task.name for task in tasks], [rungs[task.name] for task in tasks]
        shared = {"ladder": ladder, "kind": tasks[0].kind, "difficulty": steps[0].difficulty}
        found = []
        for name, each in own.groupby("estimator"):
            refuses = [(name, task) in refused for task in names]
            shares = each.set_index("task").reindex(names).assign(refuses=refuses)
            found.append(shared | {"estimator": name} | _failure(shares, steps))
        rows += sorted(found, key=lambda row: -row["rungs"])
        if tasks[0].kind not in ("wrong models", "unknown terms"):  # where no such bound holds
            ideal = own.groupby("task")["attainable"].median().reindex(names)
            shares = pd.DataFrame({"passed": ideal, "passed_se": 0.0, "refuses": False})
            rows.append(shared | {"estimator": BOUND} | _failure(shares, steps))
    return pd.DataFrame(rows, columns=COLUMNS)


def _failure(own: pd.DataFrame, steps: list[Rung]) -> dict[str, float | str]:
    shares, ran = own["passed"].to_numpy(float), own["passed"].notna().to_numpy()
    height, error = np.nansum(shares), np.sqrt(np.nansum(own["passed_se"] ** 2))
    found: dict[str, float | str] = {"rungs": height, "rungs_se": error}
    last = np.flatnonzero(ran)[-1]
    if not ran[:last].all() or (shares[last] >= _HALF and not ran[-1]):
        is_refused = own["refuses"].iloc[ran.argmin()]  # the first rung that it did not run
        return found | {"outcome": "stops applying" if is_refused else "unfinished"}
    if shares[last] >= _HALF:
        return found | {"outcome": "tops out"}
    if height < _HALF:
        return found | {"outcome": "fails at once"}
    places = height + _HALF + Z95 * error * np.array([0, -1, 1])
    logarithms = np.log([step.level for step in steps])
    levels = np.exp(np.interp(places, [step.number for step in steps], logarithms))
    return found | dict(zip(COLUMNS[-4:], (*levels, "fails"), strict=True))
