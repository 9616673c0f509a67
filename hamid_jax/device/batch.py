"""A batch of traces on the device."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.rows import Selection, first_rows, place_rows


@dataclass(frozen=True)
class Batch:
    """The selected `rows` of `traces` are trials, and the others hold zeros."""

    traces: Float[Array, "capacity samples channels"]
    rows: Selection
    # Of bitstrings: an array with the same rows, or a list of what only the host can use.
    counts: Any = None


def batches_of(traces: np.ndarray, counts: list[Any] | None = None) -> Iterator[Batch]:
    """Traces from the host, (trials, samples, channels), in as many batches as they need."""
    traces = np.asarray(traces, float)
    capacity = capacity_for(len(traces), traces[0].nbytes)
    for start in range(0, len(traces), capacity):
        part = traces[start : start + capacity]
        own: Any = counts and counts[start : start + capacity]
        if own and isinstance(own[0], np.ndarray):
            own = place_rows(np.array(own), capacity)
        yield Batch(place_rows(part, capacity), first_rows(len(part), capacity), own)
