"""Sequences as a kernel takes them: the steps, which are compiled in, and their matrices.

States that a step does not connect form *blocks*, each with a small matrix of its own. A sideband
on 100 levels is so 100 matrices of 2 × 2.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hamid_jax import limits
from hamid_jax.dynamics.pulses.landmarks import Landmark, landmarks_of
from hamid_jax.dynamics.pulses.switches import Switched
from hamid_jax.dynamics.system import Entries, LinearSystem, Probe
from hamid_jax.dynamics.tables import ProbeTable, coefficient_table, monomials_in
from hamid_jax.errors import UnsupportedError
from hamid_jax.model.polynomial import CLOCK, Frozen, Function, Monomial, Polynomial, add_to
from hamid_jax.model.sequence import Repeat, Sequence, Step


class Leg(NamedTuple):
    """A step."""

    table: int  # the place of its blocks and matrices
    duration: Frozen
    waits: bool  # whether it moves the clock
    steady: tuple[Monomial, ...]  # the factors of its first matrices
    timed: tuple[Monomial, ...]  # and of the others, which change in time
    landmarks: tuple[Landmark, ...]
    reads_clock: bool


class Cycle(NamedTuple):
    """A repeat."""

    table: int
    passes: Frozen
    legs: "Legs"
    reads_clock: bool


Legs = tuple[Leg | Cycle, ...]


class Table(NamedTuple):
    states: Any  # (blocks, size), padded with a block's first
    places: Any  # (states,) of each in that array
    matrices: Any  # (monomials, blocks, size, size); None for a repeat


class Reading(NamedTuple):
    """Of the experiments that share a sequence. Initial states in unconnected blocks share a
    column."""

    initial: Any  # (states, columns)
    probes: ProbeTable  # on the flattened result


def block_labels(size: int, pairs: Iterable[tuple[int, int]]) -> np.ndarray:
    rows, columns = np.array(list(pairs), int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (size, size))
    return connected_components(graph, directed=False)[1]


class Planner:
    """Steps with the same terms share a table."""

    def __init__(self, system: LinearSystem, switched: Switched) -> None:
        self._system, self._switched = system, switched
        self._numbers: dict[tuple[frozenset[str], bool], int] = {}
        self._entries: dict[frozenset[str], Entries] = {}
        self.tables: list[Table] = []
        self.dtype = float if system.is_real else complex

    def legs(self, sequence: Sequence) -> Legs:
        return tuple(self._cycle(s) if isinstance(s, Repeat) else self._leg(s) for s in sequence)

    def _leg(self, step: Step) -> Leg:
        symbols, on = self._switched.model.symbols, frozenset(self._switched.names(step))
        monomials = monomials_in(self._generator(on).values())
        timed = tuple(m for m in monomials if symbols.is_timed([m]))
        steady = tuple(m for m in monomials if m not in timed)
        return Leg(
            self._table(on, steady + timed),
            step.duration.frozen(),
            step.waits,
            steady,
            timed,
            landmarks_of(symbols, timed),
            Function(CLOCK) in symbols.functions_in(timed),
        )

    def _cycle(self, repeat: Repeat) -> Cycle:
        legs = self.legs(repeat.steps)
        return Cycle(
            self._table(self._switches_in(repeat.steps), ()),
            repeat.count.frozen(),
            legs,
            any(leg.reads_clock for leg in legs),
        )

    def _switches_in(self, sequence: Sequence) -> frozenset[str]:
        names = self._switched.names
        each = (self._switches_in(s.steps) if isinstance(s, Repeat) else names(s) for s in sequence)
        return frozenset().union(*each)

    def _generator(self, on: frozenset[str]) -> Entries:
        """The terms of these switches, with those set to 1."""
        if on not in self._entries:
            chosen, found = {self._switched.symbols[name] for name in on}, Entries()
            for at, entry in self._system.generator.items():
                for monomial, value in entry.items():
                    if monomial[-1][0] in chosen:  # a switch is the last of all symbols
                        add_to(found, at, Polynomial({monomial[:-1]: value}))
            self._entries[on] = found
        return self._entries[on]

    def _pairs(self, on: frozenset[str]) -> list[tuple[int, int]]:
        """Switch by switch, since the terms of two could cancel in their sum."""
        return [at for name in on for at in self._generator(frozenset([name]))]

    def _table(self, on: frozenset[str], monomials: tuple[Monomial, ...]) -> int:
        if (key := (on, bool(monomials))) in self._numbers:
            return self._numbers[key]
        states, places = _packed(block_labels(self._system.size, self._pairs(on)))
        matrices, size = None, states.shape[1]
        if max(len(monomials), 1) * states.size * size > limits.JACOBIAN_ENTRIES:
            raise UnsupportedError(
                f"the model is too large: a step of its sequence connects {size} "
                f"{self._system.basis}; model fewer sites or levels"
            )
        if monomials:
            entries = self._generator(on)
            rows, columns = places[np.array(list(entries), int).reshape(-1, 2).T]
            matrices = np.zeros((len(monomials), *states.shape, size), self.dtype)
            table = coefficient_table(list(entries.values()), monomials)
            matrices[:, rows // size, rows % size, columns % size] = table.T
        self._numbers[key] = len(self.tables)
        self.tables.append(Table(states, places, matrices))
        return self._numbers[key]

    def reading(self, sequence: Sequence, probes: list[Probe]) -> Reading:
        system = self._system
        labels = block_labels(system.size, self._pairs(self._switches_in(sequence)))
        taken, slots = np.zeros(labels.max() + 1, int), {}
        for column in sorted({probe.column for probe in probes}):
            touched = np.isin(np.arange(len(taken)), labels[system.initial[:, column] != 0])
            slots[column] = np.where(touched, taken, -1)[labels]
            taken += touched
        initial = np.zeros((system.size, max(taken.max(), 1)), complex)
        for column, slot in slots.items():
            initial[slot >= 0, slot[slot >= 0]] = system.initial[slot >= 0, column]

        def flattened(probe: Probe) -> Probe:
            """A state that this sequence cannot reach is 0."""
            slot, width = slots[probe.column], initial.shape[1]
            weights: dict[tuple[int, ...], complex] = {}
            for at, weight in probe.weights.items():
                place = tuple(state * width + max(slot[state], 0) for state in at)
                weights[place] = weight * bool((slot[list(at)] >= 0).all())
            return Probe(0, weights)

        table = ProbeTable.of(replace(system, probes=tuple(map(flattened, probes))))
        return Reading(initial.real if system.is_real else initial, table)


def _packed(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Small blocks are joined, until all are about as large as the largest."""
    groups = sorted((np.flatnonzero(labels == k) for k in range(labels.max() + 1)), key=len)
    size, blocks = len(groups[-1]), list[list[int]]()
    for group in reversed(groups):
        block = next((each for each in blocks if len(each) + len(group) <= size), None)
        if block is None:
            blocks.append(block := [])
        block += group.tolist()
    places = np.empty(len(labels), np.int32)
    for k, block in enumerate(blocks):
        places[block] = k * size + np.arange(len(block))
    return np.array([b + b[:1] * (size - len(b)) for b in blocks], np.int32), places
