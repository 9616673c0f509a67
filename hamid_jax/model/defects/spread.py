"""A field that varies from shot to shot: d Z/2 on every site, with one normal d of deviation s."""

from hamid_jax.model.defects.editing import Document, with_terms


def spread(document: Document, size: str) -> Document:
    sections = ("parameters", "settings", "average", "waveforms")
    name, sites = "shift", len(document.get("levels", ())) or document["qubits"]
    while any(name in document.get(section, ()) for section in sections):
        name += "_"
    average = document.get("average", {}) | {name: {"normal": ["0", size]}}
    return with_terms(document, (f"Sz{k + 1}" for k in range(sites)), name) | {"average": average}
