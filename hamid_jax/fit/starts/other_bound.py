"""A counterpart for a phase whose bounds leave out a part of its turn.

A fit may run into one bound on its way to a minimum that lies just inside the other. It then ends
there, with a residual that may well pass for noise. So it is made again from the other bound.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal

_LEAST_SHARE = 0.5  # of a turn: narrower bounds are nearer to each other from the inside
_AT_A_BOUND = 1e-3  # of their distance


def cut_phases(problem: Problem) -> np.ndarray:
    """Which parameters are phases whose bounds hold most of a turn, but not all of it."""
    roles, space = roles_of(problem.dynamics), problem.space
    is_wide = space.upper - space.lower > _LEAST_SHARE * roles.period
    return roles.angle & is_wide & (space.period == 0)


class OtherBound(Start):
    route = "other bound"

    def __init__(self, problem: Problem) -> None:
        self._shared = to_device((cut_phases(problem), problem.space.lower, problem.space.upper))

    def propose(self, progress: Progress) -> Proposal:
        return map_rows(
            from_other_bound, self._shared, progress.minima, where=progress.pending, row_bytes=1
        )


def from_other_bound(shared: tuple[Array, Array, Array], found: Minima) -> Proposal:
    (is_cut, lower, upper), best = shared, best_of(found)
    margin = _AT_A_BOUND * (upper - lower)
    at_lower = is_cut & (best.values < lower + margin)
    at_upper = is_cut & (best.values > upper - margin)
    point = jnp.where(at_lower, upper, jnp.where(at_upper, lower, best.values))
    return proposal(point[None], (at_lower | at_upper).any() & jnp.isfinite(best.cost))
