"""Figures of whole cells: what each defect does, and where each estimator breaks down."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hamid_jax.report.breakdown import RIGHT_SHARE, breakdowns
from hamid_jax.report.cells import ESTIMATOR, criterion_of, varying
from hamid_jax.report.curves import axis_label, draw_line
from hamid_jax.report.judging import noticing
from hamid_jax.report.sheet import BOUND, GREY, logarithmic, look, magnitudes, sheet
from hamid_jax.report.slices import Slice, best_slice, side_by_side, with_variants

UNBROKEN: dict[str, Any] = {"marker": "^", "ms": 9, "mfc": "none", "mec": "black", "ls": ""}
_LEAST_LEVELS = 3  # of σ; with two, a limit says only which of them it is
_BARS = "bars: ±1 Monte Carlo standard error"


def defect_slice(rows: pd.DataFrame) -> Slice | None:
    """Every defect, ignored and fitted, against its size."""
    if "defect.size" not in rows:
        return None
    keys = [*ESTIMATOR, "defect.fit"]
    view = best_slice(rows, [*keys, "defect"], ("defect.size",))
    return view and Slice(view.axes, with_variants(view.rows, keys), view.note)


def bias(view: Slice) -> Figure | None:
    """The largest bias among the model's own parameters, beside that parameter's spread."""
    rows = view.rows[view.rows["identifiable"] & ~view.rows["is_size"]]
    rows = rows.assign(
        y=(rows["mean"] - rows["truth"]).abs(), se=rows["mean_se"], bound=rows["std"]
    )
    points = (
        rows.dropna(subset="y").sort_values("y", kind="stable").drop_duplicates("id", keep="last")
    )
    notes = [view.note, "identifiable parameters only", _BARS]
    return _by_defect(points, "Bias of the worst parameter", notes, "|mean − truth|", share=False)


def noticed(view: Slice) -> Figure | None:
    cells = view.rows.drop_duplicates("id")
    share = noticing(cells)
    error = (share * (1 - share) / cells["trials"]) ** 0.5
    points = cells.assign(y=100 * share, se=100 * error, bound=np.nan)
    title = "Trials that notice: their status is not ok"
    return _by_defect(points, title, [view.note, _BARS], "trials (%)", share=True)


def _by_defect(
    points: pd.DataFrame, title: str, notes: list[str], label: str, share: bool
) -> Figure | None:
    """A panel for each defect, each with its own sizes."""
    if points.empty:
        return None
    points = points.assign(x=points["defect.size"]).sort_values("id")
    panels, lines = (list(points[by].unique()) for by in ("defect", "variant"))
    legend = [(line, look(i)) for i, line in enumerate(lines)]
    legend += [] if share else [("its standard deviation", BOUND | {"color": GREY})]
    labels = (axis_label("defect.size"), label)
    figure, axes = sheet(title, "; ".join(filter(None, notes)), panels, legend, labels=labels)
    for ax in axes[1:]:
        ax.sharey(axes[0])
    if share:
        axes[0].set_ylim(-4, 104)
    elif magnitudes(points["y"]).size:
        logarithmic(axes[0], "y", np.concatenate([points["y"], points["bound"].dropna()]))
    for ax, panel in zip(axes, panels, strict=True):
        here = points[points["defect"] == panel].sort_values("x")
        sizes = magnitudes(here["x"])
        if sizes.size and sizes.max() >= 10 * sizes.min():
            logarithmic(ax, "x", here["x"])
        ax.tick_params(labelleft=bool(ax.get_ylabel()))
        ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        for index, line in enumerate(lines):
            draw_line(ax, here[here["variant"] == line], line, index)
    return figure


def breakdown(rows: pd.DataFrame, axis: str) -> Figure | None:
    """The largest σ up to which each estimator is right, against another axis."""
    keys = side_by_side(rows)
    view = best_slice(rows, keys, ("sigma", axis))
    if view is None or view.rows["sigma"].nunique() < _LEAST_LEVELS:
        return None
    points = breakdowns(view.rows, "sigma")
    if not varying(points, [axis]) or not magnitudes(points["limit"]).size:
        return None
    lines = list(points["variant"].unique())
    legend = [(line, look(i)) for i, line in enumerate(lines)]
    if points["unbroken"].any():
        legend.append(("right at the largest σ tried", UNBROKEN))
    criterion = f"right: {criterion_of(rows)}"
    figure, (ax,) = sheet(
        f"Largest σ up to which {RIGHT_SHARE:.0%} of the trials are right",
        "; ".join([view.note, criterion, "no point: no trials, or not right at the least σ tried"]),
        [""],
        legend,
        labels=(axis_label(axis), axis_label("sigma")),
    )
    logarithmic(ax, "y", points["limit"].dropna())
    if axis in ("n", "samples"):
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    for index, line in enumerate(lines):
        here = points[points["variant"] == line].sort_values(axis)
        # Limits lie on the grid of σ and often coincide, so later lines get smaller markers.
        size = 4 + 2 * (len(lines) - 1 - index)
        ax.plot(
            here[axis], here["limit"].astype(float), gid=f"value {line}", ms=size, **look(index)
        )
    unbroken = points[points["unbroken"].astype(bool)]
    ax.plot(unbroken[axis], unbroken["limit"].astype(float), gid="unbroken", **UNBROKEN)
    return figure
