"""Each value is the mean of N = 1/σ² shots with two outcomes, so N × its share is binomial."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.forward.model import ForwardModel
from hamid_jax.noise.bitstrings import NO_PROBABILITY
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.noise.outcomes import ROUNDING, simulated_outcomes, stated_outcomes
from hamid_jax.stats.binomial import Binomial
from hamid_jax.stats.bitstrings import bitstring_likelihood

_FEWEST_SIGMA = 1e-7  # more shots than 1e14 cannot be counted in a float
_CERTAIN = 1e-12  # a certain outcome has no variance; this keeps its 0/0 in the information finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shots(Gaussian):
    low: Any = field(default=None, repr=False)  # each channel's two outcomes
    high: Any = field(default=None, repr=False)
    stated: Any = field(default=None, repr=False)  # the same, as far as the model states them
    bitstrings: Any = field(default=None, repr=False)  # their likelihood, if they are recorded

    bounded: ClassVar = True

    @property
    def shots(self) -> Any:
        """Of each value, or of each circuit: one number, or (samples, channels or bases)."""
        return (self.sigma**-2 + 0.5) // 1  # rounded, for a float and a kernel's array alike

    def check(self) -> None:
        if not _FEWEST_SIGMA <= self.sigma <= 1:
            raise InputError(
                f"noise=shots takes 1/sigma² shots, and sigma is {self.sigma}; give 1e-7 to 1"
            )

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        model = forward.dynamics.model
        if model.has_bitstrings:
            own = bitstring_likelihood(model, self.shots)
            return replace(self, low=own.low, high=own.high, bitstrings=own), forward
        low, high = simulated_outcomes(forward, theta, clean)
        return replace(self, low=low, high=high, stated=stated_outcomes(forward.dynamics)), forward

    def draw_counts(self, key: Array, clean: Samples) -> tuple[Samples, Array]:
        """Whole bitstrings: the means of their parities, and their histograms."""
        p = self.bitstrings.probabilities(clean.T).swapaxes(1, 2)
        counts = jax.random.multinomial(key, jnp.transpose(self.shots), p.clip(min=0), dtype=float)
        counts = counts.swapaxes(1, 2)
        return jnp.where(
            p.min() > -NO_PROBABILITY, self.bitstrings.means(counts).T, jnp.nan
        ), counts

    def draw(self, key: Array, clean: Samples) -> Samples:
        shots, width = self.shots, self.high - self.low
        share = (clean - self.low) / width
        counts = jax.random.binomial(key, shots, jnp.clip(share, 0, 1), dtype=float)
        # An ensemble can draw a detector whose signal no mean of these shots could have.
        possible = (share >= -ROUNDING) & (share <= 1 + ROUNDING)
        return jnp.where(possible, self.low + width * counts / jnp.maximum(shots, 1), jnp.nan)

    def deviation(self, clean: Samples) -> Samples:
        variance = (clean - self.low) * (self.high - clean)
        floor = _CERTAIN * (self.high - self.low) ** 2
        return (variance.clip(min=floor) / (self.shots + (self.shots == 0))) ** 0.5

    def likelihood(self) -> Binomial:
        if self.bitstrings is not None:
            return self.bitstrings
        low, high = self.stated
        is_stated = (self.low == low) | (np.isnan(low) & np.isin(self.low, (0, -1)))
        if not (is_stated & (self.high == high)).all():
            raise UnsupportedError(
                "noise=shots needs shots that are 0 or 1, or ±1, and this signal is in raw units, "
                "whose two outcomes would give its contrast and offset away; scale the observable "
                "to a probability, or use Gaussian noise"
            )
        return Binomial(self.shots, low, high)
