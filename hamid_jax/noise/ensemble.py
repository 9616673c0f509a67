"""How each trial draws a device of its own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from hamid_jax.stats.prior import Prior, Vector

_EDGE = 1e-12  # keeps a normal draw finite


class Uniform(NamedTuple):
    centre: Vector
    half_widths: Vector

    def draw(self, key: Array) -> Array:
        shares = jax.random.uniform(key, self.centre.shape, minval=-1)
        return self.centre + self.half_widths * shares


class FromPrior(NamedTuple):
    prior: Prior
    values: Vector  # of the parameters that are not drawn, or of which the prior says nothing
    is_drawn: Any

    def draw(self, key: Array) -> Array:
        shares = jax.random.uniform(key, self.values.shape, minval=_EDGE)
        return jnp.where(self.is_drawn, self.prior.draws(shares, self.values, jnp), self.values)


Ensemble = Uniform | FromPrior
