"""Starts from what was known before the data: given points, and draws of the prior."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space
from hamid_jax.fit.starts.light_cone import evaluations_for, shortest_window
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal
from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data

_GROWTHS = np.array([1.4, 2.0])  # of the window, in turn
_DEAR_WORK = 1e8  # of one Jacobian, past which a round has fewer fits


class GivenStarts(Start):
    """Each is fitted to the whole trace at once. What they leave open comes from the prior."""

    route = "given start"

    def __init__(self, space: Space) -> None:
        self._space = space

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data, progress.typical)
        return map_rows(given_starts, self._space, *rows, where=progress.pending, row_bytes=1)


def given_starts(space: Space, data: Data, typical: Array) -> Proposal:
    is_given, centre = jnp.isfinite(data.starts), space.given(data.prior).centre(typical, jnp)
    return proposal(jnp.where(is_given, data.starts, centre), is_given.any(axis=1))


class PriorDraws(Start):
    """The first round begins with the prior's middle, on the whole trace. The other fits grow from
    first windows of every length, since the prior may span no fringe or many."""

    route = "prior"

    def __init__(self, problem: Problem, number: int, fits: int) -> None:
        """`number` counts the rounds."""
        self.fits = fits if problem.compiled.work < _DEAR_WORK else min(fits, SLOTS // 4)
        rng, span = np.random.default_rng(number), float(np.ptp(problem.times))
        uniform = rng.random((SLOTS, len(problem.names)))
        shortest = max(shortest_window(problem, len(problem.names)), TINY)
        shares = np.where(np.arange(SLOTS) % 4 == 1, 0.0, rng.random(SLOTS))
        windows = shortest * max(span / shortest, 1) ** shares
        if number == 0:
            uniform[:2], windows[0] = 0.5, np.inf
        growths, wanted = np.resize(_GROWTHS, SLOTS), np.arange(SLOTS) < self.fits
        self._shared = to_device((problem.space, uniform, windows, growths, span, wanted))

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data, progress.typical)
        return map_rows(prior_draws, self._shared, *rows, where=progress.pending, row_bytes=2**10)


def prior_draws(
    shared: tuple[Space, Array, Array, Array, Array, Array], data: Data, typical: Array
) -> Proposal:
    space, uniform, windows, growths, span, wanted = shared
    points = space.given(data.prior).draws(uniform, typical, jnp)
    evaluations = evaluations_for(windows, growths, span)
    return proposal(points, wanted, window=windows, growth=growths, evaluations=evaluations)
