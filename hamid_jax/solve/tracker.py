"""A batched path tracker: carries the roots of f(x) = c₀ along a line to f(x) = c₁.

Each step costs one linear solve, which gives Newton's correction and the tangent together.
Paths are the last axis of every array, and complex numbers are real pairs, so that all work is
elementwise and vectorises on a CPU as on a GPU.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.batch import map_rows
from hamid_jax.solve.system import CONVERGED, System

Pair = Float[Array, "2 *rest paths"]  # real and imaginary part

_DIVERGED = 1e8


class Caution(NamedTuple):
    """A path may jump to a neighbour if `slack` is large; the count of distinct roots shows it."""

    slack: float  # the largest correction, as a share of the step that it corrects
    first_step: float
    rounds: tuple[int, ...]  # steps between sortings-out of the finished paths


BOLD = Caution(0.3, 0.5, (8, 3, 4, 6, 12, 32))
STEADY = Caution(0.1, 0.1, (16, 8, 16, 32, 64))
CAREFUL = Caution(0.03, 0.01, (24, 16, 32, 32, 64, 64, 128, 256, 256))


class _Paths(NamedTuple):
    point: Pair  # the last accepted point, at `time`
    tangent: Pair
    bend: Pair  # half the second derivative
    time: Array
    step: Array  # to the next point tried
    stride: Array  # the next step that is not a pause for correction
    last: Array  # the size of the last correction, relative to the point


def track(
    system: System,
    roots: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    caution: Caution,
    reach: np.ndarray | float = np.inf,
) -> np.ndarray:
    """The end of each path: ∞ if it is bound to end beyond `reach`, NaN if it was lost.

    The arrays are complex and broadcast to (..., unknowns).
    """
    shape = np.broadcast_shapes(roots.shape, start.shape, end.shape)
    size = system.unknowns
    point, start, end = (
        np.broadcast_to(np.concatenate([a.real, a.imag], -1), (*shape[:-1], 2 * size)).reshape(
            -1, 2 * size
        )
        for a in (roots, start, end)
    )
    state = np.zeros((len(point), 6 * size + 4))
    state[:, : 2 * size], state[:, -2], state[:, -1] = point, caution.first_step, np.inf
    # After a random rotation of the unknowns, elimination needs no pivoting.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    gradients = system.gradients
    table = gradients.coefficients.reshape(size, size + 1, -1)
    table = np.concatenate([rotation.T @ table[:, 1:], table[:, :1]], axis=1)
    exponents = tuple(map(tuple, gradients.exponents.tolist()))
    row_bytes = 32 * (len(exponents) + 2 * size**2)

    ends = np.full((len(point), size), np.nan, complex)
    active, reach = np.arange(len(point)), np.broadcast_to(reach, shape[:-1]).ravel()
    for number, steps in enumerate(caution.rounds):
        # The first round stops once most of a block is done; the stragglers are packed anew.
        shared = (table, rotation, caution.slack, steps, 0.0 if number else 0.3)
        rows = (state, start[active], end[active])
        state = map_rows(
            advance_paths, shared, *rows, row_bytes=row_bytes, vectorised=True, exponents=exponents
        )
        done = (state[:, -4] == 1) & (state[:, -1] < CONVERGED)
        ends[active[done]] = state[done, :size] + 1j * state[done, size : 2 * size]
        state, active = state[~done], active[~done]
        with np.errstate(all="ignore"):
            far, speed = np.linalg.norm(state[:, : 4 * size].reshape(-1, 2, 2 * size), axis=2).T
            # Even if it now fell as fast as it can from a double pole, it would end beyond reach.
            escaped = far > reach[active] * (1 + (1 - state[:, -4]) * speed / far / 2) ** 2
        ends[active[escaped]] = np.inf
        going = ~escaped & (far < _DIVERGED)
        state, active = state[going], active[going]
        if not len(active):
            break
    return ends.reshape(shape)


def advance_paths(
    shared: tuple[Array, ...],
    state: Float[Array, "paths numbers"],
    start: Float[Array, "paths parts"],
    end: Float[Array, "paths parts"],
    *,
    exponents: tuple[tuple[int, ...], ...],
) -> Float[Array, "paths numbers"]:
    table, rotation, slack, steps, spare = shared
    size = len(rotation)
    start, end = start.T.reshape(2, size, -1), end.T.reshape(2, size, -1)

    def attempt(p: _Paths) -> _Paths:
        move = p.step * (p.tangent + p.step * p.bend)
        time = jnp.where(p.step >= 1 - p.time, 1.0, p.time + p.step)
        guess = p.point + move
        values = jnp.einsum("ikm,mzp->ikzp", table, _monomials(guess, exponents))
        miss = end - (1 - time) * (end - start) - values[:, size].swapaxes(0, 1)
        sides = jnp.stack([miss, end - start]).transpose(2, 0, 1, 3)
        solution = _solve(jnp.concatenate([values[:, :size], sides], axis=1))
        correction, tangent = jnp.einsum("ij,jszp->szip", rotation, solution)

        scale = 1 + _norm(guess)
        error = _norm(correction) / scale
        length = _norm(move) / scale
        ratio = error / (slack * length + 1e-12)
        moved = p.step > 0
        accept = (ratio < 1) | ~moved
        growth = jnp.clip(jnp.nan_to_num(0.6 / jnp.sqrt(ratio), nan=0.0), 0.3, 2.5)
        stride = jnp.where(moved, p.step * growth, p.stride)
        bend = jnp.where(moved, (tangent - p.tangent) / (2 * p.step), p.bend)
        new = (guess + correction, tangent, bend, time)
        point, tangent, bend, time = (jnp.where(accept, a, b) for a, b in zip(new, p, strict=False))
        last = jnp.where(accept, error, p.last)
        # The fault for a refusal may lie with the last point: then correct that one first.
        settle = ~accept & (last > 0.01 * slack * length)
        step = jnp.where(settle, 0.0, jnp.minimum(stride, 1 - time))
        return _Paths(point, tangent, bend, time, step, stride, last)

    vectors = state.T[: 6 * size].reshape(3, 2, size, -1)

    def worthwhile(counted: tuple[Array, _Paths]) -> Array:
        count, p = counted
        going = (p.time < 1) | (p.last >= CONVERGED)
        return (count < steps) & (going.sum() > going.size * spare)

    first = (jnp.zeros((), int), _Paths(*vectors, *state.T[6 * size :]))
    _, paths = jax.lax.while_loop(worthwhile, lambda c: (c[0] + 1, attempt(c[1])), first)
    return jnp.concatenate([part.reshape(-1, len(state)) for part in paths]).T


def _norm(z: Pair) -> Array:
    return jnp.sqrt(sum(row**2 for row in z.reshape(-1, z.shape[-1])))


def _monomials(x: Pair, exponents: tuple[tuple[int, ...], ...]) -> Float[Array, "terms 2 paths"]:
    known = {(0,) * x.shape[1]: (jnp.ones_like(x[0, 0]), jnp.zeros_like(x[0, 0]))}

    def value(powers: tuple[int, ...]) -> tuple[Array, Array]:
        if powers not in known:
            k = int(np.flatnonzero(powers)[-1])
            a, b = value((*powers[:k], powers[k] - 1, *powers[k + 1 :]))
            known[powers] = (a * x[0, k] - b * x[1, k], a * x[1, k] + b * x[0, k])
        return known[powers]

    return jnp.stack([part for powers in exponents for part in value(powers)]).reshape(
        len(exponents), 2, -1
    )


def _solve(augmented: Float[Array, "size columns 2 paths"]) -> Float[Array, "size sides 2 paths"]:
    """Gauss–Jordan elimination; each step drops the column that it has cleared."""
    size = len(augmented)
    re, im = augmented[:, :, 0], augmented[:, :, 1]
    for k in range(size):
        square = re[k, 0] ** 2 + im[k, 0] ** 2
        a, b = re[k, 0] / square, -im[k, 0] / square
        row_re, row_im = a * re[k, 1:] - b * im[k, 1:], a * im[k, 1:] + b * re[k, 1:]
        pivot = (np.arange(size) == k)[:, None, None]
        re, im = (
            jnp.where(pivot, row_re, re[:, 1:] - re[:, :1] * row_re + im[:, :1] * row_im),
            jnp.where(pivot, row_im, im[:, 1:] - re[:, :1] * row_im - im[:, :1] * row_re),
        )
    return jnp.stack([re, im], axis=2)
