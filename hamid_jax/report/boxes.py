"""The paper's box plots, drawn from the stored percentiles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hamid_jax.report.cells import median_and_worst, show, symbol
from hamid_jax.report.curves import axis_label, too_many
from hamid_jax.report.sheet import COLOURS, ROUND_STEPS, sheet
from hamid_jax.report.slices import Slice

LEVELS = ("p09", "p25", "median", "p75", "p91", "mean")
NORMAL_P91 = 1.3408  # the 91st percentile of a normal distribution, in deviations
MOST_GROUPS = 10
INSET = (0.075, 0.66, 0.24, 0.27)  # left, bottom, width and height, as shares of a panel
_INSET_CLEARANCE = 0.03  # of a panel, between the inset and the boxes beneath it
_HALF_BOX = 0.38  # of the step between boxes, which leaves a gap
INSET_SIGMA = 0.01
MEAN: dict[str, Any] = {"marker": "D", "ms": 2.8, "color": "black", "mfc": "white", "mew": 0.7}
BOUND: dict[str, Any] = {"marker": "x", "ms": 3, "color": "black", "mew": 0.6}


def boxes(view: Slice) -> Figure | None:
    """A panel for each estimator, a group for each point of the axis, a box for each parameter."""
    rows = view.rows[np.isfinite(view.rows[list(LEVELS)].astype(float)).all(axis=1)]
    if rows.empty:
        return None
    relative = bool((rows["truth"] != 0).all())
    unit = rows["truth"] / 100 if relative else 1
    rows = rows.assign(
        **{level: (rows[level] - rows["truth"]) / unit for level in LEVELS},
        reach=NORMAL_P91 * (rows["crb"] / unit).replace([np.inf, -np.inf], np.nan),
        series=rows["parameter"].map(symbol),
        x=rows[view.axes[0]] if view.axes else 0,
    )
    if too_many(rows):
        rows = median_and_worst(rows, (rows["p91"] - rows["p09"]).abs())
        rows["series"] = rows["rank"] + " parameter"
    every = np.sort(rows["x"].unique())
    groups = every[np.unique(np.linspace(0, len(every) - 1, MOST_GROUPS).round().astype(int))]
    rows = rows[rows["x"].isin(groups)]
    slots, series = pd.factorize(rows["series"])
    group = np.searchsorted(groups, rows["x"])
    step = 0.8 / max(len(series), 3)
    rows = rows.assign(slot=slots, group=group, at=group + step * (slots - (len(series) - 1) / 2))

    legend: list[tuple[str, dict[str, Any]]] = [
        (name, {"color": COLOURS[i], "marker": "s", "ms": 7, "ls": ""})
        for i, name in enumerate(series)
    ]
    legend.append(("mean", MEAN | {"ls": ""}))
    if rows["reach"].notna().any():
        legend.append(("whiskers at the Cramér–Rao bound", BOUND | {"ls": ""}))
    notes = [view.note, "boxes: quartiles and median; whiskers: 9th and 91st percentiles"]
    if len(groups) < len(every):
        notes.append(f"{len(groups)} of {len(every)} groups")
    panels = list(rows["variant"].unique())
    figure, axes = sheet(
        "Distribution of the estimates",
        "; ".join(filter(None, notes)),
        panels,
        legend,
        labels=(
            axis_label(view.axes[0]) if view.axes else "",
            "relative error (%)" if relative else "estimate − truth",
        ),
        columns=1,
        height=3.4,
    )
    for ax, panel in zip(axes, panels, strict=True):
        here = rows[rows["variant"] == panel]
        _draw(ax, here, step)
        ax.set_xlim(-0.5, len(groups) - 0.5)
        ticks = [show(x) for x in groups.tolist()] if view.axes else []
        ax.set_xticks(range(len(ticks)), ticks)
        if view.axes == ("sigma",):
            _inset(ax, here, step, len(groups))
    return figure


def _draw(ax: Axes, rows: pd.DataFrame, step: float) -> None:
    at, low, q1, median, q3, high, mean, reach = (
        rows[c].to_numpy(dtype=float) for c in ("at", *LEVELS, "reach")
    )
    colours = [COLOURS[slot] for slot in rows["slot"]]
    left, right = at - _HALF_BOX * step, at + _HALF_BOX * step

    def path(*corners: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        return list(np.array(corners).transpose(2, 0, 1))

    strokes = {
        "lower whiskers": path((at, q1), (at, low)),
        "upper whiskers": path((at, q3), (at, high)),
        "lower caps": path((at - step / 4, low), (at + step / 4, low)),
        "upper caps": path((at - step / 4, high), (at + step / 4, high)),
        "medians": path((left, median), (right, median)),
    }
    outline = path((left, q1), (right, q1), (right, q3), (left, q3))
    faces = [to_rgba(colour, 0.4) for colour in colours]
    ax.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    ax.add_collection(PolyCollection(outline, fc=faces, ec=colours, lw=0.8, gid="boxes"))
    for name, segments in strokes.items():
        ax.add_collection(LineCollection(segments, colors=colours, linewidths=0.9, gid=name))
    ax.plot(np.tile(at, 2), np.concatenate([-reach, reach]), ls="", gid="bound", **BOUND)
    ax.plot(at, mean, ls="", gid="means", zorder=3, **MEAN)


def _inset(ax: Axes, rows: pd.DataFrame, step: float, groups: int) -> None:
    """Magnify the paper's σ = 0.01, or else the least noise, above the first groups."""
    levels = sorted(set(rows["x"]) - {0})
    sigma = INSET_SIGMA if INSET_SIGMA in levels else min(levels, default=0)
    if not sigma or sigma == levels[-1]:
        return
    x, y, width, _ = INSET
    beneath = rows[rows["at"] + 0.5 < (x + width) * groups + step]
    bottom, top = ax.get_ylim()
    highest = np.nanmax([0, *beneath[list(LEVELS)].max(), beneath["reach"].abs().max()])
    ax.set_ylim(bottom, max(top, bottom + (highest - bottom) / (y - _INSET_CLEARANCE)))
    inset = ax.inset_axes(INSET)
    _draw(inset, rows[rows["x"] == sigma], step)
    inset.set_title(f"σ = {show(sigma)}", size=8, pad=3)
    inset.set_xticks([])
    inset.yaxis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS, min_n_ticks=3))
    inset.tick_params(labelsize=7)
    inset.spines[:].set_visible(True)
