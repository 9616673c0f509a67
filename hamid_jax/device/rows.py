"""The one place where kernels are batched over trials and spread over devices.

A kernel is a pure function of one trial's arrays. A batch of trials lives on the device in arrays
of a fixed `capacity`, so a kernel compiles once whatever the number of trials. A `Selection` says
which rows still need work. `map_rows` packs those into blocks, runs the blocks and scatters the
results back, all inside one compiled call: stragglers never return to the host.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Int

from hamid_jax.device.executables import Optimisation, executable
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
    counts: Int[Array, " devices"]
    count: int

    def __bool__(self) -> bool:
        return self.count > 0


def select(mask: Bool[Array, "capacity *slots"]) -> Selection:
    """Only the number of selected rows comes back to the host."""
    order, counts = map_batch(_selected_first, None, mask)
    return Selection(mask, order, counts, int(to_host(counts).sum()))


def _selected_first(_: None, mask: Array) -> tuple[Array, Array]:
    """A stable partition by counting, which is many times faster than a sort."""
    flat, rows = mask.ravel(), jnp.arange(mask.size, dtype=jnp.int32)
    so_far = jnp.cumsum(flat, dtype=jnp.int32)
    places = jnp.where(flat, so_far - 1, so_far[-1] + rows - so_far)
    order = jnp.zeros_like(rows).at[places].set(rows, unique_indices=True)
    return order, so_far[-1:].astype(int)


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
    return select(place_rows(np.ones(count, bool), capacity))


def call(kernel: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """One compiled call of `kernel(*arguments, **static)`. The result stays on the device."""
    variant = ("call", *sorted(static.items()))
    placed = to_device(arguments)
    large = sum(leaf.nbytes for leaf in jax.tree.leaves(placed)) >= _LARGE_BYTES / 4
    return _run(kernel, variant, partial(kernel, **static), placed, _optimisation(large))


def map_batch(kernel: Callable[..., Any], shared: Any, *rows: Any, **static: Any) -> Any:
    """`kernel(shared, *rows, **static)` on whole arrays: for cheap steps between other kernels."""
    function = _on_every_device(partial(kernel, **static))
    arguments = (to_device(shared), *to_device(rows, by_trial=True))
    large = len(jax.tree.leaves(arguments[1:])[0]) > _SMALL_CAPACITY * len(devices())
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
    placed = to_device((trials, slots, into), by_trial=True)
    arguments = (to_device(shared), where.order, where.counts, *placed)
    memory, capacity = accelerator_memory(), len(where.mask) // len(devices())
    level = _optimisation(capacity > _SMALL_CAPACITY or row_bytes >= _LARGE_BYTES, intensive)

    def in_blocks(block: int) -> tuple[Any, Callable[..., Any]]:
        shape = where.mask.shape[1:]
        variant = ("rows", block, shape, vectorised, *sorted(static.items()))
        loop = partial(_block_loop, partial(kernel, **static), block, shape, vectorised)
        return variant, _on_every_device(loop)

    def measured_bytes() -> float:
        probe = min(_BLOCK_RATIO, where.order.size // len(devices()))
        compiled = executable(kernel, *in_blocks(probe), arguments, level)
        return max(_working_bytes(compiled) / probe, 1.0)

    if memory is None:  # in a small batch, few rows are selected
        block = _power_of_two(min(_CPU_BLOCK_BYTES / row_bytes, _CPU_BLOCK_ROWS, capacity / 4))
    else:
        block = _accelerator_block(where, memory * _MEMORY_SHARE / measured_bytes())
    return _run(kernel, *in_blocks(block), arguments, level, where.count, -where.count % block)


def _optimisation(large: bool, intensive: bool = False) -> Optimisation:
    if large:
        return Optimisation.FULL
    return Optimisation.LIGHT if intensive else Optimisation.NONE


@cache
def _working_bytes(compiled: Any) -> int:
    """Cached, since XLA takes milliseconds to say."""
    return int(compiled.memory_analysis().temp_size_in_bytes)


def _accelerator_block(where: Selection, most: float) -> int:
    """The largest block that fits in memory and needs little padding."""
    count, rows = -(-where.count // len(devices())), where.order.size // len(devices())
    block = larger = 1
    while (larger := larger * _BLOCK_RATIO) <= most and rows % larger == 0:
        if -count % larger <= _MOST_PADDING * count:
            block = larger
    return block


def _block_loop(
    kernel: Callable[..., Any],
    block: int,
    slot_shape: tuple[int, ...],
    vectorised: bool,
    shared: Any,
    order: Array,
    counts: Array,
    trials: Any,
    slots: Any,
    into: Any,
) -> Any:
    """One device's share of `map_rows`."""
    rows, count, slot_count = len(order), counts[0], int(np.prod(slot_shape))

    def flat(array: Array) -> Array:
        return array.reshape(rows, *array.shape[1 + len(slot_shape) :])

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def run(picked: Array) -> Any:
        given = (
            *jax.tree.map(lambda array: array[picked // slot_count], trials),
            *jax.tree.map(lambda array: flat(array)[picked], slots),
        )
        if vectorised:
            return kernel(shared, *given)
        if block > 1:
            return jax.vmap(partial(kernel, shared))(*given)
        alone = kernel(shared, *jax.tree.map(lambda array: array[0], given))
        return jax.tree.map(lambda array: jnp.asarray(array)[None], alone)

    def fill(number: Array, results: Any) -> Any:
        # The last block is padded with copies of the last selected row.
        picked = order[jnp.minimum(number * block + np.arange(block), count - 1)]
        return jax.tree.map(lambda whole, part: whole.at[picked].set(part), results, run(picked))

    if into is None:
        shapes = run.eval_shape(order[:block])
        results = jax.tree.map(lambda s: jnp.zeros((rows, *s.shape[1:]), s.dtype), shapes)
    else:
        results = jax.tree.map(flat, into)
    results = jax.lax.fori_loop(0, -(-count // block), fill, results)
    leading = (rows // slot_count, *slot_shape)
    return jax.tree.map(lambda array: array.reshape(*leading, *array.shape[1:]), results)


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
    arguments: tuple[Any, ...],
    optimisation: Optimisation,
    needed_rows: int = 0,
    padding: int = 0,
) -> Any:
    compiled = executable(kernel, variant, function, arguments, optimisation)
    for observer in call_observers:
        observer(
            Call(kernel.__name__, function, compiled, arguments, needed_rows, needed_rows + padding)
        )
    with jax.enable_x64(True):
        return compiled(*arguments)


def _power_of_two(most: float) -> int:
    """The largest up to `most`, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)
