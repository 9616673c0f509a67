"""A late clock: a sample at time t has evolved for t + s."""

from hamid_jax.model.defects.editing import Document, with_experiment_key


def delay(document: Document, size: str) -> Document:
    return with_experiment_key(document, "delay", size, lambda known: f"{known} + {size}")
