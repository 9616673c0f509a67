"""Between a batch of traces on the device, and the datasets of the host."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.device.rows import fetch_rows, map_batch, place_rows
from hamid_jax.dynamics.sampling import gather_points
from hamid_jax.fit.problem import Problem
from hamid_jax.stats.bitstrings import Multinomial
from hamid_jax.stats.likelihood import Data


def data_of(problem: Problem, batch: Batch) -> Data:
    """On the points of a kernel, for traces whose weights the likelihood knows."""
    sampling, likelihood = problem.sampling, problem.likelihood
    shape = sampling.point_of.shape
    weights = sampling.to_points(np.broadcast_to(likelihood.sample_weight, shape))
    layout = (sampling.sample_at, weights, _samples_of_counts(problem))
    return map_batch(_on_points, layout, batch.traces, batch.counts)


def _samples_of_counts(problem: Problem) -> np.ndarray | None:
    """(bases, 1, points)."""
    if not isinstance(problem.likelihood, Multinomial):
        return None
    return problem.sampling.sample_at[problem.likelihood.entries[:, -1:]]


def _on_points(layout: tuple[Array, Array, Any], traces: Array, counts: Array | None) -> Data:
    sample_at, weights, of_counts = layout
    values = jnp.where(weights > 0, gather_points(sample_at, traces), 0.0)
    if counts is not None:
        counts = jnp.take_along_axis(counts, of_counts[None], axis=-1)
    return Data(values, jnp.broadcast_to(weights, values.shape), counts)


def placed(problem: Problem, datasets: Sequence[Dataset], capacity: int) -> Data:
    """A row for each."""
    to_points, counts = problem.sampling.to_points, None
    if (samples := _samples_of_counts(problem)) is not None:
        each = [np.take_along_axis(own.counts, samples, axis=-1) for own in datasets]
        counts = place_rows(np.array(each), capacity)
    return Data(
        place_rows(to_points(np.array([own.values for own in datasets])), capacity),
        place_rows(to_points(np.array([own.weights for own in datasets])), capacity),
        counts,
        *jax.tree.map(
            lambda *each: place_rows(np.array(each), capacity),
            *[(own.prior, own.starts) for own in datasets],
        ),
    )


def datasets_of(problem: Problem, batch: Batch) -> list[Dataset]:
    traces, counts = fetch_rows(batch.traces, batch.rows.count), batch.counts
    if not isinstance(counts, list):
        counts = [None] * len(traces) if counts is None else fetch_rows(counts, len(traces))
    return [
        Dataset.evenly_weighted(problem.design, values, problem.likelihood, own)
        for values, own in zip(traces, counts, strict=True)
    ]
