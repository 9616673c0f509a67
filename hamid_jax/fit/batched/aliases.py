"""How fast a model turns, to tell a line from its aliases.

Even samples cannot tell ω from 2π/Δt − ω. Unless every frequency has two bounds, lines are taken
to lie below Nyquist, and a faster fit counts only if no slower one is as good.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.poles import generator_at
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.system import real_form
from hamid_jax.dynamics.tables import coefficient_table, entry_numbers, monomials_in
from hamid_jax.fit.problem import Problem
from hamid_jax.floats import TINY
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols

_MOST_STATES = 16  # of a generator that is cheap to diagonalise or to square
_MOSTLY = 0.5  # of the power of the frequency in a parameter's scale
_SQUARINGS = 4  # ‖K³²‖ to the power 1/32 is within a few percent of K's largest frequency


def bounds_hold_aliases(problem: Problem) -> bool:
    """Whether a small model's bounds reach past Nyquist, so that several aliases may be within."""
    dynamics, frequencies = problem.dynamics, roles_of(problem.dynamics).frequency
    farthest = np.where(frequencies, np.maximum(-dynamics.lower, dynamics.upper), 1.0)
    is_small = dynamics.matrices is not None and dynamics.system.size <= _MOST_STATES
    if not (is_small and np.isfinite(farthest).all()):
        return False
    generator = generator_at(dynamics, farthest, problem.sampling.time_grid.settings[0])
    fastest = np.abs(np.linalg.eigvals(generator).imag).max() * (1 + dynamics.system.quadratic)
    return bool(fastest * problem.grid.steps.min() > np.pi)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FastestLine:
    table: np.ndarray
    numbers: np.ndarray
    settings: np.ndarray
    factor: float  # 1/Nyquist, doubled for amplitudes, whose lines are differences of frequencies
    symbols: Symbols = field(metadata={"static": True})
    monomials: tuple[Monomial, ...] = field(metadata={"static": True})

    @staticmethod
    def of(problem: Problem) -> "FastestLine":
        dynamics = problem.dynamics
        system = real_form(dynamics.system)
        entries = [*system.generator.values(), Polynomial()]
        monomials = monomials_in(entries)
        combinations = problem.sampling.time_grid.settings
        return FastestLine(
            coefficient_table(entries, monomials),
            entry_numbers(list(system.generator), system.size),
            combinations[len(combinations) // 2],
            float(problem.grid.steps.min()) / np.pi * (1 + system.quadratic),
            dynamics.model.symbols,
            monomials,
        )

    def __call__(self, theta: Float[Array, " parameters"]) -> Float[Array, ""]:
        """The fastest frequency over Nyquist's: the spectral radius of A's antisymmetric part K."""
        values = Point(self.symbols, theta, self.settings, xp=jnp).monomials(self.monomials)
        generator = (self.table @ values)[self.numbers]
        antisymmetric = self.factor * (generator - generator.T) / 2
        size = jnp.abs(antisymmetric).max() + TINY
        power = antisymmetric / size
        for _ in range(_SQUARINGS):
            power = power @ power
        return size * ((power**2).sum() / 2) ** (0.5 ** (_SQUARINGS + 1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FastestTerm:
    """The same with no generator to ask: each unbounded frequency is compared with the value at
    which it alone would make a line at Nyquist's frequency."""

    inverse_limits: np.ndarray
    origins: np.ndarray

    @staticmethod
    def of(problem: Problem) -> "FastestTerm":
        law, dynamics = problem.scale_law, problem.dynamics
        nyquist, duration = np.pi / problem.grid.steps.min(), np.abs(problem.times).max() / 2
        limits = law.at(nyquist, nyquist, duration, np.ones(len(problem.channels)))
        counted = roles_of(dynamics).frequency & np.isinf(problem.upper - problem.lower)
        return FastestTerm(
            (counted & (law.frequency_exponents > _MOSTLY)) / limits, problem.middle_of_scan
        )

    def __call__(self, theta: Float[Array, " parameters"]) -> Float[Array, ""]:
        return (jnp.abs(theta - self.origins) * self.inverse_limits).max()


def fastest_of(problem: Problem) -> FastestLine | FastestTerm | None:
    """None where aliases need not be told apart. In a frame, the generator's lines are not the
    signal's. A long chain has too many lines for all of them to alias at once."""
    dynamics = problem.dynamics
    if not dynamics.constant:
        return FastestTerm.of(problem)
    is_bounded = np.isfinite(dynamics.upper - dynamics.lower)[roles_of(dynamics).frequency].all()
    is_small = dynamics.system.size <= _MOST_STATES
    if is_bounded or (dynamics.chain and not is_small):
        return None
    return (FastestLine if is_small and not dynamics.model.frame else FastestTerm).of(problem)
