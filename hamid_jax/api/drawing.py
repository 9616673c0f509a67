"""The figure of an `Identification`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hamid_jax.api.families import families_of
from hamid_jax.api.result_text import MOST_LINES
from hamid_jax.device.fallback import run_on
from hamid_jax.errors import InputError
from hamid_jax.files import write_for_user
from hamid_jax.model.graph import graph_of
from hamid_jax.model.labels import label_of, time_label
from hamid_jax.report.device import Member, device_figure
from hamid_jax.report.fit import Shown, Spectrum, draw_on_axes, fit_figure
from hamid_jax.report.sheet import render, styled

if TYPE_CHECKING:
    from hamid_jax.api.identification import Identification

_FORMATS = ("png", "pdf", "svg")


def _format_of(path: Path) -> str:
    if (kind := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"cannot tell a plot's format from {path.name!r}; use .png, .pdf or .svg")
    return kind


def saved(figure_of: Callable[[], Figure], path: Path | None) -> Figure:
    """Drawn in the reports' style, and written to any `path`."""
    kind = path and _format_of(path)
    with styled():
        figure = figure_of()
        if path and kind:
            write_for_user(path, render(figure, kind))
    return figure


def draw(
    result: "Identification", path: Path | None, onto: Any, ax: Any, singular_values: bool
) -> Figure:
    if onto is not None and not hasattr(onto, "add_axes"):
        raise InputError(f"a plot goes onto a figure, not {type(onto).__name__}; give plt.figure()")
    if ax is None:
        return saved(partial(_figure, result, onto, singular_values), path)
    axes = list(np.ravel(ax))
    if not (1 <= len(axes) <= 2 and all(isinstance(each, Axes) for each in axes)):
        raise InputError("ax is one of matplotlib's axes, or two for the fit and its residual")
    draw_on_axes(_shown(result), axes[0], axes[1] if axes[1:] else None)
    figure = axes[0].get_figure(root=True)
    if path:
        write_for_user(path, render(figure, _format_of(path)))
    return figure


def _shown(result: "Identification") -> Shown:
    curve = run_on("auto", partial(result._model.curve, result._trace, result.fitted))
    label = str(time_label(result._model.document))
    return Shown(result._trace, result._deviations, result.fitted, *curve, label)


def _figure(result: "Identification", onto: Figure | None, singular_values: bool) -> Figure:
    model, values = result._model.dynamics.model, result.parameters | result.terms
    families = {}
    for family, members in families_of(values, result.terms, model.qubits).items():
        if all(members.values()):
            unit = label_of(model.document, next(iter(members))).unit
            families[f"{family} ({unit})" if unit else family] = [
                Member(sites, values[name].value, values[name].stderr)
                for name, sites in members.items()
            ]
    if result.method or (families and model.graph and len(values) > MOST_LINES):
        pairs = [m.sites for own in families.values() for m in own if len(set(m.sites)) == 2]
        graph, label = model.graph or graph_of(pairs, model.qubits), str(time_label(model.document))
        return device_figure(families, graph, result._trace, result.fitted, onto, label)
    spectrum = Spectrum(result.singular_values, result.order)
    return fit_figure(_shown(result), spectrum if singular_values else None, onto)
