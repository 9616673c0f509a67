"""A plain guess of every parameter from a trace's features, which other starts improve."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.tables import coefficient_table, monomials_in
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space, Vector
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols

CORRECTION = 0.05  # of its scale: a delay, a drift or a preparation error is meant to be small
_COUPLING = 0.7  # of the rms frequency: two couplings of that size meet at each site of a chain
_NARROW = 4.0  # times the scale: the middle of wider bounds says less than the data do


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TypicalPoint:
    space: Space
    factors: np.ndarray  # of each parameter's scale
    origin: np.ndarray  # from which the guesses are measured
    is_offset: np.ndarray
    levels: np.ndarray  # (channels, monomials): each channel's constant term
    unmix: np.ndarray  # (parameters, channels): the offsets that move those terms by 1
    symbols: Symbols = field(metadata={"static": True})
    monomials: tuple[Monomial, ...] = field(metadata={"static": True})

    @staticmethod
    def of(problem: Problem) -> "TypicalPoint":
        dynamics, space = problem.dynamics, problem.space
        roles, symbols = roles_of(dynamics), dynamics.model.symbols
        signed = (dynamics.lower >= 0) | (dynamics.upper <= 0)
        factors = np.select(
            [roles.angle | roles.offset, roles.frequency, roles.correction],
            [0.0, np.where(signed, _COUPLING, CORRECTION), CORRECTION],
            1.0,
        )
        steady = [
            Polynomial(
                {
                    m: v
                    for m, v in offset.items()
                    if max(symbols.variables_in([m]), default=0) < len(signed)
                }
            )
            for offset in dynamics.measurements.offsets
        ]
        monomials = monomials_in(steady)
        slopes = [
            [offset.get(((k, 1),), 0.0).real for k in range(len(signed))] for offset in steady
        ]
        unmix = np.linalg.pinv(np.array(slopes) * roles.offset)
        factors = factors * np.where(dynamics.upper <= 0, -1, 1)
        return TypicalPoint(
            space,
            factors,
            problem.middle_of_scan,
            roles.offset,
            coefficient_table(steady, monomials),
            unmix,
            symbols,
            monomials,
        )

    def typical(self, features: TraceFeatures) -> Vector:
        """The middle of narrow bounds, and otherwise a value of the size that the data suggest."""
        space, guess = self.space, self.origin + self.factors * features.scales
        outside = (guess < space.lower) | (guess > space.upper)
        narrow = space.upper - space.lower < _NARROW * features.scales
        # Past a single bound, the guess lies as far inside it as it is large.
        inside = jnp.where(
            guess < space.lower, space.lower + jnp.abs(guess), space.upper - jnp.abs(guess)
        )
        guess = jnp.where(outside, inside, guess)
        return self.levelled(
            jnp.where((space.precision > 0) & (narrow | outside), space.mean, guess), features
        )

    def levelled(self, theta: Vector, features: TraceFeatures) -> Vector:
        """With the offsets set so that each channel's constant term is the data's middle."""
        levels = self.levels @ Point(self.symbols, theta, xp=jnp).monomials(self.monomials)
        shifted = theta + self.unmix @ (features.middle - levels)
        return jnp.clip(
            jnp.where(self.is_offset, shifted, theta), self.space.lower, self.space.upper
        )
