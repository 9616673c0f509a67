"""The one place where kernels are batched, compiled and spread over devices.

Rows go through in blocks of one size, so a kernel compiles once whatever the number of trials.
A block fits the processor's cache, or a share of the accelerator's memory.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hamid_jax.errors import InputError

_CPU_BLOCK_BYTES = 2 * 2**20
_CPU_BLOCK_ROWS = 256
_GPU_BLOCK_ROWS = 8192
_GPU_MEMORY_SHARE = 1 / 16

Observer = Callable[[str, Any, tuple[Any, ...]], None]
_platform: ContextVar[str | None] = ContextVar("platform", default=None)
_observers: list[Observer] = []


@contextmanager
def on_device(device: str) -> Iterator[None]:
    """Run this thread's kernels on `auto`, `cpu` or `gpu`, in float64."""
    platform = None if device == "auto" else device
    try:
        first = jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"JAX finds no {device}; install the `cuda` extra, or set device=cpu"
        ) from None
    token = _platform.set(platform)
    try:
        with jax.enable_x64(True), jax.default_device(first):
            yield
    finally:
        _platform.reset(token)


def devices() -> tuple[Any, ...]:
    return tuple(jax.local_devices(backend=_platform.get()))


def block_rows(row_bytes: int, device: Any) -> int:
    """Rows a block on one device: a power of two."""
    if device.platform == "cpu":
        budget, most = float(_CPU_BLOCK_BYTES), _CPU_BLOCK_ROWS
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
        budget, most = memory * _GPU_MEMORY_SHARE, _GPU_BLOCK_ROWS
    return 1 << (int(np.clip(budget // row_bytes, 1, most)).bit_length() - 1)


@contextmanager
def observing(observer: Observer) -> Iterator[None]:
    """Tell `observer` the name, jitted function and arguments of every block that is run."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


def map_rows(
    kernel: Callable[..., Any],
    shared: Any,
    *rows: np.ndarray,
    row_bytes: int,
    vectorised: bool = False,
    **static: Any,
) -> Any:
    """`kernel(shared, *row, **static)` for every row, stacked as NumPy arrays.

    `row_bytes` estimates the memory that one row works on. A `vectorised` kernel takes a whole
    block and lays it out as it likes.
    """
    group = devices()
    size = block_rows(row_bytes, group[0]) * len(group)
    compiled, everywhere = _compile(kernel, tuple(sorted(static.items())), vectorised, group)
    count = len(rows[0])
    with jax.enable_x64(True):
        shared = jax.device_put(shared, everywhere)
        blocks = []
        for start in range(0, count, size):
            take = np.minimum(np.arange(start, start + size), count - 1)
            arguments = (shared, *(row[take] for row in rows))
            for observer in _observers:
                observer(kernel.__name__, compiled, arguments)
            blocks.append(compiled(*arguments))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


def once(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """One compiled float64 call, as NumPy arrays."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jax.jit(kernel)(*arguments))


@cache
def _compile(
    kernel: Callable[..., Any],
    static: tuple[tuple[str, Any], ...],
    vectorised: bool,
    group: tuple[Any, ...],
) -> tuple[Any, Any]:
    def block(shared: Any, *rows: Any) -> Any:
        one = partial(kernel, shared, **dict(static))
        return one(*rows) if vectorised else jax.vmap(one)(*rows)

    block.__name__ = kernel.__name__
    if len(group) == 1:
        return jax.jit(block), group[0]
    mesh, trials = Mesh(np.array(group), ("trials",)), PartitionSpec("trials")

    def sharded(shared: Any, *rows: Any) -> Any:
        specs = (PartitionSpec(), *[trials] * len(rows))
        split = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=trials, check_vma=False)
        return split(shared, *rows)

    return jax.jit(sharded), NamedSharding(mesh, PartitionSpec())
