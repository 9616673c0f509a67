"""Which parameters no sampling can tell apart, and which of their combinations survive."""

import numpy as np

from hamid_jax.estimate.bound import pseudo_inverse, without_rounding
from hamid_jax.estimate.scales import Scales
from hamid_jax.model.chain import find_chain
from hamid_jax.model.dynamics import Dynamics
from hamid_jax.traces.response import rate_bound, sensitivity

_ZERO = 1e-5


def generic_point(dynamics: Dynamics, seed: int, frequency: float | None = None) -> np.ndarray:
    """Unrelated values of about the size of the known terms, or of `frequency`."""
    if frequency is None:
        frequency = rate_bound(dynamics, np.zeros(len(dynamics.names))) or 1.0
    draws = np.random.default_rng(seed).uniform(0.4, 1.0, len(dynamics.names))
    return Scales(dynamics).at(frequency, 1.0) * draws * np.where(dynamics.damping, 0.05, 1.0)


def blind_directions(dynamics: Dynamics, theta: np.ndarray) -> np.ndarray:
    """Orthonormal rows: the relative changes of a generic `theta` that no trace shows."""
    chain = find_chain(dynamics)
    if chain:  # the lines fix the Jacobi matrix, however badly a long chain is conditioned
        rows = (chain.matrix * theta).T
    else:
        step = 1.5 / (rate_bound(dynamics, theta) or 1.0)
        jacobian = sensitivity(dynamics, theta, step * np.arange(64 + 4 * len(dynamics.states)))
        rows = without_rounding(jacobian, theta).reshape(len(theta), -1) * theta[:, None]
    norms = np.linalg.norm(rows, axis=1)
    null = pseudo_inverse(rows)[1]
    null = np.where(np.abs(null) > _ZERO, null, 0) / np.where(norms > 0, norms, 1.0)
    return np.linalg.qr(null.T)[0].T


def unidentifiable(directions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(directions, axis=0) > _ZERO


def combinations(dynamics: Dynamics, frequency: float | None) -> tuple[np.ndarray, list[str]]:
    """The unidentifiable parameters, and the functions of them that the traces do fix."""
    points = [generic_point(dynamics, seed, frequency) for seed in (0, 1)]
    blind = [blind_directions(dynamics, point) for point in points]
    lost = unidentifiable(blind[0])
    names = [name for name, is_lost in zip(dynamics.names, lost, strict=True) if is_lost]
    if len(blind[0]) == len(names):
        return lost, []
    # A function that is linear in θ, θ² or ln θ has the same gradient at both points.
    seen = [_echelon(np.linalg.svd(b[:, lost])[2][len(b) :]) for b in blind]
    found = []
    for first, second in zip(*seen, strict=False):
        for power in (1, 2, 0):
            a, b = (row / p[lost] ** power for row, p in zip((first, second), points, strict=True))
            lead = np.flatnonzero(a)[0]
            if np.allclose(a / a[lead], b / (b[lead] or np.nan), rtol=1e-4, atol=0):
                found.append(_formula(names, a / a[lead], power))
                break
        else:
            involved = ", ".join(name for name, x in zip(names, first, strict=True) if x)
            found.append(f"a function of {involved}")
    return lost, found


def _echelon(rows: np.ndarray) -> np.ndarray:
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > _ZERO:
            pivot = done + np.abs(rows[done:, column]).argmax()
            rows[[done, pivot]] = rows[[pivot, done]]
            unit = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], unit)
            rows[done], done = unit, done + 1
    return np.where(np.abs(rows) > _ZERO, rows, 0.0)


def _formula(names: list[str], weights: np.ndarray, power: int) -> str:
    terms = [(name, f"{w:.4g}") for name, w in zip(names, weights, strict=True) if w]
    if power == 0:
        return "*".join(name if w == "1" else f"{name}^{w}" for name, w in terms)
    square = "^2" if power == 2 else ""
    factors = {"1": "", "-1": "-"}
    parts = [factors.get(w, f"{w}*") + name + square for name, w in terms]
    return " + ".join(parts).replace("+ -", "- ")
