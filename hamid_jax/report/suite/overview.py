"""A board's first pictures: the standings, and the ladders."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hamid_jax.report.sheet import COLOURS, GREY, WIDTH, look, sheet
from hamid_jax.report.suite.figures import short_name
from hamid_jax.study.statistics import Z95
from hamid_jax.study.suite.board import Board
from hamid_jax.study.suite.ladders import BOUND
from hamid_jax.study.task import ADAPTIVE, all_tasks, tasks_named

_ROW, _HEAD, _FOOT, _NAMES, _GAP = 0.21, 1.05, 0.5, 1.75, 0.27  # in inches
# Each panel's column, title, label, factor, and the value of an ideal method.
_PANELS = (
    ("score", "Score", "bits a parameter", 1, None),
    ("efficiency", "Efficiency", "bound ÷ error, %", 100, None),
    ("wrongly_ok", "Wrongly ok", "% of instances", 100, 0),
    ("coverage", "Coverage", "% of 95% intervals", 100, 95),
)
_BOUND_LOOK = {"color": GREY, "linestyle": (0, (4, 2)), "linewidth": 1.0}


def standings_figure(standings: pd.DataFrame) -> Figure:
    """A row for each method, with a gap before the adaptive track's."""
    is_policy = (standings["track"] == ADAPTIVE).to_numpy()
    places = np.arange(len(standings)) + (is_policy & ~is_policy.all())
    rows = _ROW * (places[-1] + 1.5)
    height, width = _HEAD + rows + _FOOT, (WIDTH - _NAMES) / len(_PANELS) - _GAP
    figure = Figure(figsize=(WIDTH, height))
    order = "Ranks are on the left." if standings["rank"].notna().any() else "Too few to rank."
    note = (
        f"Bars are 95% intervals. In brackets: the tasks that a method entered. {order}\n"
        "The score is over all of a track's tasks, and the rest over those entered."
        + " Policies are orange."
        * bool(is_policy.any())
    )
    figure.text(0.02, 1 - 0.1 / height, "How efficient and how honest", va="top", size=10.5)
    figure.text(0.02, 1 - 0.32 / height, note, va="top", size=8, color=GREY)
    names = [
        ("" if pd.isna(rank) else f"{rank:.0f}. ") + f"{short_name(name)} ({tasks})"
        for rank, name, tasks in standings[["rank", "estimator", "tasks"]].to_numpy()
    ]
    for k, (column, title, label, factor, ideal) in enumerate(_PANELS):
        left = (_NAMES + k * (width + _GAP)) / WIDTH
        ax = figure.add_axes((left, _FOOT / height, width / WIDTH, rows / height))
        values, errors = factor * standings[[column, f"{column}_se"]].to_numpy(float).T
        for own, colour in ((~is_policy, COLOURS[0]), (is_policy, COLOURS[1])):
            ax.errorbar(values[own], places[own], xerr=Z95 * errors[own], fmt="o", color=colour)
        ax.axvline(ideal or 0, color=GREY, linewidth=0.6, zorder=1)
        ax.set(title=title, xlabel=label, ylim=(places[-1] + 0.75, -0.75))
        if factor != 1:
            ax.set(xlim=(-6, 106), xticks=[0, 50, 100])
        ax.set_yticks(places, [] if k else names)
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="y", color="#ececec", linewidth=0.6)
        ax.spines["left"].set_visible(False)
    return figure


def ladders_figure(board: Board) -> Figure:
    """A panel for each ladder, with the share of each rung that each method passes."""
    ladders, by_task = board.ladders, board.leaderboard.set_index(["estimator", "task"])
    totals = ladders[ladders["estimator"] != BOUND].groupby("estimator")["rungs"].sum()
    looks = {
        name: look(k) | {"fillstyle": "none" if k >= len(COLOURS) else "full", "markersize": 3.5}
        for k, name in enumerate(totals.sort_values(ascending=False).index)
    }
    names = list(ladders["ladder"].unique())
    figure, axes = sheet(
        "Where each method fails",
        "Each ladder raises one difficulty. The dashed line is an estimator at the Cramér–Rao "
        "bound that never misses the fit.",
        names,
        [*looks.items(), (BOUND, _BOUND_LOOK)],
        labels=("", "instances passed, %"),
        height=1.7,
    )
    for ax, name in zip(axes, names, strict=True):
        tasks = [task.name for task in tasks_named(name)]
        rungs = [rung for task in tasks if (rung := all_tasks()[task].rung)]
        for method in ladders["estimator"][ladders["ladder"] == name].iloc[::-1]:
            if method == BOUND:
                shares = by_task["attainable"].groupby("task").median().reindex(tasks)
            else:
                shares = by_task.loc[method, "passed"].reindex(tasks)
            ax.plot(100 * shares.to_numpy(float), **looks.get(method, _BOUND_LOOK))
        ax.set_xticks(range(len(rungs)), [f"{rung.level:g}" for rung in rungs])
        ax.set(xlabel=rungs[0].difficulty, ylim=(-5, 105), yticks=[0, 50, 100])
        ax.tick_params(labelleft=bool(ax.get_ylabel()))
    return figure
