"""The figure of an `Identification`."""

from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from hamid_jax.api.families import families_of
from hamid_jax.api.result_text import MOST_LINES
from hamid_jax.errors import InputError
from hamid_jax.files import write_atomically
from hamid_jax.model.graph import graph_of
from hamid_jax.report.device import Member, device_figure
from hamid_jax.report.fit import fit_figure
from hamid_jax.report.sheet import render, styled

if TYPE_CHECKING:
    from hamid_jax.api.identification import Identification

_FORMATS = ("png", "pdf", "svg")


def draw(result: "Identification", path: Path | None, onto: Figure | None) -> Figure:
    kind = path.suffix.lower().removeprefix(".") if path else ""
    if path and kind not in _FORMATS:
        raise InputError(f"cannot tell a plot's format from {path.name!r}; use .png, .pdf or .svg")
    if onto is not None and not hasattr(onto, "add_axes"):
        raise InputError(f"a plot goes onto a figure, not {type(onto).__name__}; give plt.figure()")
    trace, model, values = (
        result._trace,
        result._model.dynamics.model,
        result.parameters | result.terms,
    )
    families = {
        family: [
            Member(sites, values[name].value, values[name].stderr)
            for name, sites in members.items()
        ]
        for family, members in families_of(values, result.terms, model.qubits).items()
        if all(members.values())
    }
    with styled():
        if result.method or (families and model.graph and len(values) > MOST_LINES):
            pairs = [m.sites for own in families.values() for m in own if len(set(m.sites)) == 2]
            graph = model.graph or graph_of(pairs, model.qubits)
            figure = device_figure(families, graph, trace, result.fitted, onto)
        else:
            curve = result._model.curve(trace, result.fitted)
            figure = fit_figure(
                trace, result.fitted, result.singular_values, result.order, curve, onto
            )
        if path:
            write_atomically(path, render(figure, kind))
    return figure
