"""A measured or simulated time trace."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of some channels, a row for each time and combination of settings.

    Rows are sorted by the settings and then by time, so times increase strictly within one
    combination of settings, and throughout if there are no settings.
    """

    times: np.ndarray  # (N,) float64, finite
    values: np.ndarray  # (N, channels) float64, NaN for a missing sample
    channels: tuple[str, ...]
    errors: np.ndarray | None = None  # (N, channels), positive where a value exists
    notes: tuple[str, ...] = ()  # what the reader assumed or changed; shown as warnings
    # Each (N,) and finite; 0 in rows where no channel needs the setting.
    settings: dict[str, np.ndarray] = field(default_factory=dict)
    # (N, channels): how many rows each value is the mean of, 0 if it is missing. None if no rows
    # were averaged.
    repeats: np.ndarray | None = None
    # (N, 2): how many rows of its file, as --rows counts them, come before each row and after it.
    places: np.ndarray | None = None
    rows: slice = field(default_factory=lambda: slice(None))  # those that were read
