"""A residual interaction s/2 × ZZ on each coupled pair.

With one excitation it only shifts each field, by s for each neighbour, so it leaves no residual.
"""

from hamid_jax.errors import InputError
from hamid_jax.model.defects.editing import Document, coupled_pairs, with_terms


def zz(document: Document, size: str) -> Document:
    pairs = coupled_pairs(document)
    if not pairs:
        raise InputError("it needs two coupled qubits; use a larger model or another defect")
    return with_terms(document, (f"Z{a} Z{b}" for a, b in pairs), f"{size}/2")
