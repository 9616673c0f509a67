"""The errors of single trials, at one point of a sweep: their histograms and correlations."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hamid_jax.report.cells import symbol
from hamid_jax.report.digits import significant
from hamid_jax.report.sheet import COLOURS, GREY, colour_bar, sheet
from hamid_jax.report.slices import Slice
from hamid_jax.study.outcomes import Outcomes

MOST_HISTOGRAMS = 6
MOST_TRIALS = 20_000  # of a cell; more would not change a picture
LEAST_TRIALS = 10
_BINS = 41
_REACH = 4.0  # of a histogram, in robust deviations: all but 1 in 16,000 normal errors
_MOST_LABELS = 12
_UPRIGHT_LETTERS = 30  # of all labels together; more would touch, and are slanted
_DARK = 0.6  # a correlation whose colour needs white digits
NORMAL: dict[str, Any] = {"color": GREY, "linestyle": (0, (4, 2)), "linewidth": 0.9}


@dataclass(frozen=True)
class Errors:
    """Of one cell: a column for each identifiable parameter, and a row for each trial."""

    errors: pd.DataFrame
    bounds: pd.DataFrame


def errors_at(view: Slice, read: Callable[[str], Outcomes]) -> dict[str, Errors]:
    """By variant, for those with enough estimates and with noise."""
    found = {}
    for cell in view.rows[view.rows["noisy"]].drop_duplicates("id").to_dict("records"):
        outcomes = read(cell["cell"])
        errors, bounds = (
            pd.DataFrame(values[:MOST_TRIALS], columns=outcomes.names)
            for values in (outcomes.errors, outcomes.bounds)
        )
        shown = outcomes.identifiable & (errors.count() >= LEAST_TRIALS).to_numpy()
        if shown.any():
            found[cell["variant"]] = Errors(errors.loc[:, shown], bounds.loc[:, shown])
    return found


def histograms(cells: Mapping[str, Errors], note: str) -> Figure | None:
    """A panel for each parameter and a line for each estimator."""
    if not cells:
        return None
    spreads = pd.concat([_robust_spread(cell.errors) for cell in cells.values()], axis=1).max(
        axis=1
    )
    names, notes = list(spreads.index), [note, "the outermost bins hold all that lies beyond"]
    if len(names) > MOST_HISTOGRAMS:
        ranks = np.linspace(0, len(names) - 1, MOST_HISTOGRAMS).round().astype(int)
        notes.append(f"{MOST_HISTOGRAMS} of {len(names)} parameters, narrowest to widest")
        names = list(spreads.sort_values(kind="stable").index[ranks])
    legend = [(variant, {"color": COLOURS[i % len(COLOURS)]}) for i, variant in enumerate(cells)]
    first = next(iter(cells.values()))
    if (first.bounds > 0).any(axis=None):
        legend.append(("normal errors at the Cramér–Rao bound", NORMAL))
    figure, axes = sheet(
        "Histograms of the errors",
        "; ".join(filter(None, notes)),
        [symbol(name) for name in names],
        legend,
        labels=("estimate − truth", "trials a bin (%)"),
        gap=0.4,
    )
    for ax, name in zip(axes, names, strict=True):
        columns = {
            v: cell.errors[name].dropna() for v, cell in cells.items() if name in cell.errors
        }
        centres = [0, *(errors.median() for errors in columns.values())]
        reach = _REACH * spreads[name] or np.ptp(centres) or 1
        edges = np.linspace(min(centres) - reach, max(centres) + reach, _BINS + 1)
        for variant, errors in columns.items():
            counts = np.histogram(errors.clip(edges[0], edges[-1]), edges)[0]
            colour = COLOURS[list(cells).index(variant) % len(COLOURS)]
            ax.stairs(100 * counts / len(errors), edges, gid=f"histogram {variant}", color=colour)
        if name in first.bounds and len(bounds := first.bounds[name].dropna()) and bounds.min() > 0:
            x = np.linspace(edges[0], edges[-1], 10 * _BINS)
            ax.plot(x, _normal_shares(x, edges[1] - edges[0], bounds), gid="bound", **NORMAL)
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", nbins=3)
    return figure


def _robust_spread(errors: pd.DataFrame) -> pd.Series:
    """Half the width of the middle 68%, which is the standard deviation of normal errors."""
    return (errors.quantile(0.84) - errors.quantile(0.16)) / 2


def _normal_shares(x: np.ndarray, width: float, bounds: pd.Series) -> np.ndarray:
    """Per cent in a bin of `width` about each `x`. An ensemble mixes its trials' bounds."""
    deviations = bounds.quantile(np.linspace(0.01, 0.99, 50)).to_numpy()
    erf = np.vectorize(math.erf)
    low, high = (erf((x[:, None] + s * width / 2) / deviations / 2**0.5) for s in (-1, 1))
    return 100 * (high - low).mean(axis=1) / 2


def correlations(cells: Mapping[str, Errors], note: str) -> Figure | None:
    """A panel for each estimator. Ranks are correlated, so that a few wild trials do not decide."""
    matrices = {v: c.errors.rank().corr() for v, c in cells.items() if c.errors.shape[1] > 1}
    if not matrices:
        return None
    note = "; ".join(filter(None, [note, "Spearman's rank correlation"]))
    figure, axes = sheet(
        "Correlation of the parameters' errors", note, list(matrices), columns=2, gap=0.5, right=1.0
    )
    for ax, matrix in zip(axes, matrices.values(), strict=True):
        size = len(matrix)
        edges = np.arange(size + 1) - 0.5
        mesh = ax.pcolormesh(edges, edges, matrix, cmap="RdBu_r", vmin=-1, vmax=1, gid="matrix")
        ax.set_aspect("equal")
        ax.invert_yaxis()
        ticks = range(0, size, math.ceil(size / _MOST_LABELS))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(ticks, [symbol(matrix.index[k])[:10] for k in ticks], size=7.5)
        if max(len(symbol(name)) for name in matrix.index) * len(ticks) > _UPRIGHT_LETTERS:
            ax.tick_params(axis="x", rotation=45)
        if size <= len(COLOURS):
            for (i, j), value in np.ndenumerate(matrix.to_numpy()):
                ink, text = "white" if abs(value) > _DARK else "black", significant(round(value, 2))
                ax.text(j, i, text.replace("-", "−"), ha="center", va="center", size=7, color=ink)
    colour_bar(figure, mesh, axes[0])
    return figure
