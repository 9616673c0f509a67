"""A task's instances as a cell's trials."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.study.cell import Cell
from hamid_jax.study.plug_ins import counts_tables, wants_counts
from hamid_jax.study.results import example_of
from hamid_jax.study.suite.attempts import Attempt, Attempts
from hamid_jax.study.suite.instances import instances_of


class TaskTrials:
    def __init__(self, cell: Cell) -> None:
        assert cell.task
        self.cell, self._instances = cell, instances_of(cell.task, cell.seed)
        self.problem, self.noise = self._instances.problem, self._instances.noise
        self._attempts = Attempts(cell, self.problem.names)
        self.building = self._attempts.building

    def facts(self) -> dict[str, Any]:
        """Each instance has a bound of its own, and its noiseless trace is not shown."""
        values, count = self._instances[0].values, len(self.problem.names)
        known = {"crb": [None] * count, "nyquist_dt": None}
        return known | example_of(self.cell, self.problem, values, values)

    def run(self, estimate: Any, indices: np.ndarray) -> pa.Table:
        data = {k: self._instances.data(k) for k in indices.tolist()}
        counts = {k: own.counts for k, own in data.items() if own.counts is not None}
        if wants_counts(estimate) and counts:
            tables = counts_tables(self.problem, list(counts.values())) or []
            counts = dict(zip(counts, tables, strict=True))
        answer = partial(_answer, estimate, {k: own.values for k, own in data.items()}, counts)
        return self.table(indices, self._attempts.at(answer, list(data)))

    def table(self, indices: np.ndarray, attempts: list[Attempt], timed: bool = True) -> pa.Table:
        """Of answers from anywhere."""
        instances, own = self._instances, indices.tolist()
        excess = [
            instances.excess_chi2(k, each.values) for k, each in zip(own, attempts, strict=True)
        ]
        truths, bounds = [instances[k].truth for k in own], [instances.bound(k) for k in own]
        scores = map(np.array, (excess, truths, bounds))
        return self._attempts.table(indices, attempts, *scores, timed=timed)


def _answer(estimate: Any, traces: dict[int, Any], counts: dict[int, Any], own: list[int]) -> Any:
    """It gets a copy of the traces, so that no edit reaches another method."""
    values = np.array([traces[k] for k in own])
    if isinstance(estimate, DeviceEstimator) or wants_counts(estimate):
        return estimate(values, [counts[k] for k in own] if counts else None)
    return estimate(values)
