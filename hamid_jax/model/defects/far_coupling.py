"""A stray coupling s/2 × (XX + YY) on each pair of qubits two sites apart.

Two qubits are two sites apart if they are not coupled but share a neighbour: k and k + 2 on a
chain, and on a grid the diagonals too.
"""

from collections import defaultdict
from itertools import combinations

from hamid_jax.errors import InputError
from hamid_jax.model.defects.editing import Document, coupled_pairs, with_terms


def far_coupling(document: Document, size: str) -> Document:
    near = coupled_pairs(document)
    neighbours = defaultdict(set)
    for a, b in near:
        neighbours[a].add(b)
        neighbours[b].add(a)
    sharing = {pair for around in neighbours.values() for pair in combinations(sorted(around), 2)}
    far = sorted(sharing.difference(near))
    if not far:
        raise InputError(
            "it needs two qubits that are two sites apart; use a chain of 3 or more, or another "
            "defect"
        )
    return with_terms(document, (f"{p}{a} {p}{b}" for a, b in far for p in "XY"), f"{size}/2")
