"""What the cells of a `numbered` table show: silent bias, and where an estimator breaks down."""

import numpy as np
import pandas as pd

from hamid_jax.report.cells import is_true, settings_of
from hamid_jax.study.columns import NOISELESS_PRECISION

# An estimator still works where this share of its trials is right.
RIGHT_SHARE = 0.95
# A cell notices that something is wrong if over this share of its trials is not `ok`.
NOTICING_SHARE = 0.5
# A bias must pass this many Monte Carlo standard errors, since a sweep has thousands of means.
_CERTAIN = 5
# With fewer estimates the standard error is itself too uncertain for that test.
_LEAST_ESTIMATES = 16


def noticing(rows: pd.DataFrame) -> pd.Series:
    """The share of trials whose status is not `ok`."""
    return (rows["failed"] + rows["flagged"]) / rows["trials"].where(rows["trials"] > 0)


def silently_biased(rows: pd.DataFrame) -> pd.Series:
    """Whether a parameter is off by more than its spread, while most of the trials are `ok`.

    An aliased cell is left out, since the report already says what is wrong with it.
    """
    bias = (rows["mean"] - rows["truth"]).abs()
    largest = rows["truth"].abs().groupby(rows["id"]).transform("max")
    rounding = NOISELESS_PRECISION * largest * (rows["sigma"] == 0)
    return (
        (bias > rows["std"] + rounding)
        & (bias > _CERTAIN * rows["mean_se"])
        & (rows["trials"] - rows["failed"] >= _LEAST_ESTIMATES)
        & (noticing(rows) <= NOTICING_SHARE)
        & rows["identifiable"]
        & ~rows["aliased"].map(is_true).astype(bool)
    )


def breakdowns(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """One row for each line of cells along `axis`, with the `limit` up to which all are right.

    `limit` is NaN if the first cell is not. `unbroken` says that no cell of the line breaks down.
    """
    cells = rows.drop_duplicates("id").dropna(subset=["right", axis]).sort_values(axis)
    followers = ("samples",) if axis in ("n", "dt") else ()
    held = [s for s in settings_of(rows) if s not in (axis, *followers)]
    lines = []
    for _, line in cells.groupby(held, dropna=False):
        holds = (line["right"] >= RIGHT_SHARE * line["trials"]).cummin().astype(bool)
        limit = line[axis][holds].max() if holds.any() else np.nan
        if len(line) > 1:
            lines.append(line.iloc[0].to_dict() | {"limit": limit, "unbroken": holds.all()})
    return pd.DataFrame(lines, columns=[*rows.columns, "limit", "unbroken"]).sort_values("id")
