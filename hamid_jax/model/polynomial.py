"""Sums of products of symbols with whole powers, such as 2·π·f − 0.5/T2.

A symbol is a number that indexes `Symbols`: a parameter, a setting, the time, or a function of
earlier symbols such as cos(phase). So every coefficient of a model is a polynomial in symbols, and
all algebra on operators is algebra on polynomials.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

Monomial = tuple[tuple[int, int], ...]  # pairs of a symbol and its power, sorted by symbol
Frozen = tuple[tuple[Monomial, complex], ...]  # a polynomial that can be hashed

# A sum this small beside its terms is rounding: 0.1 + 0.2 − 0.3, or √2·√2 − 2.
_CANCELLED = 1e-13


def monomial_product(a: Monomial, b: Monomial) -> Monomial:
    if not a or not b:
        return a or b
    powers = dict(a)
    for symbol, power in b:
        powers[symbol] = powers.get(symbol, 0) + power
    return tuple(sorted((symbol, power) for symbol, power in powers.items() if power))


class Polynomial(dict[Monomial, complex]):
    """A map from monomials to numbers, none of which is zero. Symbols stand for real numbers."""

    @staticmethod
    def constant(value: complex) -> "Polynomial":
        return Polynomial({(): value} if value else {})

    @staticmethod
    def symbol(index: int, power: int = 1) -> "Polynomial":
        return Polynomial({((index, power),): 1.0})

    def add_term(self, monomial: Monomial, value: complex) -> None:
        old = self.get(monomial, 0.0)
        total, rounding = old + value, _CANCELLED * max(abs(old), abs(value))
        real, imaginary = (x if abs(x) > rounding else 0.0 for x in (total.real, total.imag))
        if real or imaginary:
            self[monomial] = complex(real, imaginary) if imaginary else real
        else:
            self.pop(monomial, None)

    def add(self, other: "Polynomial", factor: complex = 1.0) -> None:
        """In place, add `factor` × `other`."""
        for monomial, value in other.items():
            self.add_term(monomial, factor * value)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        total = Polynomial(self)
        total.add(other)
        return total

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * -1.0

    def __mul__(self, other: "Polynomial | complex") -> "Polynomial":
        product = Polynomial()
        if not isinstance(other, Polynomial):
            product.add(self, other)
            return product
        for a, x in self.items():
            for b, y in other.items():
                product.add_term(monomial_product(a, b), x * y)
        return product

    @property
    def real(self) -> "Polynomial":
        return Polynomial({m: value.real for m, value in self.items() if value.real})

    @property
    def imag(self) -> "Polynomial":
        return Polynomial({m: value.imag for m, value in self.items() if value.imag})

    def conjugate(self) -> "Polynomial":
        return Polynomial({m: value.conjugate() for m, value in self.items()})

    @property
    def number(self) -> float | None:
        """The value of a real constant, and None for anything else."""
        return self.get((), 0.0).real if self.keys() <= {()} else None

    @property
    def degree(self) -> int:
        return max((sum(abs(power) for _, power in monomial) for monomial in self), default=0)

    def frozen(self) -> Frozen:
        return tuple(sorted(self.items(), key=lambda term: term[0]))


def add_to(table: dict, key: object, polynomial: Polynomial, factor: complex = 1.0) -> None:
    """Add to one entry of a sparse table of polynomials, and drop the entry if it cancels."""
    entry = table.setdefault(key, Polynomial())
    entry.add(polynomial, factor)
    if not entry:
        del table[key]


CLOCK, ELAPSED = "clock", "s"  # the times since the preparation, and since a step began
DRAWS = ("normal", "uniform")  # with the deviation 1, and from −1 to 1
SWITCH = "switch"  # with a number: 1 while a term of a sequence acts, and otherwise 0


class Function(NamedTuple):
    """`name` is that of NumPy's function, or one of these.

    power         of a base and an exponent
    sum           a divisor of several terms
    linear, step  a waveform, whose `data` are its times and its values
    a draw        a random number of one shot, whose `data` is its place in `average`
    clock, s      and switches, whose values come from the sequence
    """

    name: str
    arguments: tuple[Frozen, ...] = ()
    data: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Symbols:
    """Symbols are numbered in this order: the parameters, the settings, the time, the functions."""

    parameters: int
    settings: int
    functions: tuple[Function, ...]

    @property
    def time(self) -> int:
        return self.parameters + self.settings

    def function(self, symbol: int) -> Function | None:
        return self.functions[symbol - self.time - 1] if symbol > self.time else None

    def variables_in(self, monomials: Iterable[Monomial]) -> set[int]:
        """The parameters, settings and time on which these depend, through any function."""
        found: set[int] = set()
        for symbol in {symbol for monomial in monomials for symbol, _ in monomial}:
            if function := self.function(symbol):
                found |= self.variables_in(m for terms in function.arguments for m, _ in terms)
            else:
                found.add(symbol)
        return found

    def functions_in(self, monomials: Iterable[Monomial]) -> list[Function]:
        """At any depth."""
        queue = list({symbol for monomial in monomials for symbol, _ in monomial})
        found: dict[int, Function] = {}
        for symbol in queue:
            if symbol not in found and (function := self.function(symbol)):
                found[symbol] = function
                queue += [s for terms in function.arguments for m, _ in terms for s, _ in m]
        return [found[symbol] for symbol in sorted(found)]

    def is_timed(self, monomials: Iterable[Monomial]) -> bool:
        """Whether these change during a step."""
        return any(each.name in (CLOCK, ELAPSED) for each in self.functions_in(monomials))

    @property
    def draws(self) -> tuple[str, ...]:
        """The kind of each variable that is averaged over."""
        return tuple(each.name for each in self.functions if each.name in DRAWS)
