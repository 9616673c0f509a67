"""A statistic against one setting, with Monte Carlo error bars."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hamid_jax.report.cells import BUDGETS, median_and_worst, symbol
from hamid_jax.report.chosen.quantities import LABELS
from hamid_jax.report.sheet import (
    BOUND,
    COLOURS,
    GREY,
    bound_key,
    logarithmic,
    look,
    magnitudes,
    sheet,
)
from hamid_jax.report.slices import Slice

NYQUIST: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.2}
COUNTS = ("failed", "flagged", "outliers", "missed", "wrong_ok", "lost")
# Linear axes are kept until they would squeeze most points into a few percent of their length.
_WIDE_SETTING = 30  # the largest setting over the least
_FLATTENING = 40  # the largest value over a typical one
_FLATTENING_IF_WIDE = 5  # the same, where the other axis is logarithmic already
_WILD_ERROR = 30  # per cent


@dataclass(frozen=True)
class Statistic:
    column: str  # of the table; its standard error is in `column`_se
    title: str
    label: str
    factor: float = 1
    ideal: float | None = None  # None for a size, which is compared with the bound


STATISTICS = {
    "error": Statistic("rel_error_pct", "Relative error of the mean", "relative error (%)", 1, 0),
    "spread": Statistic("std", "Standard deviation of the estimates", "standard deviation"),
    "rmse": Statistic("rmse", "Root mean square error of each estimator", "RMSE"),
    "coverage": Statistic("coverage", "Coverage of 95% intervals", "coverage (%)", 100, 95),
    "failures": Statistic("share", "Trials that went wrong", "trials (%)", 100, 0),
}


def axis_label(axis: str) -> str:
    return LABELS.get(axis, axis)


def curves(view: Slice, name: str) -> Figure | None:
    """A panel for each estimator and a line for each parameter; for RMSE, the other way round."""
    statistic = STATISTICS[name]
    points = _points(view, statistic)
    if points["y"].isna().all():
        return None
    by_panel, by_line = ("series", "variant") if name == "rmse" else ("variant", "series")
    if not view.axes:  # nothing numeric is swept, so the estimators make the axis
        by_panel, by_line = "everything", "series"
        points = points.assign(everything="", x=pd.factorize(points["variant"])[0])
    drawn = points.dropna(subset="y")
    panels, lines = (list(drawn[by].unique()) for by in (by_panel, by_line))
    legend = [(line, look(i)) for i, line in enumerate(lines)]
    # The estimators of one experiment have the same bound, which belongs to none of them.
    is_shared = len(lines) > 1 and drawn.groupby([by_panel, "x"])["bound"].nunique().max() <= 1
    if drawn["bound"].notna().any():
        legend.append(bound_key([GREY] if is_shared else [own["color"] for _, own in legend]))
    if drawn["nyquist"].notna().any():
        legend.append(("Nyquist limit", NYQUIST))
    axis = view.axes[0] if view.axes else ""
    labels = (axis_label(axis), statistic.label)
    note = "; ".join(filter(None, [view.note, "bars: ±1 Monte Carlo standard error"]))
    figure, axes = sheet(statistic.title, note, panels, legend, labels=labels)

    # Share first: axes that join later get the ticks of a scale but not its transform.
    for ax in axes[1:]:
        ax.sharex(axes[0])
        ax.sharey(axes[0])
    _scales(axes[0], drawn, axis, statistic)
    for ax, panel in zip(axes, panels, strict=True):
        ax.tick_params(labelleft=bool(ax.get_ylabel()))
        ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        ax.set_axisbelow(True)
        here = points[points[by_panel] == panel]
        for index, line in enumerate(lines):
            shift = 0 if axis else 0.6 * ((index + 0.5) / len(lines) - 0.5)
            own = here[here[by_line] == line].sort_values("x")
            draw_line(ax, own, line, index, shift, bool(axis), GREY if is_shared else None)
        for limit in here["nyquist"].dropna().unique():
            ax.axvline(limit, gid="nyquist", **NYQUIST)
        if statistic.ideal is not None:
            ax.axhline(statistic.ideal, color=GREY, linewidth=0.6, zorder=1)
    if statistic.ideal is None and axes[0].get_yscale() != "log":
        axes[0].set_ylim(bottom=0)
    if name == "failures":
        top = max(1.0, 1.08 * (drawn["y"] + drawn["se"]).max())
        axes[0].set_ylim(-0.03 * top, top)
    if not axis:
        names = [name.replace(", ", "\n")[:60] for name in points["variant"].unique()]
        axes[0].set_xticks(range(len(names)), names)
        axes[0].set_xlim(-0.5, len(names) - 0.5)
    return figure


def _points(view: Slice, statistic: Statistic) -> pd.DataFrame:
    """Rows with `series`, `x`, `y`, `se`, `bound` and `nyquist`."""
    rows = view.rows
    if statistic.column == "share":
        cells = rows.drop_duplicates("id")
        rows = pd.concat(
            [cells.assign(series=c, share=cells[c] / cells["trials"]) for c in COUNTS],
            ignore_index=True,
        )
        rows["share_se"] = (rows["share"] * (1 - rows["share"]) / rows["trials"]) ** 0.5
    else:
        rows = rows.assign(series=rows["parameter"].map(symbol))
    y, se, bound = (
        (statistic.factor * rows[column].astype(float)).replace([np.inf, -np.inf], np.nan)
        for column in (statistic.column, f"{statistic.column}_se", "crb")
    )
    rows = rows.assign(
        x=rows[view.axes[0]] if view.axes else 0,
        y=y,
        se=se,
        bound=bound if statistic.ideal is None else np.nan,
        nyquist=rows["nyquist_dt"].replace(np.inf, np.nan) if view.axes == ("dt",) else np.nan,
    )
    if statistic.column != "share" and (view.axes == ("n",) or too_many(rows)):
        rows = median_and_worst(rows, (y - (statistic.ideal or 0)).abs())
        rows["series"] = rows["rank"] + " parameter"
        if statistic.ideal == 0:  # the parameter changes from point to point, and its sign too
            rows = rows.assign(y=rows["y"].abs(), series=rows["series"] + ", in magnitude")
    return rows


def too_many(rows: pd.DataFrame) -> bool:
    """Whether the parameters outnumber the colours."""
    return rows["parameter"].nunique() > len(COLOURS)


def draw_line(
    ax: Axes,
    points: pd.DataFrame,
    name: str,
    index: int,
    shift: float = 0,
    join: bool = True,
    bound_colour: str | None = None,
) -> None:
    """`y` against `x` with bars of `se`, and `bound` dashed."""
    x, y, se, bound = (points[c].to_numpy(dtype=float) for c in ("x", "y", "se", "bound"))
    x, style, apart = x + shift, look(index), {} if join else {"linestyle": "none"}
    ax.plot(x, y, gid=f"value {name}", **style | apart)
    # One broken line holds all the bars of a series, at a tenth of the cost of `errorbar`.
    ends = np.column_stack([y - se, y + se, np.full_like(y, np.nan)])
    if ax.get_yscale() == "log":
        ends[:, 0] = np.maximum(ends[:, 0], y / 10)
    colour = style["color"]
    ax.plot(x.repeat(3), ends.ravel(), gid=f"bars {name}", color=colour, lw=0.8, marker="_", ms=3)
    if np.isfinite(bound).any():
        alone = {} if join else {"linestyle": "none", "markersize": 12}
        ax.plot(
            x, bound, gid=f"bound {name}", color=bound_colour or colour, zorder=1.5, **BOUND | alone
        )


def _scales(ax: Axes, points: pd.DataFrame, axis: str, statistic: Statistic) -> None:
    """Linear, as in the paper, unless that would flatten most of the points."""
    xs = np.concatenate([points["x"], points["nyquist"].dropna()])
    steps = magnitudes(xs)
    wide = bool(axis) and steps.max() > _WIDE_SETTING * steps.min()
    # An RMSE is a power of the noise or the budget, and the slope then shows the exponent.
    is_power = axis in BUDGETS or (axis == "sigma" and statistic.column == "rmse")
    if wide or is_power:
        logarithmic(ax, "x", xs)
    elif axis in ("n", "samples"):
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ys = np.concatenate([points["y"], points["bound"].dropna()])
    sizes = magnitudes(ys)
    if statistic.factor != 1 or not sizes.size:
        return
    # Small values at small σ are the proportionality that linear axes are there to show.
    excess = sizes.max() / np.quantile(sizes, 0.5 if axis == "sigma" and not wide else 0.25)
    if statistic.ideal is None:
        flattened = excess > _FLATTENING or (wide and excess > _FLATTENING_IF_WIDE)
        flattened |= is_power
    else:  # errors near 0 are what one hopes for, so only wild ones change the scale
        flattened = excess > _FLATTENING and sizes.max() > _WILD_ERROR
    if flattened:
        logarithmic(ax, "y", ys)
