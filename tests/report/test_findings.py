"""The sentences, the compact table and the new figures, from trials whose errors are known."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hamid_jax.cli.terminal import print_table
from hamid_jax.report.build import FIGURE_NAME
from hamid_jax.report.findings import findings
from hamid_jax.report.tables import compact_table
from hamid_jax.study.store import Store
from hamid_jax.study.summary import summarise
from tests.report.synthetic import cell, summary
from tests.report.test_figures import figures_of, legend, part
from tests.study.invented import invent

SIGMAS = [0.001, 0.005, 0.02, 0.1]


def figures_in(out):
    figures = figures_of(summarise(Store.open(out)))
    assert all(FIGURE_NAME.fullmatch(f"{name}.png") for name in figures)
    return figures


def saying(table, words):
    (sentence,) = [finding for finding in findings(table) if words in finding]
    return sentence


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    """`spectral` has 4 times the errors of `ml`, and at n = 4 both have 4 times more."""

    def change(cell, trials):
        trials["error"] *= 4 ** ((cell.estimator.name == "spectral") + cell.model.qubits - 3)
        trials["error"][:, 1] = -trials["error"][:, 0]

    out = tmp_path_factory.mktemp("race")
    keys = {"estimator": ["ml", "spectral"], "n": [3, 4], "sigma": SIGMAS, "trials": 1000}
    return out, invent(out, change, **keys)


@pytest.fixture(scope="module")
def defects(tmp_path_factory):
    """Each ignored defect moves w2 by twice its size, and only a large loss shows."""

    def change(cell, trials):
        defect = cell.scenario.defect
        if not defect.fit:
            trials["error"][:, 1] += 2 * defect.size
        if defect.choice.name == "loss" and defect.size > 0.01 and not defect.fit:
            trials["status"][:] = "poor_fit"

    def facts(cell):
        names = ["w1", "w2", "w3", "zz"]
        return (
            {"unidentifiable": names, "confounded": [names]} if "zz" in cell.scenario.truth else {}
        )

    out, options = tmp_path_factory.mktemp("defects"), {"size": [0.001, 0.02, 0.1]}
    points = [
        {"defect": {"name": name, "fit": [False, True], **options}} for name in ("loss", "zz")
    ]
    return out, invent(out, change, facts, points=points)


def test_the_best_estimator_is_named_with_its_lead(race, tmp_path):
    sentence = findings(race[1])[0]
    assert sentence.startswith("ml is the most accurate: the RMSE is 4.00 times as large for spec")
    tie = invent(tmp_path, estimator=["ml", "spectral"])
    assert findings(tie)[0] == "ml and spectral are equally accurate."


def test_each_estimators_breakdown_is_stated_and_drawn(race):
    # 5% of w1 is 0.065: 3.25 deviations of 0.02, and 0.8 of 0.08.
    assert saying(race[1], "At least 95%").endswith("ml up to σ = 0.02 (n = 3) and 0.005 (n = 4).")
    assert saying(race[1], "For spectral").endswith("up to σ = 0.005 (n = 3) and 0.001 (n = 4).")
    (ax,) = figures_in(race[0])["breakdown_vs_n"].axes
    assert_allclose(part(ax, "value spectral").get_data(), [[3, 4], [0.005, 0.001]])


def test_a_breakdown_outside_the_sweep_is_said_to_be(tmp_path):
    assert "σ = 0.002 or more" in saying(invent(tmp_path / "a", sigma=[0.001, 0.002]), "95%")
    assert "not even at σ = 1." in saying(invent(tmp_path / "b", sigma=[1, 2]), "95%")


def test_histograms_and_correlations_hold_the_errors(race):
    figures = figures_in(race[0])
    ax = figures["histograms"].axes[0]
    shares, edges, _ = part(ax, "histogram spectral").get_data()
    middles = (edges[1:] + edges[:-1]) / 2
    assert shares.sum() == pytest.approx(100)
    assert np.sqrt(shares @ middles**2 / 100) == pytest.approx(4 * 0.02, rel=0.08)
    peak = part(ax, "histogram ml").get_data()[0].max()
    assert part(ax, "bound").get_ydata().max() == pytest.approx(peak, rel=0.15)
    matrix = part(figures["correlations"].axes[0], "matrix").get_array()
    assert_allclose(matrix[0], [1, -1, 0, 0, 0], atol=0.1)


def test_a_bias_that_no_trial_notices_is_named(defects):
    table = defects[1]
    silent = saying(table, "Biased without noticing")
    assert "with zz ignored: ml (size = 0.02, 0.1). At worst w2 is off by 0.2" in silent
    assert "notices loss from a size of 0.02, but does not notice zz" in saying(table, "notices")
    marked = compact_table(table).query("note == 'biased'")
    assert marked[["defect", "size"]].to_numpy().tolist() == [["zz", "0.02"], ["zz", "0.1"]]


def test_confounded_parameters_are_named_once(defects):
    sentence = saying(defects[1], "cannot be told")
    assert sentence.startswith("zz cannot be told from the fields w1, w2 and w3")


def test_bias_and_noticing_are_drawn_against_the_size(defects):
    figures = figures_in(defects[0])
    loss, zz = figures["bias_vs_defect_size"].axes
    assert legend(figures["bias_vs_defect_size"])[:2] == ["ml, ignored", "ml, fitted"]
    assert (loss.get_title(), zz.get_title()) == ("loss", "zz")
    assert_allclose(part(zz, "value ml, ignored").get_ydata(), [0.002, 0.04, 0.2], atol=0.003)
    assert part(loss, "value ml, fitted").get_ydata().max() < 0.003
    noticed = part(figures["noticed_vs_defect_size"].axes[0], "value ml, ignored")
    assert_allclose(noticed.get_data(), [[0.001, 0.02, 0.1], [0, 100, 100]])


@pytest.mark.parametrize(
    ("keys", "axis", "values"),
    [
        ({"ensemble": [0, 0.1, 0.2]}, "ensemble", [0, 0.1, 0.2]),
        ({"noise": {"name": "readout", "scale": [0.9, 0.98]}}, "noise.scale", [0.9, 0.98]),
    ],
)
def test_ensembles_and_noise_options_are_axes(tmp_path, keys, axis, values):
    shown = compact_table(invent(tmp_path, **keys))
    assert shown.columns[0] == axis
    (ax,) = figures_in(tmp_path)[f"spread_vs_{axis.replace('.', '_')}"].axes
    assert list(part(ax, "value ω₁").get_xdata()) == values


def test_defects_of_one_size_each_stand_side_by_side(tmp_path):
    invent(
        tmp_path, sigma=[0.01, 0.1], points=[{"defect": name} for name in ("none", "loss", "zz")]
    )
    titles = [ax.get_title() for ax in figures_in(tmp_path)["spread_vs_sigma"].axes]
    assert titles == ["ml", "ml, loss 0.02, ignored", "ml, zz 0.1, ignored"]


def test_the_terminal_opens_with_the_findings_and_is_compact(race, capsys):
    for details, rows in ((False, 16), (True, 2 * 4 * (5 + 7))):
        print_table(race[1], "out", details)
        lines = capsys.readouterr().out.splitlines()
        assert lines[0] == f"- {findings(race[1])[0]}"
        table = [line for line in lines if line.startswith(("ml  ", "spectral  "))]
        assert len(table) == rows
        assert any("missed" in line and line.startswith("estimator") for line in lines)
        assert details or max(map(len, table)) <= 100


def test_the_files_open_with_the_findings_as_text(tmp_path):
    invent(tmp_path, estimator={"<b>": lambda problem: None, "ml": {}}, figures=True)
    page, text = ((tmp_path / name).read_text() for name in ("report.html", "summary.md"))
    assert text.splitlines()[2] == "- &lt;b&gt; and ml are equally accurate."
    assert "<b>" not in page
    assert page.index("equally accurate") < page.index("<img") < page.index('id="correlations"')


def test_loops_are_ranked_and_scaled_by_their_targets_alone():
    rows = []
    for (policy, factor), budget in product({"auto": 1, "rpe": 3}.items(), (1e4, 1e6)):
        keys = {"policy": policy, "budget": budget, "cell": f"{policy}{budget}", "lost": 0}
        target, *others = cell("ml", **keys)
        error = factor / budget
        rows += [target | {"rmse": error, "rmse_se": error / 100, "crb": 1 / budget}]
        rows += [each | {"crb": np.nan} for each in others]
    table = summary(rows).table
    assert findings(table)[0].startswith("The policy auto is the most accurate: the RMSE is 3.00")
    assert "by the exponent -1.00 (" in saying(table, "For the policy auto")
