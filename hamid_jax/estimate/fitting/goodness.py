"""Whether a residual is white noise. The noise level comes from the residual itself.

Two tests run on each channel. Fisher's (Proc. R. Soc. A 125, 54) asks whether one frequency holds
too large a share of the power, and so finds a missing line. Ljung and Box's (Biometrika 65, 297)
sums the squared autocorrelations, and so finds a misfit that is spread over many frequencies.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from hamid_jax.floats import TINY

# A fit is poor if white noise would look this structured less often than this.
POOR = 1e-5
# A search goes on, and `identify` warns, well before that.
DOUBTFUL = 1e-3

_TRIES_A_SAMPLE = 1.5  # independent ordinates, as the spectrum is sampled twice as finely as usual
_SAMPLES_A_LAG = 5  # at least; longer lags are too noisy for the χ² approximation
_FINITE_RECORD = 4  # × lags/samples: the extra variance of the statistic (Ljung and Box, section 3)


def whiteness(
    present: Float[Array, "channels points"], residual: Float[Array, "channels points"]
) -> Float[Array, ""]:
    """The p-value by the stricter test in any channel. `residual` is 0 where no sample is."""
    channels, points = residual.shape
    count = present.sum(axis=1)
    spectrum = jnp.fft.rfft(residual, 2 * points)
    power = (spectrum.real**2 + spectrum.imag**2) / ((residual**2).sum(axis=1)[:, None] + TINY)

    # At 0 and at Nyquist an ordinate has one degree of freedom, not two, and a heavier tail.
    edges = np.ones(points + 1)
    edges[[0, -1]] = 0.5
    share = jnp.minimum((power * edges).max(axis=1) / (count / 2), 1.0)
    one_line = _TRIES_A_SAMPLE * count * (1 - share) ** jnp.maximum(count / 2 - 1, 0)

    span = (present * np.arange(1, points + 1)).max(axis=1)[:, None]
    lags = np.arange(1, 2 * math.isqrt(points) + 1)
    used = (lags <= span / _SAMPLES_A_LAG) & (lags <= 2 * span**0.5) | (lags == 1)
    correlations = jnp.fft.irfft(power, 2 * points)[:, 1 : len(lags) + 1]
    terms = jnp.where(used, correlations**2 * span / jnp.maximum(span - lags, 1), 0.0)
    freedom = used.sum(axis=1)
    statistic = (count + 2) * terms.sum(axis=1) / freedom
    # Wilson and Hilferty: the cube root of χ² ÷ freedom is normal, with the variance 2/(9 freedom).
    variance = 2 / (9 * freedom) * (1 + _FINITE_RECORD * freedom / count)
    many_lines = erfc((jnp.cbrt(statistic) - 1 + variance) / jnp.sqrt(2 * variance)) / 2
    return jnp.minimum(channels * jnp.minimum(one_line, many_lines).min(), 1.0)
