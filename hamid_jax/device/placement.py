"""Which devices this thread's kernels run on, and the only ways on and off them."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hamid_jax.errors import InputError

TRIALS_AXIS = "trials"
_UNKNOWN_MEMORY = 4 * 2**30  # assumed of an accelerator that does not tell its own
# Settings and tables up to this size stay on the device: a transfer takes longer than many kernels.
_SMALL_BYTES = 4096


@dataclass(frozen=True)
class _Placement:
    platform: str | None = None
    stand_in_memory: int | None = None


_placement: ContextVar[_Placement] = ContextVar("placement", default=_Placement())  # noqa: B039

# Told the bytes of every transfer between the host and a device. The regression gate counts them.
transfer_observers: list[Callable[[int], None]] = []


@contextmanager
def on_device(device: str, stand_in_memory: int | None = None) -> Iterator[None]:
    """Run this thread's kernels on `auto`, `cpu` or `gpu`, in float64.

    With `stand_in_memory`, the CPU stands in for a GPU of that many bytes, with its block sizes.
    That holds inside too, until `cpu` is asked for.
    """
    if device != "cpu":
        stand_in_memory = stand_in_memory or _placement.get().stand_in_memory
    if not stand_in_memory:
        require(device)
    platform = "cpu" if stand_in_memory else None if device == "auto" else device
    token = _placement.set(_Placement(platform, stand_in_memory))
    try:
        with jax.enable_x64(True):
            yield
    finally:
        _placement.reset(token)


def require(device: str) -> None:
    """Refuses a kind of device that is not there."""
    if device == "gpu" and not _placement.get().stand_in_memory:
        try:
            jax.local_devices(backend=device)
        except RuntimeError:
            raise InputError(
                "JAX finds no gpu; install the `cuda` extra, or choose the device cpu"
            ) from None


def placement() -> Hashable:
    """Equal wherever arrays and kernels can be shared."""
    return devices(), accelerator_memory()


def device_kind() -> str:
    """The argument of `on_device` that keeps this thread's placement."""
    now = _placement.get()
    return "auto" if now.stand_in_memory else now.platform or "auto"


def devices() -> tuple[Any, ...]:
    return tuple(jax.local_devices(backend=_placement.get().platform))


def accelerator_memory() -> int | None:
    """The bytes of one accelerator, or None on a CPU."""
    device = devices()[0]
    if device.platform == "cpu":
        return _placement.get().stand_in_memory
    return _memory_of(device)


@cache
def _memory_of(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY))


@cache
def mesh_of(group: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(group), (TRIALS_AXIS,))


@cache
def sharding_of(group: tuple[Any, ...], by_trial: bool) -> Any:
    """Every device holds a share of the trials, and a copy of all else."""
    if len(group) == 1:
        return group[0]
    spec = PartitionSpec(TRIALS_AXIS) if by_trial else PartitionSpec()
    return NamedSharding(mesh_of(group), spec)


def to_device(tree: Any, *, by_trial: bool = False) -> Any:
    """`tree` with every leaf on the devices. Leaves that are there already stay as they are."""
    leaves, structure = jax.tree.flatten(tree)
    on_host = [k for k, leaf in enumerate(leaves) if not isinstance(leaf, jax.Array)]
    if not on_host:
        return tree
    arrays = [np.asarray(leaves[k]) for k in on_host]
    _count(arrays)
    sharding = sharding_of(devices(), by_trial)
    for k, array in zip(on_host, arrays, strict=True):
        if array.nbytes <= _SMALL_BYTES:
            leaves[k] = _place_small(array.tobytes(), array.dtype, array.shape, sharding)
        else:
            leaves[k] = _place(array, sharding)
    return jax.tree.unflatten(structure, leaves)


def _place(array: np.ndarray, sharding: Any) -> jax.Array:
    with jax.enable_x64(True):
        return jax.device_put(array, sharding)


@lru_cache(maxsize=1024)
def _place_small(content: bytes, dtype: Any, shape: tuple[int, ...], sharding: Any) -> jax.Array:
    return _place(np.frombuffer(content, dtype).reshape(shape), sharding)


def to_host(tree: Any) -> Any:
    """`tree` with NumPy arrays for leaves."""
    fetched = jax.device_get(tree)
    _count(jax.tree.leaves(fetched))
    return fetched


def _count(arrays: list[Any]) -> None:
    for observer in transfer_observers:
        observer(sum(np.asarray(array).nbytes for array in arrays))
