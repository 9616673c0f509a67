"""Gaussian noise on a drifting baseline, whose power falls as 1/f.

The drift is white noise filtered by f^(−1/2) (Timmer and König, A&A 300, 707). It is drawn over
twice the trace, so that it does not end where it began.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.noise.gaussian import Gaussian, Samples


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Drift(Gaussian):
    share: float = 1.0  # the drift's deviation over σ

    bounded: ClassVar = False
    ranges: ClassVar = {"share": (0, 1e6)}

    def draw(self, key: Array, clean: Samples) -> Samples:
        slow, fast = jax.random.split(key)
        samples, channels = clean.shape
        gains = np.append(0, np.arange(1, samples + 1) ** -0.5)
        gains /= np.linalg.norm(np.fft.irfft(gains))  # to a variance of 1
        white = jax.random.normal(slow, (channels, 2 * samples))
        baseline = jnp.fft.irfft(gains * jnp.fft.rfft(white))[:, :samples].T
        return super().draw(fast, clean + self.share * self.sigma * baseline)
