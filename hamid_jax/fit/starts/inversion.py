"""From estimates of a model's coefficients to its parameters, for starts that find the former."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial, Symbols


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Inversion:
    """A parameter is read from a monomial that is a power of it alone, such as w or 1/T1."""

    sources: np.ndarray  # each parameter's monomial
    powers: np.ndarray  # 0 where it has none
    lower: np.ndarray
    upper: np.ndarray
    symbols: Symbols = field(metadata={"static": True})
    monomials: tuple[Monomial, ...] = field(metadata={"static": True})

    @staticmethod
    def of(dynamics: Dynamics, monomials: Sequence[Monomial]) -> "Inversion":
        count = len(dynamics.names)
        sources, powers = np.zeros(count, int), np.zeros(count)
        for number, monomial in reversed(list(enumerate(monomials))):
            if len(monomial) == 1 and monomial[0][0] < count:
                sources[monomial[0][0]], powers[monomial[0][0]] = number, monomial[0][1]
        symbols = dynamics.model.symbols
        return Inversion(sources, powers, dynamics.lower, dynamics.upper, symbols, tuple(monomials))

    def values(self, theta: Float[Array, " parameters"]) -> Float[Array, " monomials"]:
        return Point(self.symbols, theta, xp=jnp).monomials(self.monomials)

    def parameters(self, values: Float[Array, " monomials"], otherwise: Array) -> Array:
        own = values[self.sources]
        root = jnp.abs(own) ** (1 / jnp.where(self.powers == 0, 1, self.powers))
        found = jnp.where(
            self.powers == 1, own, root * jnp.sign(jnp.where(self.powers % 2, own, otherwise))
        )
        # A rate that comes out as 0 or less has no time constant to match.
        inside = (self.powers > 0) | ((found > self.lower) & (found < self.upper))
        usable = (self.powers != 0) & jnp.isfinite(found) & inside
        return jnp.clip(jnp.where(usable, found, otherwise), self.lower, self.upper)
