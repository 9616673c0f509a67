"""A counterpart for any model with a delay or the like: the best fit without its corrections.

A fringe repeats itself, so a delay that is half a period longer fits as well once the contrast has
changed sign. A search may meet any of those copies, and this leads it back to the plainest.
"""

import jax.numpy as jnp
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal


class Plainer(Start):
    route = "plainer"

    def __init__(self, problem: Problem) -> None:
        roles = roles_of(problem.dynamics)
        self._masks = to_device((roles.correction, roles.gain))

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.features, progress.typical, progress.minima)
        return map_rows(
            without_corrections, self._masks, *rows, where=progress.pending, row_bytes=1
        )


def without_corrections(
    masks: tuple[Array, Array], features: TraceFeatures, typical: Array, found: Minima
) -> Proposal:
    """Only if one is over its scale, which for a delay is a radian of the fringe."""
    (corrections, gains), best = masks, best_of(found)
    plain = jnp.where(corrections, typical, best.values)
    is_far = (corrections & (jnp.abs(best.values) > features.scales)).any()
    points = jnp.stack([plain, jnp.where(gains, -plain, plain)])
    return proposal(points, is_far & jnp.isfinite(best.cost))
