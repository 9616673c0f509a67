"""What all figures share: style, layout, scales and rendering.

Layout is arithmetic in inches, because a layout engine would draw every figure twice more.
"""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from hamid_jax.report.cells import one_line
from hamid_jax.report.font import font_family

# Okabe and Ito's palette, without the yellow that vanishes on paper.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<P"
GREY = "#555555"
WIDTH, LEFT, LINE = 7.0, 0.8, 0.16  # of a journal's page, its left margin, and a line of text
_TITLE_DROP, _NOTE_DROP = 0.1, 0.32  # from the top of the page
_ABOVE_PANEL, _BELOW_PANEL = 0.12, 0.48  # beside its title; for its ticks and its axis's label
_X_LABEL_DROP, _Y_LABEL_SHIFT = 0.26, 0.58  # from the axis, past the ticks' labels
_LEGEND_MARGIN, _LEGEND_LINE = 0.08, 0.19
_BAR_FROM_RIGHT, _BAR_SHARE = 0.85, 0.02  # a colour bar's place, and its share of the page's width
_STACKED_HEIGHT = 0.75  # of a panel's height, where there are several rows
_X_TICKS_AN_INCH, _MOST_X_TICKS, _MOST_Y_TICKS = 1.6, 8, 7  # so that their labels do not touch
ROUND_STEPS = [1, 2, 5, 10]  # between ticks
_PANEL_TITLE_LINES, _NOTE_LINES, _LEGEND_LINES = 3, 8, 2  # at most; longer text is cut
_TITLE_LETTERS_AN_INCH = 13
_NOTE_LETTERS, _LEGEND_LETTERS = 100, 44  # a line
_LEGEND_MARK_INCHES, _LEGEND_LETTER_INCHES = 0.5, 0.066
_NARROW = 100  # a logarithmic axis over a smaller ratio gets ticks at 3 as well as 1
_SMALLEST_SHOWN = 1e-7  # of the largest value; smaller ones fall in the linear stretch about 0
STYLE = {
    "font.size": 8.5,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # TrueType; journals refuse the default, Type 3
    "svg.hashsalt": "hamid",
}
UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
BOUND: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9, "marker": "_"}
IN_PIECES = {tuple: HandlerTuple(ndivide=None, pad=0.15)}  # a legend's `handler_map`
_MOST_PIECES = 4  # of one handle, each of which is then still a dash


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render inside this, so that no matplotlibrc changes a report."""
    defaults: Any = {k: v for k, v in mpl.rcParamsDefault.items() if not k.startswith("backend")}
    style = defaults | STYLE | {"font.family": font_family()}
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does")
        yield


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=UNDATED.get(kind))
    return buffer.getvalue()


def look(index: int) -> dict[str, Any]:
    """The colour and marker of a series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def legend_handle(properties: Mapping[str, Any]) -> Any:
    """A line, or with a list as its `color` one piece in each of the colours."""
    if not isinstance(colours := properties.get("color"), list):
        return Line2D([], [], **properties)
    return tuple(Line2D([], [], **{**properties, "color": colour}) for colour in colours)


def bound_key(colours: Sequence[Any]) -> tuple[str, dict[str, Any]]:
    """The legend's entry, in the colours that the bounds are drawn in."""
    return "Cramér–Rao bound", BOUND | {"marker": "", "color": list(colours)[:_MOST_PIECES]}


def sheet(
    title: str,
    note: str,
    panels: Sequence[str],
    legend: Sequence[tuple[str, Mapping[str, Any]]] = (),
    *,
    labels: tuple[str, str] = ("", ""),
    columns: int = 3,
    height: float = 2.6,
    gap: float = 0.3,
    right: float = 0.2,
    onto: Figure | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure with one titled axes for each of `panels`; `legend` holds line properties."""
    rows = math.ceil(len(panels) / columns)
    columns = math.ceil(len(panels) / rows)
    width = (WIDTH - LEFT - right - gap * (columns - 1)) / columns
    height *= _STACKED_HEIGHT if rows > 1 else 1
    titles = [
        _wrap(panel, int(width * _TITLE_LETTERS_AN_INCH), _PANEL_TITLE_LINES) for panel in panels
    ]
    above = _ABOVE_PANEL + LINE * max(map(len, titles))
    notes = _wrap(note, _NOTE_LETTERS, _NOTE_LINES)
    names = ["\n".join(_wrap(name, _LEGEND_LETTERS, _LEGEND_LINES)) for name, _ in legend]
    across = _legend_columns(names)
    key_lines = math.ceil(len(names) / across) * (1 + any("\n" in name for name in names))
    top, bottom = _NOTE_DROP + LINE * len(notes), _LEGEND_MARGIN + _LEGEND_LINE * key_lines
    pitch = above + height + _BELOW_PANEL
    total = top + rows * pitch + bottom

    figure = Figure() if onto is None else onto
    if isinstance(figure, Figure):  # a subfigure keeps its share of its parent
        figure.set_size_inches(WIDTH, total)
    figure.text(LEFT / WIDTH, 1 - _TITLE_DROP / total, title, va="top", size=10.5)
    figure.text(
        LEFT / WIDTH, 1 - _NOTE_DROP / total, "\n".join(notes), va="top", size=8, color=GREY
    )
    x_ticks = min(int(width * _X_TICKS_AN_INCH) + 2, _MOST_X_TICKS)  # with one at each end
    axes = []
    for index, lines in enumerate(titles):
        row, column = divmod(index, columns)
        x, y = LEFT + column * (width + gap), total - top - row * pitch - above - height
        ax = figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total))
        ax.set_title("\n".join(lines))
        ax.set(xlabel=labels[0], ylabel="" if column else labels[1])
        ax.xaxis.set_label_coords(0.5, -_X_LABEL_DROP / height)
        ax.yaxis.set_label_coords(-_Y_LABEL_SHIFT / width, 0.5)
        ax.xaxis.set_major_locator(MaxNLocator(x_ticks, steps=ROUND_STEPS))
        ax.yaxis.set_major_locator(MaxNLocator(_MOST_Y_TICKS, steps=ROUND_STEPS))
        axes.append(ax)
    if legend:
        handles = [legend_handle(properties) for _, properties in legend]
        # Labels are set afterwards: matplotlib may drop those that start with an underscore.
        key = figure.legend(
            handles,
            ["x"] * len(names),
            loc="lower center",
            ncols=across,
            columnspacing=1.4,
            handler_map=IN_PIECES,
        )
        for text, name in zip(key.get_texts(), names, strict=True):
            text.set_text(name)
    return figure, axes


def colour_bar(figure: Figure, mesh: Any, beside: Axes) -> Any:
    """In the right margin, as high as the panel `beside`."""
    panel = beside.get_position()
    place = (1 - _BAR_FROM_RIGHT / WIDTH, panel.y0, _BAR_SHARE, panel.height)
    return figure.colorbar(mesh, figure.add_axes(place))


def _wrap(text: str, width: int, lines: int) -> list[str]:
    return textwrap.wrap(one_line(text), width, max_lines=lines, placeholder="…")


def _legend_columns(names: Sequence[str]) -> int:
    """The most columns that fit the page."""
    letters = np.array([min(len(name), _LEGEND_LETTERS) for name in names])
    widths = _LEGEND_MARK_INCHES + _LEGEND_LETTER_INCHES * letters
    for count in range(len(names), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) < WIDTH - 0.2:
            return count
    return 1


def logarithmic_ticks(axis: Axis, sizes: np.ndarray) -> None:
    """Enough ticks to read a short range, as plain text: the default labels need mathtext."""
    locator: Any = axis.get_major_locator()
    narrow = axis.get_scale() == "log" and sizes.max() < _NARROW * sizes.min()
    locator.set_params(numticks=8, subs=(1, 3) if narrow else (1,))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}".replace("-", "−")))
    axis.set_minor_locator(NullLocator())


def magnitudes(values: Any) -> np.ndarray:
    """The sizes of those `values` that a logarithmic axis can show."""
    sizes = np.abs(np.asarray(values, dtype=float)).ravel()
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def logarithmic(ax: Axes, which: str, values: Any) -> None:
    """Make an axis logarithmic, with a linear stretch if it has to show 0 or both signs."""
    sizes = magnitudes(values)
    set_scale, axis = (ax.set_xscale, ax.xaxis) if which == "x" else (ax.set_yscale, ax.yaxis)
    if (np.asarray(values) <= 0).any():
        # Signed errors come arbitrarily close to 0 by chance, and rounding errors do at σ = 0.
        signed = (np.asarray(values) < 0).any()
        floor = max(np.median(sizes) if signed else sizes.min(), sizes.max() * _SMALLEST_SHOWN)
        set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(floor)))
    else:
        set_scale("log")
    logarithmic_ticks(axis, sizes)
