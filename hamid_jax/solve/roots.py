"""All roots for a batch of targets: the JAX tracker first, PHCpack for what it leaves."""

import numpy as np

from hamid_jax.solve.generic import generic_instance
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.system import Instance, System, complete, distinct, union
from hamid_jax.solve.tracker import BOLD, CAREFUL, track


class RootFinder:
    def __init__(self, system: System, pool: Pool | None, pool_only: bool = False) -> None:
        self.system, self._pool, self._pool_only = system, pool, pool_only
        self.generic = generic_instance(system, pool)
        self._anchors: dict[bytes, Instance] = {}

    def solve(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(targets, roots, unknowns) with NaN for roots not found, and who went to the pool."""
        anchor = self._anchor(targets)
        roots = np.full((len(targets), *anchor.roots.shape), np.nan, complex)
        left = np.arange(len(targets))
        passes = [(anchor, BOLD), (anchor, CAREFUL), (self.generic, CAREFUL)]
        for start, caution in [] if self._pool_only else passes:
            ends, reach = targets[left, None], self.system.reach(targets[left, None])
            if caution is BOLD:  # a path that starts small and ends far may have jumped
                reach = np.where(np.linalg.norm(start.roots, axis=1) > reach / 6, reach, np.inf)
            ends = track(self.system, start.roots, start.target, ends, caution, reach)
            roots[left] = ends if caution is BOLD else union(roots[left], ends)
            left = left[~complete(roots[left])]
            if not len(left):
                break
        pooled = np.zeros(len(targets), bool)
        if len(left) and self._pool:
            roots[left] = union(roots[left], self._pool.roots(self.system, anchor, targets[left]))
            pooled[left] = True
        return roots, pooled

    def _anchor(self, targets: np.ndarray) -> Instance:
        """A complex instance close to the measured targets, which makes the paths short.

        It decides how fast the complete set of roots is found, never what that set is. Rounding
        lets later batches reuse it.
        """
        middle = np.median(targets, axis=0)
        spread = np.median(np.abs(targets - middle), axis=0) + 0.01 * np.abs(middle) + 1e-4
        grain = 2.0 ** np.ceil(np.log2(spread))
        centre = grain * np.round(middle / grain)
        if (key := centre.tobytes() + grain.tobytes()) not in self._anchors:
            self._anchors[key] = self._near(centre, grain)
        return self._anchors[key]

    def _near(self, centre: np.ndarray, grain: np.ndarray) -> Instance:
        for distance in (1.5, 6, 24):
            target = centre + 1j * distance * grain * np.cos(2.4 * np.arange(len(centre)))
            if self._pool and self._pool_only:
                roots = self._pool.roots(self.system, self.generic, target[None])[0]
            else:
                roots = track(self.system, self.generic.roots, self.generic.target, target, CAREFUL)
            if distinct(roots).all():
                return Instance(target, roots)
        return self.generic
