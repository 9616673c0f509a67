"""A policy outside the package: random times, whose range grows by a factor each round."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from hamid_jax import Policy


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Doubling(Policy):
    first: float = 0.05
    factor: float = 1.4

    def choose(self, key, known):
        times = self.first * self.factor**known.round * jax.random.uniform(key, (known.slots,))
        options = jnp.arange(known.slots) % known.options
        return times, options, known.budget / known.slots / known.cost(times)
