"""Groups of parameters whose signs can change together without changing any trace.

Most such symmetries are gauges: with S diagonal and ±1, A(θ′) = S A(θ) S, S x₀ = x₀ and C(θ′) S =
C(θ). That covers a coupling's sign, and H → −H* too, which changes the sign of imaginary parts.
Each term of each entry gives one linear equation modulo 2, so all gauges are found at any size.
Where few parameters are left, every other change of their signs is tried modulo a prime.

With no matrix the gauges are written on the qubits: a Pauli string P, alone or with complex
conjugation, takes each string to ± itself. It hides a change of signs if it maps H(θ) to H(θ′),
and keeps an experiment's state, its observables and the jumps.

A change of signs is held as the bits of an integer, one for each parameter.
"""

import itertools
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.modular import PRIME, ModularPoints, generic_point, markov_parameters
from hamid_jax.dynamics.system import (
    CONSTANT,
    LinearSystem,
    excited_states,
    reachable,
    real_form,
)
from hamid_jax.model.operators import String, is_real
from hamid_jax.model.polynomial import DRAWS, SWITCH, Monomial, Polynomial, Symbols
from hamid_jax.model.states import MIXED

_ALL_SIGNS_UP_TO = 10  # parameters, and so a thousand changes
_ANTICOMMUTING = {1: 0b10, 2: 0b11, 3: 0b01}  # with X, Y and Z: a gauge's Z, both, and its X
_AXES = {"x": 1, "y": 2, "0": 3, "1": 3}  # of a site's state, by its first letter
_EARLY_TERMS = 16  # unequal sequences nearly always differ within these


@lru_cache(maxsize=8)
def sign_symmetries(dynamics: Dynamics) -> list[np.ndarray]:
    """Masks of parameters that generate all the changes found, each as small as is easy."""
    system, model, count = dynamics.matrices, dynamics.model, len(dynamics.names)
    if system is None:
        changes = _solutions(_pauli_equations(dynamics), count + len(model.symbols.draws))
        return [_mask(each, count) for each in _echelon(c % (1 << count) for c in changes)]
    used = np.flatnonzero(dynamics.moving | dynamics.used_in(system.readout.values())).tolist()
    unused = [1 << k for k in range(count) if k not in used]
    linear = dynamics.linear
    durations = [step.duration for step in model.steps if step.waits]
    equations = _gauge_equations(linear or real_form(system), model.symbols, durations)
    # A draw is as likely to have either sign, so it may change its own unseen.
    changes = _solutions([*equations, *unused], count + len(model.symbols.draws))
    changes = [change % (1 << count) for change in changes]
    if linear is not None and not model.is_pulsed:
        # Each gauge alone changes its lowest parameter, so these can stay as they are.
        lowest = {(change & -change).bit_length() - 1 for change in _echelon(changes)}
        if len(rest := [k for k in used if k not in lowest]) <= _ALL_SIGNS_UP_TO:
            changes += _tried(dynamics, linear, rest)
    return [_mask(change, len(dynamics.names)) for change in _echelon(changes)]


def conjugation(dynamics: Dynamics) -> list[np.ndarray]:
    """The change of signs that makes H → −H*, if the traces hide it and it is no generator yet.

    It follows from the generators, but is the one that a physicist knows by name.
    """
    model, generators = dynamics.model, sign_symmetries(dynamics)
    terms = model.hamiltonian.items()
    mask = dynamics.used_in(entry for string, entry in terms if is_real(string, model.levels))
    known = [_bits(each) for each in generators]
    follows = len(_echelon([*known, _bits(mask)])) == len(known)
    return [mask] if mask.any() and follows and _bits(mask) not in known else []


def free_symmetries(
    dynamics: Dynamics, theta: np.ndarray | None = None, shifted: Any = False
) -> list[np.ndarray]:
    """Generators of the changes that leave alone every parameter whose sign a bound fixes: at any
    value, or at `theta`. Two changes that each cross a bound may together cross none, and a
    parameter that is `shifted` as well may come back."""
    signed = (dynamics.lower >= 0) | (dynamics.upper <= 0)
    if theta is not None:
        signed |= (-theta < dynamics.lower) | (-theta > dynamics.upper)
    signed &= ~np.asarray(shifted)
    masks = np.array(sign_symmetries(dynamics), int).reshape(-1, len(signed))
    combinations = _solutions([_bits(column) for column in masks.T[signed]], len(masks))
    changes = [_bits(_mask(each, len(masks)) @ masks % 2) for each in combinations]
    return [_mask(change, len(signed)) for change in _echelon(changes)]


def loose_signs(dynamics: Dynamics, symmetries: list[np.ndarray]) -> list[str]:
    """A warning for each of these symmetries."""
    names = np.array(dynamics.names)
    return [
        f"nothing fixes the sign of {', '.join(names[mask])}; bound one with `min: 0` or `max: 0`"
        for mask in symmetries
    ]


def _parity(symbols: Symbols, equations: set[int], monomial: Monomial) -> int:
    """The parameters whose change of sign changes this monomial's. The conditions under which its
    functions change by no more than a sign join the `equations`."""
    total = 0
    for symbol, power in monomial:
        own = 1 << symbol if symbol < symbols.parameters else 0
        if function := symbols.function(symbol):
            terms = [_parity(symbols, equations, m) for each in function.arguments for m, _ in each]
            # Only these allow their argument to change sign, as a whole.
            is_even = function.name in ("cos", "abs")
            is_odd = function.name in ("sin", "sum") or function.name.startswith(SWITCH)
            common = terms[0] if terms and (is_even or is_odd) else 0
            equations.update(term ^ common for term in terms)
            own = common if is_odd else 0
            if function.name in DRAWS:
                own = 1 << symbols.parameters + function.data[0]
        total ^= own * (power % 2)
    return total


def _pauli_equations(dynamics: Dynamics) -> set[int]:
    """As `_gauge_equations`. Each experiment has a gauge of its own, whose bits lie above the
    parameters' and are eliminated: one for conjugation, and an X and a Z for each site."""
    model, equations = dynamics.switched.model, set[int]()
    parity = partial(_parity, model.symbols, equations)
    first = len(dynamics.names) + len(model.symbols.draws)
    conjugated = 1 << first

    def sign_of(string: String) -> int:
        """The bits of the gauge that change it."""
        total = 0
        for site, letter in string:
            total ^= _ANTICOMMUTING[letter] << first + 1 + 2 * site | conjugated * (letter == 2)
        return total

    unchanged = [step.duration for step in model.steps if step.waits]
    unchanged += [rate for rate, _ in model.jumps]
    shared = {
        sign_of(string) ^ conjugated ^ parity(monomial)
        for string, entry in model.hamiltonian.items()
        for monomial in (entry if string else ())
    }
    for _, operator in model.jumps:  # its terms must all get one sign
        signs = [
            sign_of(string) ^ parity(monomial) ^ (conjugated if value.imag else 0)
            for string, entry in operator.items()
            for monomial, value in entry.items()
        ]
        shared.update(sign ^ signs[0] for sign in signs)
        if any(
            value.real and value.imag for entry in operator.values() for value in entry.values()
        ):
            shared.add(conjugated)
    for each in model.experiments:
        own = {
            sign_of(((site, _AXES[word[0]]),))
            for _, words in each.mixture
            for site, word in enumerate(words)
            if word != MIXED
        }
        for operator in each.measure.values():
            own.update(sign_of(s) ^ parity(m) for s, entry in operator.items() for m in entry)
        unchanged += [each.delay, each.preparation_error, *(weight for weight, _ in each.mixture)]
        pivots: dict[int, int] = {}
        for row in (*own, *shared):
            while row.bit_length() > first and row.bit_length() in pivots:
                row ^= pivots[row.bit_length()]
            if row.bit_length() > first:
                pivots[row.bit_length()] = row
            else:
                equations.add(row)
    equations.update([parity(monomial) for entry in unchanged for monomial in entry])
    return equations


def _gauge_equations(
    system: LinearSystem, symbols: Symbols, durations: list[Polynomial]
) -> set[int]:
    """Sets of parameters, of each of which an even number must change sign."""
    equations: set[int] = set()
    parity = partial(_parity, symbols, equations)
    equations.update(parity(monomial) for duration in durations for monomial in duration)
    following: dict[int, list[tuple[int, int]]] = {}
    for (i, j), entry in system.generator.items():
        following.setdefault(j, []).extend((i, parity(monomial)) for monomial in entry)
    signs = []  # for each column and state: the parameters whose change of sign changes the state's
    for column, delay in enumerate(system.delays):
        equations.update(map(parity, delay))
        read = {
            s
            for probe in system.probes
            if probe.column == column
            for at in probe.weights
            for s in at
        }
        live = excited_states(system, column) & reachable(read, system.generator)
        sign = {
            int(state): 0 for state in np.flatnonzero(system.initial[:, column]) if state in live
        }
        queue = list(sign)
        for state in queue:
            for other, odd in following.get(state, ()):
                if other in sign:
                    equations.add(sign[other] ^ sign[state] ^ odd)
                elif other in live:
                    sign[other] = sign[state] ^ odd
                    queue.append(other)
        signs.append(sign)
    for (_, number), entry in system.readout.items():
        of_probe = {0}
        if number != CONSTANT:
            column, weights = system.probes[number]
            sign = signs[column]
            of_probe = {sign[at[0]] ^ (sign[at[1]] if len(at) == 2 else 0) for at in weights}
        equations.update(parity(monomial) ^ each for monomial in entry for each in of_probe)
    return equations


def _tried(dynamics: Dynamics, linear: LinearSystem, parameters: list[int]) -> list[int]:
    """The changes of these parameters' signs that leave the Markov parameters as they are."""
    sizes = range(1, len(parameters) + 1)
    groups = [group for size in sizes for group in itertools.combinations(parameters, size)]
    changes = [sum(1 << k for k in group) for group in groups]
    point = generic_point(dynamics)
    for length in (min(_EARLY_TERMS, 2 * linear.size), None):
        if changes:
            masks = np.array([_mask(change, len(point)) for change in [0, *changes]])
            points = np.where(masks, PRIME - point, point).T
            delays = ModularPoints(dynamics.model.symbols, points).of(list(linear.delays))
            facts = np.vstack([markov_parameters(dynamics, linear, points, length), delays])
            changes = list(itertools.compress(changes, (facts[:, 1:] == facts[:, :1]).all(axis=0)))
    return changes


def _echelon(rows: Iterable[int]) -> list[int]:
    """A basis modulo 2 in which each row alone has its lowest bit."""
    basis: dict[int, int] = {}
    for row in rows:
        while (lowest := row & -row) in basis:
            row ^= basis[lowest]
        if row:
            basis[lowest] = row
    pivots = sum(basis)
    for bit in sorted(basis, reverse=True):
        while others := basis[bit] & pivots ^ bit:
            basis[bit] ^= basis[others & -others]
    return [basis[bit] for bit in sorted(basis)]


def _solutions(equations: Iterable[int], unknowns: int) -> list[int]:
    """A basis of the x that share an even number of bits with every equation."""
    rows = {row & -row: row for row in _echelon(equations)}
    free = [1 << k for k in range(unknowns) if 1 << k not in rows]
    return [bit + sum(pivot for pivot, row in rows.items() if row & bit) for bit in free]


def _mask(bits: int, size: int) -> np.ndarray:
    return np.array([bits >> k & 1 for k in range(size)], bool)


def _bits(mask: np.ndarray) -> int:
    return sum(1 << int(k) for k in np.flatnonzero(mask))
