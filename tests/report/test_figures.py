import numpy as np
import pytest
from numpy.testing import assert_allclose

from hamid_jax.io.record import Trace
from hamid_jax.report.build import FIGURE_NAME
from hamid_jax.report.figures import draw
from hamid_jax.report.fit import Shown, Spectrum, fit_figure
from hamid_jax.report.sheet import render, styled
from tests.report.synthetic import NAMES, SIGMAS, cell, chains, grid, published, summary


def figures_of(sweep):
    with styled():
        return {name: figure for name, figure in draw(sweep) if figure is not None}


def part(ax, gid):
    (artist,) = [child for child in ax.get_children() if child.get_gid() == gid]
    return artist


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def note(figure):
    return figure.texts[1].get_text().replace("\n", " ")


@pytest.fixture(scope="module")
def paper():
    return figures_of(published())


@pytest.fixture(scope="module")
def cube():
    axes = {"sigma": [0.0, 0.001, 0.1], "dt": [0.03, 0.2, 0.4], "n": [3, 4]}
    sweep = summary(grid(estimator=["paper", "ml"], **axes))
    return sweep.table, figures_of(sweep)


def test_trace_shows_the_samples(paper):
    example = published().example
    assert_allclose(part(paper["trace"].axes[0], "samples").get_ydata(), example.noisy[:, 0])
    assert_allclose(part(paper["trace"].axes[0], "signal").get_ydata(), example.clean[:, 0])


@pytest.mark.parametrize(
    ("name", "column", "panel", "line", "factor"),
    [
        ("error", "rel_error_pct", "ml", "ω₃", 1),
        ("spread", "std", "ml", "ω₃", 1),
        ("coverage", "coverage", "ml", "ω₃", 100),
        ("rmse", "rmse", "ω₃", "ml", 1),
    ],
)
def test_curves_hold_the_table(paper, name, column, panel, line, factor):
    rows = published().table.query("estimator == 'ml' and parameter == 'w3'")
    (ax,) = [ax for ax in paper[f"{name}_vs_sigma"].axes if ax.get_title() == panel]
    y, se = factor * rows[column], factor * rows[f"{column}_se"]
    assert_allclose(part(ax, f"value {line}").get_data(), [SIGMAS, y])
    assert_allclose(part(ax, f"bars {line}").get_ydata().reshape(-1, 3).T[:2], [y - se, y + se])
    assert {ax.get_xscale(), ax.get_yscale()} == {"log" if name == "rmse" else "linear"}
    if name in ("spread", "rmse"):
        assert_allclose(part(ax, f"bound {line}").get_ydata(), rows["crb"])


def test_failure_rates_are_percentages(paper):
    flagged = part(paper["failures_vs_sigma"].axes[0], "value flagged")
    assert_allclose(flagged.get_ydata(), 150 * np.array(SIGMAS), atol=0.03)


def test_boxes_have_the_papers_whiskers_means_and_inset(paper):
    ax = paper["boxes"].axes[0]
    rows = published().table.query("estimator == 'paper'")
    (inset,) = ax.child_axes
    assert inset.get_title() == "σ = 0.01"
    for axes, shown in ((ax, rows), (inset, rows[rows["sigma"] == 0.01])):
        for gid, ends in (("lower whiskers", ["p25", "p09"]), ("upper whiskers", ["p75", "p91"])):
            drawn = np.array(part(axes, gid).get_segments())[:, :, 1]
            assert_allclose(drawn, 100 * (shown[ends].div(shown["truth"], axis=0) - 1))
        assert_allclose(part(axes, "means").get_ydata(), shown["rel_error_pct"])
    tips = ax.transData.transform(np.array(part(ax, "upper whiskers").get_segments())[:, 1])
    assert not any(x < inset.bbox.x1 and y > inset.bbox.y0 for x, y in tips)


def test_a_truth_of_zero_makes_the_boxes_absolute():
    ax = figures_of(summary(cell(truth=0.0, mean=0.5)))["boxes"].axes[0]
    assert ax.get_ylabel() == "estimate − truth"
    assert_allclose(part(ax, "means").get_ydata(), 0.5)


def test_other_settings_are_held_and_stated(cube):
    table, figures = cube
    figure = figures["spread_vs_dt"]
    assert "n = 3, σ = 0.001; samples follows dt: 668, 101, 51" in note(figure)
    rows = table.query("estimator == 'ml' and n == 3 and sigma == 0.001 and parameter == 'w1'")
    assert_allclose(part(figure.axes[1], "value ω₁").get_data(), [rows["dt"], rows["std"]])
    assert part(figure.axes[1], "nyquist").get_xdata()[0] == 0.3598
    assert "spread_vs_samples" not in figures
    assert all(FIGURE_NAME.fullmatch(f"{name}.png") for name in figures)


def test_panels_share_a_logarithmic_scale(cube):
    first, second = cube[1]["spread_vs_sigma"].axes
    assert (first.get_xscale(), first.get_yscale()) == ("symlog", "symlog")
    first.get_xlim()
    places = [(ax.transData - ax.transAxes).transform((0.001, 0.01)) for ax in (first, second)]
    assert_allclose(*places)


def test_heat_map_holds_the_worst_parameter_and_marks_aliasing(cube):
    table, figures = cube
    ax = figures["rmse_map_dt_n"].axes[0]
    rows = table.query("estimator == 'paper' and sigma == 0.001")
    assert_allclose(ax.collections[0].get_array(), rows.pivot_table("rmse", "n", "dt", "max"))
    assert_allclose(np.round(part(ax, "aliased").get_data()), [[2, 2], [0, 1]])


def test_no_curve_against_the_length_mixes_noise_levels():
    figure = figures_of(chains())["spread_vs_n"]
    assert "σ = 0.1; samples follows n" in note(figure)
    assert list(part(figure.axes[0], "value worst parameter").get_xdata()) == [3, 5]


def test_each_noise_level_has_its_own_curve_against_the_length():
    sweep = summary(grid(n=[3, 8, 20], sigma=[0.001]) + grid(n=[3, 8], sigma=[0.1]))
    axes = figures_of(sweep)["spread_vs_n"].axes
    assert [ax.get_title() for ax in axes] == ["paper, σ = 0.001", "paper, σ = 0.1"]
    for ax, (_, rows) in zip(axes, sweep.table.groupby("sigma"), strict=True):
        spreads = rows.groupby("n")["std"]
        assert_allclose(part(ax, "value worst parameter").get_ydata(), spreads.max())
        assert_allclose(part(ax, "value median parameter").get_ydata(), spreads.median())


def test_samples_swept_alone_are_an_axis():
    figures = figures_of(summary(grid(samples=[100, 200, 400])))
    line = part(figures["spread_vs_samples"].axes[0], "value ω₁")
    assert list(line.get_xdata()) == [100, 200, 400]


def test_noises_get_panels_and_many_seeds_are_held():
    rows = grid(sigma=[0.1, 0.2], noise=["gaussian", "shots"], seed=range(5))
    figure = figures_of(summary(rows))["spread_vs_sigma"]
    assert [ax.get_title() for ax in figure.axes] == ["paper, gaussian", "paper, shots"]
    assert "seed = 0" in note(figure)
    assert list(part(figure.axes[0], "value ω₁").get_xdata()) == [0.1, 0.2]


def test_names_stay_text():
    figure = figures_of(summary(cell("$_$", names=NAMES)))["spread_vs_estimator"]
    assert legend(figure)[:5] == NAMES
    with styled():
        drawing = render(figure, "svg").decode()
    assert "<!-- 50% $x^$ -->" in drawing and "<!-- $_$ -->" in drawing


def fit_data():
    times = np.linspace(0, 5, 40)
    fitted = np.column_stack([np.sin(times), np.cos(times)])
    values = fitted + 0.1
    values[3, 0] = np.nan
    trace, curve = (Trace(times, each, ("_a", "$^$")) for each in (values, fitted))
    return Shown(trace, 0 * fitted + 0.1, fitted, curve, None, "time")


def test_fit_shows_the_residual_and_the_order():
    with styled():
        figure = fit_figure(fit_data(), Spectrum(np.array([9, 8, 0.1, 0]), 2))
    residual = figure.axes[1].lines[0].get_ydata()
    assert_allclose(residual[:5], [0.1, 0.1, 0.1, np.nan, 0.1])
    assert_allclose(part(figure.axes[2], "singular values").get_ydata(), [9, 8, 0.1, np.nan])
    assert part(figure.axes[2], "order").get_xdata()[0] == 2.5
    assert legend(figure) == ["_a", "$^$", "order 2"]
