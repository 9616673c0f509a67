"""Miscalibrated pulses: every rotation's angle, and every drive, is 1 + s times what is meant."""

from hamid_jax.errors import InputError
from hamid_jax.model.defects.editing import Document


def pulse_angle(document: Document, size: str) -> Document:
    def scaled(entry: Document) -> Document:
        """An experiment, or a step."""
        found = dict(entry)
        for key in entry.keys() & {"sequence", "steps"}:
            found[key] = [scaled(step) for step in entry[key]]
        if "angle" in entry:
            found["angle"] = f"({entry['angle']})*(1 + {size})"
        if "drive" in entry:
            found["drive"] = {p: f"({c})*(1 + {size})" for p, c in entry["drive"].items()}
        return found

    experiments = [scaled(each) for each in document["experiments"]]
    if experiments == document["experiments"]:
        raise InputError("it needs a `sequence` with a `rotate` or a `drive`, as model=sensor has")
    return document | {"experiments": experiments}
