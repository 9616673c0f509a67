"""Pauli strings as pairs of bit masks, so that no 2ⁿ matrix is ever formed."""

import re
from typing import NamedTuple

from hamid_jax import limits
from hamid_jax.errors import InputError


class Pauli(NamedTuple):
    """Bit q of `x` and `z` gives qubit q + 1's letter: X = 10, Y = 11, Z = 01."""

    x: int
    z: int

    def letters(self) -> list[tuple[int, str]]:
        """(qubit from 0, letter) wherever the string is not the identity."""
        codes = (
            (q, (self.x >> q & 1) + 2 * (self.z >> q & 1))
            for q in range((self.x | self.z).bit_length())
        )
        return [(q, "IXZY"[code]) for q, code in codes if code]

    def __str__(self) -> str:
        return " ".join(f"{letter}{q + 1}" for q, letter in self.letters()) or "I"


IDENTITY = Pauli(0, 0)

# Each letter as a sum of (weight, x bit, z bit); L = |0⟩⟨1| and R = |1⟩⟨0|.
_LETTERS: dict[str, list[tuple[complex, int, int]]] = {
    "I": [(1, 0, 0)],
    "X": [(1, 1, 0)],
    "Y": [(1, 1, 1)],
    "Z": [(1, 0, 1)],
    "L": [(0.5, 1, 0), (0.5j, 1, 1)],
    "R": [(0.5, 1, 0), (-0.5j, 1, 1)],
}


def multiply(a: Pauli, b: Pauli) -> tuple[complex, Pauli]:
    """The phase and the string of the product a·b."""
    c = Pauli(a.x ^ b.x, a.z ^ b.z)
    # A string is i^(number of Ys) XˣZᶻ, and moving b's Xs past a's Zs costs a sign each.
    turns = (a.x & a.z).bit_count() + (b.x & b.z).bit_count() - (c.x & c.z).bit_count()
    return (1, 1j, -1, -1j)[(turns + 2 * (a.z & b.x).bit_count()) % 4], c


def anticommute(a: Pauli, b: Pauli) -> bool:
    return bool(((a.x & b.z) ^ (a.z & b.x)).bit_count() & 1)


def parse_string(text: str, qubits: int) -> list[tuple[complex, Pauli]]:
    """A string such as `X1 Y2` or `L3`, as a weighted sum of Pauli strings."""
    terms: list[tuple[complex, Pauli]] = [(1, IDENTITY)]
    if text.strip() == "I":
        return terms
    if not re.fullmatch(r"\s*([IXYZLR][0-9]{1,6}\s*)+", text):
        raise InputError(
            f"{text[:60]!r} is not a Pauli string; write capital letters (X, Y, Z, L, R) with "
            "their qubits, such as 'X1 X2', or 'I'"
        )
    seen = set()
    for letter, number in re.findall(r"([A-Z])([0-9]+)", text):
        q = int(number) - 1
        if not 0 <= q < qubits:
            raise InputError(f"there is no qubit {q + 1}; qubits count from 1 to {qubits}")
        if q in seen:
            raise InputError(f"qubit {q + 1} appears twice; give each qubit one letter")
        seen.add(q)
        terms = [
            (weight * factor, Pauli(p.x | x << q, p.z | z << q))
            for weight, p in terms
            for factor, x, z in _LETTERS[letter]
        ]
        if len(terms) > limits.JUMP_TERMS:
            raise InputError(f"it expands to over {limits.JUMP_TERMS} strings; use fewer L and R")
    return terms
