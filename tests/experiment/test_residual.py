import numpy as np

from hamid_jax.experiment.residual import relative_variances


def test_the_variance_of_shots_is_recovered_and_even_noise_is_left_alone():
    signal = np.tile(0.9 * np.cos(0.01 * np.arange(20_000))[:, None], 2)
    variances = np.column_stack([1 - signal[:, 0] ** 2, np.ones(len(signal))])
    residual = np.sqrt(variances) * np.random.default_rng(0).normal(size=signal.shape)
    found = relative_variances(np.ones(signal.shape, bool), residual, signal)
    np.testing.assert_allclose(found[:, 0], variances[:, 0] / variances[:, 0].mean(), atol=0.05)
    assert (found[:, 1] == 1).all()
