"""The Fisher information F = AᵀA + diag(precision), where A is the whitened Jacobian.

The estimate moves with the whitened noise e as F⁻¹ Aᵀ e. So if e has the covariance C, that of the
estimate is the sandwich F⁻¹ (Aᵀ C A + diag(precision)) F⁻¹ (White, Econometrica 48, 817).

A small A is decomposed itself, which keeps twice the digits and shows the null space. Where each
of many parameters moves only the channels near it, F is sparse, and is factorised as such.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # a dense or a sparse one
Noise = Callable[[Matrix], Matrix]  # from M to Mᵀ C M

NULL_SHARE = 1e-5  # a parameter with a larger share in the null space is unidentifiable
_RANK_TOLERANCE = 1e-9  # of singular values, when every column has the length 1
_MOST_DECOMPOSED = 1e10  # rows × columns²: a second of a core
_CHUNK_ROWS = 2048
_ROUNDING = 1e-11  # of the diagonal: what derivatives by differences leave of a null direction


class Information(ABC):
    null: np.ndarray  # directions in which the data say nothing, as rows; none if that is not known

    @abstractmethod
    def solve(self, right: np.ndarray) -> np.ndarray:
        """F⁻¹ right."""

    @abstractmethod
    def inverse(self) -> np.ndarray: ...

    def fit(self, rows: Matrix, targets: np.ndarray) -> np.ndarray:
        """The least-squares coefficients of each column of `targets`, where `rows` is A."""
        return self.solve(rows.T @ targets)

    @abstractmethod
    def sandwich(self, rows: Matrix, noise: Noise, variance: float) -> np.ndarray:
        """`rows` is A. The prior counts as noise of this `variance`."""


def information_of(
    rows: Matrix,
    precision: np.ndarray | None = None,
    free: np.ndarray | None = None,
    stated: np.ndarray | None = None,
) -> Information:
    """Parameters that are not `free` count as known. The `precision` is a diagonal or a matrix.
    The null space is that of the data, and of the `stated` prior's precision if there is one."""
    count = rows.shape[1]
    precision = np.zeros(count) if precision is None else precision
    free = np.ones(count, bool) if free is None else free
    if sparse.issparse(rows) or not free.all() or rows.size * count > _MOST_DECOMPOSED:
        return SparseInformation(outer_sum(rows), precision, free)
    return DenseInformation(rows, precision, stated)


class DenseInformation(Information):
    def __init__(
        self, rows: np.ndarray, precision: np.ndarray, stated: np.ndarray | None = None
    ) -> None:
        self._samples, (self._map, self.null) = len(rows), _pseudo_inverse(rows)
        if precision.any():
            self._map = _pseudo_inverse(np.vstack([rows, _as_rows(precision)]))[0]
        if stated is not None and len(self.null):
            self.null = _pseudo_inverse(np.vstack([rows, _as_rows(stated)]))[1]

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.inverse() @ right

    def inverse(self) -> np.ndarray:
        return self._map @ self._map.T

    def fit(self, rows: Matrix, targets: np.ndarray) -> np.ndarray:
        return self._map[:, : self._samples] @ targets

    def sandwich(self, rows: Matrix, noise: Noise, variance: float) -> np.ndarray:
        of_data, of_prior = np.split(self._map, [self._samples], axis=1)
        return dense(noise(of_data.T)) + variance * of_prior @ of_prior.T


def _as_rows(precision: np.ndarray) -> np.ndarray:
    """Whose sum of outer products it is."""
    if precision.ndim == 1:
        return np.diag(np.sqrt(precision))[precision > 0]
    norms = np.sqrt(np.diag(precision))
    safe = np.where(norms > 0, norms, 1.0)
    values, axes = np.linalg.eigh(precision / safe / safe[:, None])
    return np.sqrt(values[values > 0])[:, None] * axes.T[values > 0] * norms


def as_matrix(precision: np.ndarray) -> sparse.csc_array:
    return sparse.csc_array(sparse.diags_array(precision) if precision.ndim == 1 else precision)


def _pseudo_inverse(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map from data to parameters, and the null space."""
    norms = column_norms(rows)
    norms = np.where(norms > 0, norms, 1.0)
    padded = np.pad(rows / norms, ((0, max(len(norms) - len(rows), 0)), (0, 0)))
    left, values, right = np.linalg.svd(padded, full_matrices=False)
    seen = values > _RANK_TOLERANCE
    inverse = (right[seen].T / values[seen]) @ left[: len(rows), seen].T / norms[:, None]
    return inverse, np.where(np.abs(right[~seen]) > NULL_SHARE, right[~seen], 0.0) / norms


class SparseInformation(Information):
    """From AᵀA. Parameters that are not `free` get zeros."""

    def __init__(self, matrix: sparse.csc_array, precision: np.ndarray, free: np.ndarray) -> None:
        from scipy.sparse.linalg import splu  # slow to import, and small fits do without

        self._free, self._precision = np.flatnonzero(free), precision
        self.null = np.zeros((0, len(free)))
        matrix = matrix + as_matrix(precision) + as_matrix(_ROUNDING * matrix.diagonal())
        matrix = matrix[self._free][:, self._free]
        self._norms = np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf) ** -0.5
        unit = matrix * self._norms * self._norms[:, None] + sparse.diags_array(
            1.0 * (self._norms == 0)
        )
        self._factors = free.any() and splu(unit.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        self._inverse: np.ndarray | None = None

    def solve(self, right: np.ndarray) -> np.ndarray:
        found, norms = np.zeros(right.shape), self._norms.reshape(-1, *[1] * (right.ndim - 1))
        if self._factors:
            found[self._free] = norms * self._factors.solve(norms * right[self._free])
        return found

    def inverse(self) -> np.ndarray:
        if self._inverse is None:
            self._inverse = self.solve(np.eye(len(self._precision)))
        return self._inverse

    def sandwich(self, rows: Matrix, noise: Noise, variance: float) -> np.ndarray:
        middle = noise(rows) + as_matrix(variance * self._precision)
        return self.solve(middle @ self.inverse())


def outer_sum(rows: Matrix) -> sparse.csc_array:
    """rowsᵀ rows. Rows that begin alike share most columns, so a chunk of them is nearly dense."""
    if not sparse.issparse(rows):
        return sparse.csc_array(rows.T @ rows)
    filled, size = np.flatnonzero(np.diff(rows.indptr)), rows.shape[1]
    first = np.minimum.reduceat(rows.indices, rows.indptr[filled]) if len(filled) else filled
    order, entries = filled[np.argsort(first, kind="stable")], [np.zeros((3, 0))]
    for start in range(0, len(order), _CHUNK_ROWS):
        chunk = rows[order[start : start + _CHUNK_ROWS]]
        columns = np.flatnonzero(np.bincount(chunk.indices, minlength=size))
        filled_part = chunk[:, columns].toarray()
        i, j = np.nonzero(block := filled_part.T @ filled_part)
        entries.append(np.array([columns[i], columns[j], block[i, j]]))
    table = np.hstack(entries)
    return sparse.csc_array((table[2], table[:2].astype(np.int32)), (size, size))


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scaled_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    return sparse.diags_array(factors.ravel() * 1.0).tocsr() @ matrix


def column_norms(matrix: Matrix) -> np.ndarray:
    if sparse.issparse(matrix):
        return np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
    return np.linalg.norm(matrix, axis=0)
