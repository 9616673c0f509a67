"""`identify`, `check` and `simulate` on interacting devices, bitstrings and candidates."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hamid_jax
from hamid_jax import limits
from hamid_jax.fit.effort import effort_of
from hamid_jax.fit.solvers import solver_for
from hamid_jax.fit.verdict import status_of
from hamid_jax.model.interacting import ions, xxz
from hamid_jax.model.model import load_model
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.task import tasks_named
from tests.commands import hamid

slow = pytest.mark.slow
BASES = ["".join(each) for each in itertools.product("XYZ", repeat=3)]
STATES = [each["state"] for each in xxz(3, states=6)["experiments"]]
TERMS = {"Z1": 0.7, "X2": -0.4, "X1 Y2": 0.5, "Z2 Z3": 0.6, "Y3": 0.3}
DEVICE = {
    "qubits": 3,
    "parameters": {"a": {"value": 1}},
    "hamiltonian": {term: f"{x}*a" for term, x in TERMS.items()},
}
UNKNOWN = {"qubits": 3, "graph": "chain", "candidates": {"weight": 2}}


def counts_of(device, shots=100, bases=BASES, states=STATES, seed=0):
    experiments = [{"state": state, "bases": bases} for state in states]
    return hamid_jax.simulate(
        device | {"experiments": experiments}, dt=0.25, samples=7, shots=shots, seed=seed
    )


def bare(document):
    return {key: entry for key, entry in document.items() if key != "experiments"}


def scores(found, truth):
    values = found.parameters | found.terms
    return np.array([(values[name].value - x) / values[name].stderr for name, x in truth.items()])


def truth_of(document):
    return {p.name: p.value for p in load_model(document).parameters}


@pytest.fixture(scope="module")
def found():
    return hamid_jax.identify(counts_of(DEVICE), UNKNOWN)


def test_bitstrings_give_the_terms_and_limits_on_the_rest(found):
    assert (found.status, set(found.terms)) == ("ok", set(TERMS))
    (note,) = found.warnings  # one of the states was drawn twice
    assert "rows repeat others" in note
    assert np.abs(scores(found, TERMS)).max() < 4
    assert len(found.limits) == 27 - len(TERMS)
    assert all(0 < limit < 0.03 for limit in found.limits.values())
    assert json.loads(json.dumps(found.to_dict()))["terms"]["Z1"].keys() == {
        "value",
        "stderr",
        "interval",
    }


def test_a_result_is_a_frame_a_page_and_a_figure(found):
    frame = found.to_frame()
    assert list(frame.index) == list(found.terms)
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), frame["stderr"])
    assert "X1 Y2" in found._repr_html_()
    figure = Figure()
    assert found.plot(figure) is figure
    assert {"Z", "X Y", "Z Z"} <= {ax.get_title() for ax in figure.axes}


def test_a_written_model_is_ready_for_the_other_commands(found, tmp_path):
    found.write_model(path := tmp_path / "device.yaml")
    assert truth_of(path)["c_X1_Y2"] == found.terms["X1 Y2"].value
    assert set(hamid_jax.simulate(path, shots=5)["basis"]) == set(BASES)


@slow
def test_from_a_file_to_a_sweep_of_that_device(tmp_path):
    counts_of(DEVICE).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "unknown.yaml").write_text(json.dumps(UNKNOWN))
    identify = ["identify", "counts.csv", "--model", "unknown.yaml", "--write-model", "device.yaml"]
    assert "terms, 5 of 27" in hamid(*identify, "--plot", "fit.png", cwd=tmp_path)[0]
    assert "--force" in hamid(*identify, cwd=tmp_path, status=2)[1]
    assert "whole kets, exact" in hamid("check", "device.yaml", "--shots", 1200, cwd=tmp_path)[0]
    table = hamid_jax.sweep(
        tmp_path / "run",
        model_file=tmp_path / "unknown.yaml",
        truth_file=tmp_path / "device.yaml",
        estimator="ml",
        noise={"name": "shots", "shots": [1, 100]},
        defect={"name": "zz", "size": 0.03},
        dt=0.25,
        samples=7,
        trials=4,
        seed=1,  # noise lifts the weak term over the threshold in 1 trial of 200, as with seed 0
    )
    weak = table[table["parameter"] == "Z1 Z2"].sort_values("sigma")
    assert (weak["found"].tolist(), weak["missed_terms"].tolist()) == ([1, 0], [0, 4])
    assert table["false_terms"].max() <= 1
    assert "missed a term in up to 4 of 4 trials" in (tmp_path / "run/summary.md").read_text()
    assert (tmp_path / "run/figures/terms.png").exists()


def test_a_missing_term_is_a_poor_fit():
    model = DEVICE | {"hamiltonian": {term: f"{x}*a" for term, x in list(TERMS.items())[:-1]}}
    assert hamid_jax.identify(counts_of(DEVICE), model, effort="quick").status == "poor_fit"


@pytest.mark.parametrize("seed", range(4))
def test_single_shots_are_no_poor_fit(seed):
    found = hamid_jax.identify(counts_of(DEVICE, shots=1, seed=seed), DEVICE, effort="quick")
    assert found.p_value > 1e-3
    assert abs(scores(found, {"a": 1})) < 4


@slow
def test_terms_that_the_data_cannot_see_or_tell_apart_are_named():
    device = {"qubits": 2, "parameters": {"a": {"value": 1}}, "hamiltonian": {"X1": "a"}}
    counts = counts_of(device, 1000, ["ZZ", "YZ"], ["0 0", "y+ 0"])
    found = hamid_jax.identify(counts, {"qubits": 2, "candidates": ["X1", "X1 Z2", "Z2"]})
    assert (found.status, len(found.terms), found.limits["Z2"]) == ("ambiguous", 1, None)
    assert any("blind to" in each for each in found.warnings)
    assert any("cannot tell X1" in each for each in found.warnings)


@slow
def test_few_observables_find_their_terms_stepwise():
    terms = {"X1": 0.8, "Z1 X2": 0.5, "Z2 Y3": -0.6, "Y3": 0.4}
    states = ["x+ 0 y-", "y+ x- 1", "0 y+ x+"]
    experiments = [{"state": s, "measure": {f"z{k}_i": "Z_i"}} for k, s in enumerate(states)]
    device = DEVICE | {
        "hamiltonian": {term: f"{x}*a" for term, x in terms.items()},
        "experiments": experiments,
    }
    found = hamid_jax.identify(
        hamid_jax.simulate(device, dt=0.2, samples=14, shots=2000, long=True), UNKNOWN
    )
    assert set(found.terms) == set(terms)
    assert np.abs(scores(found, terms)).max() < 4


@slow
def test_a_readout_error_is_fitted_on_each_site():
    parameters = {
        "a": {"value": 1},
        "e0": {"value": 0.02, "min": 0},
        "e1_i": {"value": [0.03, 0.1, 0.06], "min": 0},
    }
    device = DEVICE | {"parameters": parameters, "readout": {"flip0": "e0", "flip1": "e1_i"}}
    found = hamid_jax.identify(counts_of(device), device)
    assert found.status == "ok"
    assert np.abs(scores(found, truth_of(device))).max() < 4


@slow
@pytest.mark.parametrize("noise", [{"shots": 1000}, {"sigma": 0.02}, {}])
def test_a_long_chain_is_fitted_from_its_first_samples(noise):
    document = xxz(24, disorder=0.4)
    found = hamid_jax.identify(
        hamid_jax.simulate(document, dt=0.15, samples=6, long=True, **noise), bare(document)
    )
    assert (found.status, found.routes, found.warnings) == ("ok", ["first samples"], [])
    assert np.abs(scores(found, truth_of(document))).max() < 5
    assert "clusters" in found.method.name
    assert 0 < found.method.error < 0.01
    assert len(str(found).splitlines()) == 6


@slow
def test_samples_that_are_too_late_are_left_out(monkeypatch):
    document = xxz(24, disorder=0.4)
    data = hamid_jax.simulate(document, dt=0.15, samples=11, shots=1000)
    monkeypatch.setattr(limits, "WHOLE_WORK", 1e8)
    monkeypatch.setattr(limits, "WORK_A_SITE", 1e6)
    found = hamid_jax.identify(data, document, shots=1000)
    assert found.status == "ok"
    assert np.abs(scores(found, truth_of(document))).max() < 5
    assert f"from t = {found.method.left_out_from:g} on were left out" in found.warnings[0]


@slow
def test_a_sign_that_the_data_do_not_show_is_ambiguous():
    document = ions(9)
    data = hamid_jax.simulate(document, dt=0.1, samples=16, shots=500)
    document["parameters"] |= {"J": {}, "B": {}}
    assert hamid_jax.identify(data, document, shots=500).status == "ambiguous"


def test_fifty_ions_are_refused_with_the_cure():
    rows = itertools.product([f"Z{k}" for k in range(1, 51)], [0, 1, 2, 3])
    data = pd.DataFrame(rows, columns=["observable", "t"]).assign(state="0 1 ...", value=0.1)
    with pytest.raises(hamid_jax.InputError, match=r"too large.*near neighbours' couplings"):
        hamid_jax.identify(data, bare(ions(50)))


@slow
@pytest.mark.parametrize("model", ["xxz", "ions", "rydberg"])
def test_a_built_in_device_is_swept_at_its_bound(model, tmp_path):
    keys = {"n": 9, "dt": 0.15, "samples": 9, "ensemble": 0.1, "trials": 6, "figures": False}
    table = hamid_jax.sweep(tmp_path, model=model, noise={"name": "shots", "shots": 1000}, **keys)
    assert set(table[table["estimator"] == "paper"]["state"]) == {"unsupported"}
    table = table[table["estimator"] == "ml"]
    assert table[["failed", "wrong_ok", "missed"]].max().max() == 0
    assert 0.5 < np.sqrt((table["rmse_over_crb"] ** 2).mean()) < 1.6


@slow
def test_two_qubit_tomography_needs_one_round():
    rng = np.random.default_rng(1)
    strings = [f"{a}1 {b}2".replace("I1 ", "").replace(" I2", "") for a in "IXYZ" for b in "IXYZ"][
        1:
    ]
    states = ["0 0", "x+ 1", "y+ x+", "1 y+", "x- y-"]
    document = {
        "qubits": 2,
        "parameters": {f"h{k}": {"value": x} for k, x in enumerate(rng.uniform(-1, 1, 15))},
        "hamiltonian": {string: f"h{k}" for k, string in enumerate(strings)},
        "experiments": [{"state": s, "measure": {f"{s}: {p}": p for p in strings}} for s in states],
    }
    found = hamid_jax.identify(
        hamid_jax.simulate(document, dt=0.1, samples=30, sigma=0.02), document
    )
    assert (found.status, len(found.routes)) == ("ok", 1)
    assert np.abs(scores(found, truth_of(document))).max() < 4


@pytest.mark.parametrize(("kind", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?")])
def test_a_plots_format_follows_the_extension(found, tmp_path, kind, start):
    found.plot(tmp_path / f"fit.{kind}")
    assert (tmp_path / f"fit.{kind}").read_bytes().startswith(start)
    with pytest.raises(hamid_jax.InputError, match=r"use \.png"):
        found.plot(tmp_path / "fit.jpg")


@slow
def test_too_few_states_for_the_candidates_are_not_ok():
    terms = {"X1": "0.8*a", "Z1 X2": "0.5*a", "Z2 Y3": "-0.6*a", "Y3": "0.4*a"}
    experiments = [
        {"state": s, "measure": {f"z{k}_i": "Z_i"}} for k, s in enumerate(["x- y- y-", "y- 0 1"])
    ]
    data = hamid_jax.simulate(
        DEVICE | {"hamiltonian": terms, "experiments": experiments},
        dt=0.2,
        samples=14,
        shots=2000,
        long=True,
    )
    found = hamid_jax.identify(data, UNKNOWN, effort="quick")
    assert found.status != "ok" or set(found.terms) == set(terms)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_faint_signal_that_is_sampled_finely_is_found(seed):
    """One sample's noise is three times the signal, so the first ones show no slope."""
    document = xxz(8, disorder=0.3, states=2)
    data = hamid_jax.simulate(document, dt=0.025, samples=60, sigma=0.8, seed=seed)
    found = hamid_jax.identify(data, document, effort="quick")
    assert np.abs(scores(found, truth_of(document))).max() < 4.5


def test_a_fit_of_faint_coarse_samples_is_confirmed_or_flagged():
    """The noise has an unknown size, so only the fit can show that it hides much of the signal.
    From the first samples alone, these two instances end 50 in χ² above the truth."""
    instances = instances_of(tasks_named("faint-terms-5")[0])
    solver = solver_for(instances.problem, effort_of("quick"))
    for index in (10, 11):
        verdict = solver.results([instances.data(index)])[0].verdict
        assert status_of(verdict) != "ok" or instances.excess_chi2(index, verdict.values) < 20
