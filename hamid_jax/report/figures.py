"""Which figures a sweep gets."""

from collections.abc import Iterator
from itertools import combinations, islice

import pandas as pd
from matplotlib.figure import Figure

from hamid_jax.report import robustness, scatter
from hamid_jax.report.boxes import boxes
from hamid_jax.report.cells import CHOICES, axes_of, numbered, varying
from hamid_jax.report.curves import STATISTICS, curves
from hamid_jax.report.heatmaps import MAPS, heatmap
from hamid_jax.report.page import Picture
from hamid_jax.report.sheet import render, styled
from hamid_jax.report.slices import Slice, best_slice, side_by_side
from hamid_jax.report.terms import terms
from hamid_jax.report.trace import trace
from hamid_jax.study.summary import Summary

MOST_PLANES = 3

Drawn = Iterator[tuple[str, Figure | None]]


def pictures(summary: Summary) -> list[Picture]:
    """Every figure, rendered."""
    with styled():
        return [
            Picture(name, figure.texts[0].get_text(), render(figure, "png"), render(figure, "pdf"))
            for name, figure in draw(summary)
            if figure is not None
        ]


def draw(summary: Summary) -> Drawn:
    """Figures by file name; None where the sweep has nothing to show in one."""
    rows = numbered(summary.table)
    keys, axes = side_by_side(rows), varying(rows, axes_of(rows))
    if defects := robustness.defect_slice(rows):
        yield "bias_vs_defect_size", robustness.bias(defects)
        yield "noticed_vs_defect_size", robustness.noticed(defects)
    for axis in axes[1:] if axes[:1] == ["sigma"] else []:
        yield f"breakdown_vs_{_in_file_name(axis)}", robustness.breakdown(rows, axis)
    if rows["found"].notna().any() and rows["sigma"].notna().all():
        yield "terms", terms(rows)
    if summary.example is not None:
        yield "trace", trace(summary.example)
    point = best_slice(rows, keys, ())
    lines = [view for axis in axes if (view := _line(rows, keys, axis))]
    yield from _curves(lines or ([point] if point else []))
    if point and summary.outcomes:
        errors = scatter.errors_at(point, summary.outcomes)
        yield "histograms", scatter.histograms(errors, point.note)
        yield "correlations", scatter.correlations(errors, point.note)
    planes = (view for pair in combinations(axes, 2) if (view := best_slice(rows, keys, pair)))
    for view in islice(planes, MOST_PLANES):
        for name in MAPS:
            yield f"{name}_map_{'_'.join(map(_in_file_name, view.axes))}", heatmap(view, name)


def _line(rows: pd.DataFrame, keys: list[str], axis: str) -> Slice | None:
    if axis == "n":  # each noise level has curves of its own, if there is room
        keys = side_by_side(rows, (*CHOICES[1:], "sigma"))
    elif axis == "defect.size" and varying(rows, {"defect"}.difference(keys)):
        keys = ["defect"]  # one estimator on every defect says more than all of them on one
    return best_slice(rows, keys, (axis,))


def _curves(lines: list[Slice]) -> Drawn:
    for view in lines:
        axis = _in_file_name(view.axes[0]) if view.axes else "estimator"
        for name in STATISTICS:
            # With one estimator, RMSE only repeats the error and the spread.
            if name != "rmse" or view.rows["variant"].nunique() > 1:
                yield f"{name}_vs_{axis}", curves(view, name)
        if view is lines[0]:
            yield "boxes", boxes(view)


def _in_file_name(axis: str) -> str:
    """LaTeX would take a dot for the start of the extension."""
    return axis.replace(".", "_")
