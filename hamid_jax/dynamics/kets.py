"""The basis kets that the initial states reach, and the model's operators on them.

Between jumps a ket follows ψ̇ = G ψ, where G = −iH − Σ rate × c† c / 2. An XX lattice with one
excitation has n + 1 kets in place of 2ⁿ.

A multiple of the identity changes nothing in H or in a Hermitian jump, and only adds a constant
to an observable. So each is shifted until the vacuum |0 0 …⟩ has the expectation 0. Most local
terms then leave most kets alone, and the vacuum often drops out of the dynamics.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hamid_jax.dynamics.measurements import Observable, Preparation
from hamid_jax.dynamics.system import Entries, TooLarge
from hamid_jax.model.model import Model
from hamid_jax.model.operators import IDENTITY, Operator, basis_matrix
from hamid_jax.model.polynomial import Polynomial, add_to
from hamid_jax.model.states import EQUATOR, MIXED, Words, orthogonal

Ket = bytes  # each site's level
Levels = tuple[int, ...]


class _Action:
    """An operator acting on kets. What it does to each group of sites is worked out once."""

    def __init__(self, operator: Operator, levels: Levels, shifted: bool) -> None:
        self._levels, self._shifted = levels, shifted
        self._terms: dict[Levels, Operator] = {}
        for string, coefficient in operator.items():
            self._terms.setdefault(tuple(site for site, _ in string), {})[string] = coefficient
        self._images: dict[tuple[Levels, Levels], dict[Levels, Polynomial]] = {}
        self._moving_vacuum = [
            sites for sites in self._terms if self._local(sites, (0,) * len(sites))
        ]
        self._groups_on: dict[int, list[Levels]] = {}
        for sites in self._terms:
            for site in sites:
                self._groups_on.setdefault(site, []).append(sites)

    def __call__(self, ket: Ket) -> dict[Ket, Polynomial]:
        image: dict[Ket, Polynomial] = {}
        for other, entry in self._entries(ket):
            add_to(image, other, entry)
        return image

    def targets(self, ket: Ket) -> list[Ket]:
        """The kets of the image, and any in which terms happen to cancel."""
        return [other for other, _ in self._entries(ket)]

    def _entries(self, ket: Ket) -> Iterator[tuple[Ket, Polynomial]]:
        excited = [
            sites for site, groups in self._groups_on.items() if ket[site] for sites in groups
        ]
        for sites in dict.fromkeys([*self._moving_vacuum, *excited]):
            for local, entry in self._local(sites, tuple(ket[site] for site in sites)).items():
                other = bytearray(ket)
                for site, level in zip(sites, local, strict=True):
                    other[site] = level
                yield bytes(other), entry

    def _local(self, sites: Levels, local: Levels) -> dict[Levels, Polynomial]:
        if (sites, local) not in self._images:
            image: dict[Levels, Polynomial] = {}
            for string, coefficient in self._terms[sites].items():
                # A basis matrix has at most one entry in each column.
                matrices = [basis_matrix(self._levels[site], k) for site, k in string]
                columns = [matrix[:, level] for matrix, level in zip(matrices, local, strict=True)]
                target = tuple(int(np.abs(column).argmax()) for column in columns)
                add_to(image, target, coefficient, complex(math.prod(c.sum() for c in columns)))
                if self._shifted:
                    add_to(
                        image, local, coefficient, -complex(math.prod(m[0, 0] for m in matrices))
                    )
            self._images[sites, local] = image
        return self._images[sites, local]


@dataclass(frozen=True, eq=False)
class KetSpace:
    levels: Levels
    index: dict[Ket, int]
    no_jump: Entries  # G
    jumps: list[tuple[Polynomial, Entries]]  # rates and operators

    @property
    def vacuum(self) -> int | None:
        return self.index.get(bytes(len(self.levels)))

    def mixture(self, preparation: Preparation) -> list[tuple[Polynomial, np.ndarray]]:
        """Weights w and matrices M, (kets, pure states), such that ρ = Σ w M M†."""
        grouped = []
        for weight, states in _pure_states(preparation, self.levels, math.inf):
            matrix = np.zeros((len(self.index), len(states)), complex)
            for column, words in enumerate(states):
                for ket, amplitude in _amplitudes(words).items():
                    matrix[self.index[ket], column] = amplitude
            grouped.append((weight, matrix))
        return grouped

    def observable(self, observable: Observable) -> tuple[float, dict[tuple[int, int], complex]]:
        """The vacuum's expectation, and the matrix of the rest."""
        constant = sum(
            weight * math.prod(basis_matrix(self.levels[site], k)[0, 0].real for site, k in string)
            for string, weight in observable
        )
        operator = {string: Polynomial.constant(weight) for string, weight in observable}
        action = _Action(operator, self.levels, shifted=True)
        return float(constant), {
            (self.index[other], column): entry[()]
            for ket, column in self.index.items()
            for other, entry in action(ket).items()
            if other in self.index
        }


def ket_space(model: Model, preparations: list[Preparation], most: int) -> KetSpace:
    """Raises TooLarge past `most` kets."""
    levels, index = model.levels, dict[Ket, int]()
    queue: list[Ket] = []

    def number(ket: Ket) -> int:
        if ket not in index:
            if len(index) == most:
                raise TooLarge
            index[ket] = len(index)
            queue.append(ket)
        return index[ket]

    for preparation in preparations:
        for _, states in _pure_states(preparation, levels, most):
            for words in states:
                for ket in _amplitudes(words):
                    number(ket)
    hamiltonian = _Action(model.hamiltonian, levels, shifted=True)
    actions = [_jump_actions(operator, levels) for _, operator in model.jumps]
    space = KetSpace(levels, index, {}, [(rate, {}) for rate, _ in model.jumps])
    for ket in queue:
        for other, entry in hamiltonian(ket).items():
            add_to(space.no_jump, (number(other), index[ket]), entry, -1j)
        for (rate, matrix), (jump, adjoint) in zip(space.jumps, actions, strict=True):
            for after, entry in jump(ket).items():
                matrix[number(after), index[ket]] = entry
                for other, back in adjoint(after).items():
                    add_to(space.no_jump, (number(other), index[ket]), rate * back * entry, -0.5)
    return space


def _jump_actions(operator: Operator, levels: Levels) -> tuple[_Action, _Action]:
    """Those of c and of c†."""
    hermitian = not any(coefficient.imag for coefficient in operator.values())
    if hermitian:
        operator = {string: c for string, c in operator.items() if string != IDENTITY}
    adjoint = {string: coefficient.conjugate() for string, coefficient in operator.items()}
    return _Action(operator, levels, hermitian), _Action(adjoint, levels, hermitian)


def _pure_states(
    preparation: Preparation, levels: Levels, most: float
) -> list[tuple[Polynomial, list[Words]]]:
    """The preparation's pure product states, in groups that share a weight."""
    options = []  # for each site, its words with whether each is an error
    kets = 1
    for word, count in zip(preparation.words, levels, strict=True):
        if word == MIXED:
            options.append([(str(level), False) for level in range(count)])
        else:
            options.append(
                [(word, False)] + ([(orthogonal(word), True)] if preparation.error else [])
            )
        kets *= max(len(options[-1]), 2 if word in EQUATOR else 1)
    if kets > most:
        raise TooLarge
    by_errors: dict[int, list[Words]] = {}
    for choice in itertools.product(*options):
        words, errors = zip(*choice, strict=True)
        by_errors.setdefault(sum(errors), []).append(words)
    share = Polynomial.constant(1 / len(by_errors[0]))
    wrong, right = preparation.error, Polynomial.constant(1.0) - preparation.error
    return [
        (math.prod([wrong] * errors + [right] * (max(by_errors) - errors), start=share), states)
        for errors, states in by_errors.items()
    ]


def _amplitudes(words: Words) -> dict[Ket, complex]:
    """Of a pure product state."""
    sites = [
        [(0, 1), (1, EQUATOR[word])] if word in EQUATOR else [(int(word), 1)] for word in words
    ]
    norm = math.sqrt(math.prod(map(len, sites)))
    return {
        bytes(level for level, _ in choice): math.prod(factor for _, factor in choice) / norm
        for choice in itertools.product(*sites)
    }


def reaches_at_most(model: Model, preparations: list[Preparation], most: int) -> bool:
    """Whether the Hamiltonian and the jumps lead from the initial states to no more kets."""
    operators = [model.hamiltonian, *(operator for _, operator in model.jumps)]
    actions = [_Action(operator, model.levels, shifted=True) for operator in operators]
    try:
        groups = [_pure_states(each, model.levels, most) for each in preparations]
    except TooLarge:
        return False
    found = {
        k for own in groups for _, states in own for words in states for k in _amplitudes(words)
    }
    queue = list(found)
    for ket in queue:
        if len(queue) > most:
            return False
        fresh = {other for action in actions for other in action.targets(ket)} - found
        found |= fresh
        queue += fresh
    return True
