"""A sweep's or a board's table as rows to choose from, and what their columns are called."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.report.cells import axes_of, is_true, numbered, settings_of, symbol
from hamid_jax.study.task import all_tasks

# Counts of trials, which are shown as shares; and shares, which are shown in per cent.
_COUNTS = ("failed", "flagged", "missed", "wrong_ok", "right", "lost", "outliers")
_COUNTS_OF_TERMS = ("false_terms", "missed_terms")
_SHARES_OF_A_BOARD = ("solved", "passed", "wrongly_ok", "coverage", "efficiency", "flagged")
OTHER_NAMES = {"error": "rel_error_pct", "spread": "std", "bound": "crb"}
COMPARED_WITH_THE_BOUND = ("std", "robust_std", "rmse")
IDEALS = {"rel_error_pct": 0.0, "bias": 0.0, "coverage": 95.0, "rmse_over_crb": 1.0, "score": 0.0}
LABELS = {
    "sigma": "noise level σ",
    "dt": "sampling period dt",
    "n": "qubits n",
    "shots": "shots in all",
    "budget": "laboratory time",
    "ensemble": "ensemble's half-width",
    "defect.size": "size of the defect",
    "rel_error_pct": "relative error of the mean (%)",
    "std": "standard deviation",
    "robust_std": "robust standard deviation",
    "rmse": "rms error",
    "crb": "Cramér–Rao bound",
    "rmse_over_crb": "rms error ÷ Cramér–Rao bound",
    "error_over_bound": "error ÷ Cramér–Rao bound",
    "seconds": "time (s)",
    "score": "score (bits)",
    "worst": "worst error ÷ a guess's",
    "wrong_ok": "wrongly ok (%)",
}


@dataclass(frozen=True)
class Quantities:
    rows: pd.DataFrame
    settings: list[str]  # the columns that tell one row from another
    axes: list[str]  # those that suit a horizontal axis, the best first
    usual: str  # the statistic that is shown if none is chosen
    percentages: tuple[str, ...]

    def label(self, column: str) -> str:
        return LABELS.get(column, column.replace("_", " ") + " (%)" * (column in self.percentages))

    @property
    def statistics(self) -> list[str]:
        numbers = self.rows.select_dtypes("number").dropna(axis=1, how="all")
        return [
            c for c in numbers.columns if c not in (*self.settings, "id") and not c.endswith("_se")
        ]


def quantities_of(table: pd.DataFrame) -> Quantities:
    return _of_a_board(table) if "task" in table else _of_a_sweep(table)


def _of_a_sweep(table: pd.DataFrame) -> Quantities:
    rows = numbered(table)
    rows = rows[rows["trials"] > 0].infer_objects()
    found: dict[str, Any] = {"bias": rows["mean"] - rows["truth"], "bias_se": rows["mean_se"]}
    for count in (*_COUNTS, *_COUNTS_OF_TERMS):
        share = rows[count].astype(float) / rows["trials"]
        error = np.sqrt(share * (1 - share) / rows["trials"])
        found |= {count: 100 * share, f"{count}_se": 100 * error}
    found |= {share: 100 * rows[share] for share in ("coverage", "coverage_se", "found")}
    # An RMSE and its ratio to the bound come from the same errors, and are as uncertain.
    found["rmse_over_crb_se"] = rows["rmse_over_crb"] * rows["rmse_se"] / rows["rmse"]
    found["parameter"] = rows["parameter"].map(symbol)
    found["aliased"] = rows["aliased"].map(is_true).astype(bool)
    percentages = (*_COUNTS, *_COUNTS_OF_TERMS, "coverage", "found")
    settings = [*settings_of(rows), "parameter"]
    rows = _without_namesakes(rows.assign(**found), settings)
    return Quantities(rows, settings, axes_of(rows), "rmse", percentages)


def _without_namesakes(rows: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """Two parameters may have one label, and two functions one name. Each still gets its row."""
    is_shared = rows.duplicated(["id", "parameter"], keep=False)
    rows["parameter"] = rows["parameter"].mask(is_shared, rows["name"])
    place = rows.groupby(settings, dropna=False).cumcount()
    rows["estimator"] = rows["estimator"].mask(
        place > 0, rows["estimator"].astype(str) + " #" + (place + 1).astype(str)
    )
    return rows


def _of_a_board(table: pd.DataFrame) -> Quantities:
    rows = table[table["instances"] > 0].infer_objects()
    rungs = [getattr(all_tasks().get(name), "rung", None) for name in rows["task"]]
    shares = [c for share in _SHARES_OF_A_BOARD for c in (share, f"{share}_se") if c in rows]
    rows = rows.assign(
        **{share: 100 * rows[share] for share in shares},
        ladder=[rung.ladder if rung else "" for rung in rungs],
        level=[rung.level if rung else np.nan for rung in rungs],
        difficulty=[rung.difficulty if rung else "" for rung in rungs],
        aliased=False,
    )
    settings = ["estimator", "ladder", "task", "level", "kind", "track"]
    usual = "score" if "score" in rows else "solved"
    return Quantities(rows, [s for s in settings if s in rows], ["task"], usual, _SHARES_OF_A_BOARD)
