"""What a reader must know before reading a table."""

import re

import pandas as pd

from hamid_jax.report.cells import is_true, marks, numbered, show
from hamid_jax.report.digits import significant
from hamid_jax.study.columns import CENTRED_BOUNDS, INDEPENDENT_PARITIES

REFUSED = {"unsupported": "unsupported", "error": "stopped by an error"}


def notices(table: pd.DataFrame) -> list[str]:
    """Whatever makes the table less than it seems."""
    cells = numbered(table).drop_duplicates("id")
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
            first = ", the first" if group["reason"].nunique() > 1 else ""
            found.append(f"{_which(group, cells)} {words}{first}: {show(group['reason'].iloc[0])}")
    aliased = cells[[is_true(flag) for flag in cells["aliased"]]] if len(cells) else cells
    if len(aliased):
        limits = " to ".join(
            dict.fromkeys(map(significant, aliased["nyquist_dt"].agg(["min", "max"])))
        )
        found.append(
            f"{_which(aliased, cells)} aliased: dt is past the Nyquist limit ({limits}), so the "
            "samples do not determine the frequencies. Use a shorter dt."
        )
    centred = cells[cells["centred"].map(is_true).astype(bool)]
    if len(centred):
        found.append(f"{_which(centred, cells)} too easy: {CENTRED_BOUNDS}")
    if len(simplified := cells[cells["reason"] == INDEPENDENT_PARITIES]):
        found.append(f"{_which(simplified, cells)} simplified: {INDEPENDENT_PARITIES}")
    if pooled := cells["pooled"].sum():
        found.append(
            f"{pooled:.0f} of {cells['trials'].sum():.0f} trials were sent to the PHCpack pool."
        )
    return found


def _which(some: pd.DataFrame, cells: pd.DataFrame) -> str:
    """Such as `2 of 8 cells (estimator = paper; n = 6, 8) are`."""
    noun, verb = "cell" + ("s" if len(cells) > 1 else ""), "is" if len(some) == 1 else "are"
    return f"{len(some)} of {len(cells)} {noun}{marks(some, cells)} {verb}"
