import jax
import numpy as np
import pytest

from hamid_jax.estimate.fitting.goodness import POOR, whiteness


def p_values(residuals):
    with jax.enable_x64(True):
        return np.array(
            jax.jit(jax.vmap(whiteness, (None, 0)))(
                np.ones(residuals.shape[:0:-1]), residuals.swapaxes(1, 2)
            )
        )


@pytest.mark.parametrize("shape", [(25, 1), (335, 2)])
def test_white_noise_is_seldom_doubted(shape):
    found = p_values(np.random.default_rng(0).normal(size=(5000, *shape)))
    assert 0.001 < (found < 0.01).mean() < 0.03
    assert (found < POOR).sum() <= 1


def test_a_weak_line_and_a_broad_misfit_are_both_found():
    white = np.random.default_rng(0).normal(size=(20, 336, 1))
    assert p_values(white[:, 1:] + np.sin(0.7 * np.arange(335))[:, None]).max() < POOR
    assert np.median(p_values(white[:, 1:] + white[:, :-1])) < POOR
