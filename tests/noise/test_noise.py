import numpy as np
import pytest

from bench.workload import DT, chain
from hamid_jax.noise.correlated import Correlated
from hamid_jax.noise.drift import Drift
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.glitches import Glitches
from hamid_jax.noise.jitter import Jitter
from hamid_jax.noise.readout import Readout
from hamid_jax.noise.shots import Shots

TRIALS = np.arange(2000)


def draw(noise, trials=TRIALS, stream=5):
    work = chain(3)
    return work.draw(noise, trials, stream)[:, :, 0], work.clean[:, 0]


def test_a_trial_depends_on_the_stream_and_its_index_alone():
    whole = draw(Gaussian(0.1))[0]
    few = draw(Gaussian(0.1), np.array([1999, 7]))[0]
    np.testing.assert_allclose(few, whole[[1999, 7]], atol=1e-15, rtol=0)
    assert not np.isin(draw(Gaussian(0.1), stream=5 + 2**32)[0][:5], whole[:5]).any()


@pytest.mark.parametrize(("noise", "memory"), [(Gaussian(0.1), 0), (Correlated(0.1, 0.7), 0.7)])
def test_gaussian_noise_is_stationary_with_its_correlation(noise, memory):
    errors = np.subtract(*draw(noise)) / 0.1
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=0.07)
    for lag in (1, 2):
        assert (errors[:, lag:] * errors[:, :-lag]).mean() == pytest.approx(memory**lag, abs=0.01)


def test_shots_are_binomial():
    traces, clean = draw(Shots(0.1))
    np.testing.assert_allclose(50 * traces, np.round(50 * traces), atol=1e-9)
    np.testing.assert_allclose(traces.mean(axis=0), clean, atol=0.01)
    np.testing.assert_allclose(traces.std(axis=0), np.sqrt((1 - clean**2) / 100), rtol=0.08)


def test_readout_error_scales_and_shifts():
    traces, clean = draw(Readout(0.01, 0.9, 0.05))
    np.testing.assert_allclose(np.polyfit(clean, traces.mean(axis=0), 1), [0.9, 0.05], atol=1e-3)


def test_jitter_follows_the_slope():
    traces, clean = draw(Jitter(0.0, 0.05))
    slope = np.abs(np.gradient(clean, DT))[1:-1]
    np.testing.assert_allclose(traces.std(axis=0)[1:-1], 0.05 * DT * slope, rtol=0.12, atol=4e-4)


def test_drift_has_its_share_of_the_noise_and_a_power_that_falls_as_1_over_f():
    errors = np.subtract(*draw(Drift(0.001, 100.0)))
    assert errors.std() == pytest.approx(0.1, rel=0.03)
    power = (np.abs(np.fft.rfft(errors * np.hanning(335))) ** 2).mean(axis=0)
    bins = np.arange(5, 150)
    assert np.polyfit(np.log(bins), np.log(power[bins]), 1)[0] == pytest.approx(-1, abs=0.05)


def test_glitches_have_their_rate_and_size():
    errors = np.abs(np.subtract(*draw(Glitches(0.01, 0.03, 40.0)))) / 0.01
    assert (errors > 10).mean() == pytest.approx(0.03, rel=0.05)
    assert errors[errors > 10].mean() == pytest.approx(40, rel=0.02)
