"""A statistic over two settings."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from hamid_jax.report.cells import criterion_of, is_true, show
from hamid_jax.report.curves import axis_label
from hamid_jax.report.sheet import WIDTH, colour_bar, logarithmic_ticks, magnitudes, sheet
from hamid_jax.report.slices import Slice

MAPS: dict[str, tuple[str, Callable[[pd.DataFrame], pd.Series]]] = {
    "rmse": ("RMSE of the worst parameter", lambda rows: rows["rmse"]),
    "spread": (
        "Standard deviation ÷ Cramér–Rao bound, worst parameter",
        lambda rows: rows["std"] / rows["crb"].where(rows["crb"] > 0),
    ),
    "failures": (
        "Failed or flagged trials (%)",
        lambda rows: 100 * (rows["failed"] + rows["flagged"]) / rows["trials"],
    ),
    "right": (
        "Trials with {criterion} (%)",
        lambda rows: 100 * rows["right"] / rows["trials"],
    ),
}
ALIASED: dict[str, Any] = {"marker": "o", "ms": 3.5, "mfc": "white", "mec": "black", "ls": ""}
EMPTY = "#dddddd"
_WIDE = 20  # the highest value over the lowest, past which linear colours would hide the low ones
_TICK_INCHES, _MOST_ROW_TICKS = 0.45, 12  # so that labels do not touch
_NUMBER_INCHES, _MOST_NUMBERED_ROWS = 0.4, 10  # smaller cells have no room for their values
_MARK_LEFT, _MARK_UP = 0.36, 0.28  # in cells: an aliased cell's mark keeps clear of its value
_LIGHT = 0.55  # of the colour map: from here on, black reads better than white


def heatmap(view: Slice, name: str) -> Figure | None:
    """A panel for each estimator, on one colour scale."""
    title, measure = MAPS[name]
    title = title.format(criterion=criterion_of(view.rows))
    values = measure(view.rows).astype(float).replace(np.inf, np.nan)
    cells = view.rows.assign(value=values.groupby(view.rows["id"]).transform("max"))
    cells = cells.drop_duplicates("id")
    sizes = magnitudes(cells["value"])
    if not sizes.size:
        return None
    low, high = sizes.min(), sizes.max()
    wide = name not in ("failures", "right") and high > _WIDE * low
    norm = LogNorm(low, high, clip=True) if wide else Normalize(0, high)
    across, up = view.axes
    xs, ys = (np.sort(cells[axis].unique()) for axis in view.axes)
    cells = cells.assign(
        i=np.searchsorted(ys, cells[up]),
        j=np.searchsorted(xs, cells[across]),
        aliased=cells["aliased"].map(is_true),
    )
    panels = list(cells["variant"].unique())
    legend: list[tuple[str, dict[str, Any]]] = [("no value", {"color": EMPTY, "lw": 7})]
    if cells["aliased"].any():
        legend.append(("dt past the Nyquist limit", ALIASED))
    labels = (axis_label(across), axis_label(up))
    figure, axes = sheet(title, view.note, panels, legend, labels=labels, columns=2, right=1.0)

    for ax, panel in zip(axes, panels, strict=True):
        here = cells[cells["variant"] == panel]
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[here["i"], here["j"]] = here["value"]
        edges = (np.arange(len(ticks) + 1) - 0.5 for ticks in (xs, ys))
        # An exact 0 takes the lowest colour of a logarithmic scale.
        mesh = ax.pcolormesh(*edges, np.maximum(grid, low * wide), norm=norm, cmap="cividis")
        ax.set_facecolor(EMPTY)
        width = ax.get_position().width * WIDTH
        for axis, ticks, room in (
            (ax.xaxis, xs, width / _TICK_INCHES),
            (ax.yaxis, ys, _MOST_ROW_TICKS),
        ):
            stride = math.ceil(len(ticks) / room)
            axis.set_ticks(
                range(0, len(ticks), stride),
                [f"{t:.3g}" if t < 1e3 else show(t) for t in ticks.tolist()[::stride]],
            )
        ax.tick_params(labelleft=bool(ax.get_ylabel()), labelsize=7.5)
        past = here[here["aliased"]]
        ax.plot(past["j"] - _MARK_LEFT, past["i"] + _MARK_UP, gid="aliased", mew=0.6, **ALIASED)
        if width / len(xs) > _NUMBER_INCHES and len(ys) <= _MOST_NUMBERED_ROWS:
            for i, j in np.argwhere(np.isfinite(grid)):
                value = grid[i, j]
                ink = "black" if norm(max(value, low * wide)) > _LIGHT else "white"
                text = f"{value:.0f}" if 10 <= value < 1e4 else f"{value:.2g}"
                ax.text(j, i, text, ha="center", va="center", size=7, color=ink)
    bar = colour_bar(figure, mesh, axes[0])
    if wide:
        logarithmic_ticks(bar.ax.yaxis, sizes)
    return figure
