"""Traces carried onto evenly spaced times, for the steps that need them: ERA and spectra."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.rows import map_batch
from hamid_jax.dynamics.sampling import Sampling, gather_points
from hamid_jax.dynamics.time_grid import TimeGrid, bucket
from hamid_jax.errors import UnsupportedError

_NODES = 4  # a cubic through the nearest samples
_MOST_GAIN = 2.0  # of noise by a cubic; past it, close samples make a straight line safer
_LONGEST = 4  # times the samples: an even grid covers the densest stretch of that many steps
_NEAR = 0.75  # in steps: a point farther from every sample is a guess, which no fit should trust


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Resampling:
    """From a fit's points to even ones."""

    time_grid: TimeGrid
    trusted: Float[Any, "channels groups points"]
    nodes: Any  # (channels, groups, points, nodes) into the fit's points; None if they are the same
    weights: Any

    def apply(self, values: Float[Any, "channels all"]) -> Float[Array, "channels groups points"]:
        if self.nodes is None:
            return values.reshape(self.trusted.shape)
        channels = np.arange(len(values))[:, None, None, None]
        return (values[channels, self.nodes] * self.weights).sum(axis=-1)


class Lattice(NamedTuple):
    start: float
    step: float


@dataclass(frozen=True, eq=False)
class EvenGrid:
    resampling: Resampling
    counts: list[int]  # of each group's even points that are not padding
    sample_at: np.ndarray

    @staticmethod
    def of(sampling: Sampling) -> "EvenGrid":
        time_grid = sampling.time_grid
        present = sampling.present.reshape(-1, *time_grid.times.shape)
        counts = [int(np.flatnonzero(has)[-1]) + 1 for has in present.sum(axis=0)]
        if time_grid.even and present.sum() == len(present) * sum(counts):
            return EvenGrid(
                Resampling(time_grid, present * 1.0, None, None), counts, sampling.sample_at
            )
        times = time_grid.times
        if not time_grid.even:
            lattices, counts_ = zip(
                *(_typical(t[:n]) for t, n in zip(times, counts, strict=True)), strict=True
            )
            counts = list(counts_)
            times = np.array(
                [start + step * np.arange(bucket(max(counts))) for start, step in lattices]
            )
        shape = (len(present), *times.shape)
        nodes, weights = np.zeros((*shape, _NODES), np.int32), np.zeros((*shape, _NODES))
        trusted = np.zeros(shape)
        for channel, group in np.argwhere(present.any(axis=2)):
            known, at = (
                np.flatnonzero(present[channel, group]),
                (channel, group, slice(counts[group])),
            )
            used, weights[at], distance = _stencil(
                time_grid.times[group, known], times[group, at[2]]
            )
            nodes[at] = group * time_grid.points + known[used]
            trusted[at] = distance <= _NEAR * (times[group, 1] - times[group, 0])
        even = TimeGrid(times, time_grid.settings, even=True, from_zero=False)
        return EvenGrid(Resampling(even, trusted, nodes, weights), counts, sampling.sample_at)

    @property
    def steps(self) -> np.ndarray:
        """Each group's."""
        return np.asarray(self.resampling.time_grid.step)

    @property
    def exact(self) -> bool:
        return self.resampling.nodes is None

    @property
    def times(self) -> np.ndarray:
        """For estimators that need a single run of samples."""
        if len(self.counts) > 1:
            raise UnsupportedError("ERA cannot join traces at several settings; use estimator=ml")
        return self.resampling.time_grid.times[0, : self.counts[0]]

    @property
    def sampling(self) -> Lattice:
        return Lattice(float(self.times[0]), float(self.steps[0]))

    def fill(
        self, traces: Float[Array, "rows samples channels"]
    ) -> Float[Array, "rows times channels"]:
        """At `times`, on the device."""
        if self.exact:
            return traces
        return map_batch(_fill, (self.resampling, self.sample_at), traces, count=len(self.times))


def _fill(shared: tuple[Resampling, Array], traces: Array, *, count: int) -> Array:
    resampling, sample_at = shared
    even = jax.vmap(resampling.apply)(gather_points(sample_at, traces))
    return jnp.swapaxes(even[:, :, 0, :count], 1, 2)


def _typical(times: np.ndarray) -> tuple[Lattice, int]:
    """The typical step, over the stretch that holds most samples if gaps are long."""
    if len(times) < 2:
        return Lattice(times[0], 1.0), 1
    typical = np.median(np.diff(times))
    ends = np.searchsorted(times, times + _LONGEST * len(times) * typical, "right")
    first = int((ends - np.arange(len(times))).argmax())
    span = times[ends[first] - 1] - times[first]
    steps = max(round(span / typical), 1)
    return Lattice(times[first], span / steps), steps + 1


def _stencil(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each wanted time: its nodes, their weights, and its distance from the nearest."""
    inside = np.clip(wanted, known[0], known[-1])[:, None]
    before = np.searchsorted(known, inside, "right") - 1
    nodes = np.clip(before + np.arange(_NODES) - 1, 0, len(known) - 1)
    x, others = known[nodes], ~np.eye(_NODES, dtype=bool)
    with np.errstate(all="ignore"):  # nodes repeat at the ends, where the line takes over
        cubic = np.where(others, (inside - x)[:, None] / (x[..., None] - x[:, None]), 1).prod(
            axis=2
        )
        share = np.nan_to_num((inside[:, 0] - x[:, 1]) / (x[:, 2] - x[:, 1]))
    line = np.column_stack([0 * share, 1 - share, share, 0 * share])
    steady = np.abs(cubic).sum(axis=1, keepdims=True) <= _MOST_GAIN
    return nodes, np.where(steady, cubic, line), np.abs(x - wanted[:, None]).min(axis=1)
