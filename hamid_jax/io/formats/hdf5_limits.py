"""Reading an HDF5 dataset within the limit on unpacked bytes.

The library allocates whatever a dataset's shape and chunks claim, and inflates a chunk to
whatever size it turns out to have, so all three are checked first.
"""

import math
import zlib
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.io.table import too_large

# HDF5's numbers for its filters. Any other would load a plug-in or unpack to an unknown size.
_DEFLATE, _SHUFFLE, _CHECKSUM, _LZF = 1, 2, 3, 32000
_CHECKSUM_BYTES = 4
_LZF_RATIO = 88  # at most 264 bytes from 3
_CHUNKS_AT_ONCE = 1024  # the library holds some kilobytes for each chunk of one read
_HEAP = b"GCOL\x01\0\0\0"  # starts a global heap, where strings of variable length are kept
_HEAP_HEADER_BYTES = 16  # of a heap and of each object in it; the size is in the second half


def check_heaps(content: bytes, size_bytes: int) -> None:
    """The library loops for ever if damage leads it to an object of no size in a heap."""

    def size_at(header: int) -> int:
        return int.from_bytes(content[header + 8 : header + 8 + size_bytes], "little")

    at = 0
    while (start := content.find(_HEAP, at)) >= 0:
        at, end = start + _HEAP_HEADER_BYTES, min(start + size_at(start), len(content))
        while at + _HEAP_HEADER_BYTES <= end:
            size = size_at(at)
            if content[at : at + 2] != b"\0\0":  # object 0 is free space, and counts its header
                size += _HEAP_HEADER_BYTES + -size % 8
            if not 0 < size <= len(content):
                raise ValueError("its strings are corrupt")
            at += size


def refusal(dataset: Any) -> str:
    """Why the dataset is never read, if so. Even the shape of a virtual one opens other files."""
    if dataset.is_virtual:
        return "it is a virtual dataset, and no link out of a file is followed"
    if dataset.external:
        return "it is stored in another file, and no link out of a file is followed"
    packing = [code for code in _filters(dataset) if code != _CHECKSUM]
    packing = packing[1:] if packing[:1] == [_SHUFFLE] else packing
    if packing not in ([], [_DEFLATE], [_LZF]):
        return "its compression is neither gzip nor LZF"
    return ""


def _filters(dataset: Any) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(k)[0] for k in range(properties.get_nfilters())]


class Allowance:
    """The bytes that may still be unpacked from one file."""

    def __init__(self, file_bytes: int) -> None:
        self.file_bytes = file_bytes
        self.left = limits.TRACE_UNPACKED_BYTES

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)

    def read(self, dataset: Any) -> np.ndarray:
        """The whole dataset, which has no `refusal`."""
        chunk = dataset.chunks or dataset.shape
        counts = [-(-size // side) for size, side in zip(dataset.shape, chunk, strict=True)]
        item_bytes = max(dataset.dtype.itemsize, dataset.id.get_type().get_size())
        # In the file, a string of variable length is an address of twice a pointer's size.
        chunk_bytes = math.prod(chunk) * item_bytes * (2 if dataset.dtype.hasobject else 1)
        self.spend(math.prod(counts) * chunk_bytes)
        if math.prod(counts) > limits.SAMPLES or math.prod(counts[1:]) > 16 * _CHUNKS_AT_ONCE:
            raise too_large("chunks in an array", limits.SAMPLES)
        if dataset.chunks:
            self._check_chunks(dataset, chunk_bytes)
        if not dataset.shape:
            return np.asarray(dataset[()])
        rows = chunk[0] * max(_CHUNKS_AT_ONCE // math.prod(counts[1:]), 1)
        if not dataset.dtype.hasobject:
            return np.concatenate([dataset[k : k + rows] for k in range(0, len(dataset), rows)])
        # Any number of strings may share one as long as the file, so few are read at a time.
        strings = math.prod(dataset.shape[1:]) * len(dataset.dtype.names or (0,))
        rows = max(min(rows, limits.TRACE_UNPACKED_BYTES // (strings * self.file_bytes)), 1)
        pieces = []
        for k in range(0, len(dataset), rows):
            pieces.append(piece := dataset[k : k + rows])
            fields = [piece[name] for name in piece.dtype.names or ()] or [piece]
            self.spend(sum(len(text) for f in fields for text in f.flat if isinstance(text, bytes)))
        return np.concatenate(pieces)

    def _check_chunks(self, dataset: Any, chunk_bytes: int) -> None:
        filters = _filters(dataset)
        most = chunk_bytes + _CHECKSUM_BYTES * len(filters)

        def check(chunk: Any) -> None:
            if chunk.size > self.file_bytes:
                raise ValueError("a chunk is larger than the file")
            if _LZF in filters and _LZF_RATIO * chunk.size > limits.TRACE_UNPACKED_BYTES:
                raise too_large("bytes in an LZF chunk", limits.TRACE_UNPACKED_BYTES // _LZF_RATIO)
            if _DEFLATE in filters and not chunk.filter_mask >> filters.index(_DEFLATE) & 1:
                packed = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
                if len(zlib.decompressobj().decompress(packed, most + 1)) > most:
                    raise ValueError("a chunk unpacks to more than its stated size")

        dataset.id.chunk_iter(check)
