"""Running heavy rows that the host hands out one by one, such as a device's clusters.

An accelerator gets them as batches. On a CPU each core takes a few at a time.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from hamid_jax.device.blocks import capacity_for, power_of_two
from hamid_jax.device.placement import accelerator_memory, devices, to_device, to_host
from hamid_jax.device.rows import (
    Selection,
    Use,
    fetch_rows,
    first_rows,
    map_batch,
    map_rows,
    place_rows,
    select,
)
from hamid_jax.machine import usable_cores

WORTH_A_CORE = 1e8  # operations of a kernel: a few milliseconds, far more than its call takes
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


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any], work: float) -> list[Any]:
    """`function` of each item, on every core if the kernels that it calls each take much `work`.
    While they run, they leave Python to other threads. The function may call `map_tasks`."""
    if work < WORTH_A_CORE:
        return [function(item) for item in items]
    with ThreadPoolExecutor(usable_cores(), "fits") as pool:
        running = [pool.submit(copy_context().run, function, item) for item in items]
        try:
            return [future.result() for future in running]
        finally:
            pool.shutdown(cancel_futures=True)


def row_by_row(function: Callable[[Selection], Any], where: Selection) -> Any:
    """`function(where)`, which gives zeros in other rows. Each row takes the next free core."""
    mask = to_host(where.mask)
    places = np.arange(mask.size).reshape(mask.shape)
    rows = [select(to_device(places == k, by_trial=True)) for k in np.flatnonzero(mask)]
    parts = side_by_side(lambda row: to_host(function(row)), rows, WORTH_A_CORE)
    return to_device(jax.tree.map(lambda *each: reduce(np.add, each), *parts), by_trial=True)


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
