"""The commands on sequences and averages."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

import hamid_jax
from bench.random_pulses import random_pulses
from hamid_jax.io.measured import Assumed, read_measured
from hamid_jax.model.builtin import xx
from hamid_jax.model.model import load_model
from tests.api.folders import identified
from tests.api.test_field import FRINGE, TIMES, noisy
from tests.commands import ROOT
from tests.oracles import values_of
from tests.sequences import sequence_trace

slow = pytest.mark.slow
PULSES = ROOT.parent / "shared" / "pulses"
CASES = (
    "amplitude-rabi bell-pair distorted-chevron nitrogen-xy powder ramsey-and-echo repeated-gate "
    "thermal-sideband two-carbons"
)
TEMPLATES = ROOT / "hamid_jax" / "templates"


@slow
@pytest.mark.parametrize("name", CASES.split())
def test_laboratories_sequences(name):
    if not (PULSES / name).is_dir():
        pytest.skip("the laboratories' files are not ours to distribute")
    expected = json.loads((PULSES / name / "expected.json").read_text())
    files = np.atleast_1d(expected.get("file", "trace.csv")).tolist()
    found = identified(PULSES / name, *files, *expected.get("flags", []))
    best = {name: own["value"] for name, own in found["parameters"].items()}
    assert any(
        all(abs(each[n] - e["value"]) <= e["tolerance"] for n, e in expected["parameters"].items())
        for each in (best, *found["alternatives"])
    )
    assert found["residual_rms"] <= expected.get("most_rms", np.inf)
    assert found["status"] == {"nitrogen-xy": "poor_fit", "two-carbons": "ambiguous"}.get(
        name, "ok"
    )


@slow
def test_a_decoupling_scan_lists_each_order_of_three_nuclei():
    nuclei = np.array([[-0.036, 0.027], [0.082, 0.045], [0.02, 0.06]])
    document = yaml.safe_load((TEMPLATES / "cpmg.yaml").read_text())
    document |= {"qubits": 4, "hamiltonian": {}, "parameters": {"contrast": {"value": 0.45}}}
    for site, (along, across) in enumerate(nuclei.tolist(), start=2):
        document["parameters"][f"A{site}"] = {"value": along, "min": -0.15, "max": 0.15}
        document["parameters"][f"B{site}"] = {"value": across, "min": 0, "max": 0.1}
        document["hamiltonian"] |= {
            f"Z{site}": "pi*0.432",
            f"N1 Z{site}": f"pi*A{site}",
            f"N1 X{site}": f"pi*B{site}",
        }
    document["experiments"][0]["state"] = "x+ mixed ..."
    document["experiments"][0]["sequence"][0]["repeat"] = 16
    data = hamid_jax.simulate(document, times=np.arange(4, 12, 0.02), sigma=0.02)
    found = hamid_jax.identify(data, document)
    assert found.status == "ambiguous"
    best, orders = {name: own.value for name, own in found.parameters.items()}, set()
    for each in (best, *found.alternatives):
        pairs = np.array([[each[f"A{site}"], each[f"B{site}"]] for site in (2, 3, 4)])
        order = np.abs(pairs[:, :1] - nuclei[:, 0]).argmin(axis=1)
        np.testing.assert_allclose(pairs, nuclei[order], atol=0.004)
        orders.add(tuple(order))
    assert orders == set(itertools.permutations(range(3)))


def test_a_train_of_pulses_is_fitted_with_no_start(tmp_path):
    kind, document, times = random_pulses(12)
    assert kind == "amplified errors"
    data = noisy(sequence_trace(document, times), times=times[:, None])
    found = hamid_jax.identify(data, document, effort="quick")
    assert found.status == "ok"
    for name, value in values_of(document).items():
        assert abs(found.parameters[name].value - value) < 4 * found.parameters[name].stderr
    assert len(found.plot(tmp_path / "fit.png").axes) > 1
    with pytest.raises(hamid_jax.InputError, match="needs one constant generator"):
        hamid_jax.identify(data, document, estimator="paper", effort="quick")


@slow
def test_check_gives_bounds_and_no_nyquist_limit():
    found = hamid_jax.check(TEMPLATES / "amplification.yaml", dt=2, samples=40)
    assert (found.nyquist_dt, found.accessible_set, found.unidentifiable) == (None, None, [])
    assert found.recommended.dt == 1
    assert 0 < found.planned.bound["excess"] < 1e-3
    assert "order" not in str(found)


@slow
def test_check_sees_that_an_echo_hides_the_detuning():
    steps = [{"wait": "t/2"}, {"rotate": "X1", "angle": "pi"}, {"wait": "t/2"}]
    document = {
        "qubits": 1,
        "parameters": {"w": {"value": 1.0}, "g": {"value": 0.1, "min": 0}},
        "hamiltonian": {"Z1": "w/2"},
        "jumps": [{"operator": "Z1", "rate": "g"}],
        "experiments": [{"state": "x+", "sequence": steps, "measure": {"x": "X1"}}],
    }
    assert hamid_jax.check(document).unidentifiable == ["w"]


@slow
def test_a_spread_is_named_and_its_cure_works():
    trace = noisy(np.cos(1.3 * TIMES) * np.exp(-((0.08 * TIMES) ** 2) / 2))
    warnings = hamid_jax.identify(trace, FRINGE).warnings
    named = re.search(r"a spread from shot to shot \(spread = (\S+)", " ".join(warnings))
    assert float(named[1]) == pytest.approx(0.08, rel=0.05)
    mended = FRINGE | {
        "parameters": {"w": {"min": 0}, "spread": {"min": 0}},
        "average": {"d": {"normal": [0, "spread"]}},
        "hamiltonian": {"Z1": "(w + d)/2"},
    }
    found = hamid_jax.identify(trace, mended)
    assert (found.status, found.warnings) == ("ok", [])
    assert found.parameters["spread"].value == pytest.approx(0.08, rel=0.05)


@slow
@pytest.mark.parametrize(
    ("defect", "keys"),
    [
        ({"name": "ramp", "size": 0.2}, {"n": 1}),
        ({"name": "spread", "size": 0.1}, {"n": 1}),
        (
            {"name": "pulse_angle", "size": 0.15, "min": 0},  # this train hides the sign
            {"model": "sensor", "n": 2, "dt": 0.1, "samples": 64},
        ),
    ],
)
def test_a_control_error_is_noticed_and_can_be_fitted(defect, keys, tmp_path):
    keys = keys | {"estimator": "ml", "sigma": 0.005, "trials": 32, "figures": False}
    table = hamid_jax.sweep(tmp_path, defect=defect | {"fit": [False, True]}, **keys)
    ignored, fitted = (table[table["defect.fit"] == each] for each in (False, True))
    assert (ignored["flagged"] > 24).all()
    assert (fitted["wrong_ok"] == 0).all()
    assert fitted["rmse_over_crb"].between(0.6, 1.4).all()


@slow
@pytest.mark.parametrize("ramp", ["min(clock/r, 1)", "(1 - exp(-clock/r))"])
def test_a_chain_that_is_switched_on_slowly_is_found_without_bounds(ramp):
    document = xx(4, disorder=0.1)
    document["parameters"]["r"] = {"value": 0.1, "min": 0}
    terms = document["hamiltonian"].items()
    document["hamiltonian"] = {p: f"{c}*{ramp}" if " " in p else c for p, c in terms}
    data = hamid_jax.simulate(document, dt=0.15, samples=128, sigma=0.003)
    found = hamid_jax.identify(data, document, effort="quick")
    assert (found.status, found.routes) == ("ok", ["undisturbed"])
    for name, value in values_of(document).items():
        assert abs(found.parameters[name].value - value) < 4 * found.parameters[name].stderr


@slow
def test_a_programme_on_whole_states_is_fitted():
    document = yaml.safe_load((TEMPLATES / "rydberg-ramp.yaml").read_text()) | {"qubits": 7}
    data = hamid_jax.simulate(document, times=np.linspace(0.2, 3, 15), shots=500)
    found = hamid_jax.identify(data, document, shots=500, effort="quick")
    assert (found.status, found.method.name) == ("ok", "whole kets")
    for name, value in values_of(document).items():
        assert abs(found.parameters[name].value - value) < 4 * found.parameters[name].stderr


def test_a_long_table_gets_the_sequence_of_its_own_state_and_setting():
    def experiment(state, k, waits):
        steps, measure = [{"wait": "t"}] * waits, {f"z{waits}": "Z1"}
        return {"state": state, "settings": {"k": k}, "sequence": steps, "measure": measure}

    model = load_model(
        FRINGE
        | {
            "settings": ["k"],
            "experiments": [*map(experiment, ["1", "z+", "0"], [0, 0, 1], [1, 2, 3])],
        }
    )

    def waits(*ks):
        table = pd.DataFrame({"t": TIMES, "k": np.resize(ks, len(TIMES)), "value": np.cos(TIMES)})
        reading = dict.fromkeys(["time", "dt", "errors", "columns", "rows"])
        found = read_measured(
            table.assign(state="0", observable="Z1"), model, reading, Assumed(), None
        )
        return len(found.document["experiments"][0]["sequence"])

    assert (waits(0), waits(1)) == (2, 3)
    with pytest.raises(hamid_jax.InputError, match="fits several experiments"):
        waits(0, 1)


@slow
def test_check_leaves_out_the_samples_that_it_made_up_and_a_sequence_forbids():
    shaped = {"wait": "t - 0.02", "drive": {"X1": "w*sin(pi*s/t)"}}
    steps = [shaped, {"repeat": "n", "steps": [{"wait": "5 - t"}]}]
    document = FRINGE | {"settings": ["n"], "parameters": {"w": {"value": 1.0, "min": 0}}}
    document["experiments"] = [{"state": "0", "sequence": steps, "measure": {"z": "Z1"}}]
    assert hamid_jax.check(document).identifiable == ["w"]
