"""Simulated twins of laboratories' files, and that each warning's advice works."""

import json
import re

import numpy as np
import pytest

import hamid_jax
from tests.api.folders import assert_as_expected, identified
from tests.commands import ROOT

slow = pytest.mark.slow
FIELD = ROOT.parent / "shared" / "field"
CASES = (
    "absolute-chevron aspirin averaged-axis blockade both-populations calibration-rows "
    "correlated-iq hidden-fringe json-arrays netcdf3 periodic-delay"
)
TIMES = 0.1 * np.arange(80)


def model(measure, state="x+", hamiltonian="w/2", jumps=(), **parameters):
    return {
        "qubits": 1,
        "parameters": parameters,
        "hamiltonian": {"Z1": hamiltonian},
        "jumps": list(jumps),
        "experiments": [{"state": state, "measure": measure}],
    }


FRINGE = model({"y": "X1"}, w={"min": 0})
DECAY = model(
    {"p": {"I": "b", "N1": "a"}},
    "1",
    0,
    [{"operator": "L1", "rate": "1/T1"}],
    T1={"min": 0},
    a={},
    b={},
)


def noisy(clean, sigma=0.01, seed=0, times=TIMES):
    return np.c_[times, clean + sigma * np.random.default_rng(seed).normal(size=np.shape(clean))]


@slow
@pytest.mark.parametrize("name", CASES.split())
def test_laboratories_files(name):
    if not (FIELD / name).is_dir():
        pytest.skip("the laboratories' files are not ours to distribute")
    expected = json.loads((FIELD / name / "expected.json").read_text())
    try:
        found, _ = assert_as_expected(FIELD / name)
    except (AssertionError, KeyError):
        if not expected.get("or_flagged"):
            raise
        found = identified(
            FIELD / name, expected.get("file", "trace.csv"), *expected.get("flags", [])
        )
        assert found["status"] != "ok"
    for parameter, (low, high) in expected.get("stderr", {}).items():
        assert low <= found["parameters"][parameter]["stderr"] <= high
    assert expected.get("warns", "") in " ".join(found["warnings"])


@pytest.mark.slow
def test_a_column_that_follows_from_another_adds_nothing():
    trace = noisy(np.cos(1.3 * TIMES))
    alone = hamid_jax.identify(trace, FRINGE).parameters["w"]
    both = hamid_jax.identify(
        np.c_[trace, -trace[:, 1]], model({"y": "X1", "z": {"X1": -1}}, w={"min": 0})
    )
    assert both.status == "ok"
    assert both.parameters["w"].stderr == pytest.approx(alone.stderr, rel=0.05)


@pytest.mark.parametrize(("rows", "advice"), [(np.s_[-4:], ":-4"), (np.s_[:4], "4:")])
def test_the_rows_that_a_warning_gives_leave_calibration_out(rows, advice):
    trace = noisy(np.exp(-TIMES / 4))
    trace[rows, 1] = [0, 0, 1, 1]
    first = hamid_jax.identify(trace, DECAY)
    assert first.status != "ok"
    assert re.search(r"--rows[ =](\S*\d:?)", " ".join(first.warnings))[1] == advice
    mended = hamid_jax.identify(trace, DECAY, rows=advice)
    assert (mended.status, mended.warnings) == ("ok", [])
    assert mended.parameters["T1"].value == pytest.approx(4, rel=0.05)


def test_a_slow_decay_is_never_ok_and_far_off():
    times = np.linspace(0, 2, 80)
    traces = [noisy(np.exp(-times / 15), seed=seed, times=times) for seed in range(12)]
    for found in hamid_jax.identify(traces, DECAY, each=True):
        if found.status == "ok":
            assert abs(found.parameters["T1"].value - 15) < 6 * found.parameters["T1"].stderr
        else:
            assert found.warnings or found.unidentifiable


@pytest.mark.slow
def test_bounds_that_miss_the_value_are_blamed_and_not_the_model():
    trace = noisy(np.cos(9 * TIMES))
    found = hamid_jax.identify(trace, model({"y": "X1"}, w={"min": 0.5, "max": 3}))
    assert found.status == "poor_fit"
    assert re.match("no solution was found.*the bounds of w", found.warnings[0])
    assert hamid_jax.identify(trace, model({"y": "X1"}, w={"min": 8, "max": 10})).status == "ok"


@slow
def test_robust_mends_the_glitch_that_a_warning_names():
    trace = noisy(np.cos(1.3 * TIMES))
    trace[61, 1] += 0.8
    assert "--robust" in " ".join(hamid_jax.identify(trace, FRINGE).warnings)
    mended = hamid_jax.identify(trace, FRINGE, robust=True)
    assert (mended.status, len(mended.warnings), len(mended.glitches)) == ("ok", 1, 1)


@slow
@pytest.mark.parametrize(
    ("clean", "word", "changes"),
    [
        (np.cos(1.3 * (TIMES + 0.04)), "delay", {"delay": "x"}),
        (0.95 * np.cos(1.3 * TIMES), "contrast", {"measure": {"y": {"X1": "x"}}}),
        (np.cos(1.3 * TIMES) + 0.03, "offset", {"measure": {"y": {"X1": 1, "I": "x"}}}),
        (np.cos(1.3 * TIMES) + 0.01 * TIMES, "drift", {"measure": {"y": {"X1": 1, "I": "x*t"}}}),
        (
            np.cos(1.3 * TIMES) * np.exp(-TIMES / 30),
            "decay",
            {"measure": {"y": {"X1": "exp(-x*t)"}}},
        ),
        (
            np.cos(1.3 * TIMES) * np.exp(-((TIMES / 12) ** 2)),
            "Gaussian",
            {"measure": {"y": {"X1": "exp(-x*t^2)"}}},
        ),
    ],
)
def test_adding_what_a_warning_names_ends_it(clean, word, changes):
    warnings = hamid_jax.identify(noisy(clean), FRINGE).warnings
    assert any(word in each for each in warnings if "would improve" in each)
    mended = model({"y": "X1"}, w={"min": 0}, x={})
    mended["experiments"][0] |= changes
    found = hamid_jax.identify(noisy(clean), mended)
    assert not [each for each in found.warnings if "residual" in each or "improve" in each]
    assert found.parameters["w"].value == pytest.approx(1.3, abs=0.003)


@slow
def test_a_scan_far_from_zero_finds_its_resonance():
    chevron = {
        "qubits": 1,
        "settings": {"drive": np.linspace(4990, 5010, 15).tolist()},
        "parameters": {"f": {"value": 5001.5}, "g": {"value": 2.5, "min": 0}},
        "hamiltonian": {"Z1": "pi*(drive - f)", "X1": "2*pi*g"},
        "experiments": [{"state": "0", "measure": {"p": "N1"}}],
    }
    found = hamid_jax.identify(
        hamid_jax.simulate(chevron, dt=0.01, samples=40, sigma=0.02), chevron
    )
    assert found.status == "ok"
    assert [own.value for own in found.parameters.values()] == pytest.approx(
        [5001.5, 2.5], abs=0.05
    )


@slow
def test_noise_that_drowns_a_line_is_seldom_ok_and_wrong(tmp_path):
    table = hamid_jax.sweep(tmp_path, estimator="ml", n=2, sigma=0.4, trials=4000, figures=False)
    assert table["wrong_ok"].max() <= 4


@slow
def test_short_runs_of_a_right_model_are_no_poor_fit(tmp_path):
    keys = {"model": "lattice", "n": 4, "sigma": 0.02, "dt": 0.1, "samples": [8, 11]}
    table = hamid_jax.sweep(tmp_path, estimator="ml", trials=1000, figures=False, **keys)
    assert sum(map(int, re.findall(r"poor_fit: (\d+)", " ".join(set(table["statuses"]))))) <= 2
