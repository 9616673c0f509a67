"""Imperfect preparation: each qubit is in the orthogonal state with probability s."""

from hamid_jax.model.defects.editing import Document, qubits, with_experiment_key


def preparation(document: Document, size: str) -> Document:
    def after(error: str) -> str:
        """Two independent flips leave a qubit flipped if just one of them happens."""
        return f"({error})*(1 - {size}) + (1 - ({error}))*{size}"

    qubits(document)  # only a qubit has one orthogonal state
    return with_experiment_key(document, "preparation_error", size, after)
