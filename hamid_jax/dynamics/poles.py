"""The poles of a model's traces at given parameters, on the host."""

from functools import lru_cache

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.dynamics.tables import coefficient_table, linear_probes, monomials_in
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial

_EQUAL = 1e-9  # poles this close, beside the largest, are one
_ROUNDING = 1e-12  # of an amplitude, beside the largest


@lru_cache(maxsize=8)
def _generator_table(system: LinearSystem) -> tuple[tuple[Monomial, ...], np.ndarray, np.ndarray]:
    monomials = monomials_in(system.generator.values())
    table = coefficient_table(list(system.generator.values()), monomials)
    return monomials, table, np.array(list(system.generator), int).reshape(-1, 2).T


def generator_at(dynamics: Dynamics, theta: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """A, as a dense matrix."""
    monomials, table, (rows, columns) = _generator_table(dynamics.system)
    matrix = np.zeros((dynamics.system.size,) * 2, table.dtype)
    with np.errstate(all="ignore"):
        values = Point(dynamics.model.symbols, theta, settings).monomials(monomials)
        matrix[rows, columns] = np.nan_to_num(table @ values, posinf=0.0, neginf=0.0)
    return matrix


def rate_bound(dynamics: Dynamics, theta: np.ndarray, combinations: np.ndarray) -> float:
    """No pole is larger than this at any of the `combinations` of settings (Gershgorin). With no
    matrix, it is twice the terms that meet at one site, past which lines are very weak."""
    if dynamics.matrices is None and not dynamics.model.is_pulsed:
        model, by_site = dynamics.model, np.zeros(dynamics.model.qubits)
        point = Point(model.symbols, theta, combinations.T)
        for string, coefficient in model.hamiltonian.items():
            by_site[[site for site, _ in string]] += np.max(np.abs(point.polynomial(coefficient)))
        return max(2 * float(by_site.max()), fastest_turn(dynamics, theta, combinations))
    norms = [np.abs(generator_at(dynamics, theta, each)).sum(axis=1).max() for each in combinations]
    return float(max(norms)) * (2 if dynamics.system.quadratic else 1)


def visible_poles(
    dynamics: Dynamics, theta: np.ndarray, combinations: np.ndarray, least: float = 1e-9
) -> np.ndarray:
    """The poles whose amplitude in some probe is over `least` times its largest moving one.

    Of a complex conjugate pair, either or both are listed.
    """
    return np.concatenate([_visible(dynamics, theta, each, least) for each in combinations])


def _visible(
    dynamics: Dynamics, theta: np.ndarray, settings: np.ndarray, least: float
) -> np.ndarray:
    system = dynamics.system
    poles, vectors = np.linalg.eig(generator_at(dynamics, theta, settings))
    shares = np.linalg.lstsq(vectors, system.initial)[0]
    if system.quadratic:  # a line for each pair of the ket's poles
        poles, amplitudes = (poles.conj()[:, None] + poles).ravel(), []
        for column, weights in system.probes:
            bras, kets = np.array(list(weights)).T
            modes = vectors * shares[:, column]
            amplitudes.append(
                ((modes[bras].conj().T * list(weights.values())) @ modes[kets]).ravel()
            )
    else:
        columns = [probe.column for probe in system.probes]
        amplitudes = list(linear_probes(system) @ vectors * shares.T[columns])
    # Equal poles share an eigenspace whose basis is arbitrary: only their sum means anything.
    grain = _EQUAL * np.abs(poles).max() or 1.0
    _, first, group = np.unique(np.round(poles / grain), return_index=True, return_inverse=True)
    summed = np.zeros((len(first), len(amplitudes)), complex)
    np.add.at(summed, group, np.transpose(amplitudes))
    poles, sizes = poles[first], np.abs(summed)
    floors = least * sizes[np.abs(poles) > grain].max(axis=0, initial=0.0) + _ROUNDING * sizes.max()
    return poles[(sizes > floors).any(axis=1)]


def nyquist_dt(dynamics: Dynamics, theta: np.ndarray, combinations: np.ndarray) -> float:
    """The longest sampling period that resolves the fastest line (the supplement's Eq. 2)."""
    fastest = np.abs(visible_poles(dynamics, theta, combinations).imag).max(initial=0.0)
    turns = fastest > _ROUNDING * rate_bound(dynamics, theta, combinations)
    return float(np.pi / fastest) if turns else np.inf


def fastest_turn(dynamics: Dynamics, theta: np.ndarray, combinations: np.ndarray) -> float:
    """Of qubits with no matrix: the rate at which the terms that flip one site turn it, or the
    largest rate of a jump."""
    model = dynamics.model
    point = Point(model.symbols, theta, combinations.T)
    squares = np.zeros((2, model.qubits))  # of the terms that flip a site, and of all
    for string, coefficient in model.hamiltonian.items():
        size = np.max(np.abs(point.polynomial(coefficient))) ** 2
        for site, letter in string:
            squares[:, site] += size * (letter != 3), size
    rates = [np.max(np.abs(point.polynomial(rate))) for rate, _ in model.jumps]
    return float(max([2 * (squares[0].max() or squares[1].max()) ** 0.5, *rates]))
