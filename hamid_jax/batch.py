"""The one place where kernels are batched, compiled and spread over devices.

Rows go through in blocks of one size, so a kernel compiles once whatever the number of trials.
A block fits the processor's cache, or a share of the accelerator's memory.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hamid_jax.device import placement

_CPU_BLOCK_BYTES = 2 * 2**20
_CPU_BLOCK_ROWS = 256
_GPU_BLOCK_ROWS = 8192
_GPU_MEMORY_SHARE = 1 / 16
_CPU_OPTIONS = {
    # These compile in half the time, and the kernels run as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    # Every core has a block of its own, so splitting one operation among them only costs time.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}

Observer = Callable[[str, Any, tuple[Any, ...]], None]
_placement: ContextVar[tuple[str | None, int]] = ContextVar("placement", default=(None, 1))
_observers: list[Observer] = []
_compiling: dict[Any, threading.Lock] = defaultdict(threading.Lock)
_warm: set[Any] = set()


def on_device(device: str, threads: int = 1) -> Any:
    return placement.on_device(device)


devices = placement.devices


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

    def run(start: int) -> Any:
        arguments = (shared, *(_padded(row[start : start + size], size) for row in rows))
        # Both settings are per thread, and part of the key under which a kernel is compiled.
        with jax.enable_x64(True), jax.default_device(group[0]):
            for observer in _observers:
                observer(kernel.__name__, compiled, arguments)
            return compiled(*arguments)

    # Threads that reached a new kernel together would each compile it.
    shapes = (compiled, *((row.shape[1:], row.dtype) for row in rows))
    with nullcontext() if shapes in _warm else _compiling[compiled]:
        blocks = [run(0)]
        _warm.add(shapes)
    starts, threads = range(size, count, size), _placement.get()[1]
    if threads > 1 and len(starts) > 1:
        with ThreadPoolExecutor(threads) as executor:
            blocks += executor.map(run, starts)
    else:
        blocks += map(run, starts)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


def _padded(block: np.ndarray, size: int) -> np.ndarray:
    return block if len(block) == size else block[np.minimum(np.arange(size), len(block) - 1)]


def once(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """One compiled float64 call, as NumPy arrays."""
    with jax.enable_x64(True), jax.default_device(devices()[0]):
        return jax.tree.map(np.asarray, _jit(kernel)(*arguments))


@cache
def _jit(function: Callable[..., Any]) -> Any:
    return jax.jit(function, compiler_options=_compiler_options())


@cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_CPU_OPTIONS` that this version of XLA knows. A GPU ignores them."""
    known = {}
    for name, value in _CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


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
        return _jit(block), group[0]
    mesh, trials = Mesh(np.array(group), ("trials",)), PartitionSpec("trials")

    def sharded(shared: Any, *rows: Any) -> Any:
        specs = (PartitionSpec(), *[trials] * len(rows))
        split = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=trials, check_vma=False)
        return split(shared, *rows)

    return _jit(sharded), NamedSharding(mesh, PartitionSpec())
