"""Evolution of a small system by powers of exp(A Δt), with matrix products only.

Every matrix is a dual number: the matrix itself, stacked on its derivative by each parameter. These
multiply by the product rule. That costs parameters × states³, which is the least work only up to a
few tens of states; `stepping` takes over from there. States are rows here, so they evolve by Aᵀ.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.system import LinearSystem, real_form
from hamid_jax.dynamics.tables import ProbeTable, coefficient_table, entry_numbers, linear_probes
from hamid_jax.dynamics.time_grid import TimeGrid, stride_of
from hamid_jax.floats import TINY
from hamid_jax.model.polynomial import Monomial, Polynomial

Dual = Float[Array, "1+parameters *rest rows states"]

_TAYLOR_NORM, _TAYLOR_DEGREE = 0.65, 15  # up to that norm, that degree is exact to rounding
_MOST_SQUARINGS = 50  # reached only by wild trial points, whose result need not be right
_PRODUCTS_IN_EXPM = 10  # for the Taylor polynomial and a few squarings
_SMALLEST_PRODUCT = 16  # a product of fewer states takes about as long as one of so many


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Powers:
    table: np.ndarray  # (entries + 1, monomials); the last row is zero
    numbers: np.ndarray  # (states, states), of Aᵀ
    initial: np.ndarray  # (columns, states)
    probes: ProbeTable
    rows: np.ndarray | None  # (probes, states), where they are linear
    delayed: bool = field(metadata={"static": True})

    name = "powers of the propagator"

    @staticmethod
    def work(system: LinearSystem, parameters: int, points: int) -> float:
        size, columns = system.size * (2 - system.is_real), len(system.delays)
        products = (_PRODUCTS_IN_EXPM + math.log2(points)) * max(size, _SMALLEST_PRODUCT) ** 3
        states = columns * size**2 if system.quadratic else len(system.probes) * size
        return 4.0 * (parameters + 1) * (products + points * states)

    @staticmethod
    def work_at_any_times(system: LinearSystem, parameters: int, points: int) -> float:
        """What uneven times add: each has a series and binary digits of its own."""
        size, products = system.size * (2 - system.is_real), _TAYLOR_DEGREE + _PRODUCTS_IN_EXPM
        return 4.0 * (parameters + 1) * products * points * len(system.delays) * size**2

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "Powers":
        system = real_form(system)
        return Powers(
            coefficient_table([*system.generator.values(), Polynomial()], monomials),
            entry_numbers(list(system.generator), system.size).T,
            system.initial.T,
            ProbeTable.of(system),
            None if system.quadratic else linear_probes(system),
            any(system.delays),
        )

    def values(
        self, monomials: Array, delays: Array, time_grid: TimeGrid
    ) -> Float[Array, "probes points"]:
        return self._evolve(monomials[None], delays[None], time_grid)[0]

    def linearize(
        self,
        monomials: Array,
        by_monomial: Array,
        delays: Array,
        by_delay: Array,
        time_grid: TimeGrid,
    ) -> Float[Array, "1+parameters probes points"]:
        monomials, delays = stored(
            (jnp.vstack([monomials, by_monomial]), jnp.vstack([delays, by_delay]))
        )
        return self._evolve(monomials, delays, time_grid)

    def _evolve(self, monomials: Array, delays: Array, time_grid: TimeGrid) -> Array:
        generator = stored((monomials @ self.table.T)[:, self.numbers])
        states = _constant(self.initial, len(generator))
        if self.delayed:
            begins = delays.at[0].add(time_grid.times[0])[:, :, None, None]
            exponents = (generator[:, None] * begins[0] + generator[0] * begins) * _halves(begins)
            states = _times(states[:, :, None], jax.vmap(expm, 1, 1)(exponents))[:, :, 0]
        elif not time_grid.from_zero:
            states = _times(states, expm(generator * time_grid.times[0]))
        if not time_grid.even:
            return self._read(
                _at_any_times(generator, states, time_grid.times - time_grid.times[0])
            )
        propagator = expm(generator * time_grid.step)
        if self.rows is None:
            return self._read(_orbit(states, propagator, time_grid.points)[0])
        # y(a·B + b) = (C Uᵇ)(Uᵃᴮ x₀) needs about 2√N vectors in place of N.
        stride = stride_of(time_grid.points)
        near, leap = _orbit(_constant(self.rows, len(generator)), propagator.mT, stride)
        far, _ = _orbit(states[:, self.probes.columns[:, 0]], leap.mT, time_grid.points // stride)
        products = _times(far, stored(near.mT))
        return products.reshape(*products.shape[:2], -1)

    def _read(self, states: Float[Array, "rows columns points states"]) -> Array:
        x = states.transpose(3, 1, 0, 2)
        changes = self.probes.change(x[:, :, :1], x[:, :, 1:])
        return jnp.concatenate([self.probes.read(x[:, :, :1]), changes], axis=1).swapaxes(0, 1)


def _constant(matrix: Any, rows: int) -> Dual:
    return matrix * (np.arange(rows) == 0)[:, None, None]


def _halves(dual: Array) -> np.ndarray:
    """The product rule counts the product of the two values twice; this factor mends that."""
    return np.where(np.arange(len(dual)) == 0, 0.5, 1.0).reshape(-1, *[1] * (dual.ndim - 1))


def _times(a: Dual, b: Dual) -> Dual:
    if len(a) == 1:
        return a @ b
    if b.ndim == 3 < a.ndim:
        return _times(a.reshape(len(a), -1, a.shape[-1]), b).reshape(a.shape)
    # Broadcasting first makes both plain batched products, whose results need no transposing.
    first = a @ (b[0] if b.ndim == 3 else stored(jnp.broadcast_to(b[0], b.shape)))
    return stored((first + stored(jnp.broadcast_to(a[0], a.shape)) @ b) * _halves(a))


def _orbit(
    rows: Dual, matrix: Dual, count: int
) -> tuple[Float[Array, "dual rows count states"], Dual]:
    """rows × matrixᵏ for k < count, by doubling, and the matrix to the next power of two."""
    table, matrix = rows[:, :, None], stored(matrix)
    for _ in range((count - 1).bit_length()):
        table = stored(jnp.concatenate([table, _times(table, matrix)], axis=2))
        matrix = _times(matrix, matrix)
    return table[:, :, :count], matrix


def _squarings(a: Dual) -> Array:
    """How often `a` must be halved for Taylor's series."""
    needed = jnp.ceil(jnp.log2(jnp.abs(a[0]).sum(axis=0).max() / _TAYLOR_NORM))
    return jnp.clip(jnp.nan_to_num(needed), 0, _MOST_SQUARINGS).astype(int)


def expm(a: Dual) -> Dual:
    """Scaling and squaring around Paterson and Stockmeyer's form of the Taylor polynomial.

    `jax.scipy.linalg.expm` solves a linear system, and under vmap runs every Padé branch.
    """
    squarings = _squarings(a)
    a = a * 0.5**squarings
    square = _times(a, a)
    powers = [_constant(np.eye(a.shape[-1]), len(a)), a, square, _times(square, a)]
    fourth = _times(square, square)
    total: Any = None
    for first in reversed(range(0, _TAYLOR_DEGREE, len(powers))):
        part = sum(power * (1 / math.factorial(first + k)) for k, power in enumerate(powers))
        total = part if total is None else part + _times(fourth, total)
    return jax.lax.fori_loop(0, squarings, lambda _, u: _times(u, u), total)


def _at_any_times(
    generator: Dual, initial: Dual, times: Array
) -> Float[Array, "dual columns points states"]:
    """With t = (n + f) h, Taylor's series gives exp(A f h), and n's binary digits the rest."""
    digits = _squarings(generator * times[-1])
    step = jnp.maximum(times[-1], TINY) * 0.5**digits
    whole = jnp.floor(times / step).astype(int)[:, None]
    fractions = times[:, None] / step - whole

    def next_digit(k: Array, carried: tuple[Dual, Dual]) -> tuple[Dual, Dual]:
        states, power = carried
        return jnp.where(whole >> k & 1, _times(states, power), states), _times(power, power)

    # The series' vectors x (A h)ᵏ are the same at all times, and only their weights fᵏ/k! differ.
    vectors, _ = _orbit(initial, generator * step, _TAYLOR_DEGREE + 1)
    weights = jnp.cumprod(fractions / np.arange(1, _TAYLOR_DEGREE + 1), axis=1)
    states = vectors[:, :, :1] + stored(weights) @ vectors[:, :, 1:]
    return jax.lax.fori_loop(0, digits + 1, next_digit, (states, expm(generator * step)))[0]
