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

    def runs(self) -> np.ndarray:
        """A number for each sample, which grows where the settings change or time starts again."""
        starts = np.diff(self.times) <= 0
        for column in self.settings.values():
            starts |= np.diff(column) != 0
        return np.append(0, np.cumsum(starts))

    def order(self) -> np.ndarray:
        """Of the samples by their settings, and then by time."""
        return np.lexsort([self.times, *self.settings.values()])
