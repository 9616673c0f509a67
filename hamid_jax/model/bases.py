"""Bitstrings as observables. A basis has a letter X, Y or Z for each qubit, site 1 first.

The distribution of a basis's outcomes b follows from the means of its *parities*, the Pauli strings
P_s that have its letters on the sites s and nothing elsewhere:

    p(b) = 2⁻ⁿ Σ_s (−1)^(b·s) ⟨P_s⟩.

So an experiment that records bitstrings gets a channel for each parity. Where those are too many,
it gets the parities of single sites and of coupled pairs: the local marginals.

On a site of more levels, X and Y turn the lowest two, and the outcome is the level. Each level k
above the lowest then has its own factor of a parity: −1 for the outcome k, and +1 for any other.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.model.operators import String

_MOST_WHOLE_SITES = 8  # reading all parities of a state takes 4ⁿ operations for each basis
_MOST_WHOLE_TERMS = 150_000  # of all channels, with the readout's errors written out


class Counts(NamedTuple):
    """One row for each outcome of each circuit. Rows may repeat."""

    experiment: np.ndarray
    basis: np.ndarray  # its place among that experiment's bases
    sample: np.ndarray  # the place of its time and settings
    outcomes: np.ndarray  # (rows, sites) of levels
    count: np.ndarray  # type: ignore[assignment]


def parse_basis(text: str, sites: int) -> str:
    """A pattern that ends in `...` is repeated."""
    letters = "".join(text.upper().split())
    if pattern := letters.removesuffix("...") if letters.endswith("...") else "":
        letters = (pattern * sites)[:sites]
    if len(letters) != sites or set(letters) - set("XYZ"):
        raise InputError(
            f"{text[:60]!r} is no basis; give X, Y or Z for each of the {sites} qubits"
        )
    return letters


def parity(basis: str, sites: Sequence[int]) -> String:
    return tuple((site, "IXYZ".index(basis[site])) for site in sites)


def letter_and_level(code: Any) -> tuple[Any, Any]:
    """Of a parity's factor. The codes 1 to 3 are X, Y and Z, and each higher level has 3 more."""
    return (code - 1) % 3 + 1, (code - 1) // 3 + 1


def string_name(string: String) -> str:
    """`Z1_2` is the factor of site 1 that is −1 in its level 2."""
    words = []
    for site, code in string:
        letter, level = letter_and_level(code)
        words.append(f"{'IXYZ'[letter]}{site + 1}" + (f"_{level}" if level > 1 else ""))
    return " ".join(words) or "I"


def is_whole(experiments: Sequence[Sequence[str]], sites: int, terms_a_site: int) -> bool:
    """Whether all parities of these lists of bases are affordable."""
    strings = sum(min(len(bases) * 2**sites, 4**sites) for bases in experiments)
    return (
        sites <= _MOST_WHOLE_SITES and strings * terms_a_site ** (0.75 * sites) <= _MOST_WHOLE_TERMS
    )


def parities(
    bases: Sequence[str], pairs: Sequence[tuple[int, int]] | None, levels: Sequence[int]
) -> Iterator[String]:
    """Each once, the shortest first. With `pairs`, only the local ones."""
    sites = range(len(bases[0]))
    if pairs is None:
        subsets = [own for size in sites for own in itertools.combinations(sites, size + 1)]
    else:
        subsets = [*((site,) for site in sites), *pairs]
    found = (parity(basis, own) for own in subsets for basis in bases)
    if max(levels) > 2:
        found = (each for string in found for each in _with_higher_levels(string, levels))
    return iter(dict.fromkeys(found))


def _with_higher_levels(string: String, levels: Sequence[int]) -> Iterator[String]:
    options = [[(s, letter + 3 * k) for k in range(levels[s] - 1)] for s, letter in string]
    return itertools.product(*options)
