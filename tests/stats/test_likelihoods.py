"""Each likelihood against SciPy, and its kernel's methods against the host's."""

import itertools

import jax
import numpy as np
import pytest
from scipy import sparse, stats

from hamid_jax.data.dataset import Dataset
from hamid_jax.data.design import Design
from hamid_jax.model.bases import Counts
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from hamid_jax.stats.binomial import Binomial
from hamid_jax.stats.information import DenseInformation, SparseInformation, dense, outer_sum
from hamid_jax.stats.likelihood import Autoregressive, Likelihood
from hamid_jax.stats.serial import coloured, predecessors, serial_of

DESIGN, SHOTS, RHO = Design(np.arange(5.0)), 50, 0.6
MODEL = load_model(xxz(2, states=1, measure="Z", bitstrings=True))  # its channels: Z1, Z2, Z1 Z2
OUTCOMES = np.array(list(itertools.product([0, 1], repeat=2)), np.uint8)
PARITIES = 1.0 - 2 * np.column_stack([OUTCOMES, OUTCOMES.sum(axis=1) % 2])


def datasets():
    """Each with the log-likelihood of a trace, by SciPy."""
    rng, ones = np.random.default_rng(0), np.ones(3)
    values, hits = rng.normal(size=(5, 3)), rng.integers(5, 45, (5, 3))
    histograms = rng.multinomial(SHOTS, [0.25] * 4, size=5)
    sample = np.arange(5).repeat(4)
    counts = Counts(0 * sample, 0 * sample, sample, np.tile(OUTCOMES, (5, 1)), histograms.ravel())
    memory = stats.multivariate_normal(cov=RHO ** np.abs(DESIGN.times[:, None] - DESIGN.times))
    return {
        "gaussian": (
            Dataset.evenly_weighted(DESIGN, values, Likelihood()),
            lambda trace: stats.norm.logpdf(values - trace).sum(),
        ),
        "correlated": (
            Dataset.evenly_weighted(DESIGN, values, Autoregressive(RHO)),
            lambda trace: memory.logpdf((values - trace).T).sum(),
        ),
        "binomial": (
            Dataset.evenly_weighted(DESIGN, 2 * hits / SHOTS - 1, Binomial(SHOTS, -ones, ones)),
            lambda trace: stats.binom.logpmf(hits, SHOTS, (1 + trace) / 2).sum(),
        ),
        "multinomial": (
            Dataset.of_counts(MODEL, DESIGN, counts),
            lambda trace: stats.multinomial.logpmf(
                histograms, SHOTS, (1 + trace @ PARITIES.T) / 4
            ).sum(),
        ),
    }


@pytest.mark.parametrize("kind", datasets())
def test_the_cost_and_the_score_are_scipys(kind):
    data, log_likelihood = datasets()[kind]
    one, other, direction = np.random.default_rng(1).uniform(-0.25, 0.25, (3, 5, 3))
    gain = log_likelihood(one) - log_likelihood(other)
    assert data.cost(other) - data.cost(one) == pytest.approx(2 * gain)
    slope = (log_likelihood(one + 1e-6 * direction) - log_likelihood(one - 1e-6 * direction)) / 2e-6
    assert data.score(one, direction.reshape(-1, 1))[0] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("kind", datasets())
def test_a_kernel_and_the_host_have_the_same_normal_equations(kind):
    data = datasets()[kind][0]
    rows = np.random.default_rng(2).uniform(-0.25, 0.25, (3, 3, 5))  # a trace and two derivatives
    trace, jacobian = rows[0].T, rows[1:].transpose(2, 1, 0).reshape(-1, 2)
    with jax.enable_x64(True):
        misfit = data.likelihood.misfit(data.arrays, rows[0])
        whitened = np.array(
            data.likelihood.whitened(rows, data.arrays, misfit, np.ones(5))
        ).reshape(3, -1)
    products = whitened @ whitened.T
    assert np.array(misfit.deviance).sum() == pytest.approx(data.cost(trace))
    for matrix in (jacobian, sparse.csr_array(jacobian)):
        np.testing.assert_allclose(-products[0, 1:], data.score(trace, matrix))
        np.testing.assert_allclose(products[1:, 1:], data.information(trace, matrix).toarray())


def test_dense_and_sparse_information_give_the_textbooks_sandwich():
    rng = np.random.default_rng(3)
    rows, variances, precision = (
        rng.normal(size=(30, 4)),
        rng.uniform(1, 3, 30),
        np.array([0, 2, 0, 9.0]),
    )
    inverse = np.linalg.inv(rows.T @ rows + np.diag(precision))
    expected = inverse @ (rows.T * variances @ rows + 2 * np.diag(precision)) @ inverse
    kinds = (
        DenseInformation(rows, precision),
        SparseInformation(outer_sum(rows), precision, precision >= 0),
    )
    for each in kinds:
        found = each.sandwich(rows, lambda maps: maps.T * variances @ maps, 2.0)
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_colouring_gives_the_covariance_of_each_run():
    runs = np.array([0] * 20 + [1] * 10)
    root = dense(coloured(np.eye(30), predecessors(np.ones((30, 1), bool), runs), RHO))
    expected = RHO ** np.abs(np.arange(30)[:, None] - np.arange(30)) * (runs[:, None] == runs)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("samples", "channels", "is_known"), [(40, 1, False), (40, 1, True), (8, 30, True)]
)
def test_the_p_value_of_a_fitted_white_noise_is_uniform(samples, channels, is_known):
    rng, shape = np.random.default_rng(4), (samples, channels)
    smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, samples), 4).repeat(channels, axis=0))[0]
    before, found = predecessors(np.ones(shape, bool), np.zeros(samples)), []
    for noise in rng.normal(size=(500, 9, smooth.shape[0])):
        absorbed = noise @ smooth @ smooth.T
        residual, variances = (
            (noise[0] - absorbed[0]).reshape(shape),
            np.ones(shape) if is_known else None,
        )
        experiments = np.arange(channels) // 5
        found.append(
            serial_of(
                residual, variances, absorbed[1:].reshape(-1, *shape), before, experiments
            ).p_value
        )
    assert stats.kstest(found, "uniform").statistic < 0.08
