import numpy as np
import pytest

from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.device.trigonometry import cos_and_sin


@pytest.mark.newest
def test_the_series_is_as_exact_as_the_angle():
    rng = np.random.default_rng(0)
    drawn = rng.uniform(-1, 1, 4000) * 10.0 ** rng.uniform(-8, 6, 4000)
    angles = np.append(drawn, np.pi / 2 * np.arange(-8, 9))
    cosine, sine = to_host(call(cos_and_sin, angles))
    error = np.abs(cosine + 1j * sine - np.exp(1j * angles))
    assert (error <= 2e-15 + 4e-16 * np.abs(angles)).all()
    small = np.abs(angles) < 1
    np.testing.assert_allclose(sine[small], np.sin(angles[small]), rtol=1e-15)
