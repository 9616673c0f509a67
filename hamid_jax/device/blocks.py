"""How many trials a batch holds, where each lies, and how many rows a kernel takes at once.

A CPU works on blocks that fit a core's cache, one after another. On an accelerator each pass over
a block costs all the kernel's launches, while an idle row costs almost nothing. So a block there
holds all the selected rows, or half of them, unless memory forbids.
"""

import numpy as np

from hamid_jax.device.placement import accelerator_memory, devices

CPU_CHUNK_ROWS, ACCELERATOR_CHUNK_ROWS = 1024, 4096  # the largest capacities, for each device
SMALL_CAPACITY = 16  # serves one trace, or a few
MEMORY_SHARE = 1 / 8  # of an accelerator, for one block: leaves room for other threads and jobs
# A row is assumed to take up to this many times its `row_bytes`, which are a rough count.
# `make gpu-check` holds every kernel to that.
HEADROOM = 8
_CPU_BATCH_BYTES = 16 * 2**20  # of a batch's traces; larger ones only leave the cache
_CPU_BLOCK_BYTES = 2**20  # a core's own cache
_CPU_BLOCK_ROWS = 256  # past this, the fixed cost of an operation is negligible
_BLOCK_RATIO = 4  # between an accelerator's block sizes, each of which compiles once
_IDLE_BYTES = 8 * 2**20  # an accelerator moves so much in the few microseconds of one launch


def capacity_for(count: int, trace_bytes: int) -> int:
    """The rows of the arrays that hold a batch. Problems of one size use two capacities."""
    memory = accelerator_memory()
    if memory is None:
        largest = power_of_two(min(_CPU_BATCH_BYTES / trace_bytes, CPU_CHUNK_ROWS))
    else:  # a batch is held as traces, weights and a few copies
        room = memory * MEMORY_SHARE**2
        largest = power_of_two(min(room / trace_bytes, ACCELERATOR_CHUNK_ROWS))
    return (min(SMALL_CAPACITY, largest) if count <= SMALL_CAPACITY else largest) * len(devices())


def trial_rows(count: int, capacity: int) -> np.ndarray:
    """The row of each of a batch's trials. They are dealt to the devices in turn, as cards are."""
    place, device = np.divmod(np.arange(count), len(devices()))
    return device * (capacity // len(devices())) + place


def cpu_block(capacity: int, row_bytes: int) -> int:
    """In a small batch few rows are selected, so a block is at most a quarter of it."""
    return power_of_two(min(_CPU_BLOCK_BYTES / row_bytes, _CPU_BLOCK_ROWS, capacity / 4))


def accelerator_block(selected: int, rows: int, row_bytes: int, memory: int) -> int:
    """For one device's `selected` of its `rows`.

    The sizes are `rows`, a quarter of that, and so on. The smallest that takes the selected rows in
    two passes wins, but none so small that the device would idle.
    """
    block, least = rows, max(selected / 2, _IDLE_BYTES / row_bytes, 1)
    while block / _BLOCK_RATIO >= least:
        block = -(-block // _BLOCK_RATIO)
    return min(block, power_of_two(memory * MEMORY_SHARE / (HEADROOM * row_bytes)))


def power_of_two(most: float) -> int:
    """The largest up to `most`, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)
