"""Rotating frames. With the frame's Hamiltonian F, states are prepared, driven and measured as

    ψ_F = exp(iFt) ψ,    which evolves under    exp(iFt) H exp(−iFt) − F + drive.

F is a sum of diagonal terms on single sites, so it multiplies each transition |a⟩⟨b| by
exp(iωt), with ω = F_a − F_b. Following those phases step by step would cost in proportion to ω.
So each stretch of an experiment is computed in a frame F + δ in which all its terms stand still,
and is turned back into F afterwards. Only where no such frame exists do the phases stay.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.model.expression import Parser
from hamid_jax.model.operators import Operator, String, basis_matrix, components_of
from hamid_jax.model.polynomial import Polynomial, add_to
from hamid_jax.model.reader import Experiment
from hamid_jax.model.sequence import Repeat, Sequence, Step, walk

Energies = dict[tuple[int, int], Polynomial]  # by site and level; any other is 0
Transition = tuple[tuple[int, int, int], ...]  # |row⟩⟨column| on some sites: (site, row, column)
Jumps = tuple[tuple[Polynomial, Operator], ...]

_ROUNDING = 1e-10  # of the frame's frequencies


class Framed(NamedTuple):
    hamiltonian: Operator
    jumps: Jumps
    experiments: tuple[Experiment, ...]


class _NoStillFrame(Exception):
    pass


def energies_of(frame: Operator, levels: tuple[int, ...]) -> Energies:
    found: Energies = {}
    for string, coefficient in frame.items():
        if len(string) > 1 or any(_levels_of(k) for _, k in string):
            raise InputError(
                "frame: its terms must be diagonal, and each on one site, such as N1 or Z2"
            )
        for site, k in string:
            for level, value in enumerate(np.diag(basis_matrix(levels[site], k)).real):
                add_to(found, (site, level), coefficient, float(value))
    return found


def by_frequency(operator: Operator, energies: Energies) -> list[tuple[Polynomial, Operator]]:
    """The parts that the frame multiplies by exp(iωt), each with its ω."""
    parts: dict[tuple, Operator] = {}
    for (transition, diagonal), coefficient in _transitions(operator).items():
        part = parts.setdefault(_frequency(transition, energies).frozen(), {})
        for choice in itertools.product(*map(_as_x_and_y, transition)):
            string = tuple(sorted([*diagonal, *(factor for factor, _ in choice)]))
            add_to(part, string, coefficient, math.prod(weight for _, weight in choice))
    return [(Polynomial(dict(frequency)), part) for frequency, part in parts.items()]


def _levels_of(k: int) -> tuple[int, int, bool] | None:
    """The two levels that a basis matrix joins, and whether as Y does. None for a diagonal one."""
    upper = math.isqrt(k)
    lower, is_y = divmod(k - upper**2, 2)
    return None if lower == upper else (lower, upper, bool(is_y))


def _transitions(operator: Operator) -> dict[tuple[Transition, String], Polynomial]:
    """By their off-diagonal and their diagonal factors. In XX + YY, two of the four cancel."""
    found: dict[tuple[Transition, String], Polynomial] = {}
    for string, coefficient in operator.items():
        diagonal, options = tuple(f for f in string if not _levels_of(f[1])), []
        for site, k in string:
            if joined := _levels_of(k):
                lower, upper, is_y = joined
                down, up = (-1j, 1j) if is_y else (1, 1)
                options.append([((site, lower, upper), down), ((site, upper, lower), up)])
        for choice in itertools.product(*options):
            transition = tuple(unit for unit, _ in choice)
            add_to(found, (transition, diagonal), coefficient, math.prod(w for _, w in choice))
    return found


def _as_x_and_y(unit: tuple[int, int, int]) -> list[tuple[tuple[int, int], complex]]:
    site, row, column = unit
    x = max(row, column) ** 2 + 2 * min(row, column)
    return [((site, x), 0.5), ((site, x + 1), 0.5j if row < column else -0.5j)]


def _frequency(transition: Transition, energies: Energies) -> Polynomial:
    total = Polynomial()
    for site, row, column in transition:
        total.add(energies.get((site, row), Polynomial()))
        total.add(energies.get((site, column), Polynomial()), -1.0)
    return total


def _minus(first: Operator, second: Operator) -> Operator:
    found = {string: Polynomial(coefficient) for string, coefficient in first.items()}
    for string, coefficient in second.items():
        add_to(found, string, coefficient, -1.0)
    return found


class Frame:
    def __init__(
        self, frame: Operator, levels: tuple[int, ...], parser: Parser, laboratory: Framed
    ) -> None:
        self._energies, self._levels, self._parser = energies_of(frame, levels), levels, parser
        self._frame, self._laboratory = frame, laboratory
        self._detuned = _minus(laboratory.hamiltonian, frame)

    def applied(self) -> Framed:
        """An equivalent model with no frame."""
        (hamiltonian, jumps, experiments), shift = self._laboratory, self._still([], True)
        as_sequences = any(
            each.sequence is not None or self._turns_a_basis(each, shift) for each in experiments
        )
        if not as_sequences:
            turned = tuple(self._with_turned_observables(each, shift) for each in experiments)
            return Framed(_minus(self._detuned, self._operator(shift)), jumps, turned)
        experiments = tuple(map(self._with_a_sequence, experiments))
        try:
            pieces = (replace(e, sequence=self._in_pieces(e.sequence or ())) for e in experiments)
            return Framed(self._detuned, jumps, tuple(pieces))
        except _NoStillFrame:
            clock = self._parser.clock()
            hamiltonian = _minus(self._turned(hamiltonian, self._energies, clock), self._frame)
            jumps = tuple((rate, self._turned_jump(own, clock)) for rate, own in jumps)
            return Framed(hamiltonian, jumps, experiments)

    def _still(self, drives: Iterable[Operator], waits: bool) -> Energies:
        """The least δ for which the drives, and in a wait H and the jumps, stand still in F + δ."""
        hamiltonian, jumps, _ = self._laboratory
        of_laboratory: set[Transition] = set()
        if waits:
            of_laboratory = {transition for transition, _ in _transitions(hamiltonian)}
            for _, operator in jumps:  # one phase for all its terms does no harm
                own = [transition for transition, _ in _transitions(operator)]
                of_laboratory |= {(*t, *((s, b, a) for s, a, b in own[0])) for t in own[1:]}
        wanted = [(t, _frequency(t, self._energies) * -1.0) for t in sorted(of_laboratory)]
        if not any(frequency for _, frequency in wanted):
            return {}
        wanted += [(t, Polynomial()) for drive in drives for t, _ in _transitions(drive)]
        places = sorted({(s, k) for t, _ in wanted for s, *pair in t for k in pair if k})
        monomials = sorted({monomial for _, frequency in wanted for monomial in frequency})
        matrix = np.zeros((len(wanted), len(places)))
        column_of = {place: k for k, place in enumerate(places)}
        for row, (transition, _) in enumerate(wanted):
            for site, *pair in transition:
                for level, sign in zip(pair, (1, -1), strict=True):
                    if level:  # the lowest level's energy is the zero
                        matrix[row, column_of[site, level]] += sign
        targets = np.array([[each.get(m, 0.0).real for m in monomials] for _, each in wanted])
        shifts, rounding = np.linalg.lstsq(matrix, targets)[0], _ROUNDING * abs(targets).max(axis=0)
        if (np.abs(matrix @ shifts - targets) > rounding).any():
            raise _NoStillFrame
        shifts[np.abs(shifts) < rounding] = 0
        found = (
            Polynomial({m: x for m, x in zip(monomials, row, strict=True) if x})
            for row in shifts.tolist()
        )
        return {place: shift for place, shift in zip(places, found, strict=True) if shift}

    def _operator(self, energies: Energies) -> Operator:
        found: Operator = {}
        for (site, level), energy in energies.items():
            for k, weight in components_of(np.diag(np.eye(self._levels[site])[level])):
                if k:
                    add_to(found, ((site, k),), energy, weight.real)
        return found

    def _turned(self, operator: Operator, energies: Energies, time: Polynomial) -> Operator:
        found: Operator = {}
        for frequency, part in by_frequency(operator, energies):
            factor = self._parser.phase_factor(frequency * time)
            for string, coefficient in part.items():
                add_to(found, string, coefficient * factor)
        return found

    def _turned_jump(self, operator: Operator, clock: Polynomial) -> Operator:
        is_still = len(by_frequency(operator, self._energies)) == 1
        return operator if is_still else self._turned(operator, self._energies, clock)

    def _duration(self, experiment: Experiment) -> Polynomial:
        return Polynomial.symbol(self._parser.symbols.time) + experiment.delay

    def _turns_a_basis(self, experiment: Experiment, shift: Energies) -> bool:
        """Bitstrings are drawn from the state itself, which must then be turned."""
        return any(basis[site] != "Z" for basis in experiment.bases for site, _ in shift)

    def _with_turned_observables(self, experiment: Experiment, shift: Energies) -> Experiment:
        if not shift:
            return experiment
        time = self._duration(experiment)
        measure = {name: self._turned(own, shift, time) for name, own in experiment.measure.items()}
        return replace(experiment, measure=measure, ideal=experiment.ideal or experiment.measure)

    def _with_a_sequence(self, experiment: Experiment) -> Experiment:
        if experiment.sequence is not None:
            return experiment
        return replace(experiment, sequence=(Step("frame", self._duration(experiment), {}),))

    def _in_pieces(self, steps: Sequence) -> Sequence:
        """At the time T, the state in the frame F + δ is exp(iδT) times that in F."""
        found: list[Step | Repeat] = []
        clock, present = Polynomial(), Operator()

        def change_to(shift: Operator) -> None:
            if clock and (difference := _minus(present, shift)):
                found.append(Step("frame", clock, difference, waits=False))

        for step in steps:
            inner = [(each, count) for each, count in walk((step,)) if isinstance(each, Step)]
            waits = [each.duration * count for each, count in inner if each.waits]
            shift = self._operator(self._still([each.drive for each, _ in inner], bool(waits)))
            change_to(shift)
            found.append(_shifted(step, shift))
            clock, present = sum(waits, clock), shift
        change_to({})
        return tuple(found)


def _shifted(step: Step | Repeat, shift: Operator) -> Step | Repeat:
    if isinstance(step, Repeat):
        return replace(step, steps=tuple(_shifted(each, shift) for each in step.steps))
    return replace(step, drive=_minus(step.drive, shift)) if step.waits else step
