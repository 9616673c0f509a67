"""Stationary Gaussian noise with memory: eₖ = ρ eₖ₋₁ + √(1 − ρ²) × fresh noise."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from hamid_jax.noise.gaussian import Gaussian, Samples


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlated(Gaussian):
    correlation: float = 0.5  # ρ

    bounded: ClassVar = True
    ranges: ClassVar = {"correlation": (-0.999, 0.999)}

    def draw(self, key: Array, clean: Samples) -> Samples:
        white = jax.random.normal(key, clean.shape)

        def step(last: Array, fresh: Array) -> tuple[Array, Array]:
            return self.correlation * last + jnp.sqrt(1 - self.correlation**2) * fresh, last

        return clean + self.sigma * jax.lax.scan(step, white[0], jnp.roll(white, -1, axis=0))[1]

    def memory(self) -> float:
        return self.correlation
