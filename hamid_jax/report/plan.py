"""Where a plan puts its shots, and why."""

import numpy as np
from matplotlib.figure import Figure

from hamid_jax.report.sheet import COLOURS, GREY, logarithmic, look, sheet

_MOST_SERIES = 12


def plan_figure(
    columns: dict[str, np.ndarray], gains: tuple[np.ndarray, np.ndarray] | None, time_label: str
) -> Figure:
    """`gains` holds each action's time, and what a further shot of it would gain for its cost."""
    times, shots = columns["t"], columns["shots"]
    kinds = columns.get("channel", columns.get("basis", times))
    names = list(dict.fromkeys(kinds))
    if len(names) > _MOST_SERIES:
        kinds, names = np.full(len(times), "rows"), ["rows"]
    settings = [name for name in columns if name not in ("channel", "state", "basis", "t", "shots")]
    panels = ["Shots of each row", *(f"Where {name} is set" for name in settings[:2])]
    note = f"{len(times)} rows."
    if gains:
        panels.append("What more of the budget would gain, at the best row of each time")
        note += " Some shots at early times lead the fit to its minimum, and test it."
    legend = [(name, look(k) | {"linestyle": ""}) for k, name in enumerate(names)]
    figure, axes = sheet("Plan", note, panels, legend, columns=1, height=2.2)
    axes[0].vlines(times, 0, shots, color=GREY, linewidth=0.4)
    for k, name in enumerate(names):
        own = kinds == name
        axes[0].plot(times[own], shots[own], ls="", gid=f"shots {name}", **look(k))
        for ax, setting in zip(axes[1:], settings[:2], strict=False):
            sizes = 6 + 90 * shots[own] / shots.max()
            ax.scatter(times[own], columns[setting][own], sizes, linewidths=0, **look(k))
            ax.set_ylabel(setting)
    logarithmic(axes[0], "y", shots)
    axes[0].set(ylabel="shots", ylim=(shots.min() / 2, shots.max() * 1.5))
    if gains:
        distinct, which = np.unique(gains[0], return_inverse=True)
        best = np.zeros(len(distinct))
        np.maximum.at(best, which, gains[1])
        axes[-1].plot(distinct, best / best.max(), color=COLOURS[0], linewidth=0.7, gid="gain")
        axes[-1].set(ylabel="relative gain", ylim=(0, 1.05))
    end = (gains[0] if gains else times).max()
    for ax in axes:
        ax.set(xlabel=time_label, xlim=(-0.01 * end, 1.01 * end))
    return figure
