import numpy as np
import pytest

from bench.workload import Workload, chain
from examples.plugin.laplace import Laplace
from hamid_jax.inference.bound import bound_at
from hamid_jax.noise.correlated import Correlated
from hamid_jax.noise.jitter import Jitter
from hamid_jax.noise.readout import Readout
from hamid_jax.noise.shots import Shots

PRECESSION = {
    "qubits": 1,
    "parameters": {"w": {"value": 1.1}},
    "hamiltonian": {"Z1": "w/2"},
    "experiments": [{"state": "x+", "measure": {"x": "X1"}}],
}


def bound(noise):
    work = Workload(PRECESSION, 50, 0.1)
    prepared = noise.prepare(work.forward, work.truth, work.clean)[0]
    return bound_at(work.forward, work.truth, prepared, work.clean).deviations[0], work.times


def test_the_published_chain_has_the_reference_bounds():
    np.testing.assert_allclose(
        chain(3).unit_bound, [0.7416, 0.3589, 1.0931, 0.3613, 0.3004], atol=1e-4
    )


def test_each_shot_of_a_precessing_qubit_carries_t_squared():
    found, times = bound(Shots(0.1))
    assert found == pytest.approx((100 * (times**2).sum()) ** -0.5)


def test_correlated_noise_uses_its_full_covariance():
    found, times = bound(Correlated(0.1, 0.6))
    slope, lags = times * np.sin(1.1 * times), np.abs(np.arange(50) - np.arange(50)[:, None])
    assert found == pytest.approx((slope @ np.linalg.solve(0.01 * 0.6**lags, slope)) ** -0.5)


@pytest.mark.parametrize("noise", [Readout(0.1), Jitter(0.1)])
def test_noise_that_biases_the_trace_has_no_bound(noise):
    assert np.isnan(bound(noise)[0])


def test_a_noise_of_ones_own_does_not_inherit_the_gaussian_bound():
    assert np.isnan(bound(Laplace(0.1))[0])
