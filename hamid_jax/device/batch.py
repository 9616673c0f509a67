"""A batch of traces on the device."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.rows import Selection, first_rows, place_rows


@dataclass(frozen=True)
class Batch:
    """The selected `rows` of `traces` are trials, and the others hold zeros."""

    traces: Float[Array, "capacity samples channels"]
    rows: Selection


def batches_of(traces: np.ndarray) -> Iterator[Batch]:
    """Traces from the host, (trials, samples, channels), in as many batches as they need."""
    traces = np.asarray(traces, float)
    capacity = capacity_for(len(traces), traces[0].nbytes)
    for start in range(0, len(traces), capacity):
        part = traces[start : start + capacity]
        yield Batch(place_rows(part, capacity), first_rows(len(part), capacity))
