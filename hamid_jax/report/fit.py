"""How well a model fits one measured trace."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hamid_jax.io.record import Trace
from hamid_jax.report.sheet import GREY, logarithmic, look, sheet
from hamid_jax.report.trace import MOST_CHANNELS, channels_note

_LIGHTEST = 0.9  # of the colour map, whose end is too pale on white
_ORDERS_SHOWN, _FEWEST_SINGULAR_VALUES = 4, 30
_MOST_BARS = 600  # values; the bars of more would hide them
_MOST_NAMED_SETTINGS = 6
_CUT = {"color": "black", "linestyle": ":"}
MOST_POINTS = 5000  # more are drawn as an image, which keeps a PDF small


class Shown(NamedTuple):
    """A fit, as a figure needs it. Arrays are (samples, channels)."""

    trace: Trace
    deviations: np.ndarray
    fitted: np.ndarray
    curve: Trace  # the fit again, at times close enough to be joined
    band: np.ndarray | None  # the two ends of the curve's 95% intervals
    time_label: str


class Spectrum(NamedTuple):
    singular_values: np.ndarray
    order: int


class _Series(NamedTuple):
    name: str  # empty if it has no entry in the legend
    style: dict[str, Any]
    channel: int
    samples: np.ndarray  # masks of the trace's rows, and of the curve's
    points: np.ndarray


def fit_figure(fit: Shown, spectrum: Spectrum | None, onto: Figure | None = None) -> Figure:
    """The data with their fit, the residual, and any Hankel singular values."""
    series, trace = _series(fit), fit.trace
    panels = ["Data (marks) and fit (lines)", "Residual"]
    legend = [(each.name, each.style) for each in series if each.name]
    if spectrum:
        panels.append("Hankel singular values")
        legend.append((f"order {spectrum.order}", _CUT))
    note = f"{len(trace.times)} samples{channels_note(len(trace.channels))}"
    if (lines := _scan(trace.times, trace.settings.values()).max() + 1) > 1:
        note += f"; one line for each of {lines} settings"
        note += ", from dark (the lowest) to light" if len(trace.channels) == 1 else ""
    note += ". Bars are standard deviations" if _has_bars(fit) else ""
    note += ". Bands are 95% intervals of the fit." if fit.band is not None else ""
    figure, axes = sheet("Fit", note, panels, legend, columns=1, height=2.2, onto=onto)
    _draw(fit, series, axes[0], axes[1])
    axes[1].sharex(axes[0])
    if spectrum:
        _draw_spectrum(spectrum, axes[2])
    return figure


def draw_on_axes(fit: Shown, top: Axes, below: Axes | None) -> None:
    """In the user's own style, with the legend inside."""
    series = _series(fit)
    _draw(fit, series, top, below)
    if below is not None:
        top.set_xlabel("")
    if len(named := [each for each in series if each.name]) > 1:
        key = top.legend([Line2D([], [], **each.style) for each in named], ["x"] * len(named))
        for text, each in zip(key.get_texts(), named, strict=True):
            text.set(text=each.name, parse_math=False)


def _series(fit: Shown) -> list[_Series]:
    trace, found = fit.trace, []
    scan, of_curve = (_scan(each.times, each.settings.values()) for each in (trace, fit.curve))
    lines = scan.max() + 1
    in_legend = np.linspace(0, lines - 1, min(lines, _MOST_NAMED_SETTINGS)).round()
    for k, line in itertools.product(range(min(len(trace.channels), MOST_CHANNELS)), range(lines)):
        name, style, samples = trace.channels[k] if line == 0 else "", look(k), scan == line
        if lines > 1 and len(trace.channels) == 1:
            style["color"] = colormaps["viridis"](_LIGHTEST * line / (lines - 1))
            values = (f"{key} = {own[samples][0]:.4g}" for key, own in trace.settings.items())
            name = ", ".join(values) if line in in_legend else ""
        found.append(_Series(name, style, k, samples, of_curve == line))
    return found


def _has_bars(fit: Shown) -> bool:
    return bool(np.isfinite(fit.trace.values[:, :MOST_CHANNELS]).sum() <= _MOST_BARS)


def _draw(fit: Shown, series: list[_Series], top: Axes, below: Axes | None) -> None:
    for _, style, k, samples, points in series:
        times, values, colour = (
            fit.trace.times[samples],
            fit.trace.values[samples, k],
            style["color"],
        )
        marks = style | {"ls": "", "ms": 2.6, "mew": 0, "rasterized": len(samples) > MOST_POINTS}
        for ax, y, gid in (
            (top, values, "data"),
            (below, values - fit.fitted[samples, k], "residual"),
        ):
            if ax is not None:
                ax.plot(times, y, alpha=0.8, gid=gid, **marks)
                if _has_bars(fit):
                    ends = y + np.outer([-1, 1], fit.deviations[samples, k])
                    ax.vlines(times, *ends, color=colour, linewidth=0.6, alpha=0.5, gid="errors")
        along = fit.curve.times[points]
        top.plot(along, fit.curve.values[points, k], color=colour, linewidth=0.9, gid="fit")
        if fit.band is not None:
            top.fill_between(
                along, *fit.band[:, points, k], color=colour, alpha=0.25, lw=0, gid="band"
            )
    channels = fit.trace.channels
    top.set_ylabel(channels[0] if len(channels) == 1 else "signal", parse_math=False)
    top.set_xlabel(fit.time_label, parse_math=False)
    if below is not None:
        below.axhline(0, color=GREY, linewidth=0.6)
        below.set_ylabel("data − fit")
        below.set_xlabel(fit.time_label, parse_math=False)


def _draw_spectrum(spectrum: Spectrum, ax: Axes) -> None:
    # The gap after the order is the point; a long tail of noise would squeeze it.
    leading = spectrum.singular_values[
        : max(_ORDERS_SHOWN * spectrum.order, _FEWEST_SINGULAR_VALUES)
    ]
    leading = np.where(leading > 0, leading, np.nan)
    if np.isfinite(leading).any():
        logarithmic(ax, "y", leading)
    ax.plot(np.arange(len(leading)) + 1, leading, "o", color=GREY, gid="singular values")
    ax.axvline(spectrum.order + 0.5, color=_CUT["color"], linestyle=_CUT["linestyle"], gid="order")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="index", ylabel="singular value")


def _scan(times: np.ndarray, settings: Iterable[np.ndarray]) -> np.ndarray:
    """For each row, the number of its combination of settings."""
    rows = np.column_stack([0 * times, *settings])
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()
