"""The base of the built-in estimators, which work on traces that are already on the device."""

from abc import ABC, abstractmethod
from dataclasses import fields

import numpy as np

from hamid_jax.device.batch import Batch, batches_of
from hamid_jax.estimate.problem import Estimates


class DeviceEstimator(ABC):
    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """NumPy arrays, with a row for each of the batch's trials."""

    def __call__(self, traces: np.ndarray) -> Estimates:
        """For traces on the host, (trials, samples, channels)."""
        parts = [self.estimate(batch) for batch in batches_of(traces)]
        columns = ([getattr(part, column.name) for part in parts] for column in fields(Estimates))
        return Estimates(*(None if each[0] is None else np.concatenate(each) for each in columns))  # type: ignore[arg-type]
