"""A method's attempts at a task's instances: their time, and a fault that costs one alone."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hamid_jax.device.executables import compilation
from hamid_jax.device.fallback import is_accelerator_failure
from hamid_jax.errors import InputError
from hamid_jax.fit.problem import Estimates
from hamid_jax.fit.verdict import OK
from hamid_jax.study.cell import Cell
from hamid_jax.study.columns import CRASHED, DECLINED
from hamid_jax.study.plug_ins import FAULTS, fault_in_words
from hamid_jax.study.results import check_estimates, table_of
from hamid_jax.study.suite.laboratory import RefusedPlan

_LONGEST_FAULT = 300  # characters


class Attempt(NamedTuple):
    """At one instance."""

    values: np.ndarray
    stderr: np.ndarray
    status: str
    seconds: float
    fault: str = ""


def cpu_seconds() -> float:
    """With those of the programs that a plug-in has run to their end."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


class Attempts:
    """Times are the whole process's, so only one cell may run in it at a time."""

    def __init__(self, cell: Cell, names: Sequence[str]) -> None:
        self._cell, self._names = cell, names
        self._preparing = 0.0  # seconds of building and compiling that no chunk has recorded yet

    @contextmanager
    def building(self) -> Iterator[None]:
        before = cpu_seconds()
        yield
        self._preparing += cpu_seconds() - before

    def at(self, answer: Callable[[list[int]], Any], indices: list[int]) -> list[Attempt]:
        """All together. If that fails, each alone."""
        before, compiled_before = cpu_seconds(), compilation.seconds
        try:
            values, stderr, status = self._arrays(answer(indices), len(indices))
        except FAULTS as error:
            if isinstance(error, Exception) and is_accelerator_failure(error):
                raise
            if len(indices) > 1:
                return [self.at(answer, [index])[0] for index in indices]
            nothing = np.full(len(self._names), np.nan)
            fault = fault_in_words(error, self._cell.estimator.target)[:_LONGEST_FAULT]
            is_declined = isinstance(error, InputError) and not isinstance(error, RefusedPlan)
            status = DECLINED if is_declined else CRASHED
            return [Attempt(nothing, nothing, status, np.nan, fault)]
        finally:
            self._preparing += (compiling := compilation.seconds - compiled_before)
        seconds = max(cpu_seconds() - before - compiling, 0.0) / len(indices)
        return [Attempt(*each, seconds) for each in zip(values, stderr, status, strict=True)]

    def _arrays(self, found: Estimates, count: int) -> tuple[np.ndarray, np.ndarray, Any]:
        values = check_estimates(found, count, self._names)
        stderr = np.asarray(np.nan if found.stderr is None else found.stderr, float)
        if (stderr < 0).any():
            raise ValueError("a standard error is negative")
        status = np.asarray(OK if found.status is None else found.status, str)
        status = np.where(np.char.lower(status) == OK, OK, status)  # as in a file of answers
        return values, np.broadcast_to(stderr, values.shape), np.broadcast_to(status, count)

    def table(
        self, indices: np.ndarray, attempts: list[Attempt], *scores: np.ndarray, timed: bool = True
    ) -> pa.Table:
        """`scores` are the excess χ², the truths and the bounds."""
        values, stderr, status, seconds, faults = map(np.array, zip(*attempts, strict=True))
        found = Estimates(values, status, stderr)
        table = table_of(self._cell, self._names, indices, found, *scores)
        preparing, self._preparing = self._preparing / len(indices) if timed else np.nan, 0.0
        own = {"seconds": seconds, "compile_seconds": np.full(len(indices), preparing)}
        for name, column in (own | {"fault": faults}).items():
            table = table.append_column(name, pa.array(column))
        return table
