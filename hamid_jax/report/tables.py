"""The readable table, its caption, and what a reader must know before reading it."""

import math
import re
from typing import Any

import pandas as pd

from hamid_jax.report.cells import (
    SETTINGS,
    SYMBOLS,
    cells_of,
    describe,
    is_true,
    median_and_worst,
    numbered,
    one_line,
    show,
    varying,
)

MOST_ROWS = 12  # of one cell
REFUSED = {"unsupported": "unsupported", "error": "stopped by an error"}
TEXT_COLUMNS = ("estimator", "options", "model", "noise", "param", "note")
KEY = (
    "Digits in brackets are the Monte Carlo standard error of the last digits. "
    "error % is the relative error of the mean, bound the Cramér–Rao bound on std, "
    "and cover % the share of 95% intervals that hold the truth."
)


def display_table(table: pd.DataFrame) -> pd.DataFrame:
    """Strings for a reader. Settings that do not vary are left to `caption`."""
    rows = numbered(table).assign(rank="")
    empty = rows["trials"] == 0
    long = ~empty & (rows.groupby("id")["id"].transform("size") > MOST_ROWS)
    parts = [rows[~empty & ~long], rows[empty].drop_duplicates("id")]
    if long.any():
        parts.append(median_and_worst(rows[long], rows["rmse"][long]))
    records = sorted((r for part in parts for r in part.to_dict("records")), key=lambda r: r["id"])
    settings = varying(rows, (*SETTINGS, "trials"))
    shown = pd.DataFrame(
        [{SYMBOLS.get(s, s): show(r[s]) for s in settings} | _statistics(r) for r in records]
    )
    return shown.loc[:, (shown != "").any()]


def caption(table: pd.DataFrame) -> str:
    """The settings that all cells share."""
    if table.empty:
        return ""
    shared = [s for s in (*SETTINGS, "trials") if not varying(table, [s])]
    return describe(table.iloc[0].to_dict(), shared)


def notices(table: pd.DataFrame) -> list[str]:
    """Whatever makes the table less than it seems."""
    cells = cells_of(table)
    found = []
    if (cells["state"] == "unfinished").any():
        able = cells[~cells["state"].isin(list(REFUSED))]
        stored = able[["trials", "requested"]].min(axis=1).sum()
        found.append(
            f"This run is unfinished: {stored:.0f} of {able['requested'].sum():.0f} trials are "
            f"stored. Run the same command again, with trials={able['requested'].max():.0f}, to "
            "finish it."
        )
    for state, words in REFUSED.items():
        refused = cells[cells["state"] == state]
        kinds = refused["reason"].map(lambda reason: re.sub(r"\d+", "", show(reason)))
        for _, group in refused.groupby(kinds, sort=False):
            first = ", the first" * (group["reason"].nunique() > 1)
            found.append(f"{_which(group, cells)} {words}{first}: {show(group['reason'].iloc[0])}")
    aliased = cells[[is_true(flag) for flag in cells["aliased"]]] if len(cells) else cells
    if len(aliased):
        limits = " to ".join(dict.fromkeys(map(_number, aliased["nyquist_dt"].agg(["min", "max"]))))
        found.append(
            f"{_which(aliased, cells)} aliased: dt is past the Nyquist limit ({limits}), so the "
            "samples do not determine the frequencies. Use a shorter dt."
        )
    if pooled := cells["pooled"].sum():
        found.append(
            f"{pooled:.0f} of {cells['trials'].sum():.0f} trials were sent to the PHCpack pool."
        )
    return found


def _which(some: pd.DataFrame, cells: pd.DataFrame) -> str:
    """Such as `2 of 8 cells (estimator = paper; n = 6, 8) are`."""
    marks = []
    for setting in varying(cells, (s for s in SETTINGS if s != "samples")):
        values = [show(value) or "default" for value in some[setting].drop_duplicates()]
        if len(values) < cells[setting].nunique(dropna=False):
            listed = ", ".join(values[:6]) + ", ..." * (len(values) > 6)
            marks.append(f"{SYMBOLS.get(setting, setting)} = {listed}")
    where = f" ({'; '.join(marks)})" if marks else ""
    noun, verb = "cell" + "s" * (len(cells) > 1), "is" if len(some) == 1 else "are"
    return f"{len(some)} of {len(cells)} {noun}{where} {verb}"


def _statistics(row: dict[Any, Any]) -> dict[str, str]:
    name = show(row["parameter"])
    statistics = {
        "param": f"{row['rank']}: {name}" if row["rank"] else name,
        "truth": _number(row["truth"], 4),
        "mean": _number(row["mean"], 4),
        "error %": _measured(row["rel_error_pct"], row["rel_error_pct_se"]),
        "std": _measured(row["std"], row["std_se"]),
        "bound": _number(row["crb"]),
        "RMSE": _number(row["rmse"]),
        "cover %": _measured(100 * row["coverage"], 100 * row["coverage_se"]),
        "failed": show(row["failed"]),
        "flagged": show(row["flagged"]),
    }
    notes = ["aliased"] if is_true(row["aliased"]) else []
    if row["state"] != "done":
        notes.append(": ".join(filter(None, [row["state"], show(row["reason"])])))
    blank = dict.fromkeys(statistics, "")
    return (statistics if row["trials"] else blank) | {"note": one_line("; ".join(notes))}


def _number(value: float, digits: int = 3) -> str:
    return "" if pd.isna(value) else f"{value:z.{digits}g}"


def _measured(value: float, error: float) -> str:
    """`0.0178(2)` for 0.0178 ± 0.0002."""
    if pd.isna(value) or pd.isna(error) or not (math.isfinite(value) and 0 < error < math.inf):
        return _number(value)
    last = int(f"{error:.0e}".partition("e")[2])
    first = max(math.floor(math.log10(max(abs(value), error))), last)
    if first - last > 5:  # an error at the level of rounding says nothing
        return _number(value)
    power = 0 if -4 <= first <= 4 else first
    decimals = max(power - last, 0)
    digits = round(error / 10.0 ** (power - decimals))
    return f"{value / 10.0**power:z.{decimals}f}({digits})" + (f"e{power:+03d}" if power else "")
