"""Counterparts of the best fit: with signs changed, and with like sites exchanged.

A sequence hides signs in more ways than its algebra shows, as when it is its own mirror image in
time. And spins that are neither prepared apart nor measured can trade all their values. A drive
also shifts a resonance, so that a detuning's mirror lies off 0, and no change of sign finds its
image. A value that may have either sign is therefore also tried halfway to its far bound, and if
it lies near 0, halfway to each.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.fit.batched.minima import Exchanges, Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal

_EVALUATIONS = 3  # an exact image fits as well at once, or is none
_EVALUATIONS_TO_SLIDE = 8  # from halfway to a bound
_NEAR_ZERO = 0.2  # of the way to a bound
_MOST_SITES = 4  # of which all orders are tried


class _Symmetry(NamedTuple):
    """The point values[order] × factors + shifts."""

    order: Any
    factors: Any
    shifts: Any
    evaluations: Any = _EVALUATIONS


class SymmetricPoints(Start):
    route = "images"

    def __init__(self, problem: Problem) -> None:
        dynamics, same = problem.dynamics, np.arange(len(problem.names))
        either = dynamics.moving & (problem.lower < 0) & (problem.upper > 0)
        ones, zeros = np.ones(len(same)), np.zeros(len(same))
        flips = [either, *(same == k for k in np.flatnonzero(either) if either.sum() > 1)]
        images = [_Symmetry(order, ones, zeros) for order in exchanges_of(dynamics)]
        images += [_Symmetry(same, ones - 2 * mask, zeros) for mask in flips if mask.any()]
        images += [
            _Symmetry(same, ones * (same != k), (same == k) * bound / 2, _EVALUATIONS_TO_SLIDE)
            for k in np.flatnonzero(either)
            for bound in (problem.lower[k], problem.upper[k])
            if np.isfinite(bound)
        ]
        self.fits = len(images := images[:SLOTS])
        arrays = [np.array(each) for each in zip(*images, strict=True)]
        self._shared = to_device((Space.of(dynamics), _Symmetry(*arrays))) if images else None

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.minima,)
        return map_rows(
            symmetric_points, self._shared, *rows, where=progress.pending, row_bytes=2**12
        )


def symmetric_points(shared: tuple[Space, _Symmetry], found: Minima) -> Proposal:
    (space, images), best = shared, best_of(found)
    points = best.values[images.order] * images.factors + images.shifts
    bounds = 2 * images.shifts
    slides_back = (best.values * bounds > _NEAR_ZERO * bounds**2).any(axis=1)
    wanted = space.holds(points) & jnp.isfinite(best.cost) & ~slides_back
    return proposal(points, wanted, evaluations=images.evaluations)


def exchanges_of(dynamics: Dynamics) -> Exchanges:
    """As many as leave room for other images."""
    orders = list(itertools.islice(_exchanges(dynamics), SLOTS // 2))
    return np.array(orders, int).reshape(len(orders), len(dynamics.names))


def _exchanges(dynamics: Dynamics) -> Iterator[np.ndarray]:
    """For each order of the unmeasured sites that maps terms onto terms, that of the parameters."""
    model, found = dynamics.model, dynamics.measurements
    seen = {site for each in found.observables for string, _ in each for site, _ in string}
    unmeasured = [site for site in range(model.qubits) if site not in seen][:_MOST_SITES]
    uses = {s: np.flatnonzero(dynamics.used_in([c])) for s, c in model.hamiltonian.items()}
    for sites in itertools.islice(itertools.permutations(unmeasured), 1, None):
        moved, order = dict(zip(unmeasured, sites, strict=True)), np.arange(len(dynamics.names))
        for string, own in uses.items():
            other = uses.get(tuple(sorted((moved.get(site, site), k) for site, k in string)))
            if other is None or len(other) != len(own):
                break
            order[own] = other
        else:
            if len(set(order)) == len(order) and (np.diff(order) < 0).any():
                yield order
