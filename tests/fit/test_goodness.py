import jax
import numpy as np
import pytest
from scipy.stats import poisson

from hamid_jax.dynamics.time_grid import bucket
from hamid_jax.stats.whiteness import DOUBTFUL, POOR, Whiteness


def p_values(residuals, present=True, parameters=0):
    """Of (trials, channels, groups, samples)."""
    padding = [(0, 0), (0, 0), (0, bucket(residuals.shape[-1]) - residuals.shape[-1])]
    present = np.pad(np.broadcast_to(present, residuals.shape[1:]), padding)
    padded = np.pad(residuals, [(0, 0), *padding]) * present
    with jax.enable_x64(True):
        test = jax.jit(jax.vmap(Whiteness.p_value, (None, 0)))
        return np.array(
            test(Whiteness.of(present, parameters), padded.reshape(*padded.shape[:2], -1))
        )


def white(*shape):
    return np.random.default_rng(0).normal(size=shape)


def assert_keeps_its_rates(found):
    """Up to what chance adds to the counts."""
    for level in (0.01, DOUBTFUL, POOR):
        expected = level * len(found)
        assert (found < level).sum() <= poisson.ppf(0.999, expected)


@pytest.mark.parametrize(
    "shape",
    [
        (20000, 1, 1, 4),
        (5000, 16, 1, 8),
        (5000, 2, 3, 11),
        (5000, 2, 1, 335),
        (300, 1, 1, 10000),
        (30, 5000, 1, 5),
    ],
)
def test_white_noise_is_doubted_no_more_often_than_promised(shape):
    assert_keeps_its_rates(p_values(white(*shape)))


@pytest.mark.parametrize("kept", [np.arange(60) % 3 == 0, np.arange(60) % 30 < 4])
def test_gaps_make_no_lines(kept):
    assert_keeps_its_rates(p_values(white(10000, 1, 1, 60), kept))


@pytest.mark.parametrize("samples", [4, 6, 12])
def test_the_shape_that_a_fit_leaves_is_no_misfit(samples):
    """What a parabola leaves of few samples must alternate."""
    basis = np.linalg.qr(np.vander(np.arange(samples), 3))[0]
    noise = white(20000, 1, 1, samples)
    assert_keeps_its_rates(p_values(noise - noise @ basis @ basis.T, parameters=3))


@pytest.mark.parametrize("correlation", [0.5, 1.0])
def test_noise_that_channels_share_is_no_misfit(correlation):
    noise = white(3000, 21, 1, 40)
    shared = np.sqrt(correlation) * noise[:, :1] + np.sqrt(1 - correlation) * noise[:, 1:]
    assert_keeps_its_rates(p_values(shared))


def test_the_promise_is_not_kept_by_never_doubting():
    assert (p_values(white(5000, 1, 1, 335)) < 0.01).mean() > 0.001


def test_a_weak_line_and_a_broad_misfit_are_both_found():
    noise = white(20, 1, 1, 336)
    assert p_values(noise[..., 1:] + np.sin(0.7 * np.arange(335))).max() < POOR
    assert p_values(noise[..., 1:] + noise[..., :-1]).max() < POOR


def test_many_short_channels_show_a_misfit_that_none_shows_alone():
    slopes = np.random.default_rng(1).normal(size=(10, 1000, 1, 1))
    residuals = white(10, 1000, 1, 8) + 0.6 * slopes * np.linspace(0, 1, 8)
    assert p_values(residuals, parameters=20).max() < POOR
    assert p_values(residuals[:, :1]).min() > DOUBTFUL


@pytest.mark.parametrize("channels, samples", [(2, 32), (9, 16), (40, 12)])
def test_short_runs_keep_the_rates_under_uneven_noise(channels, samples):
    noise = white(5000, channels, 1, samples) * np.linspace(1, 0.4, samples)
    assert_keeps_its_rates(p_values(noise))


@pytest.mark.parametrize("channels, samples", [(9, 16), (24, 12), (40, 4)])
def test_short_runs_with_shared_noise_are_seldom_called_poor(channels, samples):
    """So few samples tell only roughly how much is shared, and the rates are then exceeded."""
    noise = white(4000, channels + 1, 1, samples)
    shared = np.sqrt(0.6) * noise[:, :1] + np.sqrt(0.4) * noise[:, 1:]
    assert (p_values(shared) < POOR).mean() < 0.01


def test_short_runs_show_a_residual_that_is_merely_smooth():
    """As a wrong minimum leaves it. Lines and bands alone call a tenth of these poor."""
    noise = white(200, 9, 1, 17)
    residuals = noise[..., 1:] + noise[..., :-1] + 0.3 * white(200, 9, 1, 1)
    assert (p_values(residuals, parameters=7) < POOR).mean() > 0.4
