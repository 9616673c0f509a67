"""NVIDIA cards that are only described. XLA compiles the whole way for them, but can run nothing.

This needs JAX's CUDA plug-in, which `make gpu-check` installs into a folder of its own.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from hamid_jax.device.compiler import compile_for
from hamid_jax.device.placement import sharding_of
from hamid_jax.device.rows import Call, on_every_device


class Card(NamedTuple):
    """The figures of NVIDIA's data sheets and of CUDA's table of compute capabilities."""

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    cores_each: int
    threads_each: int
    shared_kilobytes_each: int
    gigahertz: float
    gigabytes: int
    gigabytes_a_second: int
    cache_megabytes: int

    @property
    def memory(self) -> int:
        return self.gigabytes * 2**30


A100 = Card("NVIDIA A100-SXM4-80GB", (8, 0), 108, 64, 2048, 164, 1.41, 80, 2039, 40)
RTX_4070 = Card("NVIDIA GeForce RTX 4070", (8, 9), 46, 128, 1536, 100, 2.48, 12, 504, 36)
CARDS = (A100, RTX_4070)


@cache
def devices_of(card: Card, count: int = 1) -> tuple[Any, ...]:
    """From a `GpuTargetConfigProto` in its text form."""
    figures = {
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": card.threads_each,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "shared_memory_per_block": 48 * 1024,
        "shared_memory_per_block_optin": (card.shared_kilobytes_each - 1) * 1024,
        "shared_memory_per_core": card.shared_kilobytes_each * 1024,
        "core_count": card.multiprocessors,
        "fpus_per_core": card.cores_each,
        "clock_rate_ghz": card.gigahertz,
        "device_memory_size": card.memory,
        "memory_bandwidth": card.gigabytes_a_second * 10**9,
        "l2_cache_size": card.cache_megabytes * 2**20,
        "cuda_compute_capability": "{{major: {} minor: {}}}".format(*card.capability),
    }
    listed = " ".join(f"{key}: {value}" for key, value in figures.items())
    text = (
        f'gpu_device_info {{{listed}}} platform_name: "CUDA" '
        f'dnn_version_info {{major: 9 minor: 10}} device_description_str: "{card.name}"'
    )
    found = topologies.get_topology_desc(
        "card", "cuda", target_config=text, topology=f"1x1x{count}"
    )
    return tuple(found.devices)


def compile_call(card: Card, call: Call) -> Any:
    """What the package would have compiled for this call, had it run on the card."""
    (device,) = devices_of(card)
    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding),
        call.arguments,
    )
    return compile_for(device, call.function, shapes, call.optimisation)


def compile_sharded(card: Card, count: int, call: Call) -> Any:
    """The same for so many cards, each with a batch like this call's of `map_rows`."""
    group = devices_of(card, count)

    def shapes(tree: Any, by_trial: bool) -> Any:
        def shape(array: Any) -> Any:
            sizes = (count * len(array), *array.shape[1:]) if by_trial else array.shape
            return jax.ShapeDtypeStruct(sizes, array.dtype, sharding=sharding_of(group, by_trial))

        return jax.tree.map(shape, tree)

    arguments = (shapes(call.arguments[0], False), *shapes(call.arguments[1:], True))
    return compile_for(
        group[0], on_every_device(call.function, group), arguments, call.optimisation
    )
