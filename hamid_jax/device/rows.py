"""The one place where kernels are batched over trials and spread over devices.

A kernel is a pure function of one trial's arrays. A batch of trials lives on the device in arrays
of a fixed `capacity`, so a kernel compiles once whatever the number of trials. A `Selection` says
which rows still need work. `map_rows` packs those into blocks, runs the blocks and puts the
results back, all inside one compiled call: stragglers never return to the host.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Int

from hamid_jax.device import blocks
from hamid_jax.device.compiler import Optimisation
from hamid_jax.device.executables import Arguments, executable
from hamid_jax.device.placement import (
    TRIALS_AXIS,
    accelerator_memory,
    devices,
    mesh_of,
    to_device,
    to_host,
)

_LARGE_BYTES = 2**19  # of one row: from here on, optimising a kernel takes less time than it saves


class Use(IntEnum):
    """How much of a job's time a kernel takes, which decides how long it may take to compile."""

    RARE = -1  # few trials ever need it
    USUAL = 0
    HEAVY = 1
    GATHERING = 2  # nearly all, which it spends in gathering rows


class Work(NamedTuple):
    """Of one call of `map_rows`, on the device that has the most to do."""

    selected: int
    block: int
    row_bytes: int

    @property
    def passes(self) -> int:
        return -(-self.selected // self.block)


class Call(NamedTuple):
    """What an observer is told of each compiled call."""

    kernel: Callable[..., Any]
    static: dict[str, Any]
    function: Callable[..., Any]  # the kernel with its batching, before compilation
    optimisation: Optimisation
    compiled: Any
    arguments: tuple[Any, ...]
    work: Work | None


call_observers: list[Callable[[Call], None]] = []


@dataclass(frozen=True)
class Selection:
    """The rows of a batch to work on: trials, or pairs of a trial and one of its slots."""

    mask: Bool[Array, "capacity *slots"]
    order: Int[Array, " rows"]  # on each device, its selected rows come first
    places: Int[Array, " rows"]  # of each row in that order
    counts: Int[Array, " devices"]
    shares: tuple[int, ...]  # `counts` on the host

    @property
    def count(self) -> int:
        return sum(self.shares)

    def __bool__(self) -> bool:
        return self.count > 0


def select(mask: Bool[Array, "capacity *slots"]) -> Selection:
    """Only the number of selected rows comes back to the host."""
    order, places, counts = map_batch(_selected_first, None, mask)
    return Selection(mask, order, places, counts, tuple(to_host(counts).tolist()))


def _selected_first(_: None, mask: Array) -> tuple[Array, Array, Array]:
    """A stable partition by counting, which is many times faster than a sort."""
    flat, rows = mask.ravel(), jnp.arange(mask.size, dtype=jnp.int32)
    so_far = jnp.cumsum(flat, dtype=jnp.int32)
    places = jnp.where(flat, so_far - 1, so_far[-1] + rows - so_far)
    order = jnp.zeros_like(rows).at[places].set(rows, unique_indices=True)
    return order, places, so_far[-1:].astype(int)


def place_rows(array: np.ndarray, capacity: int) -> Array:
    """A row for each trial, spread evenly over the devices, among rows of zeros."""
    padded = np.zeros((capacity, *array.shape[1:]), array.dtype)
    padded[blocks.trial_rows(len(array), capacity)] = array
    return to_device(padded, by_trial=True)


def fetch_rows(tree: Any, count: int) -> Any:
    """The reverse of `place_rows`, for each array of a pytree."""
    return jax.tree.map(lambda array: array[blocks.trial_rows(count, len(array))], to_host(tree))


def first_rows(count: int, capacity: int) -> Selection:
    """The rows that `place_rows` gives to so many trials."""
    return _first_rows(count, capacity, devices())


@lru_cache(maxsize=16)
def _first_rows(count: int, capacity: int, _group: tuple[Any, ...]) -> Selection:
    """Kept for each group of devices, since nearly all chunks of a sweep ask for the same."""
    return select(place_rows(np.ones(count, bool), capacity))


def call(kernel: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """One compiled call of `kernel(*arguments, **static)`. The result stays on the device."""
    placed = to_device(arguments)
    large = sum(leaf.nbytes for leaf in jax.tree.leaves(placed)) >= _LARGE_BYTES / 4
    level = Optimisation.LIGHT if large else Optimisation.NONE
    return _Program(kernel, static, "call", partial(kernel, **static), level).run(
        Arguments(*placed)
    )


def map_batch(kernel: Callable[..., Any], shared: Any, *rows: Any, **static: Any) -> Any:
    """`kernel(shared, *rows, **static)` on whole arrays: for cheap steps between other kernels."""
    function = on_every_device(partial(kernel, **static), devices())
    arguments = Arguments(to_device(shared), *to_device(rows, by_trial=True))
    large = len(jax.tree.leaves(rows)[0]) > blocks.SMALL_CAPACITY * len(devices())
    return _Program(kernel, static, "batch", function, _optimisation(large, Use.USUAL)).run(
        arguments
    )


def map_rows(
    kernel: Callable[..., Any],
    shared: Any,
    *trials: Any,
    slots: tuple[Any, ...] = (),
    where: Selection,
    row_bytes: int,
    into: Any = None,
    vectorised: bool = False,
    use: Use = Use.USUAL,
    **static: Any,
) -> Any:
    """`kernel(shared, *trial, *slot, **static)` for every selected row, on the device.

    `trials` are pytrees with a row for each trial. Where the selection has a second axis, `slots`
    are pytrees with both axes. The result has the selection's axes; rows that are not selected
    are those of `into`, or zeros. `row_bytes` is about the memory that one row works on, which
    sizes the blocks. A `vectorised` kernel takes a whole block of rows and lays it out as it likes.
    """
    inputs, into = to_device(((trials, slots), into), by_trial=True)
    arguments = Arguments(to_device(shared), where.order, where.places, where.counts, inputs, into)
    slot_shape = where.mask.shape[1:]
    memory, capacity = accelerator_memory(), len(where.mask) // len(devices())
    level = _optimisation(capacity > blocks.SMALL_CAPACITY, use)
    if row_bytes >= _LARGE_BYTES and use != Use.RARE:
        level = max(level, Optimisation.LIGHT)
    of_rows = partial(_on_rows, partial(kernel, **static), slot_shape, vectorised)

    def in_blocks_of(block: int) -> _Program:
        loop = on_every_device(partial(_block_loop, of_rows, block, slot_shape), devices())
        return _Program(kernel, static, (block, slot_shape, vectorised), loop, level)

    selected = max(where.shares)
    if memory is None:
        block = blocks.cpu_block(capacity, row_bytes)
    else:
        rows = capacity * math.prod(slot_shape)
        block = blocks.accelerator_block(selected, rows, row_bytes, memory)
        room = memory * blocks.MEMORY_SHARE
        # Where `row_bytes` was too hopeful, the compiled kernel tells before anything runs.
        while (
            block > 1 and (used := _scratch_bytes(in_blocks_of(block).compiled(arguments))) > room
        ):
            block = blocks.power_of_two(block * room / used)
    return in_blocks_of(block).run(arguments, Work(selected, block, row_bytes))


def _optimisation(large: bool, use: Use) -> Optimisation:
    if use == Use.GATHERING:
        return Optimisation.GATHERS
    return Optimisation(max(large + use, Optimisation.NONE))


@cache
def _scratch_bytes(compiled: Any) -> int:
    """Cached, since XLA takes milliseconds to say."""
    sizes = compiled.memory_analysis()
    return int(sizes.temp_size_in_bytes) if sizes else 0


def _on_rows(
    kernel: Callable[..., Any],
    slot_shape: tuple[int, ...],
    vectorised: bool,
    shared: Any,
    picked: Int[Array, " block"],
    inputs: tuple[Any, Any],
) -> Any:
    """The kernel's results for one block."""
    trials, slots = inputs
    given = (
        *jax.tree.map(lambda array: array[picked // math.prod(slot_shape)], trials),
        *jax.tree.map(lambda array: jax.lax.collapse(array, 0, 1 + len(slot_shape))[picked], slots),
    )
    if vectorised:
        return kernel(shared, *given)
    if len(picked) > 1:
        return jax.vmap(partial(kernel, shared))(*given)
    alone = kernel(shared, *jax.tree.map(lambda array: array[0], given))
    return jax.tree.map(lambda array: jnp.asarray(array)[None], alone)


def _block_loop(
    of_rows: Callable[..., Any],
    block: int,
    slot_shape: tuple[int, ...],
    shared: Any,
    order: Array,
    places: Array,
    counts: Array,
    inputs: Any,
    into: Any,
) -> Any:
    """One device's share of `map_rows`."""
    count, places = counts[0], places.reshape(-1, *slot_shape)
    # Traced once, for its shapes and for the loop.
    run = jax.jit(lambda picked: of_rows(shared, picked, inputs))

    def picked_in(number: Array | int) -> Array:
        """The last block is padded with copies of the last selected row."""
        return order[jnp.clip(number * block + jnp.arange(block), 0, count - 1)]

    def fill(number: Array, results: Any) -> Any:
        put = partial(jax.lax.dynamic_update_index_in_dim, index=number, axis=0)
        return jax.tree.map(put, results, run(picked_in(number)))

    def in_place(results: Array, otherwise: Array | None = None) -> Array:
        """By gathering, since a CPU scatters row by row and compiles a loop for each array."""
        found = jax.lax.collapse(results, 0, 2)[places]
        selected = jnp.expand_dims(places < count, range(places.ndim, found.ndim))
        return jnp.where(selected, found, jnp.zeros_like(found) if otherwise is None else otherwise)

    most_passes, shapes = -(-len(order) // block), run.eval_shape(order[:block])
    empty = jax.tree.map(lambda part: jnp.zeros((most_passes, *part.shape), part.dtype), shapes)
    results = jax.lax.fori_loop(0, -(-count // block), fill, empty)
    return jax.tree.map(in_place, results, *([] if into is None else [into]))


def on_every_device(function: Callable[..., Any], group: tuple[Any, ...]) -> Callable[..., Any]:
    """Each device gets the first argument whole, and its share of the others' rows."""
    if len(group) == 1:
        return function

    def sharded(shared: Any, *rows: Any) -> Any:
        split = PartitionSpec(TRIALS_AXIS)
        specs = (PartitionSpec(), *[split] * len(rows))
        mesh = mesh_of(group)
        return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
            shared, *rows
        )

    return sharded


class _Program(NamedTuple):
    """A kernel with its batching. The first three fields determine the function."""

    kernel: Callable[..., Any]
    static: dict[str, Any]
    batching: Hashable
    function: Callable[..., Any]
    optimisation: Optimisation

    def compiled(self, arguments: Arguments) -> Any:
        variant = (self.batching, *sorted(self.static.items()))
        return executable(self.kernel, variant, self.function, arguments, self.optimisation)

    def run(self, arguments: Arguments, work: Work | None = None) -> Any:
        compiled = self.compiled(arguments)
        for observer in call_observers:
            made = (self.kernel, self.static, self.function, self.optimisation)
            observer(Call(*made, compiled, arguments.values, work))
        with jax.enable_x64(True):
            return compiled(*arguments.values)
