"""Facts about a model from its Markov parameters C Aᵏ x₀ modulo a prime.

Floating point cannot tell the rank of a 200-state system, or a symmetry from a near miss at the
far end of a chain. At a random point modulo a prime these are exact, except with a probability of
about degree ÷ prime (the Schwartz–Zippel lemma). A function such as cos(phase) is replaced by an
arbitrary one of the same parity.
"""

import math
import zlib
from fractions import Fraction
from functools import cache

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols

# Products of two residues fit in 64 bits. As the prime is −1 modulo 840, the numbers 2, 3, 5 and 7
# have square roots, which ladder operators bring.
PRIME = 2_147_474_279
_ROOTED = (2, 3, 5, 7)
_SIMPLE_DENOMINATOR, _SIMPLE_DIGITS = 10_000, 12  # of a number that is taken for exact
_ROUNDING = 1e-14


def minimal_order(dynamics: Dynamics, theta: np.ndarray | None = None) -> int:
    """The number of poles in the traces, at `theta` or for generic parameters."""
    if dynamics.linear is None:  # too many for the algebra, so count those that show
        rng = np.random.default_rng(1)
        theta = rng.uniform(1, 2, len(dynamics.names)) if theta is None else theta
        return len(
            visible_poles(dynamics, theta, rng.uniform(1, 2, (1, len(dynamics.model.settings))))
        )
    point = generic_point(dynamics) if theta is None else np.array([residue(v) for v in theta])
    sequence = markov_parameters(dynamics, dynamics.linear, point[:, None])
    return _recurrence_length(sequence[:, 0])


def generic_point(dynamics: Dynamics) -> np.ndarray:
    return np.random.default_rng(1).integers(1, PRIME, len(dynamics.names))


@cache
def residue(value: float) -> int:
    """Of the exact number that a float stands for: a simple fraction, times 1, π or a root."""
    if value < 0:
        return -residue(-value) % PRIME
    units = {1.0: 1, math.pi: _of_fraction(Fraction(math.pi))}
    for prime in _ROOTED:
        root = pow(prime, (PRIME + 1) // 4, PRIME)
        units |= {x * math.sqrt(prime): r * root % PRIME for x, r in units.items() if x != math.pi}
    for unit, of_unit in units.items():
        ratio = value / unit
        simple = Fraction(ratio).limit_denominator(_SIMPLE_DENOMINATOR)
        for guess in (Fraction(f"{ratio:.{_SIMPLE_DIGITS - 3}e}"), simple):
            if abs(guess - ratio) <= _ROUNDING * ratio:
                return _of_fraction(guess) * of_unit % PRIME
    return _of_fraction(Fraction(value))


def _of_fraction(exact: Fraction) -> int:
    return exact.numerator * pow(exact.denominator, -1, PRIME) % PRIME


class ModularPoints:
    """Values of polynomials at several points at once. Settings and the time are generic."""

    def __init__(self, symbols: Symbols, points: np.ndarray) -> None:
        self._symbols, self._one = symbols, np.ones(points.shape[1], np.int64)
        others = np.random.default_rng(3).integers(1, PRIME, (symbols.settings + 1, 1))
        self._values = dict(enumerate([*points, *(others * self._one)]))
        self._monomials: dict[Monomial, np.ndarray] = {}

    def of(self, polynomials: list[Polynomial]) -> np.ndarray:
        """(polynomials, points)."""
        values = np.zeros((len(polynomials), len(self._one)), np.int64)
        for row, polynomial in zip(values, polynomials, strict=True):
            for monomial, value in polynomial.items():
                row += residue(value.real) * self._monomial(monomial) % PRIME
        return values % PRIME

    def _monomial(self, monomial: Monomial) -> np.ndarray:
        if monomial not in self._monomials:
            value = self._one
            for symbol, power in monomial:
                value = value * _power(self._symbol(symbol), power % (PRIME - 1)) % PRIME
            self._monomials[monomial] = value
        return self._monomials[monomial]

    def _symbol(self, symbol: int) -> np.ndarray:
        if symbol not in self._values:
            function = self._symbols.function(symbol)
            assert function
            x, *others = self.of([Polynomial(terms) for terms in function.arguments])
            salt = zlib.crc32(function.name.encode())
            mixed = x * x if function.name in ("sin", "cos", "abs") else x + 2 * sum(others)
            arbitrary = _power((mixed % PRIME + salt) % PRIME, 3)
            special = {"sum": x, "sin": x * arbitrary % PRIME}
            self._values[symbol] = special.get(function.name, arbitrary)
        return self._values[symbol]


def _power(base: np.ndarray, exponent: int) -> np.ndarray:
    result = np.ones_like(base)
    for digit in bin(exponent)[2:]:
        result = result * result % PRIME * (base if digit == "1" else 1) % PRIME
    return result


def markov_parameters(
    dynamics: Dynamics, system: LinearSystem, points: np.ndarray, length: int | None = None
) -> np.ndarray:
    """A random mix of the channels' Markov parameters, (length, points), of a real system."""
    at = ModularPoints(dynamics.model.symbols, points)
    positions = sorted(system.generator)
    entries = at.of([system.generator[position] for position in positions])[:, None]
    all_rows, sources = np.array(positions, int).reshape(-1, 2).T
    rows, first_entries = np.unique(all_rows, return_index=True)

    mix = np.random.default_rng(2).integers(1, PRIME, len(dynamics.channels))
    readout = np.zeros((*system.initial.shape, points.shape[1]), np.int64)
    values = at.of([*system.readout.values()])
    for (channel, number), value in zip(system.readout, values, strict=True):
        column, weights = system.probes[number]
        for (read,), weight in weights.items():
            readout[read, column] += mix[channel] * value % PRIME * residue(weight.real) % PRIME
    readout %= PRIME

    initial = np.vectorize(residue, otypes=[np.int64])(system.initial)
    state, sequence = np.repeat(initial[:, :, None], points.shape[1], axis=2), []
    for _ in range(length or 2 * system.size):
        sequence.append((readout * state % PRIME).sum(axis=(0, 1)) % PRIME)
        products, state = entries * state[sources] % PRIME, np.zeros_like(state)
        if len(rows):
            state[rows] = np.add.reduceat(products, first_entries) % PRIME
    return np.array(sequence)


def _recurrence_length(sequence: np.ndarray) -> int:
    """The length of the shortest linear recurrence, by Berlekamp and Massey's algorithm."""
    current = np.zeros(len(sequence) + 1, np.int64)
    current[0] = 1
    previous, length, gap, pivot = current.copy(), 0, 1, 1
    for k in range(len(sequence)):
        miss = int((current[: k + 1] * sequence[k::-1] % PRIME).sum() % PRIME)
        if miss:
            factor, updated = _of_fraction(Fraction(miss, pivot)), current.copy()
            updated[gap:] = (updated[gap:] - factor * previous[:-gap]) % PRIME
            if 2 * length <= k:
                previous, length, gap, pivot = current, k + 1 - length, 0, miss
            current = updated
        gap += 1
    return length
