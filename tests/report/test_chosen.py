"""`plot`, `table` and `regenerate`, on the tables that the repository keeps and on a small run."""

import io
import re
import shutil
import subprocess

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hamid_jax
from hamid_jax import InputError, plot, regenerate, table
from hamid_jax.report.digits import measured
from tests.commands import ROOT, hamid

RESULTS = ROOT / "results"
NOISE = pd.read_csv(RESULTS / "noise" / "summary.csv")


def curves(ax):
    return [container.lines[0] for container in ax.containers]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_figure_shows_the_tables_numbers_at_a_columns_width():
    figure = plot(RESULTS / "noise", y="std", where={"estimator": "paper"}, width="8.6cm")
    (ax,) = figure.axes
    own = NOISE.query("estimator == 'paper' and parameter == 'w3'").sort_values("sigma")
    np.testing.assert_allclose(curves(ax)[2].get_xydata(), own[["sigma", "std"]])
    bounds = [line for line in ax.lines if line.get_gid() == "bound"]
    np.testing.assert_allclose(bounds[2].get_ydata(), own["crb"])
    assert figure.get_figwidth() == pytest.approx(8.6 / 2.54)
    assert legend_of(figure)[2] == r"$\omega_{3}$"
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")


def test_estimators_share_one_bound_in_the_legends_colour_on_logarithmic_axes():
    figure = plot(RESULTS / "noise", series="estimator", parameters=["w1", "d2"])
    assert [ax.get_title() for ax in figure.axes] == [r"$\omega_{1}$", r"$\delta_{2}$"]
    drawn = {line.get_color() for line in figure.axes[0].lines if line.get_gid() == "bound"}
    assert drawn == {figure.legends[0].legend_handles[-1].get_color()}
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "log")


def test_the_users_style_and_axes_are_kept():
    style = {"font.size": 13, "axes.prop_cycle": mpl.cycler(color=["red", "green"])}
    with mpl.rc_context(style):
        before = dict(mpl.rcParams.copy())
        figure = plot(RESULTS / "noise", parameters="w1", labels={"ml": r"$\hat\theta$"})
        assert dict(mpl.rcParams.copy()) == before
    assert [line.get_color() for line in curves(figure.axes[0])] == ["red", "green"]
    assert figure.axes[0].xaxis.label.get_size() == 13
    assert legend_of(figure)[0] == r"$\hat\theta$"
    own = Figure().subplots(1, 2)
    assert plot(RESULTS / "noise", y="std", ax=own) is own[0].figure
    assert len(curves(own[1])) == 5
    with pytest.raises(InputError, match="2 panels"):
        plot(RESULTS / "noise", y="std", ax=own[0])


@pytest.mark.parametrize("name", sorted(each.name for each in RESULTS.iterdir() if each.is_dir()))
def test_every_kept_run_has_a_table_in_which_no_row_is_lost(name):
    found = pd.read_csv(io.StringIO(table(RESULTS / name, format="csv")))
    source = pd.read_csv(next((RESULTS / name).glob("*[yd].csv")))
    numbers = found.select_dtypes("number").to_numpy().ravel()
    if name == "suite":
        wanted = source["score"].dropna()
    else:
        wanted = source.groupby("cell")["rmse"].max().dropna()
    assert np.isclose(wanted.to_numpy()[:, None], numbers, rtol=1e-8, atol=0).any(axis=1).all()


def test_a_board_and_its_ladders_can_be_drawn():
    figure = plot(RESULTS / "suite", y="passed", where={"ladder": "late-xxz", "estimator": "ml"})
    assert figure.axes[0].get_xlabel() == "first time"
    assert curves(figure.axes[0])[0].get_xdata()[0] == 0.25
    figure = plot(RESULTS / "suite", where={"task": ["rabi", "ramsey"]})
    assert [each.get_text() for each in figure.axes[0].get_xticklabels()] == ["rabi", "ramsey"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.827, 0.119, "0.83(12)"),  # these two are the Particle Data Group's own examples
        (0.827, 0.367, "0.8(4)"),
        (0.827, 0.0097, "0.827(10)"),
        (1.23456e-7, 2.1e-10, "1.2346(21)e-07"),
        (-1234.5, 46.0, "-1234(46)"),
    ],
)
def test_errors_are_rounded_as_physicists_do(value, error, text):
    assert measured(value, error, finer=True) == text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": "rsme"}, "did you mean 'rmse'"),
        ({"x": "sigam"}, "did you mean 'sigma'"),
        ({"where": {"sigma": 0.3}}, "no row has sigma = 0.3"),
        ({"parameters": ["w9"]}, "parameters names 'w9'"),
        ({"series": "estimator", "panels": []}, "parameter varies too"),
        ({"series": "sigma", "x": "sigma"}, "twice"),
        ({"y": "error", "logy": True}, "cannot show"),
        ({"width": "wide"}, "single, double"),
        ({"style": "nonesuch"}, "style is"),
        ({"right": 0.01}, "needs the stored trials"),
        ({"out": "a.jpeg"}, "cannot tell the format"),
        ({"xlabel": r"$\nonesuch$", "out": "a.png"}, "cannot be typeset"),
    ],
)
def test_a_bad_choice_is_named(keys, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        plot(RESULTS / "noise", **keys)
    assert not list(tmp_path.iterdir())


def test_tables_compile_with_plain_latex_and_names_stay_text(needs, tmp_path):
    needs(shutil.which("pdflatex"), "LaTeX; install texlive-latex-base")
    odd = NOISE.replace({"estimator": {"ml": r"\input{x} 50% $a_b$ & é [1] 中"}})
    parts = [
        table(odd, y="std", format="latex"),
        table(RESULTS / "sampling_period", parameters="worst", label="tab:a", format="latex"),
    ]
    assert r"\dagger" in parts[1] and r"\label{tab:a}" in parts[1]
    text = r"\documentclass{article}\begin{document}" + "\n\n".join(parts) + r"\end{document}"
    (tmp_path / "a.tex").write_text(text, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True)
    with pytest.warns(UserWarning, match="missing from font"):
        plot(odd, parameters="w1", out=tmp_path / "odd.png")
    assert "'=1" in table(NOISE.replace({"estimator": {"ml": "=1"}}), parameters="w1", format="csv")


def test_one_file_makes_all_of_a_papers_figures(tmp_path):
    (tmp_path / "own.mplstyle").write_text("figure.dpi: 50\nsavefig.dpi: 50\n")
    (tmp_path / "paper.yaml").write_text(
        f"all: {{run: {RESULTS / 'noise'}, width: 4, style: own.mplstyle,"
        " where: {estimator: ml}}\n"
        "figures/std.png: {y: std, logy: true, where: {sigma: [0.01, 0.1], estimator: paper}}\n"
        "std.tex: {y: std, label: 'tab:std'}\n"
    )
    assert hamid("plot", tmp_path / "paper.yaml")[0].count("wrote") == 2
    assert mpl.image.imread(tmp_path / "figures" / "std.png").shape[1] == 200
    assert re.search(r"0\.25 & \$0\.18\d+\(\d+\)\$", (tmp_path / "std.tex").read_text())
    (tmp_path / "paper.yaml").write_text("a.pdf: {run: x, colour: red}")
    with pytest.raises(InputError, match=r"a\.pdf: unknown key 'colour'"):
        regenerate(tmp_path / "paper.yaml")


def test_the_user_says_which_trials_are_right(tmp_path):
    keys = {"estimator": "spectral", "n": 2, "sigma": 0.05, "trials": 20, "figures": False}
    first = hamid_jax.sweep(tmp_path, right={"w2": 0.01}, **keys).iloc[0]
    trials = pd.read_parquet(next(tmp_path.glob("cells/*/*.parquet")))
    assert 0 < first["right"] == ((trials["estimate.w2"] - 2.4).abs() <= 0.01).sum() < 20
    assert "w2 within 0.01 of its truth" in (tmp_path / "summary.md").read_text()
    assert first["seconds"] > 0
    share = 100 * ((trials["estimate.d1"] / 4.3 - 1).abs() <= 0.001).mean()
    out = hamid("table", tmp_path, "--y", "right", "--right", "d1=0.1%", "--format", "csv")[0]
    assert pd.read_csv(io.StringIO(out))["right (%)"].tolist() == [pytest.approx(share)]
    with pytest.raises(InputError, match="right names 'w7'"):
        hamid_jax.sweep(tmp_path, right=["w7"], **keys)


def test_a_per_cent_sign_starts_no_comment_and_a_label_names_its_parameter():
    run = NOISE.assign(label=NOISE["parameter"].map({"w3": "Ω"}), unit="MHz")
    tex = table(run, parameters="Ω", caption=r"95% or 5\%", labels={"ml": "a %"}, format="latex")
    assert r"\caption{95\% or 5\%}" in tex and not re.search(r"(?<!\\)%", tex)
