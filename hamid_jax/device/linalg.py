"""Factorisations for kernels. A GPU gets the whole batch at once, and a CPU gets small pieces.

jaxlib 0.10 spreads a large LAPACK batch over XLA's thread pool and waits for it, often from a
thread of that pool. When every thread waits so, the process hangs for good. A piece that is
under about 4e5 operations, or is a single matrix, runs where it is called.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array

_PIECE_OPERATIONS = 200_000  # half of that, counted as jaxlib counts them


def eigh(lower: Array) -> tuple[Array, Array]:
    """Of a symmetric matrix, of which only the lower triangle is read."""
    factorise = partial(jnp.linalg.eigh, symmetrize_input=False)
    return _in_pieces(lambda a: tuple(factorise(a)), 10 * len(lower) ** 3, lower)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    factorise = partial(jnp.linalg.svd, full_matrices=False)
    return _in_pieces(lambda a: tuple(factorise(a)), 20 * max(matrix.shape) ** 3, matrix)


def solve(matrix: Array, sides: Array) -> Array:
    return _in_pieces(jnp.linalg.solve, _solving(matrix, sides), matrix, sides)


def solve_positive(matrix: Array, sides: Array) -> Array:
    def by_cholesky(a: Array, b: Array) -> Array:
        return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(a), True), b)

    return _in_pieces(by_cholesky, _solving(matrix, sides), matrix, sides)


def cholesky(matrix: Array) -> Array:
    return _in_pieces(jnp.linalg.cholesky, _solving(matrix, matrix), matrix)


def inverse_root(matrix: Array) -> Array:
    """L⁻¹, where L Lᵀ is the positive definite `matrix`."""

    def invert(a: Array) -> Array:
        factor = jnp.linalg.cholesky(a)
        return jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(a)), lower=True)

    return _in_pieces(invert, _solving(matrix, matrix), matrix)


def _solving(matrix: Array, sides: Array) -> int:
    return (8 if jnp.iscomplexobj(matrix) else 2) * len(matrix) * max(matrix.size, sides.size)


def _in_pieces(function: Callable[..., Any], operations: int, *arguments: Array) -> Any:
    piece = 1 << (max(_PIECE_OPERATIONS // operations, 1).bit_length() - 1)
    single = custom_vmap(function)

    @single.def_vmap
    def batched(size: int, mapped: list[bool], *given: Array) -> tuple[Any, Any]:
        rows = [
            a if has_rows else jnp.broadcast_to(a, (size, *a.shape))
            for a, has_rows in zip(given, mapped, strict=True)
        ]

        def piecewise(*rows: Array) -> Any:
            return jax.lax.map(lambda row: function(*row), rows, batch_size=piece)

        whole = jax.vmap(function)
        result = jax.lax.platform_dependent(
            *rows, cpu=piecewise if piece < size else whole, default=whole
        )
        return result, jax.tree.map(lambda _: True, result)

    return single(*arguments)


def stored(value: Any) -> Any:
    """`value`, computed into memory here. XLA would otherwise fuse a concatenation or a transpose
    into every use of it, where it runs several times slower and stops the loop from vectorising."""
    return jax.lax.optimization_barrier(value)
