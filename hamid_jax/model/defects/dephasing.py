"""Pure dephasing: a jump Z on each qubit at rate s/2, so that a coherence decays as exp(−st)."""

from hamid_jax.model.defects.editing import Document, with_jumps


def dephasing(document: Document, size: str) -> Document:
    return with_jumps(document, "Z", f"{size}/2")
