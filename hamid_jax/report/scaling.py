"""How the error falls with the budget: rmse ∝ budget^exponent, fitted as a line of logarithms.

Shot noise gives the exponent −1/2. Longer times for a larger budget can reach Heisenberg's −1.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hamid_jax.report.cells import ESTIMATOR, describe, settings_of, show, varying
from hamid_jax.report.digits import listed, significant

_SIGNIFICANT = 3.0  # standard errors of an exponent: a flatter line reaches no precision
_MOST_LINES = 6
_NOUNS = {"all_shots": "shots", "budget": "time"}


def scaling_sentences(rows: pd.DataFrame) -> Iterator[str]:
    """For each line of cells that differ in their budget alone."""
    rows = rows[rows["identifiable"] & (rows["rmse"] > 0) & (rows["rmse_se"] > 0)]
    is_timed = rows["budget"].notna() if "budget" in rows else pd.Series(False, rows.index)
    for axis, own in (("all_shots", rows[~is_timed]), ("budget", rows[is_timed])):
        if own.empty:
            continue
        own = own.dropna(subset=axis)
        # Without a plan, σ is what sets the shots.
        own = own.assign(sigma=own["sigma"].where((own["plan"] != "") | (own["policy"] != "")))
        held = [s for s in settings_of(own) if s not in ("shots", "budget")]
        apart = [s for s in varying(own, held) if s not in ESTIMATOR]
        lines = (line for _, line in own.groupby(held, dropna=False, sort=False))
        for line in [each for each in lines if each[axis].nunique() > 1][:_MOST_LINES]:
            where = describe(line.iloc[0].to_dict(), apart)
            yield _sentence(line, axis, line["who"].iloc[0] + (f" ({where})" if where else ""))


def _sentence(line: pd.DataFrame, axis: str, who: str) -> str:
    exponents, needs, noun = [], [], _NOUNS[axis]
    for name, own in line.groupby("parameter", sort=False):
        if own[axis].nunique() < 2:
            continue
        exponent, error, offset = power_law(own[axis], own["rmse"], own["rmse_se"])
        exponents.append((exponent, error))
        if pd.notna(wanted := own["precision"].iloc[-1]):
            needed = "no budget that these trials can tell"
            if exponent < -_SIGNIFICANT * error:
                amount = np.exp((np.log(wanted) - offset) / exponent)
                is_beyond = not own[axis].min() <= amount <= own[axis].max()
                needed = f"{amount:.2g}" + (" (extrapolated)" if is_beyond else "")
            needs.append(f"{show(name)} ± {significant(wanted, 2)} takes {needed}")
    if not exponents:
        return f"For {who}, too few trials have estimates to fit an exponent."
    slopes, errors = np.array(exponents).T
    ends = " to ".join(dict.fromkeys(f"{x:z.2f}" for x in (slopes.min(), slopes.max())))
    text = (
        f"For {who}, the RMSE falls with the {noun} by the exponent {ends} (± {errors.max():.2f})."
    )
    return text + (f" In {noun}, {listed(needs)}." if needs else "")


def power_law(amounts: pd.Series, rmse: pd.Series, errors: pd.Series) -> tuple[float, float, float]:
    """The exponent, its Monte Carlo error, and the logarithm of the RMSE at an amount of 1."""
    x, y = (np.log(each.to_numpy(float)) for each in (amounts, rmse))
    weights = (rmse / errors).to_numpy(float)
    (slope, offset), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    return float(slope), float(np.sqrt(covariance[0, 0])), float(offset)
