"""Plans against closed forms, and against a laboratory that shares no code with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hamid_jax
from bench.plans import case
from hamid_jax import InputError
from tests.commands import hamid
from tests.laboratory import Laboratory, risk

CASES = Path(__file__).parent / "cases"
RAMSEY = yaml.safe_load((CASES / "ramsey" / "model.yaml").read_text())
TRUTH = {"f": 0.93, "T2": 21.0, "a": 0.85, "c": 0.5}
VALUED = RAMSEY | {
    "parameters": {n: own | {"value": TRUTH[n]} for n, own in RAMSEY["parameters"].items()}
}
DECAY = {
    "qubits": 1,
    "parameters": {"T1": {"min": 39.9, "max": 40.1}},
    "jumps": [{"operator": "L1", "rate": "1/T1"}],
    "experiments": [{"state": "1", "measure": {"p": "N1"}}],
    "controls": {"t": {"max": 300, "step": 1}},
}


@pytest.fixture(scope="module")
def plan():
    return hamid_jax.design(RAMSEY, budget=2.4e6, points=40, targets=["f"])


@pytest.fixture(scope="module")
def filled(plan):
    return Laboratory(RAMSEY, TRUTH, np.random.default_rng(0)).measure(plan.table)


def test_a_decay_is_measured_at_its_textbook_time_and_a_precision_gives_the_least_shots():
    # One shot at t = x T1 has the information x²/(eˣ − 1)/T1², which is largest at x = 1.594.
    best = hamid_jax.design(DECAY, precision={"T1": 0.004}, points=1)
    assert best.table["t"].tolist() == [64]
    needed = (0.004**-2 - 12 / 0.2**2) * 40**2 * np.expm1(1.594) / 1.594**2
    assert best.shots == pytest.approx(needed, rel=0.01)
    assert "nothing can test the model" in best.warnings[0]


def test_a_plan_keeps_its_budget_and_has_the_errors_that_it_states(plan, tmp_path):
    table = plan.table
    assert len(table) <= 40
    assert (table["shots"] * (table["t"] + 100)).sum() == pytest.approx(plan.time)
    assert 0.999 * 2.4e6 < plan.time <= 2.4e6
    assert risk(RAMSEY, table, ["f"], 24) / 12**0.5 == pytest.approx(plan.errors["f"], rel=0.05)
    assert plan.saving > 1.5
    assert 0 <= plan.gap < 0.15
    assert "gain" in {line.get_gid() for line in plan.plot(tmp_path / "plan.png").axes[-1].lines}
    judged = hamid_jax.check(RAMSEY, plan=plan).planned
    assert (judged.bound["f"], judged.shots) == (
        pytest.approx(plan.errors["f"], rel=0.05),
        plan.shots,
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda table, path: table.to_csv(
            path, sep=";", decimal=",", index=False, encoding="utf-8-sig"
        ),
        lambda table, path: table[::-1].to_csv(path, sep="\t", index=False, encoding="utf-16"),
        lambda table, path: table.rename(columns=str.title).to_csv(path, float_format="%.6g"),
        lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    ],
)
def test_a_filled_in_plan_reads_the_same_however_it_was_saved(filled, saved, tmp_path):
    saved(
        filled,
        path := tmp_path / ("plan.xlsx" if "to_excel" in saved.__code__.co_names else "plan.csv"),
    )
    expected, found = (hamid_jax.identify(each, RAMSEY, effort="quick") for each in (filled, path))
    f = expected.parameters["f"]
    assert (found.status, found.parameters["f"].value) == (
        "ok",
        pytest.approx(f.value, abs=0.01 * f.stderr),
    )
    assert abs(f.value - TRUTH["f"]) < 4 * f.stderr


def test_rows_left_empty_are_skipped_with_a_note(filled):
    found = hamid_jax.identify(
        filled.assign(value=filled["value"].mask(filled.index == 7)), RAMSEY, effort="quick"
    )
    assert (found.status, found.warnings) == (
        "ok",
        [f"1 of the {len(filled)} rows have no value or no shots, and were skipped"],
    )


def test_a_plan_typed_by_hand_is_simulated_row_by_row():
    typed = pd.DataFrame({"channel": "p", "t": [7.0, 0.5, 7.0], "shots": [10**10, 10**10, 10**9]})
    found = hamid_jax.simulate(VALUED, plan=typed)
    pd.testing.assert_frame_equal(found[list(typed)], typed, check_dtype=False)
    exact = [Laboratory(RAMSEY, TRUTH, None).probability(row) for row in typed.to_dict("records")]
    np.testing.assert_allclose(found["value"], exact, atol=1e-4)
    assert found["value"][0] != found["value"][2]


def test_check_takes_times_and_reaches_a_decay_that_nyquist_would_miss():
    fast = {
        "qubits": 1,
        "parameters": {
            "f": {"value": 20, "min": 19.99, "max": 20.01},
            "T2": {"value": 50, "min": 0},
        },
        "hamiltonian": {"Z1": "pi*f"},
        "jumps": [{"operator": "Z1", "rate": "1/(2*T2)"}],
        "experiments": [{"state": "x+", "measure": {"x": "X1"}}],
    }
    found = hamid_jax.check(fast, shots=30_000)
    assert found.recommended.duration < 10 < 25 < found.optimal.table["t"].max()
    assert found.optimal.errors["T2"] < found.recommended.bound["T2"]
    even, listed = (
        hamid_jax.check(fast, **own)
        for own in ({"dt": 0.01, "samples": 50}, {"times": 0.01 * np.arange(50)})
    )
    assert listed.planned.bound == pytest.approx(even.planned.bound)


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        ({}, {}, "give a budget"),
        ({}, {"budget": 50}, "too small"),
        ({}, {"shots": 100, "budget": 1e5}, "keep one"),
        ({}, {"shots": 100, "targets": ["g"]}, "no parameter"),
        ({"controls": {"t": {"min": 5, "max": 1}}}, {"shots": 100}, "controls.t: min is above max"),
        ({"controls": {"time": [1, 2]}}, {"shots": 100}, "unknown key"),
        ({"parameters": RAMSEY["parameters"] | {"f": {}}}, {"shots": 100}, "nothing is known of f"),
    ],
)
def test_bad_controls_and_budgets_are_named(change, keywords, words):
    with pytest.raises(InputError, match=words):
        hamid_jax.design(RAMSEY | change, **keywords)


@pytest.mark.slow
def test_a_target_that_no_row_fixes_is_named_with_what_would_help():
    model = DECAY | {"hamiltonian": {"Z1": "w"}}
    model["parameters"] = DECAY["parameters"] | {"w": {"min": 0, "max": 0.1}}
    with pytest.raises(
        InputError, match=r"fix w; add an experiment that measures [XY]1 of the state `x\+`"
    ):
        hamid_jax.design(model, shots=1000, targets=["w"])


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(each.name for each in CASES.iterdir()))
def test_a_case_is_as_good_as_its_reference(name):
    found = case(name, devices=8)
    assert found["Risk ÷ the reference's"] < 1.15
    assert 0.5 < found["÷ stderr"] < 1.6
    assert found["Not `ok`"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["amplification", "cpmg", "chain"])
def test_pulses_repeats_and_lossy_chains_get_a_plan_that_fits(name):
    model = yaml.safe_load(
        (Path(hamid_jax.__file__).parent / "templates" / f"{name}.yaml").read_text()
    )
    truth = {key: own["value"] for key, own in model["parameters"].items()}
    for key, value in truth.items():
        low, high = sorted([0.9 * value, 1.04 * value])
        model["parameters"][key] = {"value": value, "min": low, "max": high}
    plan = hamid_jax.design(model, shots=1_000_000)
    found = hamid_jax.identify(hamid_jax.simulate(model, plan=plan), model, effort="quick")
    assert found.status == "ok"
    assert (
        max(abs(own.value - truth[key]) / own.stderr for key, own in found.parameters.items()) < 4
    )


@pytest.mark.slow
def test_the_commands_go_from_a_model_to_counts_and_back(tmp_path):
    model = {
        "qubits": 2,
        "parameters": {n: {"value": x, "min": 0.2, "max": 1} for n, x in (("J", 0.7), ("h", 0.4))},
        "hamiltonian": {"X1 X2": "J", "Z1": "h"},
        "controls": {"t": {"max": 2, "step": 0.25}, "states": "product", "bases": "any"},
    }
    (tmp_path / "m.yaml").write_text(json.dumps(model))

    def run(line, status=0):
        return hamid(*line.split(), cwd=tmp_path, status=status)

    expected = json.loads(run("design m.yaml --shots 20000 --points 8 --out plan.csv --json")[0])
    assert "--force" in run("design m.yaml --shots 20000 --out plan.csv", 2)[1]
    assert json.loads(run("check m.yaml --plan plan.csv --json")[0])["planned"]["shots"] == 20000
    run("simulate m.yaml --plan plan.csv --out counts.csv")
    found = json.loads(run("identify counts.csv --model m.yaml --json")[0])
    assert (found["status"], pd.read_csv(tmp_path / "counts.csv")["count"].sum()) == ("ok", 20000)
    assert found["parameters"]["J"]["stderr"] == pytest.approx(expected["errors"]["J"], rel=0.3)
    run("sweep model_file=m.yaml plan=plan.csv estimator=ml trials=100 out=run")
    assert pd.read_csv(tmp_path / "run" / "summary.csv")["rmse_over_crb"].between(0.75, 1.3).all()
