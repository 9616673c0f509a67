"""A task's instances as a cell's trials, with the time that the estimator takes for them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.device.executables import compilation
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates
from hamid_jax.study.cell import Cell
from hamid_jax.study.results import check_estimates, example_of, table_of
from hamid_jax.study.suite.instances import instances_of


def _cpu_seconds() -> float:
    """With those of the programs that a plug-in has run to their end."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


class TaskTrials:
    """Times are the whole process's, so only one cell may run in it at a time."""

    def __init__(self, cell: Cell) -> None:
        assert cell.task
        self.cell, self._instances = cell, instances_of(cell.task, cell.seed)
        self.problem, self.noise = self._instances.problem, self._instances.noise
        self._preparing = 0.0  # seconds of building and compiling that no chunk has recorded yet

    def facts(self) -> dict[str, Any]:
        """Each instance has a bound of its own, and its noiseless trace is not shown."""
        values, count = self._instances[0].values, len(self.problem.names)
        known = {"crb": [None] * count, "nyquist_dt": None}
        return known | example_of(self.cell, self.problem, values, values)

    @contextmanager
    def building(self) -> Iterator[None]:
        before = _cpu_seconds()
        yield
        self._preparing += _cpu_seconds() - before

    def run(self, estimate: Any, indices: np.ndarray) -> pa.Table:
        instances, own = self._instances, indices.tolist()
        given: list[Any] = [np.array([instances[k].values for k in own])]
        if self.cell.model.has_bitstrings and isinstance(estimate, DeviceEstimator):
            given.append([instances.data(k).counts for k in own])
        before, compiled_before = _cpu_seconds(), compilation.seconds
        found = estimate(*given)
        compiling = compilation.seconds - compiled_before
        seconds = max(_cpu_seconds() - before - compiling, 0.0) / len(own)
        preparing, self._preparing = (self._preparing + compiling) / len(own), 0.0
        return self.table(indices, found, np.full(len(own), seconds), preparing)

    def table(
        self, indices: np.ndarray, found: Estimates, seconds: np.ndarray, preparing: float
    ) -> pa.Table:
        """Of answers from anywhere."""
        instances, names, own = self._instances, self.problem.names, indices.tolist()
        values = check_estimates(found, len(own), names)
        excess = np.array([instances.excess_chi2(*each) for each in zip(own, values, strict=True)])
        truths = np.array([instances[k].truth for k in own])
        bounds = np.array([instances.bound(k) for k in own])
        table = table_of(self.cell, names, indices, found, excess, truths, bounds)
        table = table.append_column("seconds", pa.array(seconds))
        return table.append_column("compile_seconds", pa.array(np.full(len(own), preparing)))
