"""The base of the built-in estimators, which work on traces that are already on the device."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any

import numpy as np

from hamid_jax.device.batch import Batch, batches_of
from hamid_jax.fit.problem import Estimates


class DeviceEstimator(ABC):
    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """NumPy arrays, with a row for each of the batch's trials."""

    def __call__(self, traces: np.ndarray, counts: list[Any] | None = None) -> Estimates:
        """For traces on the host, (trials, samples, channels), each with any `Dataset.counts`."""
        parts = [self.estimate(batch) for batch in batches_of(traces, counts)]
        columns = ([getattr(part, column.name) for part in parts] for column in fields(Estimates))
        return Estimates(*(None if each[0] is None else np.concatenate(each) for each in columns))  # type: ignore[arg-type]
