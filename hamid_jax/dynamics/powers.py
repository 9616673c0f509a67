"""Evolution of a small system by powers of exp(A Δt), with matrix products only.

Derivatives go forward through every product. That costs parameters × states³, which is the least
work only for a few tens of states; `stepping` takes over from there.
"""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.clock import Clock, stride_of
from hamid_jax.dynamics.system import LinearSystem, real_form
from hamid_jax.dynamics.tables import ProbeTable, coefficient_table, entry_numbers, linear_probes
from hamid_jax.model.polynomial import Monomial, Polynomial

Matrix = Float[Array, "states states"]

_TAYLOR_NORM, _TAYLOR_DEGREE = 0.65, 15  # up to that norm, that degree is exact to rounding
_MOST_SQUARINGS = 50  # reached only by wild trial points, whose result need not be right


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Powers:
    table: np.ndarray  # (entries + 1, monomials); the last row is zero
    numbers: np.ndarray  # (states, states)
    initial: np.ndarray  # (states, columns)
    probes: ProbeTable
    rows: np.ndarray | None  # (probes, states), where they are linear
    delayed: bool = field(metadata={"static": True})

    name = "powers of the propagator"

    @staticmethod
    def work(system: LinearSystem, parameters: int, points: int) -> float:
        size, columns = system.size * (2 - system.is_real), len(system.delays)
        products = 10 + math.log2(points)
        states = columns * size**2 if system.quadratic else len(system.probes) * size
        # A small product takes about as long as one of 16 × 16.
        return (2 * parameters + 1) * 2.0 * (products * max(size, 16) ** 3 + points * states)

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "Powers":
        system = real_form(system)
        return Powers(
            coefficient_table([*system.generator.values(), Polynomial()], monomials),
            entry_numbers(list(system.generator), system.size),
            system.initial,
            ProbeTable.of(system),
            None if system.quadratic else linear_probes(system),
            any(system.delays),
        )

    def values(self, monomials: Array, delays: Array, clock: Clock) -> Float[Array, "probes points"]:
        generator, states = (self.table @ monomials)[self.numbers], self.initial
        if self.delayed:
            advance = jax.vmap(lambda x, time: expm(generator * time) @ x, (1, 0), 1)
            states = advance(states, clock.times[0] + delays)
        elif not clock.from_zero:
            states = expm(generator * clock.times[0]) @ states
        if not clock.even:
            return self.probes.read(_at_any_times(generator, states, clock.times - clock.times[0]))
        propagator = expm(generator * clock.step)
        if self.rows is None:
            return self.probes.read(_orbit(states.T, propagator.T, clock.points)[0].T)
        # y(a·B + b) = (C Uᵇ)(Uᵃᴮ x₀) needs about 2√N vectors in place of N.
        stride = stride_of(clock.points)
        near, propagator = _orbit(self.rows, propagator, stride)
        far, _ = _orbit(states.T, propagator.T, clock.points // stride)
        products = jnp.einsum("apk,bpk->pab", far[:, self.probes.columns[:, 0]], near)
        return products.reshape(len(products), -1)

    def linearize(
        self, monomials: Array, by_monomial: Array, delays: Array, by_delay: Array, clock: Clock
    ) -> Float[Array, "1+parameters probes points"]:
        def along(*direction: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda m, d: self.values(m, d, clock), (monomials, delays), direction)

        values, derivatives = jax.vmap(along, out_axes=(None, 0))(by_monomial, by_delay)
        return jnp.concatenate([values[None], derivatives])


def _orbit(rows: Array, matrix: Matrix, count: int) -> tuple[Float[Array, "count rows states"], Matrix]:
    """rows × matrixᵏ for k < count, by doubling, and the matrix to the next power of two."""
    table = rows
    for _ in range((count - 1).bit_length()):
        table, matrix = jnp.concatenate([table, table @ matrix]), matrix @ matrix
    return table.reshape(-1, *rows.shape)[:count], matrix


def _squarings(a: Matrix) -> Array:
    """How often `a` must be halved for Taylor's series."""
    norm = jax.lax.stop_gradient(jnp.abs(a).sum(axis=1).max())
    needed = jnp.nan_to_num(jnp.ceil(jnp.log2(norm / _TAYLOR_NORM)))
    return jnp.clip(needed, 0, _MOST_SQUARINGS).astype(int)


def expm(a: Matrix) -> Matrix:
    """Scaling and squaring around Paterson and Stockmeyer's form of the Taylor polynomial.

    `jax.scipy.linalg.expm` solves a linear system, and under vmap runs every Padé branch.
    """
    squarings = _squarings(a)
    a = a * 0.5**squarings
    square = a @ a
    powers, fourth = [np.eye(len(a)), a, square, square @ a], square @ square
    total = None
    for first in reversed(range(0, _TAYLOR_DEGREE, len(powers))):
        part = sum(power / math.factorial(first + k) for k, power in enumerate(powers))
        total = part if total is None else part + fourth @ total
    return jax.lax.fori_loop(0, squarings, lambda _, u: u @ u, total)


def _at_any_times(
    generator: Matrix, initial: Float[Array, "states columns"], times: Float[Array, " points"]
) -> Float[Array, "states columns points"]:
    """With t = (n + f) h, Taylor's series gives exp(A f h), and n's binary digits the rest."""
    digits = _squarings(generator * times[-1])
    step = jnp.maximum(times[-1], 1e-300) * 0.5**digits
    whole = jnp.floor(times / step).astype(int)
    rest, start = times - whole * step, initial[:, :, None] * jnp.ones(len(times))

    def horner(k: Array, states: Array) -> Array:
        return start + jnp.tensordot(generator, states, 1) * rest / (_TAYLOR_DEGREE - k)

    def next_digit(k: Array, carried: tuple[Array, Matrix]) -> tuple[Array, Matrix]:
        states, power = carried
        return jnp.where(whole >> k & 1, jnp.tensordot(power, states, 1), states), power @ power

    states = jax.lax.fori_loop(0, _TAYLOR_DEGREE, horner, start)
    return jax.lax.fori_loop(0, digits + 1, next_digit, (states, expm(generator * step)))[0]
