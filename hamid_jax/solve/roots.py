"""All roots for a batch of targets: the JAX tracker first, PHCpack for what it leaves."""

import numpy as np

from hamid_jax.solve.generic import generic_instance
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.system import Instance, System, complete, distinct, union
from hamid_jax.solve.tracker import BOLD, CAREFUL, STEADY, track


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
        if not self._pool_only:
            left = self._track(roots, anchor, targets)
        pooled = np.zeros(len(targets), bool)
        if len(left) and self._pool:
            roots[left] = union(roots[left], self._pool.roots(self.system, anchor, targets[left]))
            pooled[left] = True
        return roots, pooled

    def _track(self, roots: np.ndarray, anchor: Instance, targets: np.ndarray) -> np.ndarray:
        """Fills `roots`, boldly and then with care, and returns the trials left incomplete."""
        reach = self.system.reach(targets)[:, None]
        roots[:] = track(self.system, anchor.roots, anchor.target, targets[:, None], BOLD, reach)
        # Two paths that end at infinity cannot be told apart, and one may have jumped there.
        far = np.isinf(roots[:, :, 0])
        shared = ~far & (~distinct(roots) | ~distinct(roots[:, ::-1])[:, ::-1])
        doubt = shared.any(axis=1) | (
            (np.linalg.norm(np.abs(roots), axis=2) > reach).sum(axis=1) > 1
        )
        trial, path = np.nonzero(shared | (far & doubt[:, None]))
        if len(trial):
            roots[trial, path] = track(
                self.system,
                anchor.roots[path],
                anchor.target,
                targets[trial],
                STEADY,
                reach[trial, 0],
            )
        left = np.unique(trial)
        left = left[~complete(roots[left])]
        for start in (anchor, self.generic):
            if len(left):
                ends = targets[left, None]
                ends = track(self.system, start.roots, start.target, ends, CAREFUL, reach[left])
                roots[left] = union(roots[left], ends)
                left = left[~complete(roots[left])]
        return left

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
