"""The base of estimators that work on the device."""

from dataclasses import fields

import numpy as np

from hamid_jax.device.batch import Batch, batches_of
from hamid_jax.estimate.problem import Estimates


class DeviceEstimator:
    def estimate(self, batch: Batch) -> Estimates:
        raise NotImplementedError

    def __call__(self, traces: np.ndarray) -> Estimates:
        """For NumPy traces, (trials, samples, channels)."""
        parts = [self.estimate(batch) for batch in batches_of(traces)]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Estimates))
        return Estimates(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]
