"""Each value is the mean of N = 1/σ² shots with two outcomes, so N × its share is binomial."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.errors import InputError
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.noise.likelihood import Counting
from hamid_jax.noise.outcomes import simulated_outcomes

_FEWEST_SIGMA = 1e-7  # more shots than 1e14 cannot be counted in a float
_CERTAIN = 1e-12  # a certain outcome has no variance; this keeps its 0/0 in the information finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shots(Gaussian):
    low: Any = field(default=None, repr=False)  # each channel's two outcomes
    high: Any = field(default=None, repr=False)

    bounded: ClassVar = True

    def check(self) -> None:
        if not _FEWEST_SIGMA <= self.sigma <= 1:
            raise InputError(
                f"noise=shots takes 1/sigma² shots, and sigma is {self.sigma}; give 1e-7 to 1"
            )

    def prepare(self, predictor: Predictor, theta: np.ndarray) -> tuple[Self, Predictor]:
        low, high = simulated_outcomes(predictor.dynamics, predictor.trace(theta))
        return replace(self, low=low, high=high), predictor

    def draw(self, key: Array, clean: Samples) -> Samples:
        shots, width = jnp.round(self.sigma**-2), self.high - self.low
        probability = jnp.clip((clean - self.low) / width, 0, 1)
        return self.low + width * jax.random.binomial(key, shots, probability, dtype=float) / shots

    def deviation(self, clean: Samples) -> Samples:
        variance = (clean - self.low) * (self.high - clean)
        floor = _CERTAIN * (self.high - self.low) ** 2
        return self.sigma * variance.clip(min=floor) ** 0.5

    def counting(self) -> Counting:
        return Counting(float(round(self.sigma**-2)), self.low, self.high)
