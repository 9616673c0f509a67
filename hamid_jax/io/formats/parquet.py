"""Parquet files, with the index that pandas stores."""

import json
from typing import Any

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.cells import shown
from hamid_jax.io.names import is_time_name
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import is_complex_pair
from hamid_jax.io.table import Table, as_text, check_size


def parquet_table(content: bytes, wanted: Wanted) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    footer = pq.read_metadata(pa.BufferReader(content))
    check_size(footer.num_rows, footer.num_columns)
    leaves = [footer.schema.column(j) for j in range(footer.num_columns)]
    # Text stays a dictionary, so that a long string is not copied into every row.
    text = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(
        pa.BufferReader(content), metadata=footer, read_dictionary=_plain(footer, text)
    )
    table = file.read(
        [leaf.path for leaf in leaves if not leaf.max_repetition_level], use_threads=False
    )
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
        elif (name := index["name"]) is not None:
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == table.num_rows:
                named.insert(0, (str(name), np.array(numbers)))
            elif wanted.seeks_time and not any(is_time_name(other) for other, _ in named):
                raise InputError(
                    f"its index {shown(str(name))} is stored as a range of {len(numbers)} rows, "
                    f"and there are {table.num_rows}, so the times were lost when rows were cut "
                    "or appended; save them as a column (`reset_index()`), or give --dt or --time"
                )
    names = ["" if name.startswith("__index_level_") else name for name, _ in named]
    unnamed = names == [str(j) for j in range(len(names))]
    return Table([column for _, column in named], None if unnamed and pandas else names)


def _plain(footer: Any, paths: list[str]) -> list[str]:
    """Without the columns that are stored as differences, which cannot be read as dictionaries."""
    groups = map(footer.row_group, range(footer.num_row_groups))
    chunks = [group.column(j) for group in groups for j in range(footer.num_columns)]
    others = {chunk.path_in_schema for chunk in chunks if "DELTA" in " ".join(chunk.encodings)}
    return [path for path in paths if path not in others]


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
