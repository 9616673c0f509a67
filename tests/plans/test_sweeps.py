"""Plans, total shots and ensembles from the prior in sweeps."""

import json

import numpy as np
import pandas as pd
import pytest

import hamid_jax
from hamid_jax import InputError
from tests.plans.test_design import RAMSEY, VALUED

TYPED = pd.DataFrame(
    {"channel": "p", "t": 0.15 * 1.4 ** np.arange(16), "shots": 100 * np.arange(1, 17)}
)


@pytest.fixture
def sweep(tmp_path):
    TYPED.to_csv(tmp_path / "typed.csv", index=False)

    def run(model=RAMSEY, **keys):
        (tmp_path / "model.yaml").write_text(json.dumps(model))
        usual = {"plan": tmp_path / "typed.csv", "estimator": "ml", "trials": 200, "figures": False}
        return hamid_jax.sweep(tmp_path / "run", model_file=tmp_path / "model.yaml", **usual | keys)

    return run


@pytest.mark.slow
def test_errors_fall_as_the_root_of_the_shots_and_the_report_says_how_many(sweep, tmp_path):
    table = sweep(shots=[40_000, 640_000], precision={"f": 5e-5}, figures=True)
    f = table[table["parameter"] == "f"]
    assert (f["shots"].tolist(), set(f["plan"]), set(f["from_prior"])) == (
        [4e4, 64e4],
        {"typed"},
        {True},
    )
    assert f["rmse_over_crb"].between(0.85, 1.15).all()
    assert table["flagged"].max() <= 2
    text = (tmp_path / "run" / "summary.md").read_text()
    needed = float(text.partition("f ± 5e-05 takes ")[2].split()[0].rstrip("."))
    assert needed == pytest.approx(64e4 * (f["rmse"].iloc[1] / 5e-5) ** 2, rel=0.2)
    assert (tmp_path / "run" / "figures" / "spread_vs_shots.png").exists()
    drawn = pd.read_parquet(next((tmp_path / "run").glob("cells/*/*.parquet")))["truth.f"]
    assert drawn.std() == pytest.approx(12**-0.5, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"noise": {"name": "readout", "scale": 1.0, "offset": 0.03}},
        {"noise": {"name": "jitter", "jitter": 0.05}},
        {"noise": "glitches", "sigma": 0.01},
        {"defect": {"name": "delay", "size": 0.02}},
    ],
)
def test_a_plan_suffers_from_other_noise_and_from_defects(sweep, keys):
    table = sweep(VALUED, shots=640_000, **keys)
    assert (table["state"] == "done").all()
    assert (
        table["rmse"]
        / sweep(VALUED, shots=640_000).query("noise == 'shots' and defect == ''")["rmse"].to_numpy()
    ).max() > 2


@pytest.mark.slow
def test_an_optimal_plan_beats_the_even_grid_and_never_sees_the_values(tmp_path):
    keys = {"estimator": "ml", "trials": 200, "figures": False, "shots": 335_000, "n": 2}
    with pytest.raises(InputError, match="never for a `value`"):
        hamid_jax.sweep(tmp_path, plan="optimal", **keys)
    keys |= {"model": {"name": "xx", "tolerance": 0.1}, "ensemble": "prior"}
    errors = (
        hamid_jax.sweep(tmp_path, plan=["even", "optimal"], **keys).groupby("plan")["rmse"].mean()
    )
    assert errors["optimal"] < 0.8 * errors["even"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plan": "absent.csv"}, "absent.csv"),
        ({"plan": "optimal"}, "needs its `shots`"),
        ({"shots": 5}, "too small"),
        ({"noise": "poisson"}, "two outcomes"),
        ({"noise": {"name": "shots", "shots": 10}}, "in all"),
        ({"precision": {"g": 1}}, "precision names"),
        ({"rounds": 3}, "belongs to a loop"),
    ],
)
def test_bad_keys_are_refused_before_any_trial(sweep, keys, words):
    with pytest.raises(InputError, match=words):
        sweep(**keys)
