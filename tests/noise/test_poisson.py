"""Photon counts, against SciPy's Poisson distribution and a Ramsey fringe in closed form."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hamid_jax
from hamid_jax.noise.poisson import Photons, Poisson

TRUTH = {"f": 1.5, "rate": 0.3, "level": 0.03, "c": 0.02}
TIMES = 0.02 * np.arange(300)


def ramsey(**changes):
    return {
        "qubits": 1,
        "parameters": {k: {"value": v, "min": 0} for k, v in (TRUTH | changes).items()},
        "hamiltonian": {"Z1": "pi*f"},
        "jumps": [{"operator": "Z1", "rate": "rate/2"}],
        "experiments": [{"state": "x+", "measure": {"photons": {"I": "level", "X1": "c"}}}],
    }


def fringe(theta):
    f, rate, level, c = theta
    return level + c * np.exp(-rate * TIMES) * np.cos(2 * np.pi * f * TIMES)


def bound(theta, shots):
    slopes = np.array([fringe(theta + 1e-20j * step).imag / 1e-20 for step in np.eye(4)])
    return np.sqrt(np.diag(np.linalg.inv(shots * slopes / fringe(theta) @ slopes.T)))


def test_deviance_is_scipys_log_likelihood_ratio():
    rng = np.random.default_rng(0)
    shots, mean = rng.integers(1, 1000, (2, 200)), 10 ** rng.uniform(-0.9, 4, (2, 200))
    counts = rng.poisson(mean)
    found = Poisson(1.0).deviance(counts / shots, np.sqrt(shots), mean / shots, np)
    ratio = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean))
    # The parabola under 0.1 photons takes a constant from a count of 0, which moves no fit.
    assert (counts == 0).any()
    np.testing.assert_allclose(found, ratio - 0.1 * (counts == 0), atol=1e-8)


@pytest.mark.parametrize("likelihood", [Poisson(100.0), Poisson(100.0).tempered()])
@pytest.mark.parametrize("value", [0.0, 0.01, 0.07])
@pytest.mark.parametrize("model", [-0.5, 0.0, 0.0005, 0.015, 0.3])
def test_deviance_is_the_integral_of_the_score(likelihood, value, model):
    def slope(u):
        return -2 * likelihood.weights(value, 10.0, u, np) ** 2 * (value - u)

    integral, _ = integrate.quad(slope, value, model, points=[0.001, 0.02])
    assert likelihood.deviance(value, 10.0, model, np) == pytest.approx(integral, rel=1e-7)


@pytest.mark.parametrize("xp", [np, jnp])
def test_wild_models_are_finite_and_padding_is_zero(xp):
    with jax.enable_x64():
        model = xp.asarray([[-1e30, -1.0, 0.0, 1e-300, 1e30]] * 2)
        given = xp.asarray([[10.0] * 5, [0.0] * 5])
        for method in (Poisson(100.0).weights, Poisson(100.0).deviance):
            found = np.asarray(method(0.03 + 0 * model, given, model, xp))
            assert np.isfinite(found).all()
            assert (found[0] > 0).all()
            assert (found[1] == 0).all()


def test_draws_follow_scipys_distribution():
    means, draws = np.array([0, 1, 3, 50, 9e3, 2e4, 1e8, 1e12]), 40_000
    noise, clean = Photons(sigma=0.1), np.tile(means / 100, (draws, 1))
    with jax.enable_x64():
        counts = 100 * np.asarray(jax.jit(noise.draw)(jax.random.key(0), clean))
        deviation = 100 * np.asarray(noise.deviation(clean))[0]
    np.testing.assert_allclose(counts, counts.round(), rtol=1e-14)
    np.testing.assert_allclose(deviation[1:], stats.poisson.std(means[1:]))
    assert not counts[:, 0].any()
    for mean, column in zip(means[1:], counts.round().T[1:], strict=True):
        edges = np.floor(mean + np.sqrt(mean) * np.linspace(-3, 3, 25))
        distance = (column[:, None] <= edges).mean(axis=0) - stats.poisson.cdf(edges, mean)
        assert np.abs(distance).max() < stats.kstwo.isf(1e-3, draws)


@pytest.mark.slow
def test_identify_finds_scipys_maximum_of_the_likelihood():
    shots, truth = 500, np.array(list(TRUTH.values()))
    counts = np.random.default_rng(1).poisson(shots * fringe(truth))
    errors = bound(truth, shots)
    best = optimize.minimize(
        lambda z: -stats.poisson.logpmf(counts, shots * fringe(truth + errors * z)).sum(),
        np.zeros(4),
    )
    expected = truth + errors * best.x
    trace = {"t": TIMES, "photons": counts / shots}
    found = hamid_jax.identify(trace, ramsey(), noise="poisson", shots=shots, effort="quick")
    values, stderr = np.array([(p.value, p.stderr) for p in map(found.parameters.get, TRUTH)]).T
    assert np.abs((values - expected) / errors).max() < 0.02
    np.testing.assert_allclose(stderr, bound(expected, shots), rtol=0.05)


def test_a_negative_count_is_refused():
    trace = {"t": TIMES, "photons": np.full(len(TIMES), -0.01) + TIMES}
    with pytest.raises(hamid_jax.InputError, match=r"photons has the value -0\.01"):
        hamid_jax.identify(trace, ramsey(), noise="poisson", shots=100)


@pytest.mark.parametrize("sigma", [0.0, 2.0])
def test_a_sigma_that_is_no_number_of_shots_is_refused(sigma):
    with pytest.raises(hamid_jax.InputError, match="shots"):
        Photons(sigma=sigma).check()


def sweep(folder, model, **keys):
    (folder / "model.yaml").write_text(json.dumps(model))
    keys |= {"model_file": str(folder / "model.yaml"), "estimator": "ml", "figures": False}
    return hamid_jax.sweep(folder / "run", noise="poisson", **keys).set_index("parameter")


def test_a_negative_rate_is_refused(tmp_path):
    with pytest.raises(hamid_jax.InputError, match="photon rates"):
        sweep(tmp_path, ramsey(level=0.01), sigma=0.1, dt=0.02, samples=300, trials=1)


@pytest.mark.slow
def test_a_sweep_with_three_photons_a_value_is_at_the_bound(tmp_path):
    truth = TRUTH | {"rate": 0.05, "c": 0.025}
    table = sweep(tmp_path, ramsey(**truth), sigma=0.1, dt=0.02, samples=300, trials=400)
    table = table.loc[list(truth)]
    np.testing.assert_allclose(table.crb, bound(np.array(list(truth.values())), 100), rtol=1e-5)
    np.testing.assert_allclose(table.rmse / table.crb, 1, atol=0.15)
    np.testing.assert_allclose(table.coverage, 0.95, atol=0.035)


@pytest.mark.slow
def test_a_sweep_of_interacting_qubits_is_at_the_bound(tmp_path):
    def rates(name):
        return {f"{name}{p}_i": {"I": 0.03, f"{p}_i": 0.02} for p in "XYZ"}

    model = {
        "qubits": 8,
        "graph": "chain",
        "parameters": {
            "h_i": {"value": [0.3, -0.5, 0.9, 0.1, -0.7, 0.4, 0.2, -0.6]},
            "J_ij": {"value": 0.5},
            "U_ij": {"value": 0.4},
        },
        "hamiltonian": {"Z_i": "h_i", "X_i X_j": "J_ij", "Y_i Y_j": "J_ij", "Z_i Z_j": "U_ij"},
        "experiments": [
            {"state": "x+ 0 y+ ...", "measure": rates("a")},
            {"state": "1 y- x+ x- ...", "measure": rates("b")},
        ],
    }
    table = sweep(tmp_path, model, sigma=0.003, dt=0.125, samples=12, trials=5)
    assert not (table.failed + table.flagged).any()
    assert np.sqrt(((table.rmse / table.crb) ** 2).mean()) == pytest.approx(1, abs=0.25)
    assert table.coverage.mean() > 0.87
