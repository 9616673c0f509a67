"""A device's values over its graph, below the fit of a few channels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hamid_jax.io.record import Trace
from hamid_jax.model.graph import Graph
from hamid_jax.report.sheet import COLOURS, GREY, look, sheet

_MOST_FAMILIES, _CHANNELS = 16, 4
_MOST_NUMBERED = 36  # sites
_PALE = "#DDDDDD"
_MARGIN = 0.15  # of the layout's size


class Member(NamedTuple):
    sites: tuple[int, ...]  # from 1
    value: float
    stderr: float


def device_figure(
    families: Mapping[str, list[Member]],
    graph: Graph,
    trace: Trace,
    fitted: np.ndarray,
    onto: Figure | None = None,
    time_label: str = "time",
) -> Figure:
    names = sorted(families, key=lambda name: -len(families[name]))[:_MOST_FAMILIES]
    names = [name for name in families if name in names]
    residual = np.nan_to_num(trace.values - fitted)
    moving = np.argsort(-np.nan_to_num(fitted).var(axis=0), kind="stable")[: _CHANNELS - 1]
    shown = list(dict.fromkeys([*moving, (residual**2).sum(axis=0).argmax()]))
    is_chain = all(j == i + 1 for i, j in graph.edges)
    note = f"{len(graph.positions)} sites and {len(trace.channels)} channels, "
    note += "of which the liveliest and the worst are shown."
    if names:
        note += (
            " Bars are standard errors; a bond's value stands between its sites."
            if is_chain
            else " Colour is the value, on sites or bonds."
        )
    if len(families) > len(names):
        note += f" {len(families) - len(names)} smaller families are not shown."
    panels = ["Data (marks) and fit (lines)", "Rms residual of all channels", *names]
    legend = [(trace.channels[channel], look(k)) for k, channel in enumerate(shown)]
    figure, axes = sheet(
        "Fit", note, panels, legend, columns=2, height=2.0, gap=0.8, right=0.6, onto=onto
    )
    for k, channel in enumerate(shown):
        has = np.isfinite(trace.values[:, channel])
        times, breaks = trace.times[has], np.flatnonzero(np.diff(trace.times[has]) <= 0) + 1
        axes[0].plot(times, trace.values[has, channel], ls="", ms=2.5, gid="data", **look(k))
        line = (np.insert(each, breaks, np.nan) for each in (times, fitted[has, channel]))
        axes[0].plot(*line, color=look(k)["color"], linewidth=0.9, gid="fit")
    times, which = np.unique(trace.times, return_inverse=True)
    counts = np.bincount(which, np.isfinite(trace.values - fitted).sum(axis=1))
    spread = np.sqrt(
        np.bincount(which, (residual**2).sum(axis=1)) / np.where(counts, counts, np.nan)
    )
    axes[1].plot(times, spread, "o", color=GREY, ms=2.5, gid="residual")
    axes[0].set(xlabel=time_label, ylabel="signal")
    axes[1].set(xlabel=time_label, ylabel="data − fit", ylim=(0, 1.1 * np.nanmax(spread) or 1))
    for ax, name in zip(axes[2:], names, strict=True):
        (_along_chain if is_chain else _over_graph)(ax, families[name], graph)
    return figure


def _along_chain(ax: Axes, members: list[Member], graph: Graph) -> None:
    places, values, errors = np.array([(np.mean(m.sites), m.value, m.stderr) for m in members]).T
    ax.errorbar(places, values, errors, fmt="o", ms=2.5, color=COLOURS[0], lw=0.8, gid="values")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="site", ylabel="value", xlim=(0.5, len(graph.positions) + 0.5))


def _over_graph(ax: Axes, members: list[Member], graph: Graph) -> None:
    places, count = graph.positions[:, :2], len(graph.positions)
    if np.linalg.matrix_rank(places - places[0]) < 2:  # on a line, far bonds would hide near ones
        turns = 2 * np.pi * np.arange(count) / count
        places = np.column_stack([np.sin(turns), np.cos(turns)])
    values = np.array([m.value for m in members])
    largest, size = np.abs(values).max() or 1.0, min(110, 2000 / count)
    colours: dict[str, Any] = {"cmap": colormaps["coolwarm"], "norm": Normalize(-largest, largest)}
    ax.add_collection(
        LineCollection(
            [places[np.array(edge) - 1] for edge in graph.edges], colors=_PALE, lw=0.5, zorder=1
        )
    )
    ax.scatter(
        places[:, 0], places[:, 1], s=size, c="white", edgecolors=GREY, linewidths=0.5, zorder=2
    )
    paths = [places[np.array(m.sites) - 1] for m in members]
    if len(members[0].sites) == 1:
        x, y = np.vstack(paths).T
        drawn = ax.scatter(
            x,
            y,
            s=size,
            c=values,
            edgecolors=GREY,
            linewidths=0.5,
            zorder=3,
            **colours,
        )
    else:
        drawn = ax.add_collection(LineCollection(paths, array=values, lw=3, zorder=1.5, **colours))  # type: ignore[assignment]
    drawn.set_gid("values")
    for site, place in enumerate(places if count <= _MOST_NUMBERED else (), 1):
        ax.text(
            place[0], place[1], str(site), ha="center", va="center_baseline", size=5.5, zorder=4
        )
    ax.set(aspect="equal", adjustable="datalim")
    ax.margins(_MARGIN)
    ax.set_axis_off()
    ax.figure.colorbar(drawn, ax.inset_axes((1.0, 0.0, 0.04, 1.0)))
