"""Whether the cells of a `numbered` table are biased, and whether their trials notice it."""

import pandas as pd

from hamid_jax.report.cells import is_true
from hamid_jax.study.columns import NOISELESS_PRECISION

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
    rounding = NOISELESS_PRECISION * largest * ~rows["noisy"]
    return (
        (bias > rows["std"] + rounding)
        & (bias > _CERTAIN * rows["mean_se"])
        & (rows["trials"] - rows["failed"] >= _LEAST_ESTIMATES)
        & (noticing(rows) <= NOTICING_SHARE)
        & rows["identifiable"]
        & ~rows["aliased"].map(is_true).astype(bool)
    )
