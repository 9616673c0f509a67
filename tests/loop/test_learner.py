"""The learner, against a laboratory that shares no code with the package."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hamid_jax
from hamid_jax import InputError, Learner
from hamid_jax.device.executables import compilation
from tests.commands import EXAMPLES, finish, hamid, start
from tests.laboratory import Laboratory, drawn

CASES = Path(__file__).parent / "cases"
MODEL = yaml.safe_load((CASES / "ramsey-wide" / "model.yaml").read_text())
KEYWORDS = json.loads((CASES / "ramsey-wide" / "loop.json").read_text())["keywords"]
TRUTH = {"f": 7.3123, "T2": 22.0, "a": 0.85, "c": 0.51}


def laboratory(seed=0, model=MODEL, truth=TRUTH):
    return Laboratory(model, truth, np.random.default_rng(seed))


def run(learner, device, rounds=1000):
    for _ in range(rounds):
        if not learner.done:
            learner.tell(device.measure(learner.ask()))
    return learner


def off_by(value, truth):
    return abs(value.value - truth) / value.stderr


def test_it_finds_a_wide_frequency_within_its_budget_and_compiles_once():
    learner, device = Learner(MODEL, **KEYWORDS), laboratory()
    run(learner, device, 3)
    compiled = compilation.seconds
    pd.testing.assert_frame_equal(learner.ask(), learner.ask())
    while not learner.done:
        plan = learner.ask()
        assert len(plan) <= 6
        learner.tell(device.measure(plan))
    assert compilation.seconds == compiled
    told = learner.data
    assert 0.999e6 < (told["shots"] * (told["t"] + 20)).sum() == pytest.approx(learner.spent)
    assert (learner.stopped, learner.spent <= 1e6) == ("budget", True)
    found = learner.result()
    assert (found.status, found.warnings) == ("ok", [])
    assert off_by(found.parameters["f"], TRUTH["f"]) < 4
    # All shots at the best time, where one has the information (2π t a e^(−t/T2))².
    t = np.linspace(1, 60, 600)
    limit = (1e6 / (t + 20) * (2 * np.pi * t * 0.85 * np.exp(-t / 22)) ** 2).max() ** -0.5
    assert limit * 0.85 < found.parameters["f"].stderr < limit * 1.35
    with pytest.raises(InputError, match=r"done \(budget\)"):
        learner.ask()


def test_it_stops_at_a_precision():
    learner = run(Learner(MODEL, **KEYWORDS | {"precision": {"f": 1e-3}}), laboratory(1))
    assert learner.stopped == "precision"
    assert 0.6e-3 < learner.estimates["f"].stderr <= 1e-3


def test_a_jump_is_named_and_the_loop_widens_again():
    learner, device = Learner(MODEL, **KEYWORDS), laboratory(2)
    run(learner, device, 9)
    device.values["f"] = 2.2
    run(learner, device)
    assert "the device has jumped" in learner.warnings[0]
    assert off_by(learner.estimates["f"], 2.2) < 4


def test_it_takes_late_partial_and_unasked_rows_and_refuses_a_bad_batch_whole():
    learner, device = Learner(MODEL, **KEYWORDS), laboratory(3)
    late = device.measure(run(learner, device, 3).ask())
    learner.tell(late[:2])
    run(learner, device, 2).tell(late[2:])
    before, good = (learner.spent, learner.ask().to_dict(), learner.estimates), late[:2]
    for bad, words in (
        (good.assign(value=[0.5, 7]), "give their mean"),
        (good.assign(channel=["p", "q"]), "no channel"),
        (good.drop(columns="shots"), "columns channel, t, shots and value"),
        (good.assign(shots=[10, -1]), "shots"),
    ):
        with pytest.raises(InputError, match=words):
            learner.tell(bad)
    assert (learner.spent, learner.ask().to_dict(), learner.estimates) == before
    own = pd.DataFrame({"channel": "p", "t": 0.0437 * np.arange(1, 7) ** 2, "shots": 500})
    learner.tell(device.measure(own))
    assert learner.estimates["f"].stderr < min(0.02, before[2]["f"].stderr)
    assert off_by(run(learner, device).estimates["f"], TRUTH["f"]) < 4


def test_it_resumes_from_its_folder(tmp_path):
    first = run(Learner(MODEL, **KEYWORDS, folder=tmp_path), laboratory(4), 5)
    for again in (Learner.resume(tmp_path), Learner(MODEL, **KEYWORDS, folder=tmp_path)):
        assert (again.round, again.spent, again.estimates) == (5, first.spent, first.estimates)
        pd.testing.assert_frame_equal(again.ask(), first.ask())
    with pytest.raises(InputError, match="another `budget`"):
        Learner(MODEL, **KEYWORDS | {"budget": 2e6}, folder=tmp_path)
    (tmp_path / "batch-0002.csv").unlink()
    with pytest.raises(InputError, match="lacks its batch 2"):
        Learner.resume(tmp_path)


def test_a_stored_learner_of_version_1_goes_on(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "release" / "learner-v1", tmp_path / "learner")
    learner = Learner.resume(tmp_path / "learner")
    assert learner.round == 8
    assert off_by(run(learner, laboratory(5)).estimates["f"], TRUTH["f"]) < 4


@pytest.mark.parametrize(
    ("model", "keywords", "words"),
    [
        (MODEL, {}, "give a budget"),
        (MODEL, {"budget": 5}, "too small"),
        (MODEL, {"shots": 100, "policy": "rpf"}, "did you mean 'rpe'"),
        (MODEL, {"shots": 100, "policy": dict}, "no subclass"),
        (MODEL, {"shots": 100, "drift": {"g": 1}}, "no parameter"),
        (
            MODEL | {"parameters": MODEL["parameters"] | {"f": {"value": 1}}},
            {"shots": 100},
            "give f a `min`",
        ),
    ],
)
def test_bad_arguments_are_named(model, keywords, words):
    with pytest.raises(InputError, match=words):
        Learner(model, **keywords)


@pytest.mark.slow
def test_a_wrong_model_is_not_ok():
    beating = MODEL | {"qubits": 2, "hamiltonian": {"Z1": "pi*f", "Z1 Z2": 0.35}}
    beating["experiments"] = [MODEL["experiments"][0] | {"state": "x+ x+"}]
    assert run(Learner(MODEL, **KEYWORDS), laboratory(6, beating)).result().status != "ok"


@pytest.mark.slow
def test_it_tracks_a_drifting_frequency_with_honest_errors():
    keywords = KEYWORDS | {"budget": 6e6, "rounds": 150, "drift": {"f": 1e-3}}
    learner, device, scores = Learner(MODEL, **keywords), laboratory(7), []
    while not learner.done:
        device.values["f"] += 1e-3 * device.rng.normal()
        learner.tell(device.measure(learner.ask()))
        scores.append(off_by(learner.estimates["f"], device.values["f"]))
    assert 0.8 < np.sqrt(np.mean(np.square(scores[20:]))) < 1.2
    found = learner.result()
    assert (found.status, found.parameters["f"].stderr < 1.2e-3) == ("ok", True)
    assert off_by(found.parameters["f"], device.values["f"]) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["coherent", "cross-resonance-wide", "paper-chain-long", "chevron"]
)
def test_other_models_are_learnt(name):
    folder = CASES / name if name != "chevron" else CASES.parents[1] / "plans" / "cases" / name
    model, rng = yaml.safe_load((folder / "model.yaml").read_text()), np.random.default_rng(0)
    keywords = {"shots": 30_000, "rounds": 10}
    if name != "chevron":
        keywords = json.loads((folder / "loop.json").read_text())["keywords"]
    truth = drawn(model, rng)
    found = run(Learner(model, **keywords), Laboratory(model, truth, rng)).result()
    assert found.status == "ok"
    assert max(off_by(own, truth[key]) for key, own in found.parameters.items()) < 4


@pytest.mark.slow
def test_the_command_is_the_same_loop_from_any_language(tmp_path):
    (tmp_path / "m.yaml").write_text(json.dumps(MODEL))
    device, told = laboratory(8), []
    for number in range(7):
        words = ["design", "m.yaml", "--budget", 3000 * 2**number, "--points", 6, "--target", "f"]
        if told:
            pd.concat(told).to_csv(tmp_path / "so-far.csv", index=False)
        hamid(*words, "--data", "so-far.csv", "--out", "plan.csv", cwd=tmp_path)
        told.append(device.measure(pd.read_csv(tmp_path / "plan.csv")))
    f = hamid_jax.identify(pd.concat(told), MODEL).parameters["f"]
    assert (off_by(f, TRUTH["f"]) < 4, f.stderr < 1.5e-3) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["learn_ten_qubits", "learn_with_qiskit"])
def test_the_examples_find_their_devices(name, tmp_path):
    last = finish(start(python=[EXAMPLES / f"{name}.py"], cwd=tmp_path))[0].splitlines()[-1]
    status, _, worst = last.partition("; the worst value is off by ")
    assert (status, float(worst.split()[0]) < 4) == ("ok", True)


@pytest.mark.slow
def test_a_mirror_does_not_hold_it_up_and_what_no_row_fixes_stalls_it():
    parameters = {"f": {"min": -10, "max": 10}, "T2": {"min": 5, "max": 50}}
    model = MODEL | {"parameters": MODEL["parameters"] | parameters}
    learner = run(Learner(model, precision={"f": 1e-3}), laboratory(9))
    assert (learner.stopped, learner.spent < 3e5) == ("precision", True)
    assert learner.result().status == "ambiguous"
    model["parameters"]["g"], model["hamiltonian"] = {"min": 0, "max": 1}, {"Z1": "pi*(f + g)"}
    truth = TRUTH | {"g": 0.5}
    assert (
        run(Learner(model, precision={"g": 0.01}), laboratory(9, model, truth)).stopped == "stalled"
    )


@pytest.mark.slow
def test_numbers_of_repeats_are_learnt_too():
    path = Path(hamid_jax.__file__).parent / "templates" / "amplification.yaml"
    model = yaml.safe_load(path.read_text()) | {"controls": {"t": {"max": 200, "step": 1}}}
    for own in model["parameters"].values():
        own["min"], own["max"] = sorted([0.5 * own["value"], 1.04 * own["value"]])
    learner = Learner(model, shots=20_000, rounds=8)
    while not learner.done:
        learner.tell(hamid_jax.simulate(model, plan=learner.ask(), seed=learner.round))
    found = learner.result()
    assert found.status == "ok"
    assert (
        max(off_by(own, model["parameters"][n]["value"]) for n, own in found.parameters.items()) < 4
    )
