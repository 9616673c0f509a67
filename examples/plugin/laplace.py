"""A noise outside the package: Laplace's distribution, with the deviation sigma."""

from dataclasses import dataclass

import jax

from hamid_jax import Gaussian


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Laplace(Gaussian):
    def draw(self, key, clean):
        return clean + self.sigma / 2**0.5 * jax.random.laplace(key, clean.shape)
