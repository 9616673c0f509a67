"""A model as a linear system, whichever basis it is written in (the paper's Eq. 4–6):

    ẋ = A(θ) x,    y_channel(t) = Σ_probe readout[channel, probe](θ, t) × probe(x(t + delay)).

A probe is a fixed observable on one fixed initial state. It is linear in x, Re Σ wᵢ xᵢ, where x
holds a density matrix, and quadratic, Re Σ wᵢⱼ xᵢ* xⱼ, where x holds a ket's amplitudes. All
that is unknown of the preparation and the detector is in `readout`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hamid_jax.model.polynomial import Polynomial, add_to

Entries = dict[tuple[int, int], Polynomial]
Weights = dict[tuple[int, ...], complex]  # by one state for a linear probe, by two for a quadratic

CONSTANT = -1  # in place of a probe's number: the probe whose value is always 1


class TooLarge(Exception):
    """A basis has more states than the caller allows."""


class Probe(NamedTuple):
    column: int  # of the system's `initial`
    weights: Weights


@dataclass(frozen=True, eq=False)
class LinearSystem:
    basis: str  # what the states are, for users to read
    generator: Entries  # A
    initial: np.ndarray  # (states, columns)
    delays: tuple[Polynomial, ...]  # one for each column
    probes: tuple[Probe, ...]
    readout: Entries
    sequences: tuple[int, ...]  # for each column, the first experiment with its sequence

    @property
    def size(self) -> int:
        return len(self.initial)

    @property
    def quadratic(self) -> bool:
        return any(len(states) == 2 for probe in self.probes for states in probe.weights)

    @property
    def is_real(self) -> bool:
        numbers = [value for entry in self.generator.values() for value in entry.values()]
        numbers += [value for probe in self.probes for value in probe.weights.values()]
        return not np.imag(numbers).any() and not self.initial.imag.any()


def reachable(sources: Iterable[int], edges: Iterable[tuple[int, int]]) -> set[int]:
    """The nodes at which some path from `sources` ends. An edge runs from its first node."""
    following: dict[int, list[int]] = {}
    for first, second in edges:
        following.setdefault(first, []).append(second)
    found = set(sources)
    queue = list(found)
    for node in queue:
        fresh = [other for other in following.get(node, ()) if other not in found]
        found.update(fresh)
        queue += fresh
    return found


def excited_states(system: LinearSystem, column: int) -> set[int]:
    sources = np.flatnonzero(system.initial[:, column]).tolist()
    return reachable(sources, ((j, i) for i, j in system.generator))


def pruned(system: LinearSystem) -> LinearSystem:
    """Without the states that nothing excites or that no probe sees, and without idle probes."""
    excited = {column: excited_states(system, column) for column, _ in system.probes}
    probes: dict[int, Probe] = {}
    for number in sorted({number for _, number in system.readout} - {CONSTANT}):
        column, weights = system.probes[number]
        if live := {at: w for at, w in weights.items() if excited[column].issuperset(at)}:
            probes[number] = Probe(column, live)
    columns = sorted({probe.column for probe in probes.values()})
    read = {state for probe in probes.values() for at in probe.weights for state in at}
    ever_excited = set().union(*(excited[column] for column in columns))
    kept = sorted(reachable(read, system.generator) & ever_excited)
    state_at = {old: new for new, old in enumerate(kept)}
    probe_at = {old: new for new, old in enumerate(probes)} | {CONSTANT: CONSTANT}
    return LinearSystem(
        system.basis,
        {
            (state_at[i], state_at[j]): entry
            for (i, j), entry in system.generator.items()
            if i in state_at and j in state_at
        },
        system.initial[kept][:, columns],
        tuple(system.delays[column] for column in columns),
        tuple(
            Probe(
                columns.index(column), {tuple(state_at[s] for s in at): w for at, w in ws.items()}
            )
            for column, ws in probes.values()
        ),
        {(c, probe_at[p]): entry for (c, p), entry in system.readout.items() if p in probe_at},
        tuple(system.sequences[column] for column in columns),
    )


def real_form(system: LinearSystem) -> LinearSystem:
    """The same system on real numbers: state k has its real part at 2k, its imaginary next."""
    if system.is_real:
        return replace(system, initial=system.initial.real)
    generator: Entries = {}
    for (i, j), entry in system.generator.items():
        for (row, column), factor in _REAL_BLOCK.items():
            add_to(generator, (2 * i + row, 2 * j + column), (entry * factor).real)
    initial = np.stack([system.initial.real, system.initial.imag], axis=1)
    probes = tuple(Probe(column, _real_weights(weights)) for column, weights in system.probes)
    doubled = initial.reshape(2 * system.size, -1)
    return pruned(replace(system, generator=generator, initial=doubled, probes=probes))


# Multiplying by a is the block [[Re a, −Im a], [Im a, Re a]], whose entries are Re(a × these).
_REAL_BLOCK = {(0, 0): 1, (0, 1): 1j, (1, 0): -1j, (1, 1): 1}


def _real_weights(weights: Weights) -> Weights:
    real: Weights = {}
    for at, weight in weights.items():
        for (row, column), factor in _REAL_BLOCK.items():
            if len(at) == 2:
                real[2 * at[0] + row, 2 * at[1] + column] = (weight * factor).real
            elif row == 0:
                real[(2 * at[0] + column,)] = (weight * factor).real
    return {at: weight for at, weight in real.items() if weight}


def with_constant_state(system: LinearSystem) -> LinearSystem:
    """The constant probe as a state of its own, which makes offsets a pole at 0."""
    size, columns = system.initial.shape
    initial = np.zeros((size + 1, columns + 1), system.initial.dtype)
    initial[:size, :columns], initial[size, columns] = system.initial, 1
    probe = Probe(columns, {(size,) * (1 + system.quadratic): 1.0})
    readout = {
        (channel, len(system.probes) if number == CONSTANT else number): entry
        for (channel, number), entry in system.readout.items()
    }
    delays, probes = (*system.delays, Polynomial()), (*system.probes, probe)
    sequences = (*system.sequences, 0)
    return LinearSystem(system.basis, system.generator, initial, delays, probes, readout, sequences)
