"""Pauli strings' means on the experiments that share one programme, by any method."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax import limits
from hamid_jax.device.tasks import Tasks, map_tasks
from hamid_jax.dynamics.clusters import expansion
from hamid_jax.dynamics.clusters.kernel import Cluster, Programme, Strings, evolve_cluster
from hamid_jax.dynamics.clusters.layout import Kind, Part, Slots, kinds_of
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.clusters.schedule import Scan, Steps, Waiting, padded
from hamid_jax.dynamics.clusters.sequenced import Sequenced
from hamid_jax.dynamics.clusters.sparse import Polynomials
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.measurements import Preparation
from hamid_jax.dynamics.pauli import Pauli
from hamid_jax.model.reader import Experiment
from hamid_jax.model.states import EQUATOR, MIXED

_CACHED_NUMBERS = 2**16  # of a row's state, past which it takes fewer variants
_ROW_NUMBERS = 2**20  # past which it takes fewer states, although these share its d
_TABLE_NUMBERS = 2**24  # of a row's d, past which its variants are
_MOST_VARIANTS, _LANES = 32, 8  # whole vectors of variants leave no slow remainder
_TERMS_A_TURN, _TERMS_A_STEP = 1.2, 7  # of Chebyshev's series
_PRODUCTS_TO_INVERT = 1.0  # a matrix, for each cube of its size
STATE_COPIES = 6  # of the state that the kernel holds
_KETS = {"0": (1, 0), "1": (0, 1), MIXED: (0, 0)} | {
    word: (0.5**0.5, phase * 0.5**0.5) for word, phase in EQUATOR.items()
}


class _Task(NamedTuple):
    part: Part
    states: np.ndarray
    parameters: np.ndarray  # one for each variant but the first, which is the point itself


class Simulation:
    def __init__(
        self,
        dynamics: Dynamics,
        experiment: Experiment,
        preparations: list[Preparation],
        probes: list[Pauli],
    ) -> None:
        model = dynamics.model
        self.probes, self.states, self._size = probes, len(preparations), model.qubits
        self.is_ket = not model.jumps and not any(p.error or MIXED in p.words for p in preparations)
        self.schedule = (
            Waiting(model, experiment, self.is_ket)
            if experiment.sequence is None
            else Sequenced(model, dynamics.switched, experiment.sequence, self.is_ket)
        )
        self.kets = np.array([[_KETS[word] for word in p.words] for p in preparations], complex)
        self._errors = Polynomials([p.error for p in preparations], model.symbols)
        self._kinds: dict[int | None, list[Kind] | None] = {}

    @cached_property
    def _neighbours(self) -> list[int]:
        rows = np.unique(self.schedule.terms.sites, axis=0).tolist()
        supports = [sum(1 << site for site in set(row)) for row in rows]
        return expansion.neighbours_of(supports, self._size)

    def largest_ball(self, diameter: int) -> int:
        return max(ball.bit_count() for ball in expansion.balls(self._neighbours, diameter))

    def kinds(self, diameter: int | None) -> list[Kind] | None:
        """None if a cluster is too large. With no diameter, there is one: the whole device."""
        if diameter not in self._kinds:
            self._kinds[diameter] = self._laid_out(diameter)
        return self._kinds[diameter]

    def _laid_out(self, diameter: int | None) -> list[Kind] | None:
        schedule, supports = self.schedule, [probe.x | probe.z for probe in self.probes]
        most = limits.CLUSTER_BITS // schedule.terms.bits_a_site
        if (self._size if diameter is None else self.largest_ball(diameter)) > most:
            return None
        clusters = dict.fromkeys(supports, {(1 << self._size) - 1: 1})  # noqa: RUF024
        if diameter is not None:
            clusters = expansion.counting_numbers(supports, self._neighbours, diameter)
        if max(each.bit_count() for own in clusters.values() for each in own) > most:
            return None
        everywhere = np.union1d(schedule.everywhere, self._errors.uses.indices)
        kinds = kinds_of(
            schedule.terms, schedule.uses, everywhere, self.probes, clusters, self._size
        )
        fits = all(kind.masks * kind.amplitudes <= limits.CLUSTER_TABLE for kind in kinds)
        return kinds if fits else None

    def work(self, steps: Steps, samples: int, method: Method, derivatives: bool) -> float:
        """In products of a number of the state with one of d. ∞ if a cluster is too large."""
        if (kinds := self.kinds(method.diameter)) is None:
            return math.inf
        count, total = steps.count_until(samples), 0.0
        spans = np.bincount(
            steps.generator[:count], np.abs(steps.durations[:count]), steps.coefficients.shape[1]
        )
        turns, cap = (
            np.abs(steps.coefficients) @ spans,
            self._cap(steps, method) * (spans.sum() or 1.0),
        )
        for kind in kinds:
            part = kind.parts[len(kind.parts) // 2]
            own = np.append(turns[part.terms], 0.0)
            diagonal, flips = (
                (own[s.terms] * abs(s.factors)).sum() for s in (part.diagonal, part.flips)
            )
            terms = _TERMS_A_TURN * (min(diagonal, cap) + flips) + _TERMS_A_STEP * count
            variants = np.mean([1 + derivatives * len(each.parameters) for each in kind.parts])
            total += len(kind.parts) * kind.amplitudes * kind.masks * terms * variants
        total *= self.states
        if derivatives:  # the normal equations of the parameters that one cluster couples
            total += (
                _PRODUCTS_TO_INVERT * max(len(p.parameters) for k in kinds for p in k.parts) ** 3
            )
        return float(np.nan_to_num(total, nan=math.inf))

    def means(self, theta: np.ndarray, scan: Scan, method: Method) -> np.ndarray:
        """(samples, states, probes)."""
        found = np.zeros((scan.samples, self.states, len(self.probes)))
        for (part, states, _), block in self._run(theta, None, scan, method):
            own = block[:, : len(part.probes), : len(states), 0].swapaxes(1, 2)
            found[:, states[:, None], part.probes] += part.counts * own
        return found

    def changes(
        self, theta: np.ndarray, steps: np.ndarray, scan: Scan, method: Method
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """The means, and their changes for each parameter's step, with a row for each mean."""
        parts = [part for kind in self.kinds(method.diameter) or () for part in kind.parts]
        keys = [(part.probes[:, None] * len(theta) + part.parameters).ravel() for part in parts]
        pairs = np.unique(np.concatenate(keys))  # of a probe and a parameter that moves it
        means = np.zeros((scan.samples, self.states, len(self.probes)))
        found = np.zeros((len(pairs), self.states, scan.samples))
        for (part, states, parameters), block in self._run(theta, steps, scan, method):
            own = block[:, : len(part.probes), : len(states)] * part.counts[:, None, None]
            if parameters[:1].tolist() == part.parameters[:1].tolist():
                means[:, states[:, None], part.probes] += own[..., 0].swapaxes(1, 2)
            at = np.searchsorted(pairs, part.probes[:, None] * len(theta) + parameters)
            moved = own[..., 1 : 1 + len(parameters)] - own[..., :1]
            found[at, states[0] : states[-1] + 1] += moved.transpose(1, 3, 2, 0)
        lengths = np.bincount(pairs // len(theta), minlength=len(self.probes))
        copies = scan.samples * self.states
        starts = np.append(0, np.cumsum(np.tile(lengths, copies)))
        columns = np.tile((pairs % len(theta)).astype(np.int32), copies)
        return means, sparse.csr_array((found.T.ravel(), columns, starts), (means.size, len(theta)))

    def whole_states(
        self, theta: np.ndarray, scan: Scan, method: Method
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each state's number, and its complex entries as (samples, entries)."""
        for task, block in self._run(theta, None, scan, method, whole=True):
            for k, state in enumerate(task.states.tolist()):
                yield state, block[:, ::2, k, 0] + 1j * block[:, 1::2, k, 0]

    def _variants(self, kind: Kind, derivatives: bool) -> int:
        """Of one row: as few rows as may be, all about as wide."""
        if not derivatives:
            return 1
        count = max(1, *(len(part.parameters) for part in kind.parts))
        cached = _CACHED_NUMBERS // (kind.amplitudes * self.states * _LANES) * _LANES
        room = _TABLE_NUMBERS // (kind.masks * kind.amplitudes)
        most = max(min(_MOST_VARIANTS, max(cached, _LANES), room) - 1, 1)
        variants = 1 + -(-count // -(-count // most))
        return variants if variants < _LANES else -(-variants // _LANES) * _LANES

    def _cap(self, steps: Steps, method: Method) -> float:
        """In the unit of `Method.cap`: the most that one flip can change the energy."""
        if math.isinf(method.cap):
            return math.inf
        terms = self.schedule.terms
        sizes = np.abs(steps.coefficients).max(axis=1) * ~terms.flips.any(axis=1)
        by_site = np.bincount(terms.sites.ravel(), (sizes[:, None] * (terms.signs & 1)).ravel(), 1)
        return float(method.cap * 2 * by_site.max())

    def _run(
        self,
        theta: np.ndarray,
        moves: np.ndarray | None,
        scan: Scan,
        method: Method,
        whole: bool = False,
    ) -> Iterator[tuple[_Task, np.ndarray]]:
        """Each task's (samples, probes, states, variants)."""
        steps = self.schedule.steps(theta, scan)
        rows = _Rows(self, theta, moves, scan, steps)
        samples = len(scan.times) if whole else padded(len(scan.times))
        sample = np.where(steps.sample < 0, samples, steps.sample)
        generator, sample, resumes, keeps = (
            np.resize(each, padded(len(each)))
            for each in (steps.generator, sample, steps.resumes, steps.keeps)
        )
        count, cap = steps.count_until(scan.samples), self._cap(steps, method)
        # A series' error adds up over the turns of the fastest term, and so does its slope's.
        turns = np.abs(steps.coefficients).max(initial=0.0) * np.abs(steps.durations[:count]).sum()
        tolerance = max(method.tolerance / max(turns, 1.0) ** 2, Method().tolerance)
        programme = Programme(count, generator, sample, resumes, keeps, tolerance, cap)
        groups = []
        for kind in self.kinds(method.diameter) or ():
            variants = self._variants(kind, moves is not None)
            parts = -(-self.states * kind.amplitudes * variants // _ROW_NUMBERS)
            if (
                len(kind.parts) == 1
                and self.states * kind.amplitudes >= _CACHED_NUMBERS
                and variants == 1
            ):
                parts = max(parts, 2)  # so that a second core has work
            states = np.array_split(np.arange(self.states), min(parts, self.states))
            tasks = [
                _Task(part, own, part.parameters[first : first + variants - 1])
                for part in kind.parts
                for own in states
                for first in (
                    range(0, max(len(part.parameters), 1), variants - 1) if variants > 1 else [0]
                )
            ]
            read = samples * (kind.amplitudes if whole else len(kind.parts[0].masks))
            numbers = (kind.masks + STATE_COPIES * len(states[0])) * kind.amplitudes + read * len(
                states[0]
            )
            row_of = partial(rows.row, kind.sites, len(states[0]), variants)
            groups.append(Tasks(tasks, row_of, 8 * numbers * variants))
        static = {"samples": samples, "branches": bool(steps.resumes.any()), "whole": whole}
        return map_tasks(evolve_cluster, programme, groups, scan.samples, **static)


class _Rows:
    """Makes each task's arrays. Its variants are the point, and then one step each from it."""

    def __init__(
        self,
        simulation: Simulation,
        theta: np.ndarray,
        moves: np.ndarray | None,
        scan: Scan,
        steps: Steps,
    ) -> None:
        self._steps, self._count = steps, len(theta)
        self._kets, self._is_ket = simulation.kets, simulation.is_ket
        self._errors = simulation._errors.values(theta, scan.settings, np.zeros(1))
        if moves is not None:
            self._by_term, self._by_step = simulation.schedule.changes(theta, moves, scan)
            self._by_state = simulation._errors.changes(theta, moves, scan.settings, np.zeros(1))

    def row(self, sites: int, states: int, variants: int, task: _Task) -> Cluster:
        part, parameters, moved = task.part, task.parameters, slice(1, 1 + len(task.parameters))
        generators = self._steps.coefficients.shape[1]
        # One more term, of 0, serves a cluster that has none.
        coefficients = np.zeros((len(part.terms) + 1, generators, variants))
        coefficients[:-1] = self._steps.coefficients[part.terms, :, None]
        durations = np.zeros((padded(len(self._steps.durations)), variants))
        durations[: len(self._steps.durations)] = self._steps.durations[:, None]
        errors = self._errors.repeat(variants, axis=1)
        if len(parameters):
            columns = (self._count * np.arange(generators)[:, None] + parameters).ravel()
            changes = self._by_term[part.terms][:, columns].toarray()
            coefficients[:-1, :, moved] += changes.reshape(-1, generators, len(parameters))
            if self._by_step.nnz:
                durations[: self._by_step.shape[0], moved] += self._by_step[:, parameters].toarray()
            if self._by_state.nnz:
                errors[:, moved] += self._by_state[:, parameters].toarray()

        def strings(slots: Slots) -> Strings:
            own = coefficients[slots.terms] * slots.factors[:, :, None, None]
            return Strings(slots.masks, slots.signs, own.transpose(2, 0, 1, 3))

        own = np.resize(task.states, states)
        kets = self._kets[own][:, np.resize(part.sites, sites)].swapaxes(0, 1)
        prepared = prepared_sites(kets, errors[own], self._is_ket)
        return Cluster(strings(part.diagonal), strings(part.flips), prepared, part.masks, durations)


def prepared_sites(kets: Any, errors: Any, is_ket: bool, xp: Any = np) -> Any:
    """(sites, states, variants, entries). A density matrix has its row's bit lowest."""
    if is_ket:
        return kets[:, :, None].repeat(errors.shape[1], axis=2)
    pure = (kets[..., None, :] * kets.conj()[..., None]).reshape(*kets.shape[:2], 1, -1)
    mixed = np.eye(2).ravel() / 2
    polarised = pure - mixed * (xp.abs(kets) ** 2).sum(axis=2)[:, :, None, None]
    return mixed + polarised * (1 - 2 * errors[:, :, None])
