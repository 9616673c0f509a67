"""A figure at a journal's width, in the user's own matplotlib style."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from hamid_jax.errors import InputError, number
from hamid_jax.report.chosen.arrangement import Arrangement, is_numeric
from hamid_jax.report.chosen.quantities import COMPARED_WITH_THE_BOUND, IDEALS
from hamid_jax.report.chosen.tex import latex, mathtext
from hamid_jax.report.sheet import (
    BOUND,
    COLOURS,
    GREY,
    IN_PIECES,
    MARKERS,
    bound_key,
    legend_handle,
    magnitudes,
)

_WIDTHS = {"single": 3.375, "double": 7.0}  # inches: one column of Physical Review, and both
_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27, "": 1.0}
_NARROWEST_PANEL, _ASPECT, _PANEL_HEIGHTS = 1.3, 0.75, (1.6, 2.4)  # inches; height ÷ width; inches
_ROW_EXTRA, _LEGEND_ROW = 0.25, 0.16  # inches for a panel's title, and for a line of the legend
_LETTER, _HANDLE = 0.55, 4.0  # in font sizes: a letter's width, and a legend's line with its gaps
_MOST_PANELS = 36
_WIDE = 30  # the largest value over the least, from which an axis is logarithmic
_FEW_DECADES = 200  # the same ratio, under which a logarithmic axis needs ticks between decades
_DODGE = 0.6  # of the distance between two names on the x axis, for all series together
_ALIASED: dict[str, Any] = {"marker": "x", "color": "black", "linestyle": "none", "markersize": 7}
# Each applies only where the user's style has left matplotlib's default.
_STYLE = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # TrueType; journals refuse the default, Type 3
    "svg.hashsalt": "hamid",
}


@dataclass(frozen=True)
class Looks:
    logx: bool | None
    logy: bool | None
    xlabel: str | None
    ylabel: str | None
    title: str | None
    bound: bool


@contextmanager
def users_style(style: Any) -> Iterator[None]:
    """`style` is a name or a file, as `matplotlib.style.use` takes it."""
    with mpl.rc_context():
        try:
            matplotlib.style.use(style or [])
        except (OSError, TypeError, ValueError):
            raise InputError(f"style is {style!r}; give a file, or a name such as ggplot") from None
        now: Any = mpl.rcParams
        defaults: Any = mpl.rcParamsDefault
        now.update({key: own for key, own in _STYLE.items() if now[key] == defaults[key]})
        yield


def inches(key: str, given: Any) -> float:
    match = re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt|)", str(given))
    if not (match or str(given) in _WIDTHS):
        raise InputError(f"{key} is {given!r}; give single, double, or a length such as 8.6cm")
    size = float(match[1]) * _INCHES[match[2]] if match else _WIDTHS[given]
    return number(f"{key} in inches", size, least=1, most=50)


def new_figure(a: Arrangement, looks: Looks, width: Any, height: Any) -> Figure:
    count = len(a.groups(a.rows, a.panels))
    if count > _MOST_PANELS:
        raise InputError(f"that makes {count} panels; hold {a.panels[-1]} with where")
    width = inches("width", width or ("single" if count < 3 else "double"))
    rows = math.ceil(count / max(int((width - 0.5) / _NARROWEST_PANEL), 1))
    columns = math.ceil(count / rows)
    figure = Figure(layout="constrained")
    axes = figure.subplots(rows, columns, sharex=a.x != "level", sharey=True, squeeze=False).ravel()
    for unused in axes[count:]:
        unused.remove()
    handles, names = draw(a, looks, list(axes[:count]))
    for k, ax in enumerate(axes[:count]):
        is_lowest = k + columns >= count or a.x == "level"
        ax.tick_params(labelbottom=is_lowest)
        ax.set(xlabel=ax.get_xlabel() * is_lowest, ylabel=ax.get_ylabel() * (k % columns == 0))
    across = _legend_columns(names, width)
    if names:
        _legend(figure, handles, names, loc="outside lower center", ncols=across)
    if looks.title:
        figure.suptitle(looks.title, size="medium")
    panel = float(np.clip(_ASPECT * width / columns, *_PANEL_HEIGHTS))
    usual = rows * (panel + _ROW_EXTRA * (count > 1)) + _LEGEND_ROW * math.ceil(len(names) / across)
    usual += 0 if is_numeric(a.rows[a.x]) else 2 * _ROW_EXTRA
    figure.set_size_inches(width, inches("height", height) if height else usual)
    return figure


def onto_axes(a: Arrangement, looks: Looks, given: Any) -> Figure:
    axes, count = list(np.ravel(given)), len(a.groups(a.rows, a.panels))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        cure = f"; or hold {a.panels[0]} with where" if a.panels else ""
        raise InputError(f"this figure has {count} panels, so give ax as many axes{cure}")
    handles, names = draw(a, looks, axes)
    if names:
        _legend(axes[0], handles, names)
    if looks.title:
        axes[0].set_title(looks.title)
    return axes[0].get_figure(root=True)


def _legend(owner: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """Labels are set afterwards: matplotlib may drop those that start with an underscore."""
    options |= {"handler_map": IN_PIECES, "columnspacing": 1.0, "handletextpad": 0.5}
    legend = owner.legend(handles, ["x"] * len(names), **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def _legend_columns(names: Sequence[str], width: float) -> int:
    """The most that fit."""
    letters = np.array([len(re.sub(r"\\[a-zA-Z]+|[$^_{}]", "", name)) + 1 for name in names])
    widths = (_HANDLE + _LETTER * letters) * mpl.rcParams["font.size"] / 72
    fitting = [
        count
        for count in range(2, len(names) + 1)
        if sum(column.max() for column in np.array_split(widths, count)) < width
    ]
    return max(fitting, default=1)


def draw(a: Arrangement, looks: Looks, axes: list[Axes]) -> tuple[list[Any], list[str]]:
    """Returns the legend's handles and names."""
    if len(a.y) > 1:
        raise InputError("a figure has one y; make a figure for each, or a table of all")
    (y,), lines = a.y, a.groups(a.rows, a.series)
    cycle = list(mpl.rcParams["axes.prop_cycle"])
    styles = [
        {"marker": MARKERS[k % len(MARKERS)], "fillstyle": "none" if k >= len(MARKERS) else "full"}
        | {"color": "black", **cycle[k % len(cycle)]}
        for k in range(len(lines))
    ]
    has_bound = looks.bound and y in COMPARED_WITH_THE_BOUND and a.rows["crb"].notna().any()
    # The estimators of one experiment have the same bound, which belongs to none of them.
    is_shared = has_bound and a.rows.groupby([*a.panels, a.x])["crb"].nunique().max() <= 1
    names = [a.value(own.iloc[0].to_dict(), a.x) for own in a.groups(a.rows, [a.x])]
    for ax, panel in zip(axes, a.groups(a.rows, a.panels), strict=True):
        for k, (line, style) in enumerate(zip(lines, styles, strict=True)):
            own = line[line.index.isin(panel.index)]
            if is_numeric(own[a.x]):
                own = own.sort_values(a.x)
                places = own[a.x].to_numpy(float)
            else:
                places = np.array([names.index(a.value(r, a.x)) for r in own.to_dict("records")])
                places = places + _DODGE * ((k + 0.5) / len(lines) - 0.5)
                style = style | {"linestyle": "none"}
            _draw_line(ax, places, own, y, style)
            if has_bound:
                colour = GREY if is_shared else style["color"]
                lone = {"linestyle": "none"} if style.get("linestyle") == "none" else {}
                dashes = BOUND | ({"marker": ""} if len(own) > 1 and not lone else lone)
                ax.plot(places, own["crb"], gid="bound", color=colour, zorder=1.5, **dashes)
        _frame(ax, a, looks, panel, names)
    keys = [
        (_text(a, *a.pieces(line.iloc[0].to_dict(), a.series)), style)
        for line, style in zip(lines, styles, strict=True)
        if a.series
    ]
    if has_bound:
        name, look = bound_key([GREY] if is_shared else [style["color"] for style in styles])
        keys.append((_text(a, a.labels.get("crb", name)), look))
    if a.rows["aliased"].any():
        keys.append(("aliased", _ALIASED))
    return [legend_handle(look) for _, look in keys], [name for name, _ in keys]


def _draw_line(ax: Axes, places: np.ndarray, own: pd.DataFrame, y: str, style: dict) -> None:
    values, errors = own.reindex(columns=[y, f"{y}_se"]).to_numpy(float).T
    values = np.where(np.isfinite(values), values, np.nan)
    bars = np.where(np.isfinite(errors), errors, 0.0)
    ax.errorbar(places, values, bars if bars.any() else None, elinewidth=0.7, **style)
    if (is_aliased := own["aliased"].to_numpy(bool)).any():
        ax.plot(places[is_aliased], values[is_aliased], **_ALIASED)


def _frame(ax: Axes, a: Arrangement, looks: Looks, panel: pd.DataFrame, names: list[str]) -> None:
    (y,), first = a.y, panel.iloc[0].to_dict()
    xlabel = first["difficulty"] if a.x == "level" and a.x not in a.labels else a.label(a.x)
    ax.set_xlabel(_text(a, xlabel) if looks.xlabel is None else looks.xlabel)
    ax.set_ylabel(_text(a, a.label(y)) if looks.ylabel is None else looks.ylabel)
    if a.panels:
        ax.set_title(_text(a, *a.pieces(first, a.panels)))
    is_size = y in (*COMPARED_WITH_THE_BOUND, "crb", "seconds")
    if not is_numeric(a.rows[a.x]):
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(len(names)), [_text(a, name) for name in names], **slant)
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif _is_logarithmic("x", looks.logx, a.rows[a.x], y == "rmse" and a.x != "n"):
        _logarithmic(ax, "x", (panel if a.x == "level" else a.rows)[a.x])
    elif (a.rows[a.x] % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    # Against a linear σ, a linear axis shows that the errors are proportional to the noise.
    is_open = is_size and (a.x != "sigma" or ax.get_xscale() == "log")
    if _is_logarithmic("y", looks.logy if is_open else bool(looks.logy), a.rows[y], y == "rmse"):
        _logarithmic(ax, "y", a.rows[y])
    elif y in IDEALS:
        ax.axhline(IDEALS[y], color=GREY, linewidth=0.5, zorder=1)
    elif is_size:
        ax.update_datalim([(0, 0)], updatex=False)
    # Ticks are made when the figure is drawn, by which time this style may have been left.
    size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
    ax.tick_params(which="both", labelsize=size)


def _is_logarithmic(axis: str, chosen: bool | None, values: pd.Series, is_power: bool) -> bool:
    """By default, where the values span a wide range, or follow a power law."""
    sizes, known = magnitudes(values), values.dropna()
    if chosen and (known <= 0).any():
        raise InputError(
            f"a logarithmic {axis} axis cannot show {values.name} = {known.min():g}; leave those "
            "rows out with where, or keep the axis linear"
        )
    if chosen is not None or (known <= 0).any() or not len(sizes):
        return bool(chosen)
    return bool(is_power or sizes.max() > _WIDE * sizes.min())


def _logarithmic(ax: Axes, which: str, values: pd.Series) -> None:
    """A short range gets plain numbers at 1 and 3, or at 1, 2 and 5."""
    ax.set(**{f"{which}scale": "log"})
    axis, sizes = getattr(ax, f"{which}axis"), magnitudes(values)
    if len(sizes) and (span := sizes.max() / sizes.min()) < _FEW_DECADES:
        axis.set_major_locator(LogLocator(subs=(1, 3) if span > _WIDE / 3 else (1, 2, 5)))
        if sizes.min() > 1e-4 and sizes.max() < 1e4:
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        else:
            axis.set_major_locator(LogLocator(subs=(1,) if span > 10 else (1, 3)))
        axis.set_minor_formatter(NullFormatter())


def _text(a: Arrangement, *pieces: str) -> str:
    escape = latex if mpl.rcParams["text.usetex"] else mathtext
    return ", ".join(piece if a.is_own(piece) else escape(piece) for piece in pieces) or "default"
