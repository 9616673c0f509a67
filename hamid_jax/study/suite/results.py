"""How each method did on each instance: from a run folder, and from the archive."""

from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd

from hamid_jax.study.columns import DECLINED
from hamid_jax.study.outcomes import Description, described_cells, read_outcomes
from hamid_jax.study.store import Store, StoredCell
from hamid_jax.study.suite.scores import LEAST_SCORE, scores_of
from hamid_jax.study.task import FOLDER, PRIVATE_SEEDS, all_tasks

ARCHIVE = FOLDER / "archive.csv.gz"
# A method that does not apply to a task has one row, in which `reason` says why.
COLUMNS = (
    *("estimator", "task", "version", "state", "reason", "instance", "status", "error", "solved"),
    *("bound", "ratio", "wrongly_ok", "intervals", "covered", "excess_chi2", "seconds"),
    *("compile_seconds", "source", "cell"),
    *(
        "score",
        "efficiency",
        "worst",
        "false_terms",
        "missed_terms",
        "passed",
        "attainable",
        "fault",
    ),
)
_TEXTS = ("reason", "status", "fault")
_UNANSWERED = {"status": "not_run", "solved": 0, "wrongly_ok": 0, "intervals": 0, "covered": 0}
_UNANSWERED |= {"score": LEAST_SCORE, "efficiency": 0, "passed": 0, "fault": ""}


def results_of(store: Store) -> pd.DataFrame:
    """All methods on the same instances: of each task, the most that any was asked for.

    An archived method is among them, unless the folder has it too.
    """
    cells = [pair for pair in described_cells(store) if pair[0]["task"]]
    cells.sort(key=lambda pair: (pair[1].read("entered") or {}).get("time", 0))
    by_task: dict[str, dict[str, tuple[Description, StoredCell]]] = defaultdict(dict)
    for cell, stored in cells:
        has_options = cell["options"] and not cell["options"].startswith("command=")  # a pipe's
        label = cell["estimator"] + (f"({cell['options']})" if has_options else "")
        by_task[cell["task"]["name"]][label] = cell, stored
    parts, old, seed = [], archived(), cells[0][0]["seed"]
    for task, entries in by_task.items():
        version = max(cell["task"]["version"] for cell, _ in entries.values())
        own = {k: pair for k, pair in entries.items() if pair[0]["task"]["version"] == version}
        count = max(stored.requested for _, stored in own.values())
        parts += [_of_cell(label, *pair, count) for label, pair in own.items()]
        wanted = (old["task"] == task) & (old["version"] == version) & ~(old["instance"] >= count)
        parts.append(old[wanted & ~old["estimator"].isin(own) & (seed == 0)])
    results = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return results.assign(seed=seed if seed < PRIVATE_SEEDS else np.nan)


@cache
def archived() -> pd.DataFrame:
    if not ARCHIVE.exists():
        return pd.DataFrame(columns=COLUMNS)
    found = pd.read_csv(ARCHIVE).reindex(columns=COLUMNS).astype(dict.fromkeys(_TEXTS, object))
    found = found.fillna(dict.fromkeys(_TEXTS, ""))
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
    statuses, faults = outcomes.details["status"], outcomes.details["fault"]
    if answered and all(faults):  # with no instance left, the fault is the whole entry's
        is_declined = (statuses == DECLINED).all()
        state, reason = "unsupported" if is_declined else "error", faults[0]
        reason = reason.partition(": ")[2] if is_declined else reason
    shared = {"estimator": label, "task": task["name"], "version": task["version"]}
    shared |= {"state": state, "reason": reason, "source": "here", "cell": stored.folder.name}
    if state == "unsupported":
        return pd.DataFrame([shared | {"status": "", "fault": ""}]).reindex(columns=COLUMNS)
    rows = pd.DataFrame()
    if answered:
        terms = all_tasks()[task["name"]].terms if outcomes.candidates else (0, 0.0, 0.0)
        rows = pd.DataFrame(scores_of(outcomes, np.array(task["deviations"]), terms))
        rows = rows.assign(**outcomes.details, excess_chi2=outcomes.excess_chi2)
        rows = rows.rename(columns={"trial": "instance"})
    rows = rows.reindex(columns=COLUMNS).set_index("instance").reindex(range(count))
    rows = rows.astype({"status": "string", "fault": "string"}).fillna(_UNANSWERED)
    return rows.assign(**shared).reset_index()[list(COLUMNS)]
