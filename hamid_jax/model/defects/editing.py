"""Reading and extending a model document, which is never changed in place."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from hamid_jax.errors import InputError

Document = dict[str, Any]
Pair = tuple[int, int]

_FACTOR = re.compile(r"([A-Za-z]+)(\d+)")  # an operator and its site, as in X2, Ad3 or E1_12


def qubits(document: Document) -> range:
    """The sites, counted from 1, of a model whose sites all have two levels."""
    levels = document.get("levels") or [2] * document["qubits"]
    for site, count in enumerate(levels, 1):
        if int(count) != 2:
            raise InputError(
                f"it is defined for qubits, and site {site} has {count} levels; write the defect "
                "into a copy of the model, and give that as truth_file"
            )
    return range(1, len(levels) + 1)


def sites_in(product: str) -> set[int]:
    return {int(site) for name, site in _FACTOR.findall(product) if name.upper() != "I"}


def coupled_pairs(document: Document) -> list[Pair]:
    """The pairs of qubits on which some term of the Hamiltonian acts, and on no third."""
    qubits(document)
    pairs = set()
    for string in document.get("hamiltonian", {}):
        sites = sites_in(string)
        if len(sites) == 2:
            pairs.add((min(sites), max(sites)))
    return sorted(pairs)


def with_terms(document: Document, strings: Iterable[str], coefficient: str) -> Document:
    """Add `coefficient` × each of `strings` to the Hamiltonian."""
    terms = dict(document.get("hamiltonian", {}))
    for string in strings:
        terms[string] = f"{terms[string]} + {coefficient}" if string in terms else coefficient
    return document | {"hamiltonian": terms}


def with_jumps(document: Document, letter: str, rate: str) -> Document:
    """Add the jump `letter` on each qubit."""
    jumps = [{"operator": {f"{letter}{k}": "1"}, "rate": rate} for k in qubits(document)]
    return document | {"jumps": [*document.get("jumps", []), *jumps]}


def with_experiment_key(
    document: Document, key: str, size: str, combine: Callable[[str], str]
) -> Document:
    """Set `key` to `size` in every experiment, or to `combine(old)` where it is set already."""
    experiments = [
        experiment | {key: combine(experiment[key]) if key in experiment else size}
        for experiment in document["experiments"]
    ]
    return document | {"experiments": experiments}
