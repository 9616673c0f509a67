"""All roots of f(x) = c for a batch of targets c: the tracker first, PHCpack for what it leaves.

An *instance* is a complex target with all its roots. The generic one is carried to another near
the batch's targets, and every trial's roots are tracked from that, with long steps.
`system.complete` tells whether they are all there. Trials that lack a root are tracked again with
shorter steps, then from generic instances, and last by PHCpack. What each attempt finds is added
to what was known.

Arrays have a row for each trial, and unused rows up to the batch's `capacity`.
"""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from hamid_jax.device.exchange import rows_to_device, rows_to_host
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Selection, map_batch, map_rows, place_rows, select
from hamid_jax.solve.generic import generic_instance, random_target
from hamid_jax.solve.newton import SystemTables, to_pairs
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.system import (
    Instance,
    System,
    at_infinity,
    coincident,
    complete,
    distinct,
    reach_of,
    union,
)
from hamid_jax.solve.tracker import (
    LONG_STEPS,
    MEDIUM_STEPS,
    SHORT_STEPS,
    Line,
    Path,
    StepControl,
    track,
    track_on_host,
)

# The nearby instance lies off the real targets by a multiple of their spread, tried in turn.
# Nearer makes shorter paths, but one of its roots may then be too close to infinity to find.
_DISTANCES = (1.5, 3, 6, 24)
_LEAST_RELATIVE_SPREAD, _LEAST_SPREAD = 0.01, 1e-4  # keep it complex when all targets are equal
# A path that passes close to a target with a root at infinity is lost. That befalls up to a few in
# a hundred of the noisiest trials from any one start, and so hardly ever from this many more.
_DETOURS = 6
_GOLDEN_ANGLE = 2.4  # the cosines of its multiples make a direction with no symmetry


class StartSystem(NamedTuple):
    """A solved instance, from which paths start."""

    instance: Instance
    inverse_jacobians: Complex[np.ndarray, "roots unknowns unknowns"]  # give the first tangents

    @staticmethod
    def of(system: System, instance: Instance) -> "StartSystem":
        return StartSystem(instance, np.linalg.inv(system.jacobian(instance.roots)))


class RootSets(NamedTuple):
    """What is known of each trial."""

    roots: Complex[Array, "capacity roots unknowns"]  # ∞ at infinity, and NaN if not found
    to_track: Bool[Array, "capacity roots"]  # the paths of the next attempt
    unfinished: Bool[Array, " capacity"]  # whether the trial needs another attempt


class RootFinder(NamedTuple):
    system: System
    tables: SystemTables
    generic: StartSystem
    pool: Pool | None
    pool_only: bool
    nearby: dict[bytes, StartSystem]  # those found so far, by their centre and spread
    detours: dict[int, StartSystem | None]
    lock: threading.Lock

    @staticmethod
    def of(system: System, pool: Pool | None, pool_only: bool = False) -> "RootFinder":
        """Solves a generic instance, unless one is on disk."""
        generic = StartSystem.of(system, generic_instance(system, pool))
        return RootFinder(
            system, SystemTables.of(system), generic, pool, pool_only, {}, {}, threading.Lock()
        )

    def solve(
        self, targets: Float[Array, "capacity unknowns"], where: Selection
    ) -> tuple[Complex[Array, "capacity roots unknowns"], Bool[Array, " capacity"]]:
        """The selected trials' roots, and which trials went to the pool."""
        nearby = self._start_near(rows_to_host(targets, where, sample=True))
        sets = map_batch(_nothing_found, None, where.mask, shape=nearby.instance.roots.shape)
        if not self.pool_only:
            sets, where = self._by_tracker(sets, nearby, targets, where)
        if not (where and self.pool):
            return sets.roots, place_rows(np.zeros(0, bool), len(targets))
        known, left = rows_to_host((sets.roots, targets), where)
        found = union(known, self.pool.roots(self.system, nearby.instance, left))
        return rows_to_device(found, where, sets.roots), where.mask

    def _by_tracker(
        self, sets: RootSets, nearby: StartSystem, targets: Array, where: Selection
    ) -> tuple[RootSets, Selection]:
        """Also returns the trials that are still incomplete."""
        tables = to_device(self.tables)
        for attempt, ((start, inverses), control) in enumerate(self._attempts(nearby)):
            shared = (start.target, start.roots, inverses, self.system.degrees, control.first_step)
            lines, paths = map_batch(_start_paths, shared, targets, sets.to_track)
            paths = track(tables, lines, paths, control)
            row_bytes = 64 * len(start.roots) * (len(start.roots) + self.system.unknowns)
            sets = map_rows(
                _add_ends,
                attempt == 0,
                sets.roots,
                paths,
                lines.reach,
                where=where,
                into=sets,
                row_bytes=row_bytes,
            )
            if not (where := select(sets.unfinished)):
                break
        return sets, where

    def _attempts(self, nearby: StartSystem) -> Iterator[tuple[StartSystem, StepControl]]:
        """Where `nearby` lies depends on the batch, and whether a trial's roots are complete must
        not. So the last attempts start from instances that are the same for every batch."""
        yield from ((nearby, control) for control in (LONG_STEPS, MEDIUM_STEPS, SHORT_STEPS))
        yield self.generic, SHORT_STEPS
        for number in range(_DETOURS):
            if detour := self._detour(number):
                yield detour, SHORT_STEPS

    def _detour(self, number: int) -> StartSystem | None:
        """Another generic instance. None if a root was lost on the way there."""
        with self.lock:
            if number not in self.detours:
                generic = self.generic.instance
                target = random_target(self.system, seed=1 + number)
                roots = track_on_host(
                    self.system, generic.roots, generic.target, target, SHORT_STEPS
                )
                instance, whole = Instance(target, roots), distinct(roots).all()
                self.detours[number] = StartSystem.of(self.system, instance) if whole else None
            return self.detours[number]

    def _start_near(self, targets: np.ndarray) -> StartSystem:
        """A complex instance close to the measured targets, which makes the paths short.

        It decides how fast the complete set of roots is found, never what that set is. Its centre
        and spread are rounded so that later batches can use it too.
        """
        middle = len(targets) // 2
        median = np.sort(targets, axis=0)[middle]
        spread = np.sort(np.abs(targets - median), axis=0)[middle]
        spread += _LEAST_RELATIVE_SPREAD * np.abs(median) + _LEAST_SPREAD
        spread = 2.0 ** np.ceil(np.log2(spread))
        centre = spread * np.round(median / spread)
        with self.lock:
            if (key := centre.tobytes() + spread.tobytes()) not in self.nearby:
                self.nearby[key] = StartSystem.of(self.system, self._solve_near(centre, spread))
            return self.nearby[key]

    def _solve_near(self, centre: np.ndarray, spread: np.ndarray) -> Instance:
        generic, direction = self.generic.instance, np.cos(_GOLDEN_ANGLE * np.arange(len(centre)))
        for distance in _DISTANCES:
            target = centre + 1j * distance * spread * direction
            if self.pool and self.pool_only:
                roots = self.pool.roots(self.system, generic, target[None])[0]
            else:
                roots = track_on_host(
                    self.system, generic.roots, generic.target, target, SHORT_STEPS
                )
            if distinct(roots).all():
                return Instance(target, roots)
        return generic


def _nothing_found(_: None, selected: Array, *, shape: tuple[int, int]) -> RootSets:
    roots = jnp.full((len(selected), *shape), np.nan, complex)
    return RootSets(roots, jnp.broadcast_to(selected[:, None], roots.shape[:2]), selected)


def _start_paths(shared: tuple[Array, ...], targets: Array, to_track: Array) -> tuple[Line, Path]:
    start, roots, inverse_jacobians, degrees, first_step = shared

    def of_trial(target: Array, running: Array) -> tuple[Line, Path]:
        tangents = sum(inverse_jacobians[:, :, k] * v for k, v in enumerate(target - start))
        line = Line(to_pairs(start), to_pairs(target), reach_of(target, degrees))
        return line, Path.at_start(roots, tangents, first_step, running)

    return jax.vmap(of_trial)(targets, to_track)


def _add_ends(is_first_attempt: Array, known: Array, paths: Path, reach: Array) -> RootSets:
    """For one trial. The second attempt tracks only the doubtful paths, and later ones all."""
    ends = paths.end
    roots = union(known, ends)
    to_track = jnp.where(is_first_attempt, _doubtful(ends, reach), ~complete(roots))
    return RootSets(roots, to_track, to_track.any())


def _doubtful(ends: Complex[Array, "roots unknowns"], reach: Array) -> Bool[Array, " roots"]:
    """The paths that were lost, or may have jumped to another."""
    infinite = at_infinity(ends)
    failed = coincident(ends).any(axis=1) | jnp.isnan(ends).any(axis=1)
    # Two paths that end beyond reach cannot be told apart, and one may have jumped there.
    far = (ends.real**2 + ends.imag**2).sum(axis=1) > reach**2
    # Likewise, a path that ended at infinity may have taken the place of one that failed.
    return failed | (infinite & (failed.any() | (far.sum() > 1)))
