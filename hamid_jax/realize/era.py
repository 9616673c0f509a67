"""The eigensystem realization algorithm for a batch of traces."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.batch import map_rows
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.realize.hankel import Layout
from hamid_jax.realize.modes import Modes, modes_of
from hamid_jax.realize.svd import Realization, dense_era, lanczos_era

_DENSE_UP_TO = 32  # a GPU batches SVDs up to this size
_DENSE_ENTRIES = 25_000_000
_PROBE_TRIALS = 32
_LATER_CAPACITIES = (1, 2, 6)


@dataclass(frozen=True)
class Era:
    layout: Layout
    order: int
    channels: int
    svd: str = "auto"
    # Of the singular triplets' relative residuals. None takes one short pass: enough for a start.
    tolerance: float | None = 2e-8

    def __post_init__(self) -> None:
        if self.svd not in ("auto", "dense"):
            raise InputError(f"svd is {self.svd!r}; choose auto or dense")
        if self.layout.rank(self.channels) < self.order:
            raise UnsupportedError(
                f"too few samples: the Hankel matrix has rank {self.layout.rank(self.channels)} "
                f"at most and the model has order {self.order}; use at least {2 * self.order} "
                "samples, and that many Hankel rows and columns together"
            )
        if self._dense and self._entries > _DENSE_ENTRIES:
            raise UnsupportedError("the Hankel matrix is too large for a dense SVD; use svd=auto")

    @property
    def _entries(self) -> int:
        return len(self.layout.rows) * len(self.layout.columns) * self.channels

    @property
    def _capacity(self) -> int:
        return self.order + max(18, self.order // 2)

    @property
    def _dense(self) -> bool:
        small = self.layout.rank(self.channels) <= max(_DENSE_UP_TO, self._capacity)
        return self.svd == "dense" or small or not self.layout.unit

    def realize(self, traces: np.ndarray) -> Realization:
        """`traces` is (trials, samples, channels). `error` tells which ones did not converge."""
        if self._dense:
            return self._by_dense(traces)
        spare = (self._capacity - self.order) // 2
        if self.tolerance is None:
            steps = self.order + max(6, self.order // 4)
            return self._by_lanczos(traces, steps, steps)
        # Residuals fall about geometrically, so a few trials tell how many steps the rest need.
        probe = self._by_lanczos(traces[:_PROBE_TRIALS], self.order + spare, self._capacity)
        error = np.clip(np.quantile(np.nan_to_num(probe.error), 0.9), 1e-16, 0.5)
        needed = (
            self.order + 2 + math.ceil((spare - 2) * math.log(self.tolerance) / math.log(error))
        )
        steps = min(needed, self._capacity)
        result = self._by_lanczos(traces, steps, self._capacity)
        for capacity in [
            k * self._capacity for k in _LATER_CAPACITIES if k * self._capacity > steps
        ]:
            again = np.flatnonzero(result.error > self.tolerance)
            if not len(again):
                break
            if capacity < self.layout.rank(self.channels):
                redone = self._by_lanczos(traces[again], capacity, capacity)
            else:
                redone = self._by_dense(traces[again])
            for whole, part in zip(result, redone, strict=True):
                whole[again] = part
        return result

    def modes(self, realization: Realization, dt: float) -> Modes:
        return map_rows(modes_of, dt, *realization[:3], row_bytes=256 * self.order**2)

    def _by_dense(self, traces: np.ndarray) -> Realization:
        static: dict[str, Any] = {"layout": self.layout, "order": self.order}
        return map_rows(dense_era, None, traces, row_bytes=64 * self._entries, **static)

    def _by_lanczos(self, traces: np.ndarray, steps: int, capacity: int) -> Realization:
        row_bytes = 8 * len(self.layout.columns) * (capacity + 16 * self.channels)
        static: dict[str, Any] = {"layout": self.layout, "order": self.order, "capacity": capacity}
        return map_rows(lanczos_era, steps, traces, row_bytes=row_bytes, **static)
