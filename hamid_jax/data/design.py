"""The rows of an experiment: when it is sampled, at which settings, and in which channels."""

from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """A *sample* is one time at one combination of settings."""

    times: np.ndarray  # (samples,)
    settings: dict[str, np.ndarray] = {}  # noqa: RUF012 - a value for each sample; never changed
    present: np.ndarray | None = None  # (samples, channels); None if no value is missing

    def mask(self, channels: int) -> np.ndarray:
        """`present`, written out."""
        if self.present is None:
            return np.ones((len(self.times), channels), bool)
        return self.present

    def order(self) -> np.ndarray:
        """Of the samples by their settings, and then by time."""
        return np.lexsort([self.times, *self.settings.values()])
