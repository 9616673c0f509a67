"""Defects and ensembles, computed in full, against figures from independent prototypes."""

import numpy as np
import pandas as pd
import pytest

from hamid_jax import sweep

# The defect: its size, the ideal chain's best fit to its trace, and whether a residual shows it.
REFERENCE = {
    "loss": (0.02, [1.3462, 2.4361, 1.6169, 4.4255, 5.0906], True),
    "dephasing": (0.02, [1.3865, 2.4564, 1.5556, 4.5325, 4.9926], True),
    "preparation": (0.02, [1.3198, 2.4175, 1.6624, 4.3559, 5.1524], None),
    "delay": (0.005, [1.3007, 2.4010, 1.7003, 4.3014, 5.2021], None),
    "zz": (0.1, [1.4, 2.6, 1.8, 4.3, 5.2], False),
    "far_coupling": (0.1, [1.3, 2.1579, 1.9421, 4.3012, 5.2106], False),
}


def run(out, **keys):
    table = sweep(out, **{"estimator": "ml", "sigma": 0.01, "figures": False} | keys)
    return table.drop(columns="seconds")


@pytest.mark.parametrize("name", REFERENCE)
def test_an_ignored_defect_biases_the_fit_as_in_the_reference(tmp_path, name):
    size, means, shows = REFERENCE[name]
    table = run(tmp_path, defect={"name": name, "size": size}, trials=128)
    np.testing.assert_allclose(table["mean"], means, atol=0.004)
    if shows is not None:
        assert (table.flagged[0] > 120) if shows else (table.flagged[0] < 8)
        silent = f"Biased without noticing, with {name}"
        assert (silent in (tmp_path / "summary.md").read_text().replace("\\", "")) != shows


@pytest.mark.slow
def test_a_fitted_loss_is_at_its_bound(tmp_path):
    table = run(tmp_path, defect={"name": "loss", "fit": True}, trials=800)
    assert table.parameter.iloc[-1] == "loss"
    assert (table.rmse / table.crb).between(0.9, 1.1).all()


@pytest.mark.slow
def test_the_report_says_that_zz_cannot_be_told_from_the_fields(tmp_path):
    table = run(tmp_path, defect={"name": "zz", "fit": True}, trials=16)
    assert table[table.identifiable].parameter.tolist() == ["d1", "d2"]
    assert table[table.identifiable].rmse.max() < 0.01
    assert "zz cannot be told from the fields" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize(
    "keys",
    [{"ensemble": 0.1}, {"defect": "loss"}, {"defect": "zz", "ensemble": 0.1}],
    ids=["ensemble", "defect", "both"],
)
def test_resuming_and_splitting_give_the_same_table(tmp_path, keys):
    keys = keys | {"estimator": "spectral", "trials": 1100}
    whole = run(tmp_path / "whole", **keys)
    run(tmp_path / "resumed", **keys | {"trials": 300})
    pd.testing.assert_frame_equal(run(tmp_path / "resumed", **keys), whole)
    assert set(run(tmp_path / "split", parts=2, part=1, **keys).state) == {"unfinished"}
    pd.testing.assert_frame_equal(run(tmp_path / "split", parts=2, part=0, **keys), whole)


def test_an_ensembles_errors_are_at_each_trials_own_bound(tmp_path):
    table = run(tmp_path, ensemble=0.1, model={"name": "xx", "tolerance": 0.2}, trials=500)
    assert table.rmse_over_crb.between(0.88, 1.12).all()
    assert table.loc[0, ["missed", "wrong_ok"]].tolist() == [0, 0]
