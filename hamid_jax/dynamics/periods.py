"""Shifts of the parameters that may leave every sample as it is. A caller tries them on a trace.

An *alias*: if ΔH commutes with H, and exp(−i ΔH t) is a mere phase at every sampled time, then
H + ΔH gives the same samples. On times that are multiples of Δt, a field can so grow by π/Δt.
A *period*: a parameter that stands only in angles comes round again when those do.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.dynamics.clusters.sparse import matrix_of
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.formulas import with_gradient
from hamid_jax.dynamics.pauli import multiply, pauli_of
from hamid_jax.model.operators import Operator
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.stats.information import NULL_SHARE

_OFF_LATTICE = 1e-3  # in steps: the rounding of times in a file
_MOST_STEPS = 1e5  # of a lattice; any numbers lie on a finer one
_LEAST_TURN = np.pi / 2  # of a Pauli string in one step: it then acts as itself, and squares to 1
_COMMUTES = 1e-10  # of the largest eigenvalue
_DIVISORS = (4, 3, 2, 1)  # of a period, which repeats or an even signal shorten


class Shift(NamedTuple):
    trials: np.ndarray  # (sizes, parameters): multiples of one direction, the shortest first
    is_period: bool = False  # whether it holds whatever the sampling


def common_step(values: np.ndarray) -> float | None:
    """The largest number of which all are whole multiples, by Euclid's algorithm."""
    sizes = np.unique(np.abs(values))
    if not (np.isfinite(sizes).all() and sizes.any()):
        return None
    gaps = np.diff(sizes, prepend=0.0)
    step = gaps[gaps > sizes[-1] / _MOST_STEPS].min()
    while sizes[-1] < _MOST_STEPS * step:
        step = sizes[-1] / round(sizes[-1] / step)
        rests = np.abs(sizes - step * np.round(sizes / step))
        if rests.max() <= _OFF_LATTICE * step:
            return float(step)
        step = np.abs(rests - rests.max() * (rests <= _OFF_LATTICE * step)).min()
    return None


def alias_shifts(dynamics: Dynamics, times: np.ndarray) -> Iterator[Shift]:
    """Of the parameters whose two bounds are wide enough. Others are taken to lie below Nyquist."""
    model, step, count = dynamics.model, common_step(times), len(dynamics.names)
    terms = {string: entry for string, entry in model.hamiltonian.items() if string}
    entries = [
        (row, monomial[0][0], value.real)
        for row, entry in enumerate(terms.values())
        for monomial, value in entry.items()
        if len(monomial) == 1 and monomial[0][0] < count and monomial[0][1] == 1
    ]
    if step is None or not entries:
        return
    coefficients = matrix_of(entries, (len(terms), count))
    widths = np.nan_to_num(dynamics.upper - dynamics.lower, posinf=0.0)
    reach = np.nan_to_num(2 * np.maximum(-dynamics.lower, dynamics.upper), posinf=0.0) * (
        widths > 0
    )
    wide = np.flatnonzero(
        abs(coefficients).max(axis=0).toarray().ravel() * reach * step >= _LEAST_TURN
    )
    if not len(wide):
        return
    for own in _commuting(model.levels, terms, coefficients[:, wide]):
        direction = np.zeros(count)
        direction[wide] = own
        if unit := common_step(coefficients @ direction):
            yield Shift(np.outer([1, 2, 4], direction * _LEAST_TURN / (unit * step)))


def _commuting(levels: tuple[int, ...], terms: Operator, coefficients: Any) -> np.ndarray:
    """The combinations of these parameters whose terms commute with H at any values. For sites of
    more levels they are guessed: each alone, and all on single sites together."""
    if max(levels) > 2:
        is_coupling = np.array([len(string) > 1 for string in terms])
        return np.vstack([np.eye(coefficients.shape[1]), is_coupling @ abs(coefficients) == 0])
    paulis, on_site = [pauli_of(string) for string in terms], defaultdict(set)
    for number, string in enumerate(terms):
        for site, _ in string:
            on_site[site].add(number)
    rows, entries, strings = dict[Any, int](), [], list(terms)
    for own in np.unique(coefficients.nonzero()[0]).tolist():
        for other in set().union(*(on_site[site] for site, _ in strings[own])):
            phase, product = multiply(paulis[own], paulis[other])
            for monomial, value in terms[strings[other]].items():
                row = rows.setdefault((product, monomial), len(rows))
                entries.append((row, own, complex(phase).imag * value.real))
    commutators = matrix_of(entries, (len(rows), len(terms))) @ coefficients
    values, vectors = np.linalg.eigh((commutators.T @ commutators).toarray())
    return row_echelon(vectors.T[values <= _COMMUTES * values.max()])


def periodic_shifts(dynamics: Dynamics, design: Design, theta: np.ndarray) -> Iterator[Shift]:
    """Of each parameter that stands in a rotation's angle, a sine or a cosine, at `theta`."""
    model = dynamics.model
    angles = [step.duration for step in model.steps if not step.waits]
    functions = [each for each in model.symbols.functions if each.name in ("sin", "cos")]
    angles += [Polynomial(dict(each.arguments[0])) for each in functions]
    angles = [each for each in angles if not model.symbols.is_timed(each)]
    slopes = [
        with_gradient(
            dynamics, angle, theta, [*settings, *[0.0] * len(model.symbols.draws)], design.times
        )[1]
        for settings in settings_by_experiment(dynamics, design)
        for angle in angles
    ]
    for k in np.flatnonzero(dynamics.used_in(angles)):
        if unit := common_step(np.concatenate([own[k] for own in slopes])):
            shift = 2 * np.pi / unit * (np.arange(len(theta)) == k)
            is_period = all(np.ptp(own[k]) <= _OFF_LATTICE * unit for own in slopes)
            yield Shift(shift / np.array(_DIVISORS)[:, None], is_period)


def settings_by_experiment(dynamics: Dynamics, design: Design) -> Iterator[list[Any]]:
    """The value or the column of each setting."""
    for experiment in dynamics.model.experiments:
        known = {**design.settings, **experiment.settings}
        yield [known[name] for name in dynamics.model.settings]


def row_echelon(rows: np.ndarray) -> np.ndarray:
    """A basis of their span in which each row has a leading 1, in a column of its own."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > NULL_SHARE:
            pivot = done + np.abs(rows[done:, column]).argmax()
            rows[[done, pivot]] = rows[[pivot, done]]
            unit = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], unit)
            rows[done], done = unit, done + 1
    return np.where(np.abs(rows) > NULL_SHARE, rows, 0.0)
