"""How well a model fits one measured trace."""

import itertools
from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hamid_jax.io.record import Trace
from hamid_jax.report.sheet import GREY, logarithmic, look, sheet
from hamid_jax.report.trace import MOST_CHANNELS, channels_note

_LIGHTEST = 0.9  # of the colour map, whose end is too pale on white
_ORDERS_SHOWN, _FEWEST_SINGULAR_VALUES = 4, 30
MOST_POINTS = 5000  # more are drawn as an image, which keeps a PDF small


def fit_figure(
    trace: Trace,
    fitted: np.ndarray,
    singular_values: np.ndarray,
    order: int,
    curve: Trace,
    onto: Figure | None = None,
) -> Figure:
    """The data with their fit, the residual and the Hankel singular values.

    `fitted` is (samples, channels). `curve` is the fit again, at times close enough to be joined.
    """
    channels, times, values, settings = (
        trace.channels,
        trace.times,
        trace.values,
        trace.settings.values(),
    )
    shown = channels[:MOST_CHANNELS]
    panels = ["Data (marks) and fit (lines)", "Residual", "Hankel singular values"]
    cut = {"color": "black", "linestyle": ":"}
    legend = [*((name, look(i)) for i, name in enumerate(shown)), (f"order {order}", cut)]
    note = f"{len(times)} samples{channels_note(len(channels))}"
    scan, scan_of_curve = _scan(times, settings), _scan(curve.times, curve.settings.values())
    lines = scan.max() + 1
    by_setting = lines > 1 and len(shown) == 1
    if lines > 1:
        note += f"; one line for each of {lines} settings"
    if by_setting:
        note += ", from dark (the lowest) to light"
    figure, (top, middle, bottom) = sheet(
        "Fit", note, panels, legend, columns=1, height=2.2, onto=onto
    )
    for i, line in itertools.product(range(len(shown)), range(lines)):
        marks = look(i) | {"ls": "", "ms": 2.2, "mew": 0, "rasterized": len(times) > MOST_POINTS}
        if by_setting:
            marks["color"] = colormaps["viridis"](_LIGHTEST * line / (lines - 1))
        own, drawn = scan == line, scan_of_curve == line
        top.plot(times[own], values[own, i], alpha=0.6, gid="data", **marks)
        top.plot(
            curve.times[drawn],
            curve.values[drawn, i],
            color=marks["color"],
            linewidth=0.9,
            gid="fit",
        )
        middle.plot(times[own], values[own, i] - fitted[own, i], gid="residual", **marks)
    middle.axhline(0, color=GREY, linewidth=0.6)
    middle.sharex(top)
    top.set(xlabel="time", ylabel="signal")
    middle.set(xlabel="time", ylabel="data − fit")

    # The gap after the order is the point; a long tail of noise would squeeze it.
    leading = singular_values[: max(_ORDERS_SHOWN * order, _FEWEST_SINGULAR_VALUES)]
    leading = np.where(leading > 0, leading, np.nan)
    if np.isfinite(leading).any():
        logarithmic(bottom, "y", leading)
    bottom.plot(np.arange(len(leading)) + 1, leading, "o", color=GREY, gid="singular values")
    bottom.axvline(order + 0.5, color=cut["color"], linestyle=cut["linestyle"], gid="order")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    bottom.set(xlabel="index", ylabel="singular value")
    return figure


def _scan(times: np.ndarray, settings: Iterable[np.ndarray]) -> np.ndarray:
    """For each row, the number of its combination of settings."""
    rows = np.column_stack([0 * times, *settings])
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()
