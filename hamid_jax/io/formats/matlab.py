"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.io.store import Store, Variable, in_memory, refused
from hamid_jax.io.table import too_large

ELEMENTS = 200_000
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17

# A file is a header and then elements. An element is a tag, which holds its type and its size, and
# a body that is padded to the tag's length. A matrix's body is elements again: its parts.
_HEADER_BYTES, _TAG_BYTES = 128, 8
_BYTE_ORDER = slice(126, 128)  # of the header
_SMALL_SIZE_SHIFT, _SMALL_TYPE_MASK = 16, 0xFFFF  # a small element has both in half of its tag
_CLASS_MASK, _COMPLEX_FLAG = 0xFF, 0x800
_DENSE_PARTS = 4  # flags, shape, name and values; a complex matrix has one more
_SPARSE_PARTS = 6  # also the rows and the columns
_MOST_PARTS = 8  # one more than any plain matrix has
_MOST_DIMENSIONS = 64  # NumPy's limit
_LONGEST_LABEL = 200  # a cell of shorter texts is a list of names


def open_mat(content: bytes) -> Store:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("version 7.3 is HDF5, and this is not")
    if 0 not in content[:4]:  # version 4 has neither compression nor nesting
        _check_sizes(content)
    return Store(_variables(loadmat(io.BytesIO(content), simplify_cells=True), ()))


def _variables(scope: dict[str, Any], group: tuple[str, ...]) -> Iterator[Variable]:
    """Variables, and the fields of structs as `struct/field`."""
    for name, value in scope.items():
        path = (*group, name)
        if isinstance(value, dict):
            yield from _variables(value, path)
        elif not name.startswith("__"):
            texts = isinstance(value, np.ndarray) and value.dtype == object and value.size
            if texts and all(
                isinstance(item, str) and len(item) < _LONGEST_LABEL for item in value.flat
            ):
                value = value.astype(str)
            if np.isscalar(value) or (isinstance(value, np.ndarray) and not value.dtype.hasobject):
                yield in_memory(path, np.asarray(value))
            else:
                yield refused(path, "cells, tables and objects are not loaded")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + _TAG_BYTES <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        at += _TAG_BYTES
        if small_size := kind >> _SMALL_SIZE_SHIFT:  # the body is the tag's other half
            yield kind & _SMALL_TYPE_MASK, data[at - _TAG_BYTES // 2 :][:small_size]
            continue
        if at + size > len(data):
            raise ValueError("a variable runs past the end of the file")
        yield kind, data[at : at + size]
        at += size + (0 if kind == _COMPRESSED else -size % _TAG_BYTES)


def _check_sizes(content: bytes) -> None:
    """SciPy inflates and allocates whatever the file claims, so the claims are checked first."""
    order = "<" if content[_BYTE_ORDER] == b"IM" else ">"
    room, count = limits.TRACE_UNPACKED_BYTES, 0
    pending = [memoryview(content)[_HEADER_BYTES:]]
    while pending:
        for kind, body in _elements(pending.pop(), order):
            if (count := count + 1) > ELEMENTS:
                raise too_large("elements in a .mat file", ELEMENTS)
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(body, _TAG_BYTES)
                size = _TAG_BYTES + struct.unpack(order + "II", tag)[1]
                if (room := room - size) < 0:
                    raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)
                pending.append(memoryview(zlib.decompressobj().decompress(body, size)))
            elif kind == _MATRIX:
                if len(body):
                    _check_shape(body, order)
                    pending.append(body)
            elif kind not in _PLAIN_TYPES:
                raise ValueError(f"unknown element type {kind}")


def _check_shape(matrix: memoryview, order: str) -> None:
    """SciPy crashes the interpreter if a variable lacks a part that its flags promise."""
    parts = list(islice(_elements(matrix, order), _MOST_PARTS))
    flags = struct.unpack(order + "II", parts[0][1])[0]
    kind, is_complex = flags & _CLASS_MASK, bool(flags & _COMPLEX_FLAG)
    if kind == _OPAQUE:
        return
    shape = np.frombuffer(parts[1][1], order + "i4")[:_MOST_DIMENSIONS].tolist()
    entries = math.prod(shape)
    if kind in (_STRUCT, _OBJECT):  # a slot for each field of each entry
        (_, name_length), (_, names) = parts[3:5] if kind == _STRUCT else parts[4:6]
        entries *= max(len(names) // struct.unpack(order + "i", name_length)[0], 1)
    if min(shape) < 0 or (kind != _SPARSE and entries > len(matrix)):
        raise ValueError(f"a variable claims shape {tuple(shape)}, more than the file holds")
    if kind not in (_CELL, _STRUCT, _OBJECT, _FUNCTION):
        expected = (_SPARSE_PARTS if kind == _SPARSE else _DENSE_PARTS) + is_complex
        if len(parts) != expected or any(part not in _PLAIN_TYPES for part, _ in parts):
            raise ValueError("a variable's parts do not match its type")
