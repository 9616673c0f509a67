"""How each method did on each instance: from a run folder, and from the archive."""

from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd

from hamid_jax.study.columns import FAR_DEVIATIONS
from hamid_jax.study.outcomes import Description, Outcomes, described_cells, read_outcomes
from hamid_jax.study.statistics import Z95
from hamid_jax.study.store import Store, StoredCell
from hamid_jax.study.task import FOLDER, SOLVED_WITHIN

ARCHIVE = FOLDER / "archive.csv.gz"
# A method that does not apply to a task has one row, in which `reason` says why.
COLUMNS = (
    *("estimator", "task", "version", "state", "reason", "instance", "status", "error", "solved"),
    *("bound", "ratio", "wrongly_ok", "intervals", "covered", "excess_chi2", "seconds"),
    *("compile_seconds", "source", "cell"),
)
_UNANSWERED = {"status": "not_run", "solved": 0, "wrongly_ok": 0, "intervals": 0, "covered": 0}


def results_of(store: Store) -> pd.DataFrame:
    """All methods on the same instances: of each task, the most that any was asked for.

    An archived method is among them, unless the folder has it too.
    """
    cells = [pair for pair in described_cells(store) if pair[0]["task"]]
    cells.sort(key=lambda pair: (pair[1].read("entered") or {}).get("time", 0))
    by_task: dict[str, dict[str, tuple[Description, StoredCell]]] = defaultdict(dict)
    for cell, stored in cells:
        label = cell["estimator"] + (f"({cell['options']})" if cell["options"] else "")
        by_task[cell["task"]["name"]][label] = cell, stored
    parts, old, seed = [], archived(), cells[0][0]["seed"]
    for task, entries in by_task.items():
        version = max(cell["task"]["version"] for cell, _ in entries.values())
        own = {k: pair for k, pair in entries.items() if pair[0]["task"]["version"] == version}
        count = max(stored.requested for _, stored in own.values())
        parts += [_of_cell(label, *pair, count) for label, pair in own.items()]
        wanted = (old["task"] == task) & (old["version"] == version) & ~(old["instance"] >= count)
        parts.append(old[wanted & ~old["estimator"].isin(own) & (seed == 0)])
    return pd.concat([part for part in parts if len(part)], ignore_index=True).assign(seed=seed)


@cache
def archived() -> pd.DataFrame:
    if not ARCHIVE.exists():
        return pd.DataFrame(columns=COLUMNS)
    found = pd.read_csv(ARCHIVE).fillna({"reason": "", "status": ""})
    return found.assign(source="archive", cell="")


def _of_cell(label: str, cell: Description, stored: StoredCell, count: int) -> pd.DataFrame:
    """An instance that has no answer is unsolved, unless the method does not apply to any."""
    outcomes, stop, task = read_outcomes(cell, stored), stored.read("stop") or {}, cell["task"]
    answered = len(outcomes.ok)
    state, reason = stop.get("state", "unfinished"), stop.get("reason", "")
    if answered >= count:
        state, reason = "done", ""
    elif answered >= stored.requested:
        state, reason = "unfinished", "it has the quick tier alone"
    elif answered and state == "unsupported":
        state = "error"
    shared = {"estimator": label, "task": task["name"], "version": task["version"]}
    shared |= {"state": state, "reason": reason, "source": "here", "cell": stored.folder.name}
    if state == "unsupported":
        return pd.DataFrame([shared | {"status": ""}]).reindex(columns=COLUMNS)
    rows = pd.DataFrame(_scores(outcomes, np.array(task["deviations"])) if answered else {})
    rows = rows.reindex(columns=COLUMNS).set_index("instance").reindex(range(count))
    rows = rows.astype({"status": "string"}).fillna(_UNANSWERED)
    return rows.assign(**shared).reset_index()[list(COLUMNS)]


@np.errstate(all="ignore")
def _scores(found: Outcomes, deviations: np.ndarray) -> dict[str, np.ndarray]:
    sizes, bounded = np.abs(found.errors), np.isfinite(found.bounds)

    def rms_of_bounded(values: np.ndarray) -> np.ndarray:
        return np.sqrt((np.where(bounded, values, 0.0) ** 2).sum(axis=1) / bounded.sum(axis=1))

    error = np.sqrt(((sizes / deviations) ** 2).mean(axis=1))
    solved, has_errors = error <= SOLVED_WITHIN, ~np.isnan(found.stderr).any(axis=1)
    overconfident = (sizes > FAR_DEVIATIONS * found.stderr).any(axis=1)
    # An absent term that is answered with 0 would be covered whatever its error.
    intervals = found.ok[:, None] & ~np.isnan(found.stderr) & (found.truths != 0)
    return {
        "instance": found.details["trial"],
        "status": found.details["status"],
        "error": error,
        "solved": solved * 1.0,
        "bound": rms_of_bounded(found.bounds / deviations),
        "ratio": rms_of_bounded(sizes / found.bounds),
        "wrongly_ok": (found.ok & (overconfident | ~(has_errors | solved))) * 1.0,
        "intervals": intervals.sum(axis=1),
        "covered": (intervals & (sizes <= Z95 * found.stderr)).sum(axis=1),
        "excess_chi2": found.excess_chi2,
        "seconds": found.details["seconds"],
        "compile_seconds": found.details["compile_seconds"],
    }
