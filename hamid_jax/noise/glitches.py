"""Gaussian noise, with now and then a sample that is far off."""

from dataclasses import dataclass
from typing import ClassVar

import jax
from jaxtyping import Array

from hamid_jax.noise.gaussian import Gaussian, Samples


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Glitches(Gaussian):
    rate: float = 0.02  # the probability of a glitch in each sample
    size: float = 20.0  # in σ; each glitch is 0.5 to 1.5 times this, up or down

    bounded: ClassVar = False
    ranges: ClassVar = {"rate": (0, 1), "size": (0, 1e9)}

    def draw(self, key: Array, clean: Samples) -> Samples:
        when, how_far, which_way, detector = jax.random.split(key, 4)
        struck = jax.random.bernoulli(when, self.rate, clean.shape)
        sizes = self.size * jax.random.uniform(how_far, clean.shape, minval=0.5, maxval=1.5)
        signs = jax.random.rademacher(which_way, clean.shape)
        return super().draw(detector, clean + self.sigma * struck * sizes * signs)
