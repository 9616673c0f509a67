"""Parameters and terms in families, such as h_1, h_2, … or X1 X2, X2 X3, …"""

import re
from collections.abc import Iterable

from hamid_jax.model.candidates import JUMP

_MEMBER = re.compile(r"(.+?)((?:_\d+){1,2})")
_TERM = re.compile(rf"({JUMP})?[A-Z]\d+( [A-Z]\d+)*")

Families = dict[str, dict[str, tuple[int, ...]]]  # each member's sites, counted from 1


def families_of(names: Iterable[str], terms: Iterable[str], sites: int) -> Families:
    """Any other parameter is a family of its own, on no site."""
    found: Families = {}
    terms = set(terms)
    for name in names:
        family, own = name, tuple[int, ...]()
        if name in terms and _TERM.fullmatch(name):
            family, own = re.sub(r"\d+", "", name), tuple(map(int, re.findall(r"\d+", name)))
        elif match := _MEMBER.fullmatch(name):
            own = tuple(map(int, match[2].split("_")[1:]))
            family = f"{match[1]}_{'ij'[: len(own)]}"
        if not all(1 <= site <= sites for site in own):
            family, own = name, ()
        found.setdefault(family, {})[name] = own
    return found
