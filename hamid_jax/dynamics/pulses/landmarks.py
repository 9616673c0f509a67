"""The instants within a step at which a time step must end.

An integrator of high order loses it across a corner or a jump, and may stride over a narrow peak.
Those lie where a waveform's argument passes one of its times, where the arguments of min or max
cross, where that of abs passes 0, and where that of an exponential has its extreme. They are found
wherever the expression is linear in time, piece by piece.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import (
    CLOCK,
    ELAPSED,
    Frozen,
    Function,
    Monomial,
    Polynomial,
    Symbols,
)

_FLANKS = np.array([-6.5, -4, -2, 0, 2, 4, 6.5])  # in widths
_MOST_PIECES = 16  # of one expression; further corners only cost the integrator more steps


class Landmark(NamedTuple):
    """The times s at which line + slope × s reaches each of the levels."""

    line: Frozen  # to be taken at the step's beginning
    slope: Frozen
    levels: tuple[float, ...]
    is_peak: bool  # whether the line is the slope of a Gaussian's exponent

    def times(self, point: Point, xp: Any, flanks: bool = False) -> Any:
        """(levels, samples). A flat line gives the step's beginning.

        An integrator that never looks at the end of a time step needs a peak's `flanks` too.
        """
        line, slope = (xp.atleast_1d(point.polynomial(dict(each))) for each in self[:2])
        gaps = np.array(self.levels)[:, None] - line
        if flanks and self.is_peak:
            gaps = gaps + _FLANKS[:, None] * xp.sqrt(xp.abs(slope))
        return xp.where(slope == 0, 0.0, gaps / xp.where(slope == 0, 1.0, slope))


def landmarks_of(symbols: Symbols, monomials: Iterable[Monomial]) -> tuple[Landmark, ...]:
    levels: dict[tuple[Frozen, Frozen, bool], set[float]] = {}
    for function in symbols.functions_in(monomials):
        for line, own in _crossings(symbols, function):
            slope = _derivative(symbols, line)
            if slope and not symbols.is_timed(slope):
                key = (line.frozen(), slope.frozen(), function.name == "exp")
                levels.setdefault(key, set()).update(own)
    return tuple(Landmark(a, b, tuple(sorted(own)), peak) for (a, b, peak), own in levels.items())


def _crossings(
    symbols: Symbols, function: Function
) -> Iterator[tuple[Polynomial, Iterable[float]]]:
    if not function.arguments:
        return
    x, *others = map(Polynomial, function.arguments)
    if function.name in ("linear", "step"):
        yield from ((piece, function.data[0]) for piece in _pieces(symbols, x))
    elif function.name in ("min", "max", "abs"):
        yield from ((piece, [0.0]) for piece in _pieces(symbols, x - sum(others, Polynomial())))
    elif function.name == "exp" and (slope := _derivative(symbols, x)):
        yield slope, [0.0]


def _pieces(symbols: Symbols, polynomial: Polynomial) -> list[Polynomial]:
    """All that it may equal, with each min, max and abs replaced by one of its branches."""
    for monomial, value in polynomial.items():
        for symbol, power in monomial:
            function = symbols.function(symbol)
            is_cornered = function and function.name in ("min", "max", "abs") and power == 1
            if function and is_cornered and symbols.is_timed([((symbol, 1),)]):
                x, *others = map(Polynomial, function.arguments)
                factor = Polynomial({tuple(f for f in monomial if f[0] != symbol): value})
                rest = polynomial - Polynomial({monomial: value})
                branches = [rest + factor * each for each in (x, *(others or [x * -1.0]))]
                return [p for each in branches for p in _pieces(symbols, each)][:_MOST_PIECES]
    return [polynomial]


def _derivative(symbols: Symbols, polynomial: Polynomial) -> Polynomial | None:
    """By time; None if that stands inside a function."""
    found = Polynomial()
    for monomial, value in polynomial.items():
        for symbol, power in monomial:
            if symbols.is_timed([((symbol, 1),)]):
                if symbols.function(symbol) not in (Function(CLOCK), Function(ELAPSED)):
                    return None
                found.add(Polynomial({monomial: value * power}) * Polynomial.symbol(symbol, -1))
    return found
