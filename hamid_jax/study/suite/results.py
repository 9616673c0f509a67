"""How each method did on each instance: from a run folder, and from the archive."""

from functools import cache

import numpy as np
import pandas as pd

from hamid_jax.study.columns import FAR_DEVIATIONS
from hamid_jax.study.outcomes import Description, Outcomes, described_cells, read_outcomes
from hamid_jax.study.statistics import Z95
from hamid_jax.study.store import Store, StoredCell
from hamid_jax.study.suite.task import FOLDER, SOLVED_WITHIN

ARCHIVE = FOLDER / "archive.csv.gz"
# A method with no instance of a task has one row, in which `state` says why.
COLUMNS = (
    *("estimator", "task", "version", "state", "reason", "instance", "status", "error", "solved"),
    *("bound", "ratio", "wrongly_ok", "intervals", "covered", "excess_chi2", "seconds"),
    *("compile_seconds", "source", "cell"),
)


def results_of(store: Store) -> pd.DataFrame:
    """An archived method is shown on the folder's own instances, unless the folder has it too."""
    latest: dict[tuple[str, str], tuple[Description, StoredCell]] = {}
    cells = [pair for pair in described_cells(store) if pair[0]["task"]]
    for cell, stored in sorted(
        cells, key=lambda c: (c[0]["task"]["version"], str(c[0]["version"]).zfill(9))
    ):
        label = cell["estimator"] + f"({cell['options']})" * bool(cell["options"])
        latest[label, cell["task"]["name"]] = cell, stored
    own = pd.concat([_of_cell(label, *pair) for (label, _), pair in latest.items()])
    parts, old = [own], archived()
    for (task, version), rows in (
        own.groupby(["task", "version"]) if not cells[0][0]["seed"] else ()
    ):
        count = max(stored.requested for (_, name), (_, stored) in latest.items() if name == task)
        wanted = (old["task"] == task) & (old["version"] == version) & ~(old["instance"] >= count)
        parts.append(old[wanted & ~old["estimator"].isin(rows["estimator"])])
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


@cache
def archived() -> pd.DataFrame:
    if not ARCHIVE.exists():
        return pd.DataFrame(columns=COLUMNS)
    found = pd.read_csv(ARCHIVE).fillna({"reason": "", "status": ""})
    return found.assign(source="archive", cell="")


def _of_cell(label: str, cell: Description, stored: StoredCell) -> pd.DataFrame:
    outcomes, stop = read_outcomes(cell, stored), stored.read("stop") or {}
    done, task = len(outcomes.ok) >= stored.requested, cell["task"]
    shared = {
        "estimator": label,
        "task": task["name"],
        "version": task["version"],
        "state": "done" if done else stop.get("state", "unfinished"),
        "reason": "" if done else stop.get("reason", ""),
        "source": "here",
        "cell": stored.folder.name,
    }
    if not len(outcomes.ok):
        return pd.DataFrame([shared | {"status": ""}]).reindex(columns=COLUMNS)
    return pd.DataFrame(shared | _scores(outcomes, np.array(task["deviations"])))[list(COLUMNS)]


@np.errstate(all="ignore")
def _scores(found: Outcomes, deviations: np.ndarray) -> dict[str, np.ndarray]:
    sizes, bounded = np.abs(found.errors), np.isfinite(found.bounds)

    def rms_of_bounded(values: np.ndarray) -> np.ndarray:
        return np.sqrt((np.where(bounded, values, 0.0) ** 2).sum(axis=1) / bounded.sum(axis=1))

    error = np.sqrt(((sizes / deviations) ** 2).mean(axis=1))
    solved, has_errors = error <= SOLVED_WITHIN, ~np.isnan(found.stderr).all(axis=1)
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
        "wrongly_ok": (found.ok & np.where(has_errors, overconfident, ~solved)) * 1.0,
        "intervals": intervals.sum(axis=1),
        "covered": (intervals & (sizes <= Z95 * found.stderr)).sum(axis=1),
        "excess_chi2": found.excess_chi2,
        "seconds": found.details["seconds"],
        "compile_seconds": found.details["compile_seconds"],
    }
