"""Whether a residual is noise. The noise level comes from the residual itself."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from hamid_jax.realize.hankel import fast_length

# A fit is poor if white noise would look this structured less often than this.
POOR = 1e-5


def whiteness(
    present: Float[Array, "samples channels"], residual: Float[Array, "samples channels"]
) -> Float[Array, ""]:
    """The p-value of the residual as white noise, by the stricter of two tests in any channel.

    Fisher's finds one missing line. Ljung and Box's finds a misfit spread over many frequencies.
    """
    size, channels = residual.shape
    length, count = fast_length(2 * size), present.sum(axis=0)
    spectrum = jnp.fft.rfft(residual.T, length)
    power = (spectrum.real**2 + spectrum.imag**2) / ((residual**2).sum(axis=0)[:, None] + 1e-300)

    # At 0 and at Nyquist an ordinate has one degree of freedom, not two, and a heavier tail.
    edges = np.ones(power.shape[1])
    edges[[0, -1]] = 0.5
    share = jnp.minimum((power * edges).max(axis=1) / (count / 2), 1.0)
    peak = 1.5 * count * (1 - share) ** jnp.maximum(count / 2 - 1, 0)

    lags = np.arange(1, max(min(size // 5, 2 * math.isqrt(size)), 1) + 1)
    correlations = jnp.fft.irfft(power, length)[:, lags]
    statistic = (count + 2) * size * (correlations**2 / (size - lags)).mean(axis=1)
    # Wilson and Hilferty's cube root, with the extra variance that a finite record gives.
    variance = 2 / (9 * len(lags)) * (1 + 4 * len(lags) / count)
    spread = erfc((jnp.cbrt(statistic) - 1 + variance) / jnp.sqrt(2 * variance)) / 2
    return jnp.minimum(channels * jnp.minimum(peak, spread).min(), 1.0)
