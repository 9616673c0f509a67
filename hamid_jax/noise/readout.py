"""A miscalibrated detector: scale × signal + offset, then Gaussian noise."""

from dataclasses import dataclass
from typing import ClassVar

import jax
from jaxtyping import Array

from hamid_jax.noise.gaussian import Gaussian, Samples


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Readout(Gaussian):
    scale: float = 0.98
    offset: float = 0.01

    bounded: ClassVar = False
    ranges: ClassVar = {"scale": (-1e6, 1e6), "offset": (-1e6, 1e6)}

    def draw(self, key: Array, clean: Samples) -> Samples:
        return super().draw(key, self.scale * clean + self.offset)
