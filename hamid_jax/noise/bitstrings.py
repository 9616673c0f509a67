"""Drawing bitstrings on the host, from whole states: the counts of each circuit are multinomial."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.forward.outcomes import Circuits
from hamid_jax.model.bases import Counts
from hamid_jax.model.model import Model

NO_PROBABILITY = 1e-6  # further under 0, it is no rounding


def draw_counts(
    model: Model, circuits: Iterable[Circuits], shots: Any, rng: np.random.Generator
) -> Counts:
    """`shots` is one number, or (samples, bases) with the bases of all experiments in turn."""
    firsts = np.cumsum([0, *(len(each.bases) for each in model.experiments)])

    def draw(own: Circuits, p: np.ndarray) -> np.ndarray:
        each = shots[own.samples, firsts[own.experiment] + own.basis] if np.ndim(shots) else shots
        return rng.multinomial(np.asarray(each, np.int64), p)

    return counts_of(circuits, draw)


def counts_of(
    circuits: Iterable[Circuits], draw: Callable[[Circuits, np.ndarray], np.ndarray]
) -> Counts:
    """`draw` gives the counts for each row of probabilities."""
    parts = []
    for own in circuits:
        experiment, basis, samples, p, levels = own
        if not p.min() > -NO_PROBABILITY:
            raise InputError("the values give an outcome no probability; check rates and `readout`")
        p = p.clip(min=0)
        counts = draw(own, p / p.sum(axis=1, keepdims=True))
        row, outcome = np.nonzero(counts)
        digits = np.array(np.unravel_index(outcome, levels, order="F"), np.uint8).T
        parts.append(
            (0 * row + experiment, 0 * row + basis, samples[row], digits, counts[row, outcome])
        )
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))
