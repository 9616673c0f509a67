"""The table's columns, from trials whose errors are known."""

import shutil

import numpy as np
import pandas as pd
import pytest

from hamid_jax import rebuild_report
from tests.commands import ROOT
from tests.study.invented import invent

STORED = ROOT / "tests" / "study" / "run-v1"


def test_each_way_of_going_wrong_is_counted(tmp_path):
    def change(cell, trials):
        trials["error"][:] = 0
        trials["error"][:3], trials["excess_chi2"][:3] = np.nan, np.nan
        trials["status"][:3], trials["status"][3:5] = "no_fit", "poor_fit"
        trials["error"][3:12, 0] = 0.07  # 7 bounds, and 5.4% of w1
        trials["stderr"][5, 0] = 0.012  # honest enough
        trials["error"][12, 4] = 0.25  # 25 bounds, but 4.8% of d2
        trials["excess_chi2"][20:31] = [19.9] + [20.1] * 10

    row = invent(tmp_path, change).iloc[0]
    counts = {"failed": 3, "flagged": 2, "outliers": 10, "wrong_ok": 7, "missed": 10, "right": 188}
    assert row[list(counts)].to_dict() == counts


def test_an_ensembles_trials_are_judged_by_their_own_truth_and_bound(tmp_path):
    def change(cell, trials):
        for kind in ("error", "stderr", "crb"):
            trials[kind][:1000] *= 10
        trials["crb"][0] = np.inf
        trials["error"] += 0.002

    table = invent(tmp_path, change, ensemble=0.3, trials=4000)
    assert table.truth.tolist() == [1.3, 2.4, 1.7, 4.3, 5.2]
    np.testing.assert_allclose(table["std"], 0.01 * (0.75 + 25) ** 0.5, rtol=0.08)
    np.testing.assert_allclose(table["median"] - table.truth, 0.002, atol=0.001)
    np.testing.assert_allclose(table.coverage, 0.95, atol=0.015)
    np.testing.assert_allclose(table.rmse_over_crb, 1, atol=0.06)
    assert (set(table.crb), set(table.outliers)) == ({0.01}, {0})


def test_a_partial_trial_counts_for_the_parameters_that_it_has(tmp_path):
    def change(cell, trials):
        trials["error"][:, 1], trials["status"][:] = np.nan, "partial"

    table = invent(tmp_path, change, lambda cell: {"unidentifiable": ["w2"]})
    assert table["mean"].isna().tolist() == (~table.identifiable).tolist()
    assert table.loc[0, ["failed", "flagged", "right"]].tolist() == [0, 200, 200]


def test_missed_is_empty_if_some_chunks_are_of_format_1(tmp_path):
    invent(tmp_path, lambda cell, trials: trials.pop("excess_chi2"), trials=50)
    row = invent(tmp_path, trials=100).iloc[0]
    assert (row.trials, row.wrong_ok) == (100, 0)
    assert np.isnan(row.missed)


def test_rounding_is_not_a_wrong_answer_without_noise(tmp_path):
    def change(cell, trials):
        trials["error"][:], trials["stderr"][:], trials["excess_chi2"][:] = 1e-10, 1e-15, np.nan

    row = invent(tmp_path, change, sigma=0).iloc[0]
    assert (row.wrong_ok, row.right) == (0, 200)
    assert "iased" not in (tmp_path / "summary.md").read_text()


def test_a_new_version_of_an_estimator_gets_its_own_labelled_rows(tmp_path):
    class Newer:
        version, __module__ = 7, "hamid_jax.estimate"  # so that only its version differs from ml

        def __init__(self, problem):
            pass

    out, stored = shutil.copytree(STORED, tmp_path / "run"), pd.read_csv(STORED / "summary.csv")
    table = invent(out, estimator={"ml": Newer}, sigma=0.1, trials=24)
    cells = table.drop_duplicates("cell")[["estimator", "version", "trials"]]
    assert cells.to_numpy().tolist() == [["ml", 1, 16], ["ml", 7, 24], ["paper", 1, 16]]
    np.testing.assert_allclose(table[table.version == 1]["mean"], stored["mean"])
    text = (out / "summary.md").read_text()
    assert all(f"| {name} |" in text for name in ("ml v1", "ml v7", "paper"))


def test_a_noises_options_are_columns_in_either_format(tmp_path):
    new = invent(tmp_path, noise={"name": "readout", "scale": [0.9, 0.98, 1]})
    assert new.drop_duplicates("cell")["noise.scale"].tolist() == [0.9, 0.98, 1]
    assert set(pd.read_csv(tmp_path / "summary.csv")["noise.offset"]) == {0.01}
    for path in tmp_path.glob("cells/*/cell.json"):
        path.write_text(path.read_text().replace("noise_options", "unknown"))
    pd.testing.assert_frame_equal(rebuild_report(tmp_path, figures=False), new)


@pytest.mark.parametrize("fit", [False, True])
def test_sizes_of_a_defect_are_one_model(tmp_path, fit):
    table = invent(tmp_path, defect={"name": "loss", "size": [0.1, 0.02], "fit": fit})
    assert (set(table.model), set(table["defect.fit"])) == ({"xx"}, {fit})
    assert table["defect.size"].unique().tolist() == [0.02, 0.1]
    assert table[table.parameter == "loss"].truth.tolist() == [0.02, 0.1] * fit
    assert set(table.right) == {200}  # the size is 50% off at times, and is not judged
