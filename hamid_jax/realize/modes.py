"""A realization as poles and residues, which is also its matrix logarithm.

    readout · stepʲ · initial = Σₖ residuesₖ zₖʲ,   polesₖ = ln(zₖ) / dt,

where the zₖ are the eigenvalues of `step`. The nonsymmetric `eig` loops over a batch on a GPU, so
they are found with products alone. Arnoldi's reduction gives a recurrence for the characteristic
polynomial (Hyman's method), and the Ehrlich–Aberth iteration finds all its roots at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import solve
from hamid_jax.floats import TINY

_CONVERGED = 1e-7  # of the last correction; the iteration is cubic, so that leaves only rounding
_ACCEPTABLE = 1e-5  # when the iterations run out, as at a double root, where they are slow
_ITERATIONS = 100  # and two more for each root; under ten is usual
_BREAKDOWN = 1e-30  # stands in for a zero norm, when a mode is missing from the initial state
_REAL = 1e-10  # an imaginary part under this share of the real part is rounding

# Well-sampled poles lie along an arc that is close to the imaginary axis once it is centred, so
# the first guesses lie on a tall ellipse. They are turned by a share of their spacing, because
# guesses that are symmetric about the real axis would stay so.
_GUESS_WIDTH, _GUESS_HEIGHT, _GUESS_TURN = 0.3, 1.4, 0.3


class Modes(NamedTuple):
    """y(t) = Σ residues × exp(poles × (t − t₀))."""

    poles: Complex[Array, " order"]
    residues: Complex[Array, "order channels"]


class _Iteration(NamedTuple):
    roots: Complex[Array, " order"]
    squared_change: Float[Array, ""]  # of the root that moved most
    rounds: Array


def modes_of(
    dt: Array,
    step: Float[Array, "order order"],
    readout: Float[Array, "channels order"],
    initial: Float[Array, " order"],
) -> Modes:
    """NaN if the eigenvalues were not found."""
    order = len(step)
    centre = jnp.trace(step) / order
    centred = step - centre * np.eye(order)
    radius = jnp.sqrt((centred**2).sum() / order) + TINY
    hessenberg, basis = _arnoldi(centred / radius, initial)
    roots = _aberth(hessenberg)
    # Basis vector k is pₖ(step) · initial, so its readout is Σ residues × pₖ(roots).
    values = _polynomials(hessenberg, roots)[:order, 0]
    residues = solve(values[:, 0] + 1j * values[:, 1], (basis @ readout.T).astype(complex))
    z = centre + radius * roots
    # On the negative real axis, rounding must not decide between the logarithms +iπ and −iπ.
    z = jax.lax.complex(z.real, jnp.where(abs(z.imag) < _REAL * -z.real, 0.0, z.imag))
    return Modes(jnp.log(z) / dt, residues * jnp.linalg.norm(initial))


def _arnoldi(matrix: Array, start: Array) -> tuple[Float[Array, "order order+1"], Array]:
    """The Hessenberg matrix, and the orthonormal basis in which `matrix` has that form.

    Row k holds the Hessenberg matrix's column k down to the diagonal, then zeros, and last the
    entry under the diagonal, which is 1 for the last column.
    """
    order = len(matrix)

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        basis, v = state
        basis = basis.at[k].set(v)
        w = matrix @ v
        column = basis @ w
        w -= column @ basis
        w -= (basis @ w) @ basis  # a second time, for what rounding left
        norm = jnp.where(k == order - 1, 1.0, jnp.sqrt(w @ w) + _BREAKDOWN)
        return (basis, w / norm), jnp.append(column, norm)

    first = (jnp.zeros((order, order)), start / jnp.linalg.norm(start))
    (basis, _), columns = jax.lax.scan(extend, first, jnp.arange(order))
    return columns, basis


def _polynomials(hessenberg: Array, z: Array) -> Float[Array, "degree 2 2 order"]:
    """Arnoldi's polynomials at z, by hₖ₊₁,ₖ pₖ₊₁ = z pₖ − Σⱼ hⱼₖ pⱼ from p₀ = 1.

    The axes are the degree, value or slope, real or imaginary part, and the point. The last
    polynomial is the characteristic one.
    """
    order = len(z)
    x, y = z.real, z.imag

    def extend(k: Array, table: Array) -> Array:
        (re, im), (slope_re, slope_im) = table[k]
        times_z = [x * re - y * im, x * im + y * re]
        its_slope = [x * slope_re - y * slope_im + re, x * slope_im + y * slope_re + im]
        lower = jnp.tensordot(jnp.append(hessenberg[k, :-1], 0.0), table, 1)
        return table.at[k + 1].set((jnp.array([times_z, its_slope]) - lower) / hessenberg[k, -1])

    constant = jnp.zeros((order + 1, 2, 2, order)).at[0, 0, 0].set(1)
    return jax.lax.fori_loop(0, order, extend, constant)


def _aberth(hessenberg: Array) -> Complex[Array, " order"]:
    """Newton's method with the roots repelling each other: zₖ −= p / (p′ − p Σⱼ 1 / (zₖ − zⱼ))."""
    order = len(hessenberg)
    others = ~np.eye(order, dtype=bool)

    def improve(state: _Iteration) -> _Iteration:
        z = state.roots
        last = _polynomials(hessenberg, z)[-1]
        value, slope = (jax.lax.complex(*part) for part in last / jnp.abs(last).max(axis=(0, 1)))
        gaps = z[:, None] - z
        squares = jnp.where(others, gaps.real**2 + gaps.imag**2, jnp.inf)
        repulsion = jax.lax.complex((gaps.real / squares).sum(1), -(gaps.imag / squares).sum(1))
        change = value / (slope - value * repulsion)
        return _Iteration(z - change, (change.real**2 + change.imag**2).max(), state.rounds + 1)

    def unfinished(state: _Iteration) -> Array:
        return (state.squared_change > _CONVERGED**2) & (state.rounds < _ITERATIONS + 2 * order)

    angles = 2 * np.pi * (np.arange(order) + _GUESS_TURN) / order
    guesses = jnp.asarray(_GUESS_WIDTH * np.sin(angles) + 1j * _GUESS_HEIGHT * np.cos(angles))
    first = _Iteration(guesses, jnp.asarray(jnp.inf), jnp.asarray(0))
    end = jax.lax.while_loop(unfinished, improve, first)
    return jnp.where(end.squared_change < _ACCEPTABLE**2, end.roots, jnp.nan)
