"""Which figures a sweep gets."""

from collections.abc import Iterator
from itertools import combinations, islice

from matplotlib.figure import Figure

from hamid_jax.report.boxes import boxes
from hamid_jax.report.cells import AXES, best_slice, with_variants
from hamid_jax.report.curves import STATISTICS, curves
from hamid_jax.report.heatmaps import MAPS, heatmap
from hamid_jax.report.page import Picture
from hamid_jax.report.sheet import render, styled
from hamid_jax.report.trace import trace
from hamid_jax.study.summary import Summary

MOST_PLANES = 3


def pictures(summary: Summary) -> list[Picture]:
    """Every figure, rendered."""
    with styled():
        return [
            Picture(name, figure.texts[0].get_text(), render(figure, "png"), render(figure, "pdf"))
            for name, figure in draw(summary)
            if figure is not None
        ]


def draw(summary: Summary) -> Iterator[tuple[str, Figure | None]]:
    """Figures by file name; None where the sweep has nothing to show in one."""
    if summary.example is not None:
        yield "trace", trace(summary.example)
    rows, keys = with_variants(summary.table)
    lines = [view for axis in AXES if (view := best_slice(rows, keys, (axis,)))]
    if not lines and (point := best_slice(rows, keys, ())):
        lines = [point]
    for view in lines:
        axis = view.axes[0] if view.axes else "estimator"
        for name in STATISTICS:
            # With one estimator, RMSE only repeats the error and the spread.
            if name != "rmse" or view.rows["variant"].nunique() > 1:
                yield f"{name}_vs_{axis}", curves(view, name)
        if view is lines[0]:
            yield "boxes", boxes(view)
    planes = (view for pair in combinations(AXES, 2) if (view := best_slice(rows, keys, pair)))
    for view in islice(planes, MOST_PLANES):
        for name in MAPS:
            yield f"{name}_map_{'_'.join(view.axes)}", heatmap(view, name)
