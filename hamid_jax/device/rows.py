"""The one place where kernels are batched over trials and spread over devices.

A kernel is a pure function of one trial's arrays. A batch of trials lives on the device in arrays
of a fixed `capacity`, so a kernel compiles once whatever the number of trials. A `Selection` says
which rows still need work. `map_rows` packs those into blocks, runs the blocks and puts the
results back, all inside one compiled call: stragglers never return to the host.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Int

from hamid_jax.device.executables import Arguments, Optimisation, executable
from hamid_jax.device.placement import (
    TRIALS_AXIS,
    accelerator_memory,
    devices,
    mesh_of,
    to_device,
    to_host,
)

CPU_CHUNK_ROWS, ACCELERATOR_CHUNK_ROWS = 1024, 4096  # the largest capacities, for each device
_SMALL_CAPACITY = 16  # serves one trace, or a few
_CPU_BATCH_BYTES = 16 * 2**20  # of a batch's traces; larger ones only leave the cache
_CPU_BLOCK_BYTES = 2**20  # a core's own cache
_CPU_BLOCK_ROWS = 256  # past this, the fixed cost of an operation is negligible
_LARGE_BYTES = 2**19  # of one row: from here on, optimising a kernel takes less time than it saves
_MEMORY_SHARE = 1 / 8  # of an accelerator, for one block: leaves room for other threads and jobs
_BLOCK_RATIO = 4  # between an accelerator's block sizes, each of which compiles once
_PROBE_ROWS = 4  # of the block whose memory is measured
_MOST_PADDING = 0.25  # of the rows that are needed


class Call(NamedTuple):
    """What an observer is told of each compiled call."""

    name: str
    function: Callable[..., Any]  # before compilation
    compiled: Any
    arguments: tuple[Any, ...]
    needed_rows: int
    computed_rows: int


call_observers: list[Callable[[Call], None]] = []


@dataclass(frozen=True)
class Selection:
    """The rows of a batch to work on: trials, or pairs of a trial and one of its slots."""

    mask: Bool[Array, "capacity *slots"]
    order: Int[Array, " rows"]  # on each device, its selected rows come first
    places: Int[Array, " rows"]  # of each row in that order
    counts: Int[Array, " devices"]
    count: int

    def __bool__(self) -> bool:
        return self.count > 0


def select(mask: Bool[Array, "capacity *slots"]) -> Selection:
    """Only the number of selected rows comes back to the host."""
    order, places, counts = map_batch(_selected_first, None, mask)
    return Selection(mask, order, places, counts, int(to_host(counts).sum()))


def _selected_first(_: None, mask: Array) -> tuple[Array, Array, Array]:
    """A stable partition by counting, which is many times faster than a sort."""
    flat, rows = mask.ravel(), jnp.arange(mask.size, dtype=jnp.int32)
    so_far = jnp.cumsum(flat, dtype=jnp.int32)
    places = jnp.where(flat, so_far - 1, so_far[-1] + rows - so_far)
    order = jnp.zeros_like(rows).at[places].set(rows, unique_indices=True)
    return order, places, so_far[-1:].astype(int)


def capacity_for(count: int, trace_bytes: int) -> int:
    """The rows of the arrays that hold a batch. Problems of one size use two capacities."""
    memory = accelerator_memory()
    if memory is None:
        largest = _power_of_two(min(_CPU_BATCH_BYTES / trace_bytes, CPU_CHUNK_ROWS))
    else:  # a batch is held as traces, weights and a few copies
        room = memory * _MEMORY_SHARE**2
        largest = _power_of_two(min(room / trace_bytes, ACCELERATOR_CHUNK_ROWS))
    return (min(_SMALL_CAPACITY, largest) if count <= _SMALL_CAPACITY else largest) * len(devices())


def place_rows(array: np.ndarray, capacity: int) -> Array:
    """`array` on the device, with rows of zeros up to `capacity`."""
    padded = np.zeros((capacity, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return to_device(padded, by_trial=True)


def first_rows(count: int, capacity: int) -> Selection:
    return _first_rows(count, capacity, devices())


@lru_cache(maxsize=16)
def _first_rows(count: int, capacity: int, _group: tuple[Any, ...]) -> Selection:
    """Kept for each group of devices, since nearly all chunks of a sweep ask for the same."""
    return select(place_rows(np.ones(count, bool), capacity))


def call(kernel: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """One compiled call of `kernel(*arguments, **static)`. The result stays on the device."""
    variant = ("call", *sorted(static.items()))
    placed = to_device(arguments)
    large = sum(leaf.nbytes for leaf in jax.tree.leaves(placed)) >= _LARGE_BYTES / 4
    return _run(
        kernel, variant, partial(kernel, **static), Arguments(*placed), _optimisation(large)
    )


def map_batch(kernel: Callable[..., Any], shared: Any, *rows: Any, **static: Any) -> Any:
    """`kernel(shared, *rows, **static)` on whole arrays: for cheap steps between other kernels."""
    function = _on_every_device(partial(kernel, **static))
    arguments = Arguments(to_device(shared), *to_device(rows, by_trial=True))
    large = len(jax.tree.leaves(rows)[0]) > _SMALL_CAPACITY * len(devices())
    return _run(
        kernel, ("batch", *sorted(static.items())), function, arguments, _optimisation(large)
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
    intensive: bool = False,
    **static: Any,
) -> Any:
    """`kernel(shared, *trial, *slot, **static)` for every selected row, on the device.

    `trials` are pytrees with a row for each trial. Where the selection has a second axis, `slots`
    are pytrees with both axes. The result has the selection's axes; rows that are not selected
    are those of `into`, or zeros. `row_bytes` is about the memory that one row works on, which
    sizes a CPU's blocks; an accelerator's are sized by measurement. A `vectorised` kernel takes a
    whole block of rows and lays it out as it likes. An `intensive` one is called so often that it
    is worth some optimising even for a few small rows.
    """
    inputs, into = to_device(((trials, slots), into), by_trial=True)
    arguments = Arguments(to_device(shared), where.order, where.places, where.counts, inputs, into)
    slot_shape = where.mask.shape[1:]
    memory, capacity = accelerator_memory(), len(where.mask) // len(devices())
    level = _optimisation(capacity > _SMALL_CAPACITY or row_bytes >= _LARGE_BYTES, intensive)
    of_rows = partial(_on_rows, partial(kernel, **static), slot_shape, vectorised)
    variant = (slot_shape, vectorised, *sorted(static.items()))

    if memory is None:  # in a small batch, few rows are selected
        block = _power_of_two(min(_CPU_BLOCK_BYTES / row_bytes, _CPU_BLOCK_ROWS, capacity / 4))
    else:
        probe = _on_every_device(partial(_first_block, of_rows))
        compiled = executable(kernel, ("probe", variant), probe, arguments, level)
        block = _accelerator_block(where, memory * _MEMORY_SHARE / _bytes_a_row(compiled))
    loop = _on_every_device(partial(_block_loop, of_rows, block, slot_shape))
    variant = ("rows", block, variant)
    return _run(kernel, variant, loop, arguments, level, where.count, -where.count % block)


def _optimisation(large: bool, intensive: bool = False) -> Optimisation:
    if large:
        return Optimisation.FULL
    return Optimisation.LIGHT if intensive else Optimisation.NONE


def _first_block(of_rows: Callable[..., Any], *arguments: Any) -> Any:
    """Of `_block_loop`'s arguments. It is compiled only to be measured."""
    shared, order, _, _, inputs, _ = arguments
    return of_rows(shared, jnp.resize(order, (_PROBE_ROWS,)), inputs)


@cache
def _bytes_a_row(first_block: Any) -> float:
    """Cached, since XLA takes milliseconds to say."""
    sizes = first_block.memory_analysis()
    return max((sizes.temp_size_in_bytes + sizes.output_size_in_bytes) / _PROBE_ROWS, 1.0)


def _accelerator_block(where: Selection, most: float) -> int:
    """The largest block that fits in memory and needs little padding."""
    count, rows = -(-where.count // len(devices())), where.order.size // len(devices())
    block = larger = 1
    while (larger := larger * _BLOCK_RATIO) <= most and rows % larger == 0:
        if -count % larger <= _MOST_PADDING * count:
            block = larger
    return block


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

    def fill(number: Array, blocks: Any) -> Any:
        # The last block is padded with copies of the last selected row.
        picked = order[jnp.minimum(number * block + np.arange(block), count - 1)]
        put = partial(jax.lax.dynamic_update_index_in_dim, index=number, axis=0)
        return jax.tree.map(put, blocks, run(picked))

    def in_place(blocks: Array, otherwise: Array | None = None) -> Array:
        """By gathering, since a CPU scatters row by row and compiles a loop for each array."""
        found = jax.lax.collapse(blocks, 0, 2)[places]
        selected = jnp.expand_dims(places < count, range(places.ndim, found.ndim))
        return jnp.where(selected, found, jnp.zeros_like(found) if otherwise is None else otherwise)

    most_blocks, shapes = -(-len(order) // block), run.eval_shape(order[:block])
    empty = jax.tree.map(lambda part: jnp.zeros((most_blocks, *part.shape), part.dtype), shapes)
    blocks = jax.lax.fori_loop(0, -(-count // block), fill, empty)
    return jax.tree.map(in_place, blocks, *([] if into is None else [into]))


def _on_every_device(function: Callable[..., Any]) -> Callable[..., Any]:
    """Each device gets the first argument whole, and its share of the others' rows."""
    group = devices()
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


def _run(
    kernel: Callable[..., Any],
    variant: Any,
    function: Callable[..., Any],
    arguments: Arguments,
    optimisation: Optimisation,
    needed_rows: int = 0,
    padding: int = 0,
) -> Any:
    compiled = executable(kernel, variant, function, arguments, optimisation)
    for observer in call_observers:
        rows = (needed_rows, needed_rows + padding)
        observer(Call(kernel.__name__, function, compiled, arguments.values, *rows))
    with jax.enable_x64(True):
        return compiled(*arguments.values)


def _power_of_two(most: float) -> int:
    """The largest up to `most`, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)
