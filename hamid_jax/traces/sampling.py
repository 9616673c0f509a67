"""Sample times as an even lattice, with interpolation where the times do not lie on one."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hamid_jax.batch import once

# With 16 points, a line that turns 0.5 rad a step is interpolated to 1e-10, and one that turns
# 0.8 rad (Nyquist's limit at four steps a sample) to 1e-7.
STENCIL = 16
RESOLVED_TURN = 0.8
_STEPS_A_SAMPLE = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sampling:
    start: float
    step: float
    index: np.ndarray | None  # (samples, stencil) into the lattice; None if they are the same
    weights: np.ndarray | None
    size: int = field(metadata={"static": True})
    delayed: bool = field(metadata={"static": True})  # whether `start` is not 0

    def at_samples(self, lattice: Float[Array, "size *rest"]) -> Float[Array, "samples *rest"]:
        if self.index is None or self.weights is None:
            return lattice
        if self.index.shape[1] == 1:
            return lattice[self.index[:, 0]]
        return jnp.einsum("sq,sq...->s...", self.weights, lattice[self.index])


def even_sampling(start: float, step: float, size: int) -> Sampling:
    return Sampling(float(start), float(step), None, None, size, bool(start != 0))


def lattice_positions(times: np.ndarray) -> np.ndarray | None:
    """Whole numbers j with times = times[0] + j × step, if the samples fill a third of them."""
    span = times[-1] - times[0]
    if len(times) < 2:
        return np.zeros(1, int)
    steps = round(span / np.diff(times).min())
    exact = (times - times[0]) / span * steps
    if steps > 3 * len(times) or np.abs(exact - np.round(exact)).max() > 1e-8:
        return None
    return np.round(exact).astype(int)


def sampling_of(times: np.ndarray, step: float | None = None) -> Sampling:
    """`step` is the lattice's for uneven times; by default it resolves lines up to Nyquist."""
    span = times[-1] - times[0]
    positions = lattice_positions(times)
    if positions is not None:
        even = even_sampling(times[0], span / max(positions[-1], 1), int(positions[-1]) + 1)
        if even.size == len(times):
            return even
        index = positions[:, None]
        return Sampling(even.start, even.step, index, np.ones(index.shape), even.size, even.delayed)
    if step is None:
        typical = float(np.quantile(np.diff(times), 0.4))
        step = max(typical / _STEPS_A_SAMPLE, span / max(8 * len(times), 4096))
    size = max(math.ceil(span / step) + 1, STENCIL)
    index, weights = once(stencil, (times - times[0]) / step, size)
    return Sampling(float(times[0]), step, index, weights, size, bool(times[0] != 0))


def stencil(
    positions: Float[Array, " samples"], size: int
) -> tuple[Int[Array, "samples stencil"], Float[Array, "samples stencil"]]:
    """Lagrange's nodes and weights for positions on a lattice 0, 1, …, size − 1."""
    nodes = np.arange(STENCIL)
    first = jnp.clip(jnp.floor(positions).astype(int) - STENCIL // 2 + 1, 0, size - STENCIL)
    others = ~np.eye(STENCIL, dtype=bool)
    distances = (positions - first)[:, None, None] - nodes
    spans = np.where(others, nodes[:, None] - nodes, 1).prod(axis=1)
    return first[:, None] + nodes, jnp.where(others, distances, 1.0).prod(axis=2) / spans


def oscillations(
    frequencies: Float[Array, " lines"], phases: tuple[complex, ...], sampling: Sampling
) -> Float[Array, "lines phases size"]:
    """Re(phase × exp(iλt)) on the lattice, from 2√size sines a line by angle addition."""
    width = math.isqrt(sampling.size - 1) + 1
    ticks = sampling.step * np.arange(width)
    far, near = (
        frequencies[:, None] * (sampling.start + width * ticks),
        frequencies[:, None] * ticks,
    )
    turns = np.array([[[z.real, -z.imag], [-z.imag, -z.real]] for z in phases])
    # As matrix products: XLA would fuse elementwise ones and redo the sines for every sample.
    left = jnp.einsum("lak,pkj->lpaj", jnp.stack([jnp.cos(far), jnp.sin(far)], axis=2), turns)
    right = jnp.stack([jnp.cos(near), jnp.sin(near)], axis=1)
    table = left.reshape(len(frequencies), -1, 2) @ right
    return table.reshape(len(frequencies), len(phases), -1)[:, :, : sampling.size]
