import numpy as np

from hamid_jax.stats.residual_noise import relative_variances

SIGNAL = 0.9 * np.cos(0.01 * np.arange(20_000))


def shape_found(variances, unit):
    residual = 0.01 * np.sqrt(variances) * np.random.default_rng(0).normal(size=len(SIGNAL))
    return relative_variances((unit * residual) ** 2, unit * SIGNAL, unit * (SIGNAL + residual))


def test_the_variance_of_shots_is_recovered_in_any_unit():
    variances = 1 - SIGNAL**2
    for unit in (1, 1000):
        np.testing.assert_allclose(
            shape_found(variances, unit), variances / variances.mean(), atol=0.05
        )


def test_even_noise_is_left_alone():
    np.testing.assert_allclose(shape_found(np.ones(len(SIGNAL)), 1), 1)
