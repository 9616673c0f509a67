"""Pauli strings as pairs of bit masks, so that no 2ⁿ matrix is ever formed."""

from typing import NamedTuple

from hamid_jax.model.operators import String


class Pauli(NamedTuple):
    """Bit q of `x` and `z` gives qubit q + 1's letter: X = 10, Y = 11, Z = 01."""

    x: int
    z: int

    def letters(self) -> list[tuple[int, str]]:
        """(qubit from 0, letter) wherever the string is not the identity."""
        found, rest = [], self.x | self.z
        while rest:
            q = (rest & -rest).bit_length() - 1  # the lowest bit that is set
            found.append((q, "IXZY"[(self.x >> q & 1) + 2 * (self.z >> q & 1)]))
            rest &= rest - 1
        return found

    def __str__(self) -> str:
        return " ".join(f"{letter}{q + 1}" for q, letter in self.letters()) or "I"


IDENTITY = Pauli(0, 0)


def pauli_of(string: String) -> Pauli:
    """Of a string on qubits, whose basis matrices 1, 2 and 3 are X, Y and Z."""
    x = sum(1 << site for site, letter in string if letter in (1, 2))
    return Pauli(x, sum(1 << site for site, letter in string if letter in (2, 3)))


def multiply(a: Pauli, b: Pauli) -> tuple[complex, Pauli]:
    """The phase and the string of the product a·b."""
    c = Pauli(a.x ^ b.x, a.z ^ b.z)
    # A string is i^(number of Ys) XˣZᶻ, and moving b's Xs past a's Zs costs a sign each.
    turns = (a.x & a.z).bit_count() + (b.x & b.z).bit_count() - (c.x & c.z).bit_count()
    return (1, 1j, -1, -1j)[(turns + 2 * (a.z & b.x).bit_count()) % 4], c


def anticommute(a: Pauli, b: Pauli) -> bool:
    return bool(((a.x & b.z) ^ (a.z & b.x)).bit_count() & 1)
