"""Drawing bitstrings on the host, from whole states: the counts of each circuit are multinomial."""

from collections.abc import Callable, Iterable

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.forward.outcomes import Circuits
from hamid_jax.model.bases import Counts

NO_PROBABILITY = 1e-6  # further under 0, it is no rounding


def draw_counts(circuits: Iterable[Circuits], shots: int, rng: np.random.Generator) -> Counts:
    return counts_of(circuits, lambda p: rng.multinomial(shots, p))


def counts_of(circuits: Iterable[Circuits], draw: Callable[[np.ndarray], np.ndarray]) -> Counts:
    """`draw` gives the counts for each row of probabilities."""
    parts = []
    for experiment, basis, samples, p, levels in circuits:
        if not p.min() > -NO_PROBABILITY:
            raise InputError("the values give an outcome no probability; check rates and `readout`")
        p = p.clip(min=0)
        counts = draw(p / p.sum(axis=1, keepdims=True))
        row, outcome = np.nonzero(counts)
        digits = np.array(np.unravel_index(outcome, levels, order="F"), np.uint8).T
        parts.append(
            (0 * row + experiment, 0 * row + basis, samples[row], digits, counts[row, outcome])
        )
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))
