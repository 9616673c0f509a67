"""A soft start: the Hamiltonian rises evenly from 0 to its full size in the time s.

If all of it rises, later samples are merely late by s/2. With `fields` false, the terms on single
sites are there from the start, and no delay describes the rest.
"""

import re

from hamid_jax.errors import InputError
from hamid_jax.model.defects.editing import Document, sites_in


def ramp(document: Document, size: str, fields: bool = True) -> Document:
    declared = {
        name for key in ("parameters", "settings", "average") for name in document.get(key, ())
    }
    for name in {"t", "s", "clock"} & declared:
        raise InputError(f"it needs the time {name}, and the model uses that name; rename yours")
    terms = document.get("hamiltonian", {})
    rising = {p: c for p, c in terms.items() if fields or len(sites_in(p)) > 1}
    if not rising:
        raise InputError("its Hamiltonian has no term that could rise")
    if size == "(0.0)":
        return document
    reads_s = re.search(r"\bs\b", str([terms, document.get("jumps")]))
    if reads_s or any("sequence" in each for each in document["experiments"]):
        ramped = {p: f"({c})*min(clock/{size}, 1)" for p, c in rising.items()}
        return document | {"hamiltonian": terms | ramped}
    # The same in two steps, of which the long one is constant and so costs far less.
    missing = {p: f"({c})*(s/{size} - 1)" for p, c in rising.items()}
    steps = [{"wait": f"min({size}, t)", "drive": missing}, {"wait": f"max(t - {size}, 0)"}]
    return document | {
        "experiments": [each | {"sequence": steps} for each in document["experiments"]]
    }
