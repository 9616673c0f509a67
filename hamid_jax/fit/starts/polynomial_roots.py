"""Starts from the paper's route: the real part of every root of its polynomial equations."""

import jax.numpy as jnp
from jaxtyping import Array

from hamid_jax.device.batch import Batch
from hamid_jax.device.rows import map_batch, map_rows
from hamid_jax.dynamics.sampling import gather_samples
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal

# Past these, the algebra and the generic roots take longer than any number of random starts.
_MOST_STATES, _MOST_PATHS = 7, 64


class PolynomialRoots(Start):
    route = "polynomial"
    fits = SLOTS // 2

    def __init__(self, problem: Problem) -> None:
        """Raises UnsupportedError unless the equations are few and small."""
        system = problem.dynamics.system
        if system.size > _MOST_STATES or (problem.dynamics.linear or system).size > _MOST_STATES:
            raise UnsupportedError("too many states")
        from hamid_jax.fit.paper.polynomial import (
            Paper,  # most searches end before they need it
        )

        self._paper, self._point_of = Paper(problem), problem.sampling.point_of
        if self._paper.equations.paths > _MOST_PATHS:
            raise UnsupportedError("too many roots")

    def propose(self, progress: Progress) -> Proposal:
        traces = map_batch(gather_samples, self._point_of, progress.data.values)
        roots = self._paper.candidates(Batch(traces, progress.pending))
        return map_rows(from_roots, None, roots, where=progress.pending, row_bytes=1)


def from_roots(_: None, roots: Array) -> Proposal:
    """If there are more roots than slots, the smallest are the likeliest to be physical."""
    sizes = jnp.nan_to_num((roots**2).sum(axis=1), nan=jnp.inf)
    return proposal(roots[jnp.argsort(sizes)[:SLOTS]])
