"""Running a kernel on many heavy rows that the host makes one by one, such as a device's clusters.

An accelerator gets them as batches. On a CPU each core takes a few at a time.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from hamid_jax.device.blocks import capacity_for, power_of_two
from hamid_jax.device.placement import accelerator_memory, devices, to_device
from hamid_jax.device.rows import Use, fetch_rows, first_rows, map_batch, map_rows, place_rows
from hamid_jax.machine import usable_cores

_AHEAD = 4  # calls for each core whose results may wait in memory
_CPU_ROWS = 4  # of one call. So few make blocks of one row, whose loops end when that row's do


class Tasks(NamedTuple):
    """Whose rows have one shape."""

    tasks: Sequence[Any]
    row_of: Callable[[Any], Any]
    row_bytes: int


def map_tasks(
    kernel: Callable[..., Any], shared: Any, groups: Sequence[Tasks], length: int, **static: Any
) -> Iterator[tuple[Any, Any]]:
    """Each task with `kernel(shared, row_of(task), **static)` on the host, in a fixed order.
    Past `length`, a result's first axis is padding, which stays on an accelerator."""
    shared = to_device(shared)

    def run(part: Tasks, capacity: int) -> Any:
        own = map(part.row_of, part.tasks)
        rows = jax.tree.map(lambda *each: place_rows(np.stack(each), capacity), *own)
        where = first_rows(len(part.tasks), capacity)
        options: dict[str, Any] = {
            "where": where,
            "row_bytes": part.row_bytes,
            "use": Use.GATHERING,
        }
        found = map_rows(kernel, shared, rows, **options, **static)
        if accelerator_memory() is not None:
            found = map_batch(_without_padding, (), found, length=length)
        return fetch_rows(found, len(part.tasks))[:, :length]

    # Groups take turns, so that cores compile different shapes side by side.
    parts = deque(filter(None, itertools.chain(*itertools.zip_longest(*map(_parts, groups)))))
    running: deque[tuple[Tasks, Future[Any]]] = deque()
    try:
        while parts or running:
            while parts and len(running) < _AHEAD * usable_cores():
                part, capacity = parts.popleft()
                running.append((part, _threads().submit(copy_context().run, run, part, capacity)))
            part, future = running.popleft()
            yield from zip(part.tasks, future.result(), strict=True)
    finally:
        for _, future in running:
            future.cancel()


def _without_padding(_: Any, rows: Any, *, length: int) -> Any:
    return rows[:, :length]


def _parts(group: Tasks) -> Iterator[tuple[Tasks, int]]:
    """Each call's tasks, and its capacity."""
    count = len(group.tasks)
    if accelerator_memory() is None:
        capacity = _CPU_ROWS * len(devices())
        size = min(capacity, -(-count // usable_cores()))
    else:
        # Every row of the capacity is moved, so it is no more than the next power of two.
        needed = power_of_two(2 * math.ceil(count / len(devices())) - 1) * len(devices())
        size = capacity = min(capacity_for(count, group.row_bytes // _CPU_ROWS**2), needed)
    for first in range(0, count, size):
        yield group._replace(tasks=group.tasks[first : first + size]), capacity


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), "clusters")
