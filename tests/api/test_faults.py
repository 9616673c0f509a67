"""Kinds of wrong values that could pass for `ok`. `faults/README.md` has the folders."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import hamid_jax
from bench.verdicts import ROUTES, model_of, with_values
from hamid_jax.model.defects.delay import delay
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from tests.api.folders import identified
from tests.commands import ROOT

FAULTS = ROOT / "tests" / "faults"
QUICK = ("alias", "correlated-in-time", "late-start", "stated-errors")
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(folder.name, marks=() if folder.name in QUICK else slow)
        for folder in sorted(FAULTS.iterdir())
        if (folder / "expected.json").exists()
    ],
)
def test_a_case_comes_out_right(name):
    expected = json.loads((FAULTS / name / "expected.json").read_text())
    files = np.atleast_1d(expected.get("file", "trace.csv")).tolist()
    found = identified(FAULTS / name, *files, *expected.get("flags", []))
    solutions = [{name: own["value"] for name, own in found["parameters"].items()}]
    solutions += [] if expected.get("best_only") else found["alternatives"]
    wanted = expected["parameters"].items()
    assert any(all(abs(s[n] - e["value"]) <= e["tolerance"] for n, e in wanted) for s in solutions)
    for parameter, (least, most) in expected.get("stderr", {}).items():
        assert least <= found["parameters"][parameter]["stderr"] <= most
    assert found["status"] in expected.get("status", [found["status"]])
    assert expected.get("warns", "") in " ".join(found["warnings"])
    assert found["residual_rms"] <= expected.get("most_rms", np.inf)
    if "warns" in expected or name == "periodic-beta":
        assert found["status"] != "ok"


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("all-pairs", "near neighbours"),
        ("nested-repeat", "fewer repeats"),
        pytest.param("weight8", "lower the candidates' weight", marks=slow),
    ],
)
def test_too_much_work_is_refused(name, cure):
    with pytest.raises(hamid_jax.InputError, match=cure):
        hamid_jax.check(FAULTS / "files" / f"{name}.yaml")


def test_a_row_of_garbage_is_named_with_and_without_robust():
    given = (FAULTS / "garbage-row" / "trace.csv.gz", FAULTS / "garbage-row" / "model.yaml")
    assert "state 'y- 1 0' at t = 1 " in " ".join(hamid_jax.identify(*given, robust=True).warnings)
    plain = hamid_jax.identify(*given, effort="quick")
    assert (plain.status, "--robust" in " ".join(plain.warnings)) == ("poor_fit", True)


@slow
def test_inverted_bits_are_named():
    counts = pd.read_csv(FAULTS / "alias" / "trace.csv.gz", dtype={"outcome": str})
    counts["outcome"] = counts["outcome"].str.translate(str.maketrans("01", "10"))
    found = hamid_jax.identify(counts, FAULTS / "late-start" / "model.yaml", effort="quick")
    assert (found.status, "bits inverted" in found.warnings[0]) == ("poor_fit", True)


def test_one_bad_trace_of_a_batch_fails_alone():
    folder = FAULTS / "correlated-in-time"
    good = pd.read_csv(folder / "trace.csv")
    fits = hamid_jax.identify([good, good.assign(signal=np.nan)], folder / "model.yaml", each=True)
    assert [fit.status for fit in fits] == ["ok", "bad_input"]
    assert "trace 2 of 2" in str(fits[1])
    with pytest.raises(hamid_jax.InputError, match="no fit"):
        fits[1].plot()


def test_absolute_errors_are_those_of_scipy():
    folder = FAULTS / "stated-errors"
    table = pd.read_csv(folder / "trace.csv")
    table["err"] *= 2  # far more than the values scatter

    def decay(t, lifetime, contrast, floor):
        return floor + contrast * np.exp(-t / lifetime)

    covariance = curve_fit(decay, table["t"], table["signal"], [50, 1, 0], table["err"], True)[1]
    given = {"trace": table, "model": folder / "model.yaml", "errors": ["err"]}
    found = hamid_jax.identify(**given, absolute_errors=True)
    assert found.parameters["contrast"].stderr == pytest.approx(covariance[1, 1] ** 0.5, rel=0.05)
    assert "--absolute-errors" in " ".join(hamid_jax.identify(**given).warnings)
    with pytest.raises(hamid_jax.InputError, match="needs the errors"):
        hamid_jax.identify(table, folder / "model.yaml", absolute_errors=True)


@slow
def test_a_resonance_is_sought_along_its_scan():
    frequency = 9.41e9 + 0.5e6 * np.arange(40)
    detuning, rabi, length = frequency - 9.4173e9, 2.5e6, 1.9e-7
    rate = np.hypot(rabi, detuning)
    signal = 0.1 + 0.6 * (rabi / rate * np.sin(np.pi * rate * length)) ** 2
    signal += 0.01 * np.random.default_rng(0).normal(size=len(signal))
    model = {
        "qubits": 1,
        "parameters": {"f0": {}, "tau": {"min": 0}, "f": {"min": 0}, "a": {"min": 0}, "b": {}},
        "experiments": [
            {
                "state": "0",
                "sequence": [{"wait": "tau", "drive": {"X1": "pi*f", "Z1": "pi*(t - f0)"}}],
                "measure": {"signal": {"I": "b", "N1": "a"}},
            }
        ],
    }
    found = hamid_jax.identify(np.c_[frequency, signal], model)
    assert found.parameters["f0"].value == pytest.approx(9.4173e9, abs=1e5)


def _readout(document, size):
    return document | {"readout": {"flip0": 0, "flip1": size}}


@slow
@pytest.mark.parametrize(("qubits", "bitstrings"), [(2, False), (4, True), (9, True), (10, False)])
@pytest.mark.parametrize(
    ("defect", "word"),
    [(delay, "a delay"), (preparation, "preparation"), (_readout, "readout"), (dephasing, "decay")],
)
def test_every_route_names_what_the_model_lacks(qubits, bitstrings, defect, word):
    if qubits > 8 and defect in (preparation, dephasing) and bitstrings:
        qubits = 6  # bitstrings are drawn from whole density matrices
    document = xxz(qubits, disorder=0.3, states=4, bitstrings=bitstrings)
    data = hamid_jax.simulate(defect(document, "0.02"), dt=0.15, samples=7, shots=20_000)
    found = hamid_jax.identify(data, document, shots=None if bitstrings else 20_000, effort="quick")
    assert found.status == "poor_fit"
    assert any(word in each and "; add " in each for each in found.warnings)


@slow
@pytest.mark.parametrize("qubits", [2, 4, 9])
def test_every_route_lists_an_alias_within_the_bounds(qubits):
    document = xxz(qubits, disorder=0.3, states=3)
    truth = {p.name: p.value for p in load_model(document).parameters}
    for name, entry in document["parameters"].items():
        entry |= {"min": -2, "max": 20} if name.startswith("h") else {"min": 0, "max": 1}
    data = hamid_jax.simulate(document, dt=0.2, samples=8, shots=2000)
    found = hamid_jax.identify(data, document, shots=2000, effort="quick")
    fields = [found.parameters["h_1"].value, *(each["h_1"] for each in found.alternatives)]
    assert found.status == "ambiguous"
    np.testing.assert_allclose(sorted(fields), truth["h_1"] + np.array([0, np.pi / 0.2]), atol=0.05)


@slow
@pytest.mark.parametrize("shots", [1000, None])
def test_a_quick_search_does_not_take_a_wrong_minimum_of_short_runs_for_noise(shots):
    document = model_of(ROUTES["means"], "a right model")
    truth = {"h_1": 0.748, "h_2": -0.456, "J_1_2": 0.642, "U_1_2": 0.347}
    times = 0.2 * np.arange(1, 17)
    traces = [
        hamid_jax.simulate(with_values(document, truth), times=times, shots=1000, seed=k)
        for k in range(8)
    ]
    fits = hamid_jax.identify(traces, document, shots=shots, each=True, effort="quick")
    assert [fit.parameters["U_1_2"].value for fit in fits] == pytest.approx([0.347] * 8, abs=0.01)
