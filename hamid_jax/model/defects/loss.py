"""Energy relaxation: a jump L = |0⟩⟨1| on each qubit at rate s = 1/T₁."""

from hamid_jax.model.defects.editing import Document, with_jumps


def loss(document: Document, size: str) -> Document:
    return with_jumps(document, "L", size)
