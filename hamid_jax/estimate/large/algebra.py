"""Normal equations of many parameters, each of which moves only the channels near it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_CHUNK_ROWS = 2048
_ROUNDING = 1e-11  # of the diagonal: what derivatives by differences leave of a blind direction


def gram_of(rows: sparse.csr_array) -> sparse.csc_array:
    """rowsᵀ rows. Rows that begin alike share most columns, so a chunk of them is nearly dense."""
    filled, size = np.flatnonzero(np.diff(rows.indptr)), rows.shape[1]
    first = np.minimum.reduceat(rows.indices, rows.indptr[filled]) if len(filled) else filled
    order, entries = filled[np.argsort(first, kind="stable")], [np.zeros((3, 0))]
    for start in range(0, len(order), _CHUNK_ROWS):
        chunk = rows[order[start : start + _CHUNK_ROWS]]
        columns = np.flatnonzero(np.bincount(chunk.indices, minlength=size))
        dense = chunk[:, columns].toarray()
        i, j = np.nonzero(block := dense.T @ dense)
        entries.append(np.array([columns[i], columns[j], block[i, j]]))
    table = np.hstack(entries)
    return sparse.csc_array((table[2], table[:2].astype(np.int32)), (size, size))


class Curvature:
    """gram + diag(ridge), factorised, for the `free` parameters. The others get zeros."""

    def __init__(self, gram: sparse.csc_array, ridge: np.ndarray, free: np.ndarray) -> None:
        self._free = np.flatnonzero(free)
        diagonal = gram.diagonal()
        matrix = (gram + sparse.diags_array(ridge + _ROUNDING * diagonal))[self._free][
            :, self._free
        ]
        self._norms = matrix.diagonal() ** -0.5
        unit = (matrix * self._norms * self._norms[:, None]).tocsc()
        self._factors = len(self._free) and splu(unit, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        self._size = len(free)

    def solve(self, right: np.ndarray) -> np.ndarray:
        found, norms = np.zeros(right.shape), self._norms.reshape(-1, *[1] * (right.ndim - 1))
        if self._factors:
            found[self._free] = norms * self._factors.solve(norms * right[self._free])
        return found

    def inverse(self) -> np.ndarray:
        found = np.zeros((self._size, self._size))
        for first in range(0, self._size, _CHUNK_ROWS):
            rows = found[first : first + _CHUNK_ROWS]
            rows[:] = self.solve(np.eye(len(rows), self._size, first).T).T
        return found
