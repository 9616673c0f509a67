"""Whole loops as trials: their limit, the field's policies, drift and a plug-in."""

import json

import numpy as np
import pytest

import hamid_jax
from hamid_jax.study.settings import config_folder
from tests.commands import EXAMPLES, hamid
from tests.loop.test_learner import CASES

POLICIES = sorted(path.stem for path in (config_folder() / "policy").glob("*.yaml"))


def sweep(folder, name, **keys):
    keywords = json.loads((CASES / name / "loop.json").read_text())["keywords"]
    keywords["rows"] = keywords.pop("points")
    usual = {"policy": "auto", "trials": 128, "figures": False}
    table = hamid_jax.sweep(
        folder, model_file=CASES / name / "model.yaml", **keywords | usual | keys
    )
    return table[table["parameter"] == "f"]


@pytest.mark.slow
def test_a_coherent_qubit_is_learnt_at_heisenbergs_rate_and_better_than_by_rpe(tmp_path):
    table = sweep(tmp_path, "coherent", policy=["auto", "rpe"], budget=[1e4, 1e6], figures=True)
    ours, theirs = (table[table["policy"] == name] for name in ("auto", "rpe"))
    products = 2 * np.pi * ours["rmse"] * ours["budget"]
    assert products.between(np.pi, 11).all()
    assert (ours["rmse"].to_numpy() < theirs["rmse"].to_numpy()).all()
    # Ten shots at the longest time, with the contrast 0.9.
    assert ours["crb"].iloc[1] == pytest.approx(1 / (2 * np.pi * 0.9 * 1e5 * 10**0.5), rel=0.05)
    assert "by the exponent -" in (tmp_path / "summary.md").read_text()
    assert (tmp_path / "figures" / "rmse_vs_budget.png").exists()


@pytest.mark.slow
def test_every_policy_runs_and_none_beats_ours(tmp_path):
    table = sweep(tmp_path, "ramsey-wide", policy=POLICIES).set_index("policy")
    assert (table["state"] == "done").all()
    assert table["spent"].between(0.9e6, 1e6).all()
    assert table.loc["auto", "rmse_over_crb"] < min(1.3, 1.1 * table["rmse_over_crb"].min())
    assert table.loc["auto", ["lost", "wrong_ok"]].tolist() == [0, 0]
    again = sweep(tmp_path, "ramsey-wide", trials=192).set_index("policy")
    assert again["trials"].to_dict() == dict.fromkeys(POLICIES, 128) | {"auto": 192}


@pytest.mark.slow
def test_errors_stay_honest_under_drift_only_if_it_is_known(tmp_path):
    known, unknown = (
        sweep(tmp_path / str(told), "ramsey-wide", drift={"f": 5e-4}, drift_known=told).iloc[0]
        for told in (True, False)
    )
    assert 0.89 < known["coverage"] < 0.995
    assert known["flagged"] <= 3
    assert unknown["coverage"] < 0.8 or unknown["flagged"] > 30


@pytest.mark.slow
def test_loops_stop_at_a_precision_and_notice_noise_and_defects(tmp_path):
    early = sweep(tmp_path / "a", "ramsey-wide", until={"f": 1e-3}, trials=768).iloc[0]
    assert (early["spent"] < 3e5, 0.89 < early["coverage"] < 0.995) == (True, True)
    for keys in (
        {"noise": "glitches", "sigma": 0.02},
        {"noise": {"name": "jitter", "jitter": 1}},
        {"defect": {"name": "delay", "size": 0.03}},
    ):
        found = sweep(
            tmp_path / str(keys.get("noise", "x"))[-4:-1], "ramsey-wide", trials=64, **keys
        ).iloc[0]
        assert found["flagged"] > 10


@pytest.mark.slow
def test_a_plug_in_policy_is_one_file_and_one_config(tmp_path):
    plugin, model = EXAMPLES / "plugin", CASES / "ramsey-wide" / "model.yaml"
    keys = ["policy=doubling", f"model_file={model}", "budget=1e5", "trials=16", "figures=false"]
    out = hamid(
        "sweep", "--config-dir", plugin, *keys, cwd=tmp_path, env={"PYTHONPATH": str(plugin)}
    )[0]
    assert "the policy doubling" in out
