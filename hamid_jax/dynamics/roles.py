"""What each parameter does in its model, which tells a search how to treat it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.model.polynomial import Monomial, Polynomial


@dataclass(frozen=True, eq=False)
class Roles:
    """Masks over the parameters. One that is none of the first five is a gain."""

    angle: np.ndarray  # only ever inside sin and cos, as a phase is
    frequency: np.ndarray  # in the Hamiltonian or a step, or in sin or cos with the time
    rate: np.ndarray  # in a jump or an envelope: a rate, or its inverse
    correction: np.ndarray  # a delay, a drift or a share of wrong preparations: usually small
    offset: np.ndarray
    period: np.ndarray  # of an angle, and 0 for the others
    reciprocal: np.ndarray  # only ever divided by, as T2 is

    @property
    def gain(self) -> np.ndarray:
        return ~(self.angle | self.frequency | self.rate | self.correction | self.offset)


@lru_cache(maxsize=8)
def roles_of(dynamics: Dynamics) -> Roles:
    model, symbols, used_in = dynamics.model, dynamics.model.symbols, dynamics.used_in
    drives = [entry for step in model.steps for entry in step.drive.values()]
    hamiltonian, jumps = [*model.hamiltonian.values(), *drives], model.jump_polynomials()
    angles = [step.duration for step in model.steps if not step.waits]
    waits = [step.duration for step in model.steps if step.waits]
    preparations = [
        entry
        for each in model.experiments
        for entry in (each.delay, each.preparation_error, *(weight for weight, _ in each.mixture))
    ]
    signals, offsets = (
        list(dynamics.measurements.coefficients.values()),
        dynamics.measurements.offsets,
    )
    everything = [*hamiltonian, *jumps, *preparations, *signals, *offsets, *waits]
    uses = [*_uses(dynamics, everything), *_uses_in_rotations(dynamics)]

    def with_time(functions: tuple[str, ...]) -> np.ndarray:
        timed = [
            m
            for name, m, _ in uses
            if name in functions and symbols.time in symbols.variables_in([m])
        ]
        return used_in([Polynomial(dict.fromkeys(timed, 1.0))])

    count = len(dynamics.names)
    factors: list[set[float]] = [set() for _ in range(count)]  # in sin(factor × θ), or else 0
    signs: list[set[bool]] = [set() for _ in range(count)]  # of its powers
    for name, monomial, value in uses:
        for symbol, power in monomial:
            if symbol < count:
                is_phase = name in ("sin", "cos") and monomial == ((symbol, 1),)
                factors[symbol].add(abs(value) * is_phase)
                signs[symbol].add(power > 0)
    period = np.array([2 * math.pi / max(f) if len(f) == 1 and max(f) else 0.0 for f in factors])

    angle, delays = period > 0, used_in(each.delay for each in model.experiments)
    delays &= ~used_in(hamiltonian)
    frequency = ~angle & (
        used_in([*hamiltonian, *angles, *waits]) & ~delays | with_time(("sin", "cos"))
    )
    rate = ~angle & ~frequency & (used_in(jumps) | with_time(("exp", "power", "sum", "log")))
    rest = ~(angle | frequency | rate)
    correction = rest & (used_in(preparations) | (with_time(("",)) & ~used_in(signals)))
    offset = rest & ~correction & used_in(offsets) & ~used_in(signals)
    return Roles(
        angle, frequency, rate, correction, offset, period, np.array([s == {False} for s in signs])
    )


def _uses_in_rotations(dynamics: Dynamics) -> Iterator[tuple[str, Monomial, complex]]:
    """A rotation about one Pauli string repeats itself, as a cosine of its angle does."""
    model = dynamics.model
    for step in (each for each in model.steps if not each.waits):
        (string, half), *others = step.drive.items() or [((), Polynomial())]
        is_pauli = not others and all(model.levels[site] == 2 for site, _ in string)
        if is_pauli and half.number:
            yield from _uses(dynamics, [step.duration * (2 * half.number)], "cos")
        else:
            yield from _uses(dynamics, [step.duration])


def _uses(
    dynamics: Dynamics, polynomials: list[Polynomial], within: str = ""
) -> Iterator[tuple[str, Monomial, complex]]:
    """Every term at any depth, with the name of the function that it is an argument of, or ""."""
    symbols = dynamics.model.symbols
    pending = [(within, term) for polynomial in polynomials for term in polynomial.items()]
    opened: set[int] = set()
    for name, (monomial, value) in pending:
        yield name, monomial, value
        for symbol, _ in monomial:
            if symbol not in opened and (function := symbols.function(symbol)):
                opened.add(symbol)
                pending += [(function.name, term) for terms in function.arguments for term in terms]
