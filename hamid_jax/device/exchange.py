"""Moving the selected rows of a batch, and no others, between the device and the host."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import Selection, map_batch

_PAGE_ROWS = 64  # of each device at a time; a fixed number, so that a transfer compiles once


def rows_to_host(arrays: Any, where: Selection, *, sample: bool = False) -> Any:
    """The selected trials of a pytree, as NumPy arrays. A `sample` has only the first few."""
    pages = []
    for first, filled in _pages(where):
        page = to_host(map_batch(_take_page, first, where.order, arrays))
        pages.append(jax.tree.map(lambda rows, filled=filled: rows[filled], page))
        if sample:
            break
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pages)


def rows_to_device(rows: np.ndarray, where: Selection, into: Array) -> Array:
    """`into` with its selected trials replaced by `rows`, in the order of `rows_to_host`."""
    for first, filled in _pages(where):
        page = np.zeros((len(filled), *rows.shape[1:]), into.dtype)
        page[filled], rows = np.split(rows, [filled.sum()])
        into = map_batch(_put_page, first, where.order, filled, page, into)
    return into


def _pages(where: Selection) -> Iterator[tuple[int, np.ndarray]]:
    """Each page's first place in the selection, and which of its rows are selected ones."""
    counts = np.array(where.shares)
    for first in range(0, counts.max(), _PAGE_ROWS):
        yield first, (first + np.arange(_PAGE_ROWS) < counts[:, None]).ravel()


def _rows_of_page(first: Array, order: Array) -> Array:
    return order[jnp.minimum(first + np.arange(_PAGE_ROWS), len(order) - 1)]


def _take_page(first: Array, order: Array, arrays: Any) -> Any:
    return jax.tree.map(lambda array: array[_rows_of_page(first, order)], arrays)


def _put_page(first: Array, order: Array, filled: Array, page: Array, into: Array) -> Array:
    rows = jnp.where(filled, _rows_of_page(first, order), len(into))
    return into.at[rows].set(page, mode="drop")
