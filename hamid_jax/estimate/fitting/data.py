"""A batch of traces as the fit sees them: on its points, each with a weight."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from hamid_jax.device.batch import Batch
from hamid_jax.device.rows import map_batch
from hamid_jax.dynamics.sampling import gather_points
from hamid_jax.estimate.problem import Problem


class Data(NamedTuple):
    values: Float[Any, "*trials channels points"]
    weights: Float[Any, "*trials channels points"]  # as `Likelihood` takes them; 0 with no sample

    def means(self) -> Float[Any, "*trials channels 1"]:
        """Each channel's, weighted."""
        squares = self.weights**2
        return (squares * self.values).sum(-1, keepdims=True) / squares.sum(-1, keepdims=True)


def data_of(problem: Problem, batch: Batch) -> Data:
    """For traces whose samples all count alike."""
    sampling = problem.sampling
    weight = problem.likelihood.sample_weight
    return map_batch(_on_points, (sampling.sample_at, sampling.present * weight), batch.traces)


def _on_points(shared: tuple[Array, Array], traces: Array) -> Data:
    sample_at, weights = shared
    values = jnp.where(weights > 0, gather_points(sample_at, traces), 0.0)
    return Data(values, jnp.broadcast_to(weights, values.shape))
