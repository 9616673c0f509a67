"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, Variable, in_memory, refused

_LONGEST_LABEL = 200  # a cell of shorter texts is a list of names
_VERSION, _BYTE_ORDER = slice(124, 126), slice(126, 128)  # in the header of versions 5 to 7
_TYPE_OF_VERSION_4 = slice(4)  # which has no header; the first variable's type holds a zero


def is_mat(content: bytes, path: Path) -> bool:
    if content[_BYTE_ORDER] in (b"IM", b"MI") and 0 in content[_VERSION]:
        return True
    return ".mat" in map(str.lower, path.suffixes) and 0 in content[_TYPE_OF_VERSION_4]


def open_mat(content: bytes, _: Wanted) -> Store:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("version 7.3 is HDF5, and this is not")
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
