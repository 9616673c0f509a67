"""Matching the names that a model asks for with the names in a file."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from hamid_jax.files import typed_text

_UNIT = re.compile(r"(\([^()]*\)|\[[^\[\]]*\]|(/|\sin\s)\s?[a-zμ.%]{1,6})$")
_TIME = re.compile(
    r"(t|ts|tau|τ|times?|tlist|delays?|wait|duration|elapsed|zeit|temps|tiempo|tempo)([\s_].*)?"
    r"|.*[\s_](time|delay)([\s_][a-zμ]?s)?"
)
_INDEX = re.compile(r"|unnamed: \d+|index|idx|level_0|row|#|no\.?|nr\.?|id|sample|point")
_TIME_UNIT = re.compile(r"[munpfμ]?s|sec|(milli|micro|nano|pico)?seconds?")
_REPETITION = re.compile(r"(n_?)?(rep|repeat|repetition|shot|run|avg|average|iteration)s?")


@lru_cache(maxsize=16384)
def _spellings(name: str) -> tuple[str, str, str]:
    """`name` as it is, then without case, then without a unit such as (ns) or [V]."""
    exact = typed_text(name).strip()
    folded = " ".join(unicodedata.normalize("NFKC", exact).casefold().split())
    return exact, folded, _UNIT.sub("", folded).strip()


def find(wanted: str, names: Sequence[str], units: bool = True) -> list[int]:
    """The positions in `names` that match `wanted` most closely, if need be without their unit."""
    exact, folded, _ = _spellings(wanted)
    spellings = [_spellings(name) for name in names]
    for level, target in enumerate((exact, folded, folded) if units else (exact, folded)):
        if found := [j for j, spelling in enumerate(spellings) if spelling[level] == target]:
            return found
    return []


def count_found(wanted: Sequence[str], names: Sequence[str]) -> int:
    known = {spelling for name in names for spelling in _spellings(name)[1:]}
    return sum(_spellings(name)[1] in known for name in wanted)


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(_spellings(name)[2]))


def is_time_unit(unit: str) -> bool:
    return bool(_TIME_UNIT.fullmatch(unicodedata.normalize("NFKC", unit)))  # mS is not a time


def is_repetition_name(name: str) -> bool:
    return bool(_REPETITION.fullmatch(_spellings(name)[2]))


def is_index_name(name: str) -> bool:
    return bool(_INDEX.fullmatch(_spellings(name)[2]))
