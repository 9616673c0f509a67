"""The system on matrix units |a⟩⟨b|, that is, on the entries of the density matrix:

    ρ̇ = G ρ + ρ G† + Σ rate × c ρ c†,    y = Σ O_ba ρ_ab.

Only the entries between reachable kets that lead to an observable are kept. For ⟨X₁⟩ on a lossy
chain with one excitation, those are the n coherences |k⟩⟨0|.
"""

from collections import defaultdict

import numpy as np

from hamid_jax.dynamics.kets import KetSpace
from hamid_jax.dynamics.measurements import Measurements, Observable, Preparation, assemble
from hamid_jax.dynamics.system import Entries, LinearSystem, TooLarge, Weights, reachable
from hamid_jax.model.polynomial import Polynomial, add_to

BASIS = "matrix units"

Unit = tuple[int, int]
Rates = dict[Unit, dict[Unit, Polynomial]]  # each entry's rate of change
# A state of the system is factor × ρ_unit, or the real part of that; ρ_unit is Σ factor × state.
Parts = list[tuple[int, complex]]

_ROUNDING = 1e-14  # of an entry of ρ


def unit_system(space: KetSpace, measurements: Measurements, most: int) -> LinearSystem:
    """Raises TooLarge past `most` entries."""
    matrices = {observable: space.observable(observable) for observable in measurements.observables}
    rates = _rates(space, [(a, b) for _, matrix in matrices.values() for b, a in matrix], most)
    half = _independent_half(rates)
    if half is None:  # real numbers: Re ρ_ab for a ≥ b, and Im ρ_ab = Re(−i ρ_ab) for a > b
        states = [(u, factor) for u in rates for factor in (1, -1j)[: np.sign(u[0] - u[1]) + 1]]
    else:
        states = [(unit, 1) for unit in half]
    parts: dict[Unit, Parts] = defaultdict(list)
    for state, ((a, b), factor) in enumerate(states):
        parts[a, b].append((state, 1 / factor))
        if half is None and a != b:
            parts[b, a].append((state, factor))

    generator: Entries = {}
    for row, (unit, factor) in enumerate(states):
        for other, entry in rates[unit].items():
            for column, share in parts[other]:
                term = entry * (factor * share)
                add_to(generator, (row, column), term.real if half is None else term)
    rows, columns = np.array([unit for unit, _ in states], int).reshape(-1, 2).T
    factors = np.array([factor for _, factor in states])

    def states_of(preparation: Preparation) -> list[tuple[Polynomial, np.ndarray]]:
        found = []
        for weight, kets in space.mixture(preparation):
            vector = factors * (kets[rows] * kets[columns].conj()).sum(axis=1)
            vector = vector.real if half is None else vector
            found.append((weight, np.where(np.abs(vector) > _ROUNDING, vector, 0)))
        return found

    def probe_of(observable: Observable) -> tuple[float, Weights]:
        constant, matrix = matrices[observable]
        weights: Weights = defaultdict(float)
        for (b, a), value in matrix.items():
            for state, share in parts[a, b]:
                # The half that is left out adds the complex conjugate.
                weights[state,] += (value * share).real if half is None else 2 * value
        return constant, {at: weight for at, weight in weights.items() if weight}

    return assemble(BASIS, generator, measurements, states_of, probe_of)


def _rates(space: KetSpace, observed: list[Unit], most: int) -> Rates:
    """Of the observed entries, and of all that those depend on."""
    no_jump: dict[int, list[tuple[int, Polynomial]]] = defaultdict(list)
    for (a, source), entry in space.no_jump.items():
        no_jump[a].append((source, entry))
    jumps_into: dict[int, dict[int, list[tuple[int, Polynomial]]]] = defaultdict(dict)
    for number, (_, matrix) in enumerate(space.jumps):
        for (a, source), entry in matrix.items():
            jumps_into[a].setdefault(number, []).append((source, entry))

    found = dict.fromkeys(observed)
    queue, rates = list(found), {}
    for a, b in queue:
        if len(queue) > most:
            raise TooLarge
        rate: dict[Unit, Polynomial] = {}
        for source, entry in no_jump[a]:
            add_to(rate, (source, b), entry)
        for source, entry in no_jump[b]:
            add_to(rate, (a, source), entry.conjugate())
        for number in sorted(jumps_into[a].keys() & jumps_into[b].keys()):
            for c, left in jumps_into[a][number]:
                for d, right in jumps_into[b][number]:
                    add_to(rate, (c, d), space.jumps[number][0] * left * right.conjugate())
        rates[a, b] = rate
        queue += [unit for unit in rate if unit not in found]
        found.update(dict.fromkeys(rate))
    return rates


def _independent_half(rates: Rates) -> list[Unit] | None:
    """As ρ_ba = ρ_ab*, half the entries do as complex states, unless they couple to the others."""
    units = list(rates)
    at = {unit: k for k, unit in enumerate(units)}
    edges = [(at[unit], at[other]) for unit, rate in rates.items() for other in rate]
    edges += [(second, first) for first, second in edges]
    kept: set[int] = set()
    mirrored: set[int] = set()
    for k in range(len(units)):
        if k not in kept and k not in mirrored:
            component = reachable([k], edges)
            kept |= component
            mirrored |= {at[units[member][::-1]] for member in component}
            if k in mirrored:
                return None
    return [units[k] for k in sorted(kept)]
