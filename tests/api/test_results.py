"""What can be done with a result: likelihoods, files, predictions, exports and comparisons."""

import json

import numpy as np
import pandas as pd
import pytest
import qutip
from matplotlib.figure import Figure
from scipy import stats

import hamid_jax
from hamid_jax import InputError, identify, simulate
from tests.commands import ROOT

TIMES, SHOTS = 0.25 * np.arange(1, 61), 400
RAMSEY = {
    "qubits": 1,
    "parameters": {
        "f": {"value": 0.4, "min": 0, "label": "Δf", "unit": "MHz"},
        "T2": {"value": 12, "min": 0, "unit": "µs"},
    },
    "time": {"label": "wait", "unit": "µs"},
    "hamiltonian": {"Z1": "pi*f"},
    "jumps": [{"operator": "Z1", "rate": "1/(2*T2)"}],
    "experiments": [{"state": "x+", "measure": {"p": {"I": 0.5, "X1": 0.45}}}],
}
PAIR = {
    "qubits": 2,
    "parameters": {"J": {"value": 0.7, "min": 0}, "h": {"value": 0.4, "min": 0}},
    "hamiltonian": {"X1 X2": "J", "Z1": "h"},
    "readout": {"flip0": 0.02, "flip1": 0.05},
    "experiments": [{"state": "0 1", "bases": ["ZZ"]}],
}
SINE = [{"state": "x+", "measure": {"y": "Y1"}}]


def fringe(t, f, T2):
    return 0.5 + 0.45 * np.exp(-t / T2) * np.cos(2 * np.pi * f * t)


def values_of(fit):
    return {name: own.value for name, own in fit.parameters.items()}


@pytest.fixture(scope="module")
def data():
    counts = np.random.default_rng(0).binomial(SHOTS, fringe(TIMES, 0.4, 12))
    return pd.DataFrame({"t": TIMES, "p": counts / SHOTS})


@pytest.fixture(scope="module")
def fit(data):
    return identify(data, RAMSEY, shots=SHOTS)


@pytest.fixture(scope="module")
def counts():
    return simulate(PAIR, times=TIMES[:12], shots=300)


def test_the_likelihood_of_shots_is_binomial(data, fit):
    exact = stats.binom.logpmf((data["p"] * SHOTS).round(), SHOTS, fringe(TIMES, **values_of(fit)))
    assert fit.log_likelihood == pytest.approx(exact.sum(), abs=1e-6)
    assert fit.aic == pytest.approx(4 - 2 * exact.sum())
    assert fit.bic == pytest.approx(2 * np.log(60) - 2 * exact.sum())
    assert fit.to_dict()["dof"] == 58


def test_that_of_unknown_noise_is_normal_at_its_likeliest_size(data):
    fit = identify(data, RAMSEY)
    residual = data["p"] - fringe(TIMES, **values_of(fit))
    exact = stats.norm.logpdf(residual, scale=np.sqrt(np.mean(residual**2))).sum()
    assert (fit.log_likelihood, fit.aic) == pytest.approx((exact, 6 - 2 * exact))


def test_that_of_bitstrings_is_multinomial_and_exports_agree(counts):
    fit = identify(counts, PAIR)
    hamiltonian, jumps = fit.to_qutip()
    states = qutip.sesolve(hamiltonian, qutip.basis([2, 2], [0, 1]), [0, *TIMES[:12]]).states[1:]
    confusion, exact = np.array([[0.98, 0.02], [0.05, 0.95]]), 0.0
    for t, state in zip(TIMES, states, strict=False):
        p = np.abs(state.full().ravel()) ** 2 @ np.kron(confusion, confusion)
        seen = counts[counts["t"] == t].set_index("outcome")["count"]
        exact += stats.multinomial.logpmf(
            [seen.get(f"{k:02b}", 0) for k in range(4)], 300, p / p.sum()
        )
    assert (fit.log_likelihood, fit.dof, jumps) == (pytest.approx(exact, abs=0.01), 34, [])
    terms = dict(fit.to_qiskit().to_list())
    assert terms == pytest.approx(
        {"XX": fit.parameters["J"].value, "IZ": fit.parameters["h"].value}
    )
    experiments = [{"state": "0 1", "measure": {"z": "Z1"}}]
    ideal, read = (fit.predict(TIMES[:12], None, experiments, readout=r) for r in (False, True))
    z = qutip.expect(qutip.sigmaz() & qutip.qeye(2), states)
    np.testing.assert_allclose([ideal["value"], read["value"]], [z, 0.93 * z + 0.03], atol=1e-4)


def test_a_saved_result_does_all_that_the_first_did(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    again = hamid_jax.load(tmp_path / "fit.json")
    assert (str(again), again.to_dict()) == (str(fit), fit.to_dict())
    pd.testing.assert_frame_equal(again.predict(), fit.predict())
    pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame())
    again.write_model(tmp_path / "model.yaml")
    again.plot(tmp_path / "fit.png")
    again.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged or cut short"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: text.replace('"ok"', '"partial"'), "damaged"),
        (lambda text: json.dumps({"status": "ok"}), "no hamid-jax result"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(fit, tmp_path, spoil, words):
    fit.save(path := tmp_path / "fit.json")
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=words):
        hamid_jax.load(path)


def test_predictions_have_the_errors_of_draws_where_linear_ones_mislead():
    steady = RAMSEY | {"jumps": [], "parameters": {"f": RAMSEY["parameters"]["f"]}}
    fit = identify(simulate(steady, times=TIMES, sigma=0.2), steady)
    f = fit.parameters["f"]
    times = np.array([3.1, 40 / f.value, 3000.0])  # a slope, a late top, and a lost phase
    found = fit.predict(times)
    drawn = fringe(times, np.random.default_rng(0).normal(f.value, f.stderr, (20000, 1)), np.inf)
    np.testing.assert_allclose(found["value"], fringe(times, f.value, np.inf), atol=1e-9)
    spread = np.sqrt(np.mean((drawn - found["value"].to_numpy()) ** 2, axis=0))
    np.testing.assert_allclose(found["stderr"], spread, rtol=0.2)


@pytest.mark.slow
def test_each_solution_predicts_and_an_unidentifiable_value_says_so(data):
    parameters = {"f": {}, "T2": {"min": 0}, "g": {}}
    model = RAMSEY | {
        "parameters": parameters,
        "qubits": 2,
        "hamiltonian": {"Z1": "pi*f", "Z2": "g"},
    }
    model["experiments"] = [{"state": "x+ 0", "measure": {"p": {"I": 0.5, "X1": 0.45}}}]
    fit = identify(data, model, shots=SHOTS)
    assert set(fit.predict([1.0])["status"]) == {"ok"}
    found = fit.predict([0.5], experiments=[{"state": "x+ x+", "measure": {"y": "Y1", "x": "X2"}}])
    sines, hidden = (found[found["channel"] == name] for name in "yx")
    assert sorted(sines["value"]) == pytest.approx([-0.912, 0.912], abs=0.01)
    assert (set(sines["status"]), set(hidden["status"])) == ({"ambiguous"}, {"unidentifiable"})
    assert np.isinf(hidden["stderr"]).all()


def test_rank_tests_a_contained_model_and_refuses_other_data(data, fit):
    steady = RAMSEY | {"jumps": [], "parameters": {"f": {"min": 0}}}
    loose = RAMSEY | {"parameters": RAMSEY["parameters"] | {"a": {"min": 0}}}
    loose["experiments"] = [{"state": "x+", "measure": {"p": {"I": 0.5, "X1": "a"}}}]
    fits = {"steady": identify(data, steady, shots=SHOTS), "decaying": fit}
    fits["contrast"] = identify(data, loose, shots=SHOTS)
    table = hamid_jax.rank(fits)
    assert table.index[-1] == "steady"
    assert table["weight"].sum() == pytest.approx(1)
    gain = 2 * (fits["contrast"].log_likelihood - fit.log_likelihood)
    assert table.loc["decaying", "p_value"] == pytest.approx(stats.chi2.sf(gain, 1))
    assert table.loc["steady", "p_value"] < 1e-10
    with pytest.raises(InputError, match="different data"):
        hamid_jax.rank({"a": fit, "b": identify(data[:-1], RAMSEY, shots=SHOTS)})


def test_labels_and_units_reach_tables_and_figures(fit):
    assert "Δf" in str(fit)
    assert "MHz" in str(fit)
    assert fit.to_frame()["unit"].tolist() == ["MHz", "µs"]
    top, below = Figure().subplots(2)
    assert fit.plot(ax=(top, below)) is top.figure
    assert below.get_xlabel() == "wait (µs)"
    assert {"data", "errors", "fit", "band"} <= {each.get_gid() for each in top.get_children()}


def test_a_stored_result_of_version_1_opens_whole():
    found = hamid_jax.load(ROOT / "tests" / "release" / "result-v1.json")
    f, T2, a, c = (own.value for own in found.parameters.values())
    assert (found.status, f) == ("ok", pytest.approx(7.30571, abs=1e-5))
    exact = c + a / 2 * np.exp(-TIMES / T2) * np.cos(2 * np.pi * f * TIMES)
    np.testing.assert_allclose(found.predict(TIMES)["value"], exact, atol=1e-9)
