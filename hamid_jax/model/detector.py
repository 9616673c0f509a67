"""Observables as a detector with readout errors reports them.

A site is turned into its basis, and its level j is then read as k with the probability C[j][k], the
confusion matrix. An observable that gives the outcome k the value v_k therefore has the mean of

    Σ_j |j⟩⟨j| Σ_k C[j][k] v_k,    with |j⟩ the states of that basis.

For a qubit C has two free entries, the flips e₀ = C[0][1] and e₁ = C[1][0].
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.model.bases import is_whole, letter_and_level, parities, string_name
from hamid_jax.model.expression import Parser
from hamid_jax.model.operators import Operator, String, basis_matrix, components_of
from hamid_jax.model.polynomial import Polynomial, add_to
from hamid_jax.model.reader import Experiment
from hamid_jax.model.schema import ReadoutEntry

Confusion = list[list[Polynomial]]  # [the true level][the level that is read]
Factor = list[tuple[int, Polynomial]]  # a sum of one site's basis matrices

_MOST_PAIRS_A_SITE = 3  # in the local marginals: a grid has 2, and ions have as many as they are
_SUM_TOLERANCE = 5e-3  # of a row of probabilities that were rounded for printing
_ONE, _Z = Polynomial.constant(1.0), 3
# For X, Y and Z: the rows are the states of the outcomes 0 and 1.
_STATES = {
    1: np.array([[1, 1], [1, -1]]) / 2**0.5,
    2: np.array([[1, 1j], [1, -1j]]) / 2**0.5,
    3: np.eye(2),
}


def confusions_of(
    entry: ReadoutEntry | None, levels: tuple[int, ...], parser: Parser
) -> list[Confusion]:
    """One for each site, or none if the readout is perfect."""
    if entry is None:
        return []
    if entry.confusion is None:
        return _of_flips(entry, levels, parser)
    if entry.model_fields_set != {"confusion"}:
        raise InputError("both flips and `confusion` are given; keep one")
    given = entry.confusion * (len(levels) if len(entry.confusion) == 1 else 1)
    if len(given) != len(levels):
        raise InputError(f"give one confusion matrix, or one for each of {len(levels)} sites")
    return [_matrix(*each, parser) for each in enumerate(zip(given, levels, strict=True), 1)]


def _of_flips(entry: ReadoutEntry, levels: tuple[int, ...], parser: Parser) -> list[Confusion]:
    if max(levels) > 2:
        raise InputError("flips are for qubits; give `confusion`, a matrix for each site")
    sides = [
        [texts] * len(levels) if isinstance(texts, str) else texts
        for texts in (entry.flip0, entry.flip1)
    ]
    if {len(side) for side in sides} != {len(levels)}:
        raise InputError(f"give one probability, or one for each of {len(levels)} qubits")
    flips = [(parser.parse(e0), parser.parse(e1)) for e0, e1 in zip(*sides, strict=True)]
    if not all(0 <= (flip.number or 0) <= 1 for pair in flips for flip in pair):
        raise InputError("a flip is a probability; give 0 to 1")
    return [[[_ONE - e0, e0], [e1, _ONE - e1]] for e0, e1 in flips]


def _matrix(site: int, given: tuple[list[list[str]], int], parser: Parser) -> Confusion:
    """If only its columns add up to 1, they are the true levels. The diagonal takes up rounding."""
    texts, levels = given
    if {len(texts), *map(len, texts)} != {levels}:
        raise InputError(f"site {site} has {levels} levels; give it {levels} rows of {levels}")
    rows = [[parser.parse(text) for text in row] for row in texts]
    if not all(0 <= (entry.number or 0) <= 1 for row in rows for entry in row):
        raise InputError(f"the entries of site {site}'s matrix are probabilities; give 0 to 1")

    def defect(matrix: Confusion) -> float:
        sums = (sum(row, Polynomial()).number for row in matrix)
        return max(math.inf if total is None else abs(total - 1) for total in sums)

    rows = min(rows, [list(column) for column in zip(*rows, strict=True)], key=defect)
    if defect(rows) > _SUM_TOLERANCE:
        raise InputError(
            f"the rows of site {site}'s matrix do not add up to 1; give a row for each true level, "
            "as in [[1 - e0, e0], [e1, 1 - e1]]"
        )
    for level, row in enumerate(rows):
        row[level] = _ONE - sum(row[:level] + row[level + 1 :], Polynomial())
    return rows


@dataclass(frozen=True)
class Detector:
    levels: tuple[int, ...]
    confusions: list[Confusion]

    @property
    def flips(self) -> tuple[tuple[Polynomial, Polynomial], ...]:
        """Of a device of qubits."""
        return tuple((c[0][1], c[1][0]) for c in self.confusions if max(self.levels) == 2)

    def applied(
        self, experiments: list[Experiment], hamiltonian: Operator
    ) -> tuple[Experiment, ...]:
        """With channels for those that record bitstrings, and with the readout's errors."""
        if any(each.bases for each in experiments):
            experiments = self._with_parities(experiments, hamiltonian)
        if not self.confusions:
            return tuple(experiments)
        known: dict[str, Operator] = {}

        def read(operator: Operator) -> Operator:
            if (key := repr(operator)) not in known:  # most experiments measure the same
                known[key] = _substituted(operator, self._read_factor)
            return known[key]

        found = []
        for each in experiments:
            operators = (read(own) for own in each.measure.values())
            if each.bases and max(self.levels) > 2:
                operators = (_substituted({s: _ONE}, self._parity_factor) for s in each.parities)
            measure = dict(zip(each.measure, operators, strict=True))
            found.append(replace(each, measure=measure, ideal=each.measure))
        return tuple(found)

    def _with_parities(
        self, experiments: list[Experiment], hamiltonian: Operator
    ) -> list[Experiment]:
        if not all(each.bases for each in experiments):
            raise InputError("experiments: some have `bases` and some `measure`; keep one kind")
        sites, terms = len(self.levels), max((len(a + b) + 1 for a, b in self.flips), default=1)
        pairs = sorted({(s[0][0], s[1][0]) for s in hamiltonian if len(s) == 2})
        if len(pairs) > _MOST_PAIRS_A_SITE * sites:
            pairs = [(i, j) for i, j in pairs if j - i <= _MOST_PAIRS_A_SITE]
        whole = max(self.levels) > 2 or is_whole([each.bases for each in experiments], sites, terms)
        if max(self.levels) > 2 and math.prod(self.levels) > limits.OUTCOMES:
            raise InputError(
                f"bases: sites of more than two levels may have {limits.OUTCOMES} outcomes in all; "
                "model fewer sites, or write `measure` in their place"
            )
        found = []
        for number, each in enumerate(experiments, 1):
            own = tuple(parities(each.bases, None if whole else pairs, self.levels))
            measure = {f"{string_name(s)} ({number})": self._ideal_parity(s) for s in own}
            found.append(replace(each, measure=measure, parities=own))
        return found

    def _ideal_parity(self, string: String) -> Operator:
        if max(self.levels) == 2:
            return {string: Polynomial.constant(1.0)}
        return _substituted({string: _ONE}, Detector(self.levels, [])._parity_factor)

    def _parity_factor(self, site: int, code: int) -> Factor:
        letter, level = letter_and_level(code)
        return self._factor(site, letter, 1.0 - 2 * np.eye(self.levels[site])[level])

    def _read_factor(self, site: int, k: int) -> Factor:
        matrix, levels = basis_matrix(self.levels[site], k), self.levels[site]
        if levels == 2:  # (1 − e₀ − e₁) P + (e₁ − e₀), without the rounding of matrices
            (_, e0), (e1, _) = self.confusions[site]
            return [(k, _ONE - e0 - e1), (0, e1 - e0)]
        if k in (1, 2):
            return self._factor(site, k, np.diag(basis_matrix(levels, _Z)).real)
        if not np.diag(matrix).any():
            raise InputError(
                f"readout: an observable joins a level above 1 of site {site + 1} to another, and "
                "no basis reads that; add the pulse that turns it to the `sequence`"
            )
        return self._factor(site, _Z, np.diag(matrix).real)

    def _factor(self, site: int, letter: int, values: np.ndarray) -> Factor:
        states = np.eye(self.levels[site], dtype=complex)
        states[:2, :2], found = _STATES[letter], dict[int, Polynomial]()
        for level, state in enumerate(states):
            mean = Polynomial.constant(float(values[level]))
            if self.confusions:
                shares = zip(self.confusions[site][level], values.tolist(), strict=True)
                mean = sum((share * value for share, value in shares), Polynomial())
            for k, weight in components_of(np.outer(state, state.conj())):
                add_to(found, k, mean, weight.real)
        return list(found.items())


def _substituted(operator: Operator, factor_of: Callable[[int, int], Factor]) -> Operator:
    found: Operator = {}
    for string, coefficient in operator.items():
        terms: list[tuple[String, Polynomial]] = [((), coefficient)]
        for site, letter in string:
            factor = factor_of(site, letter)
            terms = [
                ((*kept, (site, k)) if k else kept, product)
                for kept, weight in terms
                for k, share in factor
                if (product := weight * share)
            ]
        for kept, weight in terms:
            add_to(found, kept, weight)
    return found
