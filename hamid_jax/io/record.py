"""A measured or simulated time trace."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of some channels at common times."""

    times: np.ndarray  # (N,) float64, finite and strictly increasing
    values: np.ndarray  # (N, channels) float64, NaN for a missing sample
    channels: tuple[str, ...]
    errors: np.ndarray | None = None  # (N, channels), positive where a value exists
    notes: tuple[str, ...] = ()  # what the reader assumed or changed; shown as warnings
