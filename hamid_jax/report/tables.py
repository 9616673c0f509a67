"""The readable tables and their caption."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hamid_jax.report.cells import (
    SYMBOLS,
    criterion_of,
    describe,
    distinguishing,
    is_true,
    median_and_worst,
    numbered,
    one_line,
    settings_of,
    show,
    symbol,
    varying,
)
from hamid_jax.report.digits import measured, percent, ratio, significant
from hamid_jax.report.judging import silently_biased
from hamid_jax.study.columns import FAR_DEVIATIONS, MISSED_CHI2

MOST_ROWS = 12  # of one cell, and of a table that needs no compact form
TEXT_COLUMNS = (
    *(
        "estimator",
        "options",
        "plan",
        "policy",
        "loop",
        "model",
        "noise",
        "truth_file",
        "defect",
        "fit",
    ),
    *("param", "worst", "note"),
)
_COUNTS = ("failed", "flagged", "missed", "wrong_ok", "lost")
_COUNTS_KEY = (
    f"missed counts fits with χ² over {MISSED_CHI2} above the truth's, and wrong_ok trials that "
    f"are ok but over {FAR_DEVIATIONS} of their own standard errors off."
)
KEY = (
    "Digits in brackets are the Monte Carlo standard error of the last digits. "
    "error % is the relative error of the mean, bound the Cramér–Rao bound on std, "
    f"and cover % the share of 95% intervals that hold the truth. {_COUNTS_KEY}"
)
COMPACT_KEY = (
    "Each row is a cell, with the bias and RMSE of its worst parameter (relative to "
    "its truth), and the largest "
    "RMSE ÷ Cramér–Rao bound of any. "
    "right % is the share of trials with {criterion}. "
    f"{_COUNTS_KEY}"
)


@dataclass(frozen=True)
class Shown:
    """A table of strings, and the key to its columns."""

    title: str
    rows: pd.DataFrame
    key: str


def readable_tables(table: pd.DataFrame) -> list[Shown]:
    """The table of parameters, after the compact one if it is too long to take in at once."""
    detailed = Shown("Parameters", display_table(table), KEY)
    if len(detailed.rows) <= MOST_ROWS:
        return [detailed]
    key = COMPACT_KEY.format(criterion=criterion_of(table))
    return [Shown("Cells", compact_table(table), key), detailed]


def display_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and parameter."""
    rows = _judged(table).assign(rank="")
    empty = rows["trials"] == 0
    long = ~empty & (rows.groupby("id")["id"].transform("size") > MOST_ROWS)
    parts = [rows[~empty & ~long], rows[empty].drop_duplicates("id")]
    if long.any():
        parts.append(median_and_worst(rows[long], rows["rmse"][long]))
    return _strings(
        pd.concat(parts), varying(rows, (*settings_of(rows), "trials")), _parameter_statistics
    )


def compact_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, with the identifiable parameter of the largest relative RMSE."""
    rows = _judged(table)
    rows["biased"] = rows.groupby("id")["biased"].transform("any")
    rows["rmse_over_crb"] = rows.groupby("id")["rmse_over_crb"].transform("max")
    rows["relative"] = rows["rmse"] / rows["truth"].abs().where(rows["truth"] != 0, 1.0)
    ranked = rows.sort_values(["identifiable", "relative"], ascending=False, kind="stable")
    # The notices give the reasons, and the other table what merely follows from the rest.
    cells = ranked.drop_duplicates("id").assign(reason="")
    settings = distinguishing(cells) + varying(cells[cells["trials"] > 0], ["trials"])
    return _strings(cells, settings, _cell_statistics)


def caption(table: pd.DataFrame) -> str:
    """The settings that all cells share."""
    if table.empty:
        return ""
    rows = numbered(table)
    shared = [s for s in (*settings_of(rows), "trials") if not varying(rows, [s])]
    return describe(rows.iloc[0].to_dict(), shared)


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    rows = numbered(table)
    return rows.assign(biased=silently_biased(rows))


def _strings(
    rows: pd.DataFrame, settings: list[str], statistics: Callable[[dict], dict[str, str]]
) -> pd.DataFrame:
    """Settings that do not vary are left to `caption`, and empty columns are left out."""
    shown = pd.DataFrame(
        {SYMBOLS.get(s, s): show(row[s]) for s in settings}
        | {name: text if row["trials"] else "" for name, text in statistics(row).items()}
        | {"note": _note(row)}
        for row in rows.sort_values("id", kind="stable").to_dict("records")
    )
    return shown.loc[:, (shown != "").any()]


def _parameter_statistics(row: dict[Any, Any]) -> dict[str, str]:
    name = symbol(show(row["parameter"]))
    return {
        "param": f"{row['rank']}: {name}" if row["rank"] else name,
        "truth": significant(row["truth"], 4),
        "mean": significant(row["mean"], 4),
        "error %": measured(row["rel_error_pct"], row["rel_error_pct_se"]),
        "std": measured(row["std"], row["std_se"]),
        "bound": significant(row["crb"]),
        "RMSE": significant(row["rmse"]),
        "cover %": measured(100 * row["coverage"], 100 * row["coverage_se"]),
        **{count: show(row[count]) for count in _COUNTS},
    }


def _cell_statistics(row: dict[Any, Any]) -> dict[str, str]:
    return {
        "worst": symbol(show(row["parameter"])),
        "bias": significant(row["mean"] - row["truth"], 2),
        "RMSE": significant(row["rmse"]),
        "÷ bound": ratio(row["rmse_over_crb"]),
        "right %": percent(row["right"], row["trials"]),
        **{count: show(row[count]) for count in _COUNTS},
    }


def _note(row: dict[Any, Any]) -> str:
    flags = {
        "aliased": is_true(row["aliased"]),
        "biased": row["biased"],
        "unidentifiable": not row["identifiable"],
    }
    notes = [name for name, holds in flags.items() if holds]
    if row["state"] != "done":
        notes.append(": ".join(filter(None, [row["state"], show(row["reason"])])))
    return one_line("; ".join(notes))
