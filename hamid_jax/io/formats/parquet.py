"""Parquet files. Sizes are taken from the footer and from every page before any is unpacked."""

import json
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.io.store import is_complex_pair
from hamid_jax.io.table import Table, as_text, check_size, too_large

_VALUE_BYTES = 8  # of a number, or of a reference to a string, once it is read
# In Thrift's compact protocol, which page headers use: types, and the fields that hold sizes.
_BOOLEANS, _INTEGERS, _BINARY, _STRUCT = (1, 2), (4, 5, 6), 8, 12
_UNPACKED_SIZE, _PACKED_SIZE = 2, 3
_PAGES = 4 * limits.SAMPLES


def parquet_table(content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    footer = pq.read_metadata(pa.BufferReader(content))
    groups = [footer.row_group(k) for k in range(footer.num_row_groups)]
    check_size(max(footer.num_rows, sum(group.num_rows for group in groups)), footer.num_columns)
    leaves = [footer.schema.column(j) for j in range(footer.num_columns)]
    size, pages, readable = 0, 0, []
    for j, leaf in enumerate(leaves):
        chunks = [group.column(j) for group in groups]
        # Lists, and text stored as differences, grow to sizes that nothing in the file states.
        if leaf.max_repetition_level or any("DELTA_BYTE_ARRAY" in c.encodings for c in chunks):
            continue
        readable.append(leaf.path)
        for group, chunk in zip(groups, chunks, strict=True):
            if chunk.file_path:
                raise ValueError("its data are in other files, and no link is followed")
            sizes = _page_sizes(content, chunk, _PAGES - pages)
            pages += len(sizes)
            values = max(group.num_rows, chunk.num_values) * max(leaf.length, _VALUE_BYTES)
            if (size := size + max(sum(sizes), values)) > limits.TRACE_UNPACKED_BYTES:
                raise too_large("bytes when unpacked", limits.TRACE_UNPACKED_BYTES)
    # Text stays a dictionary, so that a long string is not copied into every row.
    text = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(pa.BufferReader(content), metadata=footer, read_dictionary=text)
    table = file.read(readable, use_threads=False)
    named = [
        pair
        for name, column in zip(table.column_names, table.columns, strict=True)
        for pair in _columns(name, column)
    ]
    # pandas stores a frame's index last, or as a range in the footer.
    pandas = json.loads((footer.metadata or {}).get(b"pandas", "{}"))
    for index in reversed(pandas.get("index_columns", [])):
        if isinstance(index, str):
            named.sort(key=lambda pair, index=index: pair[0] != index)  # type: ignore[misc]
        elif index["name"] is not None:
            numbers = index["start"] + index["step"] * np.arange(table.num_rows)
            named.insert(0, (str(index["name"]), numbers))
    names = ["" if name.startswith("__index_level_") else name for name, _ in named]
    unnamed = names == [str(j) for j in range(len(names))]
    return Table([column for _, column in named], None if unnamed and pandas else names)


def _columns(name: str, column: Any) -> list[tuple[str, np.ndarray]]:
    """A column as NumPy arrays: one, or one for each field of its records."""
    import pyarrow as pa

    if pa.types.is_struct(column.type):
        fields = [field.name for field in column.type]
        parts = [p for f, c in zip(fields, column.flatten(), strict=True) for p in _columns(f, c)]
        if is_complex_pair(np.dtype([(field, part.dtype) for field, part in parts])):
            return [(name, parts[0][1] + 1j * parts[1][1])]
        return [(f"{name}/{field}", part) for field, part in parts]
    if pa.types.is_dictionary(column.type):
        pieces = [np.empty(0, dtype=object)]
        for chunk in column.chunks:
            words = np.array([*as_text(chunk.dictionary.to_pylist()), ""], dtype=object)
            pieces.append(words[chunk.indices.fill_null(-1).to_numpy()])
        return [(name, np.concatenate(pieces))]
    return [(name, column.to_numpy())]


def _page_sizes(content: bytes, chunk: Any, most: int) -> list[int]:
    """The unpacked size of each page of one column in one group of rows."""
    at = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    end, sizes = at + chunk.total_compressed_size, []
    while at < end:
        header, at = _struct(content, at)
        if min(header[_UNPACKED_SIZE], header[_PACKED_SIZE], at) < 0:
            raise ValueError("a page has a negative size")
        sizes.append(header[_UNPACKED_SIZE])
        at += header[_PACKED_SIZE]
        if len(sizes) > most:
            raise too_large("pages", _PAGES)
    return sizes


def _struct(content: bytes, at: int) -> tuple[dict[int, int], int]:
    """The integer fields of the Thrift struct at `at`, by number, and where the struct ends."""
    fields, number = {}, 0
    while tag := content[at]:
        step, kind, at = tag >> 4, tag & 15, at + 1
        if not step:
            number, at = _signed(content, at)
        number += step
        if kind in _INTEGERS:
            fields[number], at = _signed(content, at)
        elif kind == _BINARY:
            length, at = _unsigned(content, at)
            at += length
        elif kind == _STRUCT:
            _, at = _struct(content, at)
        elif kind not in _BOOLEANS:
            raise ValueError("a page's header has a field of an unknown type")
    return fields, at + 1


def _unsigned(content: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, the lowest first; the eighth bit says that another byte follows."""
    value = 0
    for k, byte in enumerate(content[at : at + 10]):
        value |= (byte & 0x7F) << (7 * k)
        if byte < 0x80:
            return value, at + k + 1
    raise ValueError("a number in a page's header does not end")


def _signed(content: bytes, at: int) -> tuple[int, int]:
    value, at = _unsigned(content, at)
    return (value >> 1) ^ -(value & 1), at
