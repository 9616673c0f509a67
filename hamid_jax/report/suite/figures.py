"""The board at a glance, and the performance profiles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from hamid_jax.report.cells import one_line
from hamid_jax.report.digits import percent
from hamid_jax.report.sheet import COLOURS, GREY, WIDTH, logarithmic, sheet
from hamid_jax.report.suite.tables import methods_of
from hamid_jax.study.task import SOLVED_WITHIN

# In inches.
_ROW, _HEAD, _FOOT, _NAMES, _TOP, _RIGHT = 0.25, 0.85, 1.15, 1.0, 0.62, 0.25
_LEAST_COLUMNS = 12  # so that a board of few tasks has no huge cells
_DARK = 0.55  # a share from which a cell's text is white
_LETTERS = 15  # of a method's name
_SLOWEST, _ERRORS = 1e3, (1e-3, 3.0)  # the profiles' axes
_STEPS = 200
_DASHES = ("-", "--", ":")


def board_figure(board: pd.DataFrame) -> Figure:
    """A column for each task, and a row for each method."""
    methods, tasks = methods_of(board), list(board["task"].unique())
    shares = board.pivot(index="estimator", columns="task", values="solved").loc[methods, tasks]
    states = board.pivot(index="estimator", columns="task", values="state").loc[methods, tasks]
    counts = board.groupby("task")["instances"].max()
    height = _HEAD + _ROW * len(methods) + _FOOT
    width = (WIDTH - _NAMES - _RIGHT) * min(len(tasks) / _LEAST_COLUMNS, 1)
    figure = Figure(figsize=(WIDTH, height))
    left, rows = _NAMES / WIDTH, _ROW * len(methods) / height
    figure.text(left, 1 - 0.1 / height, "Instances solved, in per cent", va="top", size=10.5)
    note = "A dot: the method does not apply. In brackets: the number of instances."
    figure.text(left, 1 - 0.32 / height, note, va="top", size=8, color=GREY)
    ax = figure.add_axes((left, _FOOT / height, width / WIDTH, rows))
    colours = colormaps["Blues"](0.12 + 0.8 * shares.fillna(0).to_numpy(float))
    colours[shares.isna().to_numpy()] = 1.0
    ax.pcolormesh(colours, edgecolors="white", linewidth=0.6)
    for (row, column), share in np.ndenumerate(shares.to_numpy(float)):
        colour = "white" if share > _DARK else "black"
        ax.text(
            column + 0.5,
            row + 0.5,
            "·" if states.iloc[row, column] == "unsupported" else percent(share),
            ha="center",
            va="center",
            size=5,
            color=colour,
        )
    names = [f"{task} ({counts[task]})" for task in tasks]
    ax.set_xticks(np.arange(len(tasks)) + 0.5, names, rotation=90, size=7)
    ax.set_yticks(np.arange(len(methods)) + 0.5, [short_name(name) for name in methods])
    ax.invert_yaxis()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    first = 0
    for kind, own in board.drop_duplicates("task").groupby("kind", sort=False):
        ax.plot(
            [first + 0.1, first + len(own) - 0.1], [-0.15] * 2, color=GREY, lw=0.8, clip_on=False
        )
        words = str(kind).replace(" ", "\n").replace("bitstrings", "bit-\nstrings")
        ax.text(first + len(own) / 2, -0.3, words, ha="center", size=6, color=GREY)
        first += len(own)
    ax.set(xlim=(0, len(tasks)), ylim=(len(methods), 0))
    return figure


def short_name(name: str) -> str:
    name = one_line(name)
    return name if len(name) <= _LETTERS else name[: _LETTERS - 1] + "…"


def profile_figure(board: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """After Dolan and Moré, Math. Program. 91, 201. In tasks, and not in shares of
    those that a method applies to, which would reward it for declining the hard ones."""
    ran = results[results["instance"].notna()]
    seconds = ran["seconds"].where(ran["solved"] > 0)
    slowness = seconds / seconds.groupby([ran["task"], ran["instance"]]).transform("min")
    weights = 1 / ran.groupby(["estimator", "task"])["instance"].transform("size")
    methods = [name for name in methods_of(board) if (ran["estimator"] == name).any()]
    looks: list[dict[str, Any]] = [
        {"color": COLOURS[k % len(COLOURS)], "ls": _DASHES[k // len(COLOURS) % len(_DASHES)]}
        for k in range(len(methods))
    ]
    tasks = ran.groupby("estimator")["task"].nunique()
    figure, (by_time, by_error) = sheet(
        "Performance profiles",
        "Each task counts with the share of its instances. Beside a method's name is the number "
        "that it applies to. The dotted line is the criterion for solved.",
        ["Solved within a time", "Answered within an error"],
        [(f"{name} ({tasks[name]})", look) for name, look in zip(methods, looks, strict=True)],
        labels=("", "tasks"),
        gap=0.55,
    )
    for ax, values, reach, label in (
        (by_time, slowness, (1.0, _SLOWEST), "CPU time ÷ that of the fastest to solve it"),
        (by_error, ran["error"], _ERRORS, "rms error ÷ that of a guess"),
    ):
        steps = np.geomspace(*reach, _STEPS)
        for name, look in zip(methods, looks, strict=True):
            own = ran["estimator"] == name
            if values is not slowness or ran["seconds"][own].notna().any():
                within = values[own].to_numpy(float) <= steps[:, None]
                ax.plot(steps, within @ weights[own], **look)
        logarithmic(ax, "x", steps)
        ax.set(xlabel=label, xlim=reach, ylim=(0, 1.02 * tasks.max()))
    by_error.axvline(SOLVED_WITHIN, color=GREY, ls=":", lw=0.8)
    by_error.tick_params(labelleft=False)
    return figure
