"""The system on Pauli strings: the paper's accessible set (its Eq. 3–6), with jumps.

    dP/dt = i[H, P] + Σ rate × (c† P c − {c† c, P}/2)

The strings follow the observables and ignore the state, so this basis is the smallest where the
state is mixed or highly excited and the Hamiltonian is that of free fermions.
"""

import math
from collections import defaultdict

import numpy as np

from hamid_jax.dynamics.measurements import Measurements, Observable, Preparation, assemble
from hamid_jax.dynamics.pauli import IDENTITY, Pauli, anticommute, multiply, pauli_of
from hamid_jax.dynamics.system import LinearSystem, TooLarge, Weights
from hamid_jax.model.model import Model
from hamid_jax.model.polynomial import Polynomial, add_to

BASIS = "Pauli strings"

# A qubit's state as the axis and the length of its Bloch vector.
_BLOCH = {"0": ("Z", 1), "1": ("Z", -1), "mixed": ("Z", 0)} | {
    axis.lower() + sign: (axis, int(sign + "1")) for axis in "XY" for sign in "+-"
}

Rates = dict[Pauli, dict[Pauli, Polynomial]]  # each string's rate of change


def accessible_set(model: Model, measured: list[Pauli], most: int) -> Rates:
    """Every string that the measured ones reach. Raises TooLarge past `most` of them."""
    if max(model.levels) > 2:
        raise TooLarge
    heisenberg = Heisenberg(model)
    found = dict.fromkeys(measured)
    queue, rates = list(found), {}
    for string in queue:
        if len(queue) > most:
            raise TooLarge
        rates[string] = heisenberg.rate_of_change(string)
        queue += [other for other in rates[string] if other not in found]
        found.update(dict.fromkeys(rates[string]))
    return rates


def string_system(model: Model, measurements: Measurements, most: int) -> LinearSystem:
    measured = [pauli_of(s) for observable in measurements.observables for s, _ in observable]
    rates = accessible_set(model, measured or [IDENTITY], most)
    at = {string: k for k, string in enumerate(rates)}
    generator = {(at[p], at[q]): entry for p in rates for q, entry in rates[p].items()}
    letters = [string.letters() for string in rates]

    def states_of(preparation: Preparation) -> list[tuple[Polynomial, np.ndarray]]:
        ideal = np.array([expectation(each, preparation.words) for each in letters], float)
        # An error probability e shortens every Bloch vector by 1 − 2e, once for each letter.
        shrink = Polynomial.constant(1.0) - preparation.error * 2.0
        lengths = np.array([len(each) for each in letters]) * bool(preparation.error)
        return [
            (
                math.prod([shrink] * length, start=Polynomial.constant(1.0)),
                ideal * (lengths == length),
            )
            for length in sorted({0, *lengths[ideal != 0].tolist()})
        ]

    def probe_of(observable: Observable) -> tuple[float, Weights]:
        return 0.0, {(at[pauli_of(string)],): weight for string, weight in observable}

    return assemble(BASIS, generator, measurements, states_of, probe_of)


def expectation(letters: list[tuple[int, str]], words: tuple[str, ...]) -> int:
    vectors = ((letter, *_BLOCH[words[q]]) for q, letter in letters)
    return math.prod(length if letter == axis else 0 for letter, axis, length in vectors)


class Heisenberg:
    """The terms of the master equation, listed by qubit: only those that touch a string move it."""

    def __init__(self, model: Model) -> None:
        self._terms = [(pauli_of(s), coefficient) for s, coefficient in model.hamiltonian.items()]
        self._jumps = [
            (rate, [(pauli_of(s), coefficient) for s, coefficient in operator.items()])
            for rate, operator in model.jumps
        ]
        self._terms_on: dict[int, set[int]] = defaultdict(set)
        self._jumps_on: dict[int, set[int]] = defaultdict(set)
        for number, string in enumerate(model.hamiltonian):
            for site, _ in string:
                self._terms_on[site].add(number)
        for number, (_, operator) in enumerate(model.jumps):
            for site in {site for string in operator for site, _ in string}:
                self._jumps_on[site].add(number)

    def rate_of_change(self, string: Pauli) -> dict[Pauli, Polynomial]:
        sites = [site for site, _ in string.letters()]
        total: dict[Pauli, Polynomial] = {}
        for number in sorted(set().union(*(self._terms_on[site] for site in sites))):
            term, coefficient = self._terms[number]
            if anticommute(term, string):
                phase, product = multiply(term, string)
                add_to(total, product, coefficient, 2j * phase)
        for number in sorted(set().union(*(self._jumps_on[site] for site in sites))):
            rate, operator = self._jumps[number]
            signed = [(p, c, anticommute(p, string)) for p, c in operator]
            for a, of_a, a_flips in signed:
                for b, of_b, b_flips in signed:
                    # a P b − (a b P + P a b)/2 is a multiple of a b P; zero unless a sign flips.
                    if a_flips or b_flips:
                        multiple = -2 if a_flips and b_flips else -1 if b_flips else 1
                        first, pair = multiply(a, b)
                        second, product = multiply(pair, string)
                        weight = rate * of_a.conjugate() * of_b
                        add_to(total, product, weight, multiple * first * second)
        return {other: entry.real for other, entry in total.items() if entry.real}
