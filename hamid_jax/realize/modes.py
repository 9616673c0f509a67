"""A realization as poles and residues, which is also its matrix logarithm.

The nonsymmetric `eig` loops over a batch on a GPU, so the eigenvalues come from Arnoldi's
reduction and the Ehrlich–Aberth iteration, which need products alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import solve

_TOLERANCE = 1e-7  # of the last correction; the iteration converges cubically


class Modes(NamedTuple):
    """y(t) = Σ residues × exp(poles × (t − t₀))."""

    poles: Complex[Any, " order"]
    residues: Complex[Any, "order channels"]


def modes_of(
    dt: Array,
    step: Float[Array, "order order"],
    readout: Float[Array, "channels order"],
    initial: Float[Array, " order"],
) -> Modes:
    order = len(step)
    centre = jnp.trace(step) / order
    shifted = step - centre * np.eye(order)
    radius = jnp.sqrt((shifted**2).sum() / order) + 1e-300
    hessenberg, basis = _arnoldi(shifted / radius, initial)
    roots = _aberth(hessenberg)
    # The rows of `left` are left eigenvectors, each with first component 1.
    left = _polynomials(hessenberg, roots)[:order, 0]
    left = left[:, 0] + 1j * left[:, 1]
    residues = solve(left, (basis @ readout.T).astype(complex))
    return Modes(jnp.log(centre + radius * roots) / dt, residues * jnp.linalg.norm(initial))


def _arnoldi(matrix: Array, start: Array) -> tuple[Array, Array]:
    """The Hessenberg matrix, one column a row, closed by a last subdiagonal entry of 1."""
    order = len(matrix)

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        basis, v = state
        basis = basis.at[k].set(v)
        w = matrix @ v
        column = basis @ w
        w -= column @ basis
        w -= (basis @ w) @ basis
        norm = jnp.where(k == order - 1, 1.0, jnp.sqrt(w @ w) + 1e-30)
        return (basis, w / norm), jnp.append(column, norm)

    first = (jnp.zeros((order, order)), start / jnp.linalg.norm(start))
    (basis, _), columns = jax.lax.scan(extend, first, jnp.arange(order))
    return columns, basis


def _polynomials(hessenberg: Array, z: Array) -> Float[Array, "degree 2 2 order"]:
    """Arnoldi's polynomials at z: (degree, value or slope, real or imaginary part, root).

    The last is the characteristic polynomial (Hyman's method).
    """
    order = len(z)
    x, y = z.real, z.imag

    def extend(k: Array, table: Array) -> Array:
        (a, b), (c, d) = table[k]
        raised = jnp.array([[x * a - y * b, x * b + y * a], [x * c - y * d + a, x * d + y * c + b]])
        lower = jnp.tensordot(jnp.append(hessenberg[k, :-1], 0.0), table, 1)
        return table.at[k + 1].set((raised - lower) / hessenberg[k, -1])

    return jax.lax.fori_loop(
        0, order, extend, jnp.zeros((order + 1, 2, 2, order)).at[0, 0, 0].set(1)
    )


def _aberth(hessenberg: Array) -> Complex[Array, " order"]:
    order = len(hessenberg)
    apart = ~np.eye(order, dtype=bool)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, _, count = state
        last = _polynomials(hessenberg, z)[-1]
        (a, b), (c, d) = last / jnp.abs(last).max(axis=(0, 1))
        gaps = z[:, None] - z
        squares = jnp.where(apart, gaps.real**2 + gaps.imag**2, jnp.inf)
        repulsion = jax.lax.complex((gaps.real / squares).sum(1), -(gaps.imag / squares).sum(1))
        value = jax.lax.complex(a, b)
        correction = value / (jax.lax.complex(c, d) - value * repulsion)
        return z - correction, (correction.real**2 + correction.imag**2).max(), count + 1

    # Well-sampled poles lie along an arc that is close to the imaginary axis after the shift.
    angles = 2 * np.pi * (np.arange(order) + 0.3) / order
    start: Any = (0.3 * np.sin(angles) + 1.4j * np.cos(angles), jnp.inf, 0)
    z, change, _ = jax.lax.while_loop(
        lambda state: (state[1] > _TOLERANCE**2) & (state[2] < 100 + 2 * order), improve, start
    )
    return jnp.where(change < 1e-10, z, jnp.nan)
