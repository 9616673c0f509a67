"""Product states: one word for each site."""

import re
from collections.abc import Sequence

from hamid_jax.errors import InputError

Words = tuple[str, ...]

MIXED = "mixed"
# The amplitude of level 1 over that of level 0, for the states on the equator.
EQUATOR = {"x+": 1, "x-": -1, "y+": 1j, "y-": -1j}
_SYNONYMS = {"z+": "0", "z-": "1"}
_THERMAL = re.compile(r"(?i:thermal)\((.*)\)")


def words_in(text: str) -> list[str]:
    """Spaces within brackets, as in `thermal(n + 1)`, part no words."""
    words, depth = list[str](), 0
    for piece in text.split():
        if depth > 0:
            words[-1] += f" {piece}"
        else:
            words.append(piece)
        depth += piece.count("(") - piece.count(")")
    return words


def thermal_mean(word: str) -> str | None:
    return found[1] if (found := _THERMAL.fullmatch(word)) else None


def parse_state(text: str, levels: Sequence[int]) -> Words:
    words = tuple(_SYNONYMS.get(word, word) for word in text.lower().split())
    if len(words) != len(levels):
        kind = "qubit" if max(levels) == 2 else "site"
        raise InputError(
            f"{len(words)} words for {len(levels)} {kind}s; give one word a {kind}, with spaces "
            "between, as in `x+ 0`"
        )
    for word, count in zip(words, levels, strict=True):
        known = [*map(str, range(count)), *EQUATOR, *_SYNONYMS, MIXED]
        if word not in known:
            raise InputError(f"{word!r} is not a state; use {_listed(count)}")
    return words


def _listed(levels: int) -> str:
    digits = "0, 1" if levels == 2 else f"0 to {levels - 1}"
    return ", ".join([digits, *EQUATOR, *_SYNONYMS, MIXED, "thermal(nbar)"])


def orthogonal(word: str) -> str:
    """The opposite state of a qubit."""
    return word.translate(str.maketrans("01+-", "10-+"))
