"""A model's generator as real Pauli strings on the bits of `kernel.py`.

    ket:      G ψ = −i H ψ
    density:  G ρ = −i (H ρ − ρ H) + Σ rate × (c ρ c† − {c† c, ρ}/2)

Each term is a polynomial times (−i)^turns × Z^signs X^flips. A string P is (−i)^y Z X with y of its
letters Y, and from the right it acts on the column's bits as its transpose, (−1)^y P.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hamid_jax.dynamics.pauli import IDENTITY, Pauli, multiply, pauli_of
from hamid_jax.model.operators import Operator
from hamid_jax.model.polynomial import Polynomial, add_to

Jumps = Iterable[tuple[Polynomial, Operator]]
_Key = tuple[int, Pauli, Pauli]  # the sites that a term belongs to as bits, and its two sides


@dataclass(frozen=True, eq=False)
class Terms:
    polynomials: list[Polynomial]
    sites: np.ndarray  # (terms, width), padded with a term's first site
    flips: np.ndarray  # (terms, width): 1 for a site's ket or row, 2 for its column, 0 in padding
    signs: np.ndarray  # likewise
    turns: np.ndarray  # (terms,)
    bits_a_site: int

    @staticmethod
    def of(hamiltonian: Operator, jumps: Jumps, is_ket: bool) -> "Terms":
        found = []
        for key, polynomial in _sides(hamiltonian, jumps, is_ket).items():
            parts = ((polynomial.real, 0), (polynomial.imag, 3))  # i is (−i)³
            found += [(key, part, turns) for part, turns in parts if part]
        width = max((key[0].bit_count() for key, *_ in found), default=1)
        sites, flips, signs = np.zeros((3, len(found), width), np.int32)
        all_turns = np.zeros(len(found), int)
        for k, ((support, left, right), _, turns) in enumerate(found):
            own = list(members(support))
            sites[k] = own + own[:1] * (width - len(own))
            for j, site in enumerate(own):
                flips[k, j] = (left.x >> site & 1) + 2 * (right.x >> site & 1)
                signs[k, j] = (left.z >> site & 1) + 2 * (right.z >> site & 1)
            all_turns[k] = (
                turns + (left.x & left.z).bit_count() + 3 * (right.x & right.z).bit_count()
            )
        polynomials = [polynomial for _, polynomial, *_ in found]
        return Terms(polynomials, sites, flips, signs, all_turns % 4, 1 if is_ket else 2)

    def within(self, sites: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
        """The terms among these sites of `size`: their numbers, masks m and z, and signs ±1."""
        place = np.full(size, -1)
        place[sites] = np.arange(len(sites))
        first = np.flatnonzero(place[self.sites[:, 0]] >= 0)
        own = first[(place[self.sites[first]] >= 0).all(axis=1)]
        shifts, odd = 1 + self.bits_a_site * place[self.sites[own]], self.turns[own] % 2
        masks, signs = (
            (each[own] << shifts).sum(axis=1) + odd for each in (self.flips, self.signs)
        )
        return own, masks, signs, 1 - (self.turns[own] & 2)


def members(sites: int) -> Iterator[int]:
    """The bits that are set, from the lowest."""
    while sites:
        yield (sites & -sites).bit_length() - 1
        sites &= sites - 1


def _sides(hamiltonian: Operator, jumps: Jumps, is_ket: bool) -> dict[_Key, Polynomial]:
    """G as Σ coefficient × left ρ right."""
    found: dict[_Key, Polynomial] = {}
    for string, coefficient in hamiltonian.items():
        if (pauli := pauli_of(string)) != IDENTITY:
            add_to(found, (pauli.x | pauli.z, pauli, IDENTITY), coefficient, -1j)
            if not is_ket:
                add_to(found, (pauli.x | pauli.z, IDENTITY, pauli), coefficient, 1j)
    for rate, operator in jumps:
        support = sum(1 << site for site in {site for string in operator for site, _ in string})
        paulis = [(pauli_of(string), entry) for string, entry in operator.items() if support]
        for a, of_a in paulis:
            for b, of_b in paulis:
                weight, (phase, product) = rate * of_a * of_b.conjugate(), multiply(b, a)
                add_to(found, (support, a, b), weight)
                add_to(found, (support, product, IDENTITY), weight, -phase / 2)
                add_to(found, (support, IDENTITY, product), weight, -phase / 2)
    return found
