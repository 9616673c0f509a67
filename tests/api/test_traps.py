"""Input that invites a confident wrong answer."""

import itertools
import re

import numpy as np
import pytest
import scipy.optimize
import yaml

from hamid_jax import check, identify
from tests.api.folders import CASES, identified
from tests.oracles import qutip_trace

TRAPS = CASES / "traps"
NOISE = np.random.default_rng(0).normal(size=200)


def test_floored_errors_do_not_give_a_few_samples_all_the_weight():
    found = identified(TRAPS / "floored-errors", "trace.csv", "--errors", "err")
    assert found["parameters"]["f"]["value"] == pytest.approx(1.3, abs=0.01)
    assert "--shots" in " ".join(found["warnings"])


@pytest.mark.slow
def test_an_unmodelled_delay_is_named_with_its_effect():
    (warning,) = (w for w in identified(TRAPS / "unmodelled-delay")["warnings"] if "delay" in w)
    assert float(re.search(r"ZX to (\S+)", warning)[1]) == pytest.approx(-0.8, abs=0.012)


def test_a_gaussian_decay_that_is_fitted_as_an_exponential_is_named():
    document = {
        "qubits": 1,
        "parameters": {"f": {"min": 0}, "rate": {"min": 0}, "offset": {}, "a": {}, "b": {}},
        "hamiltonian": {"Z1": "pi*f"},
        "jumps": [{"operator": "Z1", "rate": "rate/2"}],
        "experiments": [{"state": "x+", "measure": {"y": {"I": "offset", "X1": "a", "Y1": "b"}}}],
    }
    t = 0.02 * np.arange(80)
    y = 0.5 + 0.3 * np.cos(25 * t) * np.exp(-((t / 0.7) ** 2)) + 0.02 * NOISE[:80]
    (warning,) = (w for w in identify(np.c_[t, y], document).warnings if "Gaussian" in w)
    assert float(re.search(r"= (\S+) ±", warning)[1]) == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("flags", [[], ["--shots", "1000"]])
def test_log_spaced_times(flags):
    found = identified(TRAPS / "log-times", "trace.csv", *flags)
    rate = found["parameters"]["rate"]
    assert abs(rate["value"] - 22_222) < 3 * rate["stderr"]


def test_three_decays_have_exactly_their_permutations():
    sites = (1, 2, 3)
    document = {
        "qubits": 3,
        "parameters": {f"a{k}": {} for k in sites} | {f"g{k}": {"min": 0} for k in sites},
        "jumps": [{"operator": f"Z{k}", "rate": f"g{k}/2"} for k in sites],
        "experiments": [{"state": "x+ x+ x+", "measure": {"y": {f"X{k}": f"a{k}" for k in sites}}}],
    }
    t = 0.05 * np.arange(24)
    y = np.exp(-np.outer(t, [0.8, 3.1, 6.0])) @ [0.2, 0.9, 1.4] + 2e-5 * NOISE[:24]
    found = identify(np.c_[t, y], document)
    best = [found.parameters[f"g{k}"].value for k in sites]
    others = sorted([round(each[f"g{k}"], 2) for k in sites] for each in found.alternatives)
    np.testing.assert_allclose(
        others, sorted(list(itertools.permutations(np.round(best, 2)))[1:]), atol=0.011
    )


def test_six_points_give_a_lopsided_interval_and_not_a_refusal():
    document = {
        "qubits": 1,
        "parameters": {"top": {}, "rate": {"min": 0}},
        "jumps": [{"operator": "L1", "rate": "rate"}],
        "experiments": [{"state": "1", "measure": {"y": {"I": "top/2", "Z1": "top/2"}}}],
    }
    t, y = np.array([1.0, 2, 4, 6, 8, 11]), np.array([47.0, 64, 80, 98, 101, 107])
    values, covariance = scipy.optimize.curve_fit(
        lambda t, top, rate: top * (1 - np.exp(-rate * t)), t, y, [100, 1]
    )
    rate = identify(np.c_[t, y], document).parameters["rate"]
    assert (rate.value, rate.stderr) == pytest.approx(
        (values[1], covariance[1, 1] ** 0.5), rel=0.01
    )
    assert rate.interval[1] - rate.value > 1.15 * (rate.value - rate.interval[0])


@pytest.mark.slow
def test_a_difference_is_reported_although_its_parts_are_lost():
    found = identified(TRAPS / "only-a-difference")
    assert {"w1", "w2"} <= set(found["unidentifiable"])
    gap = found["derived"]["gap_squared"]
    assert abs(gap["value"] - 1.21) < 4 * gap["stderr"] < 0.2


def test_check_finds_and_proves_the_other_solutions():
    found = check(path := TRAPS / "three-solutions" / "model.yaml")
    points = sorted(
        [each[n] for n in ("w1", "w2", "w3", "J1", "J2")] for each in found.alternatives
    )
    expected = [[1.80, 4.44, 5.82, 4.11, 2.33], [3.53, 6.16, 5.30, 2.77, 1.94]]
    np.testing.assert_allclose(points, expected, atol=0.015)
    document, times = yaml.safe_load(path.read_text()), 0.3 * np.arange(10)
    for other in found.alternatives:
        np.testing.assert_allclose(
            qutip_trace(document, times, other), qutip_trace(document, times), atol=1e-6
        )
    assert found.alternatives_complete


def test_check_finds_the_conjugation_of_the_hamiltonian():
    real = ["hIX", "hIZ", "hXI", "hXX", "hXZ", "hYY", "hZI", "hZX", "hZZ"]
    assert real in check(TRAPS / "hidden-sign" / "model.yaml").sign_ambiguities
