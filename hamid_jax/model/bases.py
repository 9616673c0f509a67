"""Bitstrings as observables. A basis has a letter X, Y or Z for each qubit, site 1 first.

The distribution of a basis's outcomes b follows from the means of its *parities*, the Pauli strings
P_s that have its letters on the sites s and nothing elsewhere:

    p(b) = 2⁻ⁿ Σ_s (−1)^(b·s) ⟨P_s⟩.

So an experiment that records bitstrings gets a channel for each parity. Where those are too many,
it gets the parities of single sites and of coupled pairs: the local marginals.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.model.operators import Operator, String
from hamid_jax.model.polynomial import Polynomial, add_to

_MOST_WHOLE_SITES = 8  # reading all parities of a state takes 4ⁿ operations for each basis
_MOST_WHOLE_TERMS = 150_000  # of all channels, with the readout's errors written out


class Counts(NamedTuple):
    """One row for each outcome of each circuit. Rows may repeat."""

    experiment: np.ndarray
    basis: np.ndarray  # its place among that experiment's bases
    sample: np.ndarray  # the place of its time and settings
    outcomes: np.ndarray  # (rows, sites) of 0 and 1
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


def string_name(string: String) -> str:
    return " ".join(f"{'IXYZ'[letter]}{site + 1}" for site, letter in string) or "I"


def is_whole(experiments: Sequence[Sequence[str]], sites: int, terms_a_site: int) -> bool:
    """Whether all parities of these lists of bases are affordable."""
    strings = sum(min(len(bases) * 2**sites, 4**sites) for bases in experiments)
    return (
        sites <= _MOST_WHOLE_SITES and strings * terms_a_site ** (0.75 * sites) <= _MOST_WHOLE_TERMS
    )


def parities(bases: Sequence[str], pairs: Sequence[tuple[int, int]] | None) -> Iterator[String]:
    """Each once, the shortest first. With `pairs`, only the local ones."""
    sites = range(len(bases[0]))
    if pairs is None:
        subsets = [own for size in sites for own in itertools.combinations(sites, size + 1)]
    else:
        subsets = [*((site,) for site in sites), *pairs]
    return iter(dict.fromkeys(parity(basis, own) for own in subsets for basis in bases))


def as_read(operator: Operator, flips: Sequence[tuple[Polynomial, Polynomial]]) -> Operator:
    """Where a 0 is read as 1 with the probability e₀, and a 1 as 0 with e₁, each factor P of a
    string has the mean (1 − e₀ − e₁) P + (e₁ − e₀)."""
    found: Operator = {}
    for string, coefficient in operator.items():
        terms: list[tuple[String, Polynomial]] = [((), coefficient)]
        for factor in string:
            e0, e1 = flips[factor[0]]
            shrunk, shifted = Polynomial.constant(1.0) - e0 - e1, e1 - e0
            terms = [
                term
                for kept, weight in terms
                for term in (((*kept, factor), weight * shrunk), (kept, weight * shifted))
                if term[1]
            ]
        for kept, weight in terms:
            add_to(found, kept, weight)
    return found
