"""The model's side of the paper's Eq. 9: its invariants as exact polynomials in the parameters.

The Markov parameters are mₖ = C Aᵏ x₀. The transfer function is Q(s)/P(s) = Σ mₖ s^(−k−1), where
P is A's characteristic polynomial, so Q's coefficients are P's convolved with the mₖ. None of
these depends on the basis, so the smallest system serves.
"""

import math
from fractions import Fraction
from functools import reduce

from sympy import QQ, Symbol
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement, PolyRing

from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.solve.refusals import too_large

# Past these, the algebra itself takes minutes.
_MOST_TERMS = {"markov": 4000, "transfer": 400}
_MOST_DENSE_TERMS = 500_000
_DIGITS = 14  # of a float that are taken for exact, so that 0.1 + 0.2 cancels 0.3

Terms = dict[tuple[int, ...], float]  # by each parameter's power


def invariant_polynomials(
    system: LinearSystem, parameters: int, channels: int, order: int, kind: str
) -> list[Terms]:
    """In the order of `realize.invariants`, for a real system with linear probes."""
    algebra = _Algebra(system, _ring(parameters), channels)
    if kind == "markov":
        found = [m for row in algebra.markov(2 * order, _MOST_TERMS[kind]) for m in row]
    else:
        found = algebra.transfer(order)
    return [{powers: float(value) for powers, value in each.items()} for each in found]


def _ring(size: int) -> PolyRing:
    # Users' names stay out of SymPy, which would parse them.
    return PolyRing([Symbol(f"p{k}") for k in range(size)], QQ)


def _exact(value: complex) -> object:
    simple = Fraction(value.real).limit_denominator(1000)  # a third, say
    if not math.isclose(simple, value.real, rel_tol=10.0**-_DIGITS):
        simple = Fraction(value.real)
        decimal = Fraction(f"{value.real:.{_DIGITS - 4}e}")
        simple = decimal if math.isclose(decimal, simple, rel_tol=10.0**-_DIGITS) else simple
    return QQ(simple.numerator, simple.denominator)


class _Algebra:
    def __init__(self, system: LinearSystem, ring: PolyRing, channels: int) -> None:
        self._system, self._ring, self._channels = system, ring, channels
        self._generator = {at: self._element(entry) for at, entry in system.generator.items()}

    def _element(self, polynomial: Polynomial) -> PolyElement:
        symbols = range(self._ring.ngens)
        return self._ring(
            {
                tuple(dict(m).get(k, 0) for k in symbols): _exact(value)
                for m, value in polynomial.items()
            }
        )

    def markov(self, count: int, most_terms: int) -> list[list[PolyElement]]:
        """(count, channels)."""
        system, zero = self._system, self._ring.zero
        readout = [
            (channel, state, system.probes[number].column, self._element(entry) * _exact(weight))
            for (channel, number), entry in system.readout.items()
            for (state,), weight in system.probes[number].weights.items()
        ]
        states = [[zero + _exact(x) for x in row] for row in system.initial]
        sequence = []
        for _ in range(count):
            if max(len(x) for row in states for x in row) > most_terms:
                raise too_large(f"over {most_terms} terms in one equation")
            outputs = [zero] * self._channels
            for channel, state, column, entry in readout:
                outputs[channel] = outputs[channel] + entry * states[state][column]
            sequence.append(outputs)
            following = [[zero] * len(row) for row in states]
            for (i, j), entry in self._generator.items():
                following[i] = [a + entry * b for a, b in zip(following[i], states[j], strict=True)]
            states = following
        return sequence

    def transfer(self, order: int) -> list[PolyElement]:
        """P's coefficients after the leading 1, and then those of every channel's Q."""
        zero, size = self._ring.zero, self._system.size
        markov = self.markov(size, _MOST_TERMS["transfer"])
        rows = [[self._generator.get((i, j), zero) for j in range(size)] for i in range(size)]
        denominator = DomainMatrix(rows, (size, size), self._ring.to_domain()).charpoly()

        def numerators(count: int) -> list[list[PolyElement]]:
            return [
                [
                    sum((denominator[k - j] * markov[j][c] for j in range(k + 1)), zero)
                    for k in range(count)
                ]
                for c in range(self._channels)
            ]

        if order < size:
            denominator = self._without_hidden_poles(denominator, numerators(size), order)
        return [*denominator[1:], *(q for row in zip(*numerators(order), strict=True) for q in row)]

    def _without_hidden_poles(
        self, denominator: list[PolyElement], numerators: list[list[PolyElement]], order: int
    ) -> list[PolyElement]:
        """ERA's realization is minimal, so the factors that no channel shows are cancelled."""
        with_s = _ring(self._ring.ngens + 1)
        full, *others = (
            with_s({(k, *m): c for k, part in enumerate(row[::-1]) for m, c in part.items()})
            for row in [denominator, *numerators]
        )
        # SymPy's gcd packs a polynomial into one integer, with room for every possible term.
        if math.prod(power + 1 for power in full.degrees()) > _MOST_DENSE_TERMS:
            raise too_large("its hidden poles cannot be cancelled")
        minimal = full.exquo(reduce(lambda a, b: a.gcd(b), others, full))
        if minimal.degrees()[0] != order:  # rounded roots such as √2 can hide a common factor
            raise too_large("its hidden poles cannot be cancelled")
        coefficients = [
            self._ring({m[1:]: c for m, c in minimal.items() if m[0] == power})
            for power in range(order, -1, -1)
        ]
        return [c / coefficients[0].LC for c in coefficients]
