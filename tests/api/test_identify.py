import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import yaml

from bench import random_models
from bench.workload import chain
from hamid_jax import InputError, identify, simulate
from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.api.identification import Value
from hamid_jax.io.record import Trace
from hamid_jax.model.builtin import xx
from tests.commands import EXAMPLES
from tests.oracles import qutip_trace, values_of

RAMSEY = yaml.safe_load((EXAMPLES / "ramsey.yaml").read_text())


def assert_true(found, document, status="ok"):
    assert found.status == status
    for name, value in values_of(document).items():
        assert abs(found.parameters[name].value - value) < 4 * found.parameters[name].stderr


@pytest.mark.parametrize("index", range(3))
@pytest.mark.slow
def test_random_models(index):
    verdict = random_models.judge(next(itertools.islice(random_models.small(), index, None)))
    assert verdict.found
    assert verdict.listed


@pytest.mark.slow
def test_two_qubits_fit_a_three_qubit_trace_poorly():
    work = chain(3)
    assert identify(work.traces(0.05, 1)[0], xx(2), dt=work.times[1]).status == "poor_fit"


@pytest.mark.parametrize("level", [0.0, 0.05], ids=["constant", "noise"])
def test_a_trace_without_dynamics_gives_no_confident_answer(level):
    trace = 0.5 + level * np.random.default_rng(0).normal(size=300)
    found = identify(trace, RAMSEY, dt=42.0)
    assert found.status != "ok"
    assert "f" not in found.parameters


def test_the_stated_values_play_no_part():
    trace, blank = simulate(RAMSEY, sigma=0.02), json.loads(json.dumps(RAMSEY))
    for entry in blank["parameters"].values():
        del entry["value"]
    assert identify(trace, blank).to_dict() == identify(trace, RAMSEY).to_dict()


@pytest.mark.newest
def test_the_unit_of_time_does_not_matter():
    trace = simulate(RAMSEY, sigma=0.02)
    usual, seconds = (identify(trace.assign(t=trace.t * k), RAMSEY).parameters for k in (1, 1e-9))
    assert seconds["f"].value == pytest.approx(1e9 * usual["f"].value, rel=1e-4)
    assert seconds["f"].stderr == pytest.approx(1e9 * usual["f"].stderr, rel=1e-2)


@pytest.mark.slow
def test_late_uneven_and_missing_samples():
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0.5, 20, 300))
    values = qutip_trace(xx(3), times)[:, 0] + 0.02 * rng.normal(size=300)
    values[rng.choice(300, 20)] = np.nan
    assert_true(identify(pd.DataFrame({"t": times, "SX": values}), xx(3)), xx(3))


def test_an_error_column_weights_the_fit():
    trace = simulate(RAMSEY).assign(error=np.tile([0.002, 0.2], 150))
    trace["signal"] += trace.error * np.random.default_rng(0).normal(size=300)
    weighted = identify(trace, RAMSEY, errors=["error"])
    assert_true(weighted, RAMSEY)
    assert weighted.parameters["f"].stderr < identify(trace, RAMSEY).parameters["f"].stderr / 10


def test_unbounded_signs_are_alternatives():
    document = xx(3)
    del document["parameters"]["d2"]["min"]
    found = identify(simulate(document, dt=0.0598, samples=335, sigma=0.02), document)
    assert_true(found, document, "ambiguous")
    assert [other["d2"] for other in found.alternatives] == [-found.parameters["d2"].value]


def test_a_line_near_nyquist_is_warned_of():
    found = identify(simulate(xx(3), dt=0.33, samples=335, sigma=0.02), xx(3))
    assert_true(found, xx(3))
    assert "92% of the Nyquist frequency" in found.warnings[0]


@pytest.mark.slow
def test_the_papers_estimator_reports_its_own_wider_errors():
    trace = simulate(xx(3), dt=0.0598, samples=335, sigma=0.01)
    found = identify(trace, xx(3), estimator="paper")
    assert_true(found, xx(3))
    assert found.parameters["w3"].stderr == pytest.approx(0.0409, rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimator": "mll"}, "did you mean 'ml'"), ({"dt": 1.0}, "too few samples")],
)
def test_bad_calls_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        identify(np.arange(3.0), RAMSEY, **options)


def precession(w, g=0.2, **bounds):
    return {
        "qubits": 1,
        "parameters": {"w": {"value": w, "min": 0} | bounds, "g": {"value": g, "min": 0}},
        "hamiltonian": {"Z1": "w/2"},
        "jumps": [{"operator": "Z1", "rate": "g/2"}],
        "experiments": [{"state": "x+", "measure": {"x": "X1"}}],
    }


def measured(document, times, sigma=0.02):
    clean = qutip_trace(document, times)
    return np.column_stack(
        [times, clean + sigma * np.random.default_rng(0).normal(size=clean.shape)]
    )


@pytest.mark.parametrize(
    ("document", "times"),
    [
        (precession(150, min=145, max=155), np.sort(np.random.default_rng(1).uniform(0, 10, 101))),
        (precession(6), np.r_[np.linspace(0, 10, 100), 1000]),
    ],
    ids=["random times past Nyquist", "one late baseline"],
)
@pytest.mark.slow
def test_very_uneven_times(document, times):
    assert_true(identify(measured(document, times), document), document)


def test_aliases_between_two_bounds_are_alternatives():
    document = precession(37, min=20, max=45)
    found = identify(measured(document, 0.1 * np.arange(101)), document)
    solutions = [found.parameters["w"].value, *(other["w"] for other in found.alternatives)]
    assert sorted(solutions) == pytest.approx([20 * np.pi - 37, 37], abs=0.02)


def test_a_glitch_is_pointed_out():
    trace = measured(precession(6), 0.1 * np.arange(101))
    trace[3, 1] = 5
    assert "off at time 0.3;" in " ".join(identify(trace, precession(6)).warnings)


@pytest.mark.slow
def test_columns_in_different_units_are_weighted_by_their_own_noise():
    document = precession(6)
    document["experiments"][0]["measure"]["counts"] = {"I": 5000, "Y1": 10}
    trace = measured(document, 0.1 * np.arange(101), np.array([0.02, 30]))
    found = identify(trace, document)
    assert_true(found, document)
    assert found.parameters["w"].stderr < 0.01


def test_each_gives_the_results_of_single_calls():
    traces = [simulate(RAMSEY, sigma=0.02, seed=seed) for seed in range(3)]
    for together, trace in zip(identify(traces, RAMSEY, each=True), traces, strict=True):
        alone = identify(trace, RAMSEY).parameters["f"]
        assert together.parameters["f"].value == pytest.approx(alone.value, abs=alone.stderr / 100)


@pytest.mark.slow
def test_a_line_under_the_noise_leaves_near_sites_their_small_errors():
    document = xx(6, tolerance=0.2)
    document["parameters"]["d5"] = {"value": 0.0005, "min": 0.0002, "max": 0.001}
    found = identify(simulate(document, dt=0.0598, samples=600, sigma=0.02), document)
    assert found.status == "ambiguous"
    assert found.parameters["w1"].stderr < 0.02
    assert found.parameters["w6"].stderr > 0.1
    assert "bounds say more than the data about" in " ".join(found.warnings)


def test_the_plotted_curve_follows_the_model_between_uneven_samples_and_within_each_setting():
    times = np.array([0, 0.4, 1.5, 2.0, 0.1, 1.0])
    drive = np.array([1.0, 1, 1, 1, 2, 2])
    rabi = {
        "qubits": 1,
        "parameters": {"w": {}},
        "settings": {"a": [1, 2]},
        "hamiltonian": {"X1": "0.5*w*a"},
        "experiments": [{"state": "0", "measure": {"z": "Z1"}}],
    }
    model = pickle.loads(pickle.dumps(FittedModel.exactly(rabi, np.array([3.0]))))
    trace = Trace(times, np.cos(3 * drive * times)[:, None], ("z",), settings={"a": drive})
    curve = model.curve(trace, trace.values).trace
    own = curve.settings["a"]
    np.testing.assert_allclose(curve.values[:, 0], np.cos(3 * own * curve.times), atol=1e-12)
    assert [(len(t), t[0], t[-1]) for t in (curve.times[own == 1], curve.times[own == 2])] == [
        (25, 0, 2),
        (9, 0.1, 1),
    ]


def test_no_value_is_printed_as_minus_zero():
    assert "-0 " not in str(Value(-0.0, 0.1, (-0.2, 0.2)))
    assert "-0.00 " not in str(Value(-1e-9, 0.1, (-0.2, 0.2)))


@pytest.mark.slow
def test_a_line_too_weak_for_the_singular_values_is_not_of_order_0():
    document = precession(6, 0.0)
    document["jumps"] = []
    del document["parameters"]["g"]
    found = identify(measured(document, 0.1 * np.arange(400), sigma=1.5), document)
    assert (found.status, found.order) == ("ok", 2)
