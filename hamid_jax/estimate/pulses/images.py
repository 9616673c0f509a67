"""Counterparts of the best fit: with signs changed, and with like sites exchanged.

A sequence hides signs in more ways than its algebra shows, as when it is its own mirror image in
time. And spins that are neither prepared apart nor measured can trade all their values.
"""

import itertools
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.estimate.fitting.space import Space
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.searching.candidates import Candidates, best_of
from hamid_jax.estimate.starts.start import SLOTS, Progress, Proposal, Start, proposal

_EVALUATIONS = 3  # an image fits as well at once, or is none
_MOST_SITES = 4  # of which all orders are tried


class Images(Start):
    route = "images"

    def __init__(self, problem: Problem) -> None:
        dynamics, same = problem.dynamics, np.arange(len(problem.names))
        either = dynamics.moving & (problem.lower < 0) & (problem.upper > 0)
        flips = [either, *(same == k for k in np.flatnonzero(either) if either.sum() > 1)]
        images = [(order, np.ones(len(same))) for order in _exchanges(dynamics)][: SLOTS // 2]
        images += [(same, 1.0 - 2 * mask) for mask in flips if mask.any()]
        self.fits = len(images := images[:SLOTS])
        arrays = [np.array(each) for each in zip(*images, strict=True)]
        self._shared = to_device((Space.of(dynamics), *arrays))

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.candidates,)
        return map_rows(images_of, self._shared, *rows, where=progress.pending, row_bytes=2**12)


def images_of(shared: tuple[Space, Array, Array], found: Candidates) -> Proposal:
    (space, orders, signs), best = shared, best_of(found)
    points = best.values[orders] * signs
    return proposal(points, space.holds(points) & jnp.isfinite(best.cost), evaluations=_EVALUATIONS)


def _exchanges(dynamics: Dynamics) -> Iterator[np.ndarray]:
    """For each order of the unseen sites that maps terms onto terms, that of the parameters."""
    model, found = dynamics.model, dynamics.measurements
    seen = {site for each in found.observables for string, _ in each for site, _ in string}
    unseen = [site for site in range(model.qubits) if site not in seen][:_MOST_SITES]
    uses = {s: np.flatnonzero(dynamics.used_in([c])) for s, c in model.hamiltonian.items()}
    for sites in itertools.islice(itertools.permutations(unseen), 1, None):
        moved, order = dict(zip(unseen, sites, strict=True)), np.arange(len(dynamics.names))
        for string, own in uses.items():
            other = uses.get(tuple(sorted((moved.get(site, site), k) for site, k in string)))
            if other is None or len(other) != len(own):
                break
            order[own] = other
        else:
            if len(set(order)) == len(order) and (np.diff(order) < 0).any():
                yield order
