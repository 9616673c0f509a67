"""The accessible set and the linear system on it: ẋ = A(θ) x, y = C(θ) x (the paper's Eq. 4–6).

The identity is a member like any other, which makes Lindblad dynamics and offsets linear.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.model.expression import Polynomial, polynomial_ring
from hamid_jax.model.model import STATES, Hermitian, Model, Terms, collect
from hamid_jax.model.pauli import IDENTITY, Pauli, anticommute, multiply

Entries = dict[tuple[int, int], Polynomial]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """All that an estimator may know of a model. It holds no parameter's value."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    channels: tuple[str, ...]
    accessible_set: tuple[Pauli, ...]
    states: tuple[Pauli, ...]  # the members that some initial state ever excites
    generator: Entries  # A, states × states
    readout: Entries  # C, channels × states
    initial: np.ndarray  # x₀, states × experiments
    experiment: np.ndarray  # each channel's column of `initial`
    measured_strings: tuple[int, ...]  # how many strings, the identity aside, each channel sums

    @cached_property
    def terms(self) -> "TermTable":
        size = len(self.states)
        stacked = self.generator | {(size + i, j): p for (i, j), p in self.readout.items()}
        return TermTable.of(stacked, len(self.names))

    def matrices(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A and C at `theta`."""
        size, terms = len(self.states), self.terms
        stacked = np.zeros((size + len(self.channels), size))
        values = terms.values * np.append(theta, 1.0)[terms.factors].prod(axis=1)
        np.add.at(stacked, (terms.rows, terms.columns), values)
        return stacked[:size], stacked[size:]

    def used_in(self, entries: Entries) -> np.ndarray:
        """Which parameters appear in `entries`."""
        monomials = [m for polynomial in entries.values() for m in polynomial]
        return np.array(monomials, int).reshape(-1, len(self.names)).sum(axis=0) > 0

    @cached_property
    def damping(self) -> np.ndarray:
        """Which parameters appear in A's symmetric part: the rates."""
        a, zero = self.generator, self.zero
        return self.used_in({(i, j): entry + a.get((j, i), zero) for (i, j), entry in a.items()})

    @property
    def zero(self) -> Polynomial:
        return polynomial_ring(len(self.names)).zero


@dataclass(frozen=True)
class TermTable:
    """A sparse matrix of polynomials, one row a term: value × Π [θ, 1][factors]."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    factors: np.ndarray
    exact: list[tuple[int, int]]  # `values` as numerator and denominator

    @staticmethod
    def of(entries: Entries, parameters: int) -> "TermTable":
        terms = [(*at, m, c) for at, polynomial in entries.items() for m, c in polynomial.items()]
        width = max([1, *(sum(m) for _, _, m, _ in terms)])
        factors = np.full((len(terms), width), parameters)
        for row, (_, _, monomial, _) in zip(factors, terms, strict=True):
            row[: sum(monomial)] = np.repeat(np.arange(parameters), monomial)
        return TermTable(
            np.array([t[0] for t in terms], int),
            np.array([t[1] for t in terms], int),
            np.array([float(t[3]) for t in terms]),
            factors,
            [(int(t[3].numerator), int(t[3].denominator)) for t in terms],
        )


def derive(model: Model) -> Dynamics:
    observables = [(e, o) for e, x in enumerate(model.experiments) for o in x.measure.values()]
    rates = _filtration(model, [string for _, o in observables for string in o])
    initial = {p: [_expectation(p, x.state) for x in model.experiments] for p in rates}
    states = _excited(rates, [p for p in rates if any(initial[p])])
    if not states:
        raise InputError(
            "every observable is zero at all times from these initial states; "
            "choose another state or observable"
        )
    at = {string: k for k, string in enumerate(states)}
    return Dynamics(
        names=tuple(p.name for p in model.parameters),
        lower=np.array([p.min for p in model.parameters]),
        upper=np.array([p.max for p in model.parameters]),
        channels=tuple(name for x in model.experiments for name in x.measure),
        accessible_set=tuple(rates),
        states=tuple(states),
        generator={(at[p], at[q]): c for p in states for q, c in rates[p].items() if q in at},
        readout={
            (k, at[q]): c for k, (_, o) in enumerate(observables) for q, c in o.items() if q in at
        },
        initial=np.array([initial[p] for p in states], float),
        experiment=np.array([e for e, _ in observables]),
        measured_strings=tuple(len(o.keys() - {IDENTITY}) for _, o in observables),
    )


def _filtration(model: Model, measured: list[Pauli]) -> dict[Pauli, Hermitian]:
    """Every string that the measured ones reach, with its rate of change."""
    found = dict.fromkeys(measured)
    queue = list(found)
    rates = {}
    for string in queue:
        if len(queue) > limits.ACCESSIBLE_SET:
            raise InputError(
                f"the accessible set has over {limits.ACCESSIBLE_SET} operators; "
                "model fewer qubits or fewer kinds of coupling"
            )
        rates[string] = _heisenberg(model, string)
        queue += [other for other in rates[string] if other not in found]
        found.update(dict.fromkeys(rates[string]))
    return rates


def _heisenberg(model: Model, string: Pauli) -> Hermitian:
    """dP/dt = i[H, P] + Σ rate × (c† P c − {c† c, P}/2)."""
    terms: Terms = []
    for term, coefficient in model.hamiltonian.items():
        if anticommute(term, string):
            phase, product = multiply(term, string)
            terms.append((2j * phase, coefficient, product))
    for rate, operator in model.jumps:
        flips = [anticommute(b, string) for _, _, b in operator]
        for (wa, ca, a), flip_a in zip(operator, flips, strict=True):
            for (wb, cb, b), flip_b in zip(operator, flips, strict=True):
                # a P b − (a b P + P a b)/2 is a multiple of a b P, and zero unless a sign flips.
                if flip_a or flip_b:
                    multiple = -2 if flip_a and flip_b else -1 if flip_b else 1
                    first, pair = multiply(a, b)
                    second, product = multiply(pair, string)
                    weight = multiple * wa.conjugate() * wb * first * second
                    terms.append((weight, rate * ca * cb, product))
    return collect(terms)


def _expectation(string: Pauli, state: tuple[str, ...]) -> int:
    axes = ((letter, *STATES[state[q]]) for q, letter in string.letters())
    return math.prod(length if letter == axis else 0 for letter, axis, length in axes)


def _excited(rates: dict[Pauli, Hermitian], sources: list[Pauli]) -> list[Pauli]:
    drives: dict[Pauli, list[Pauli]] = {string: [] for string in rates}
    for string, rate in rates.items():
        for other in rate:
            drives[other].append(string)
    reached = set(sources)
    for string in sources:
        sources += [other for other in drives[string] if other not in reached]
        reached.update(drives[string])
    return [string for string in rates if string in reached]
