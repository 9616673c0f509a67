"""Which parameters no sampling can tell apart, and which of their combinations survive.

A direction in parameter space is *unidentifiable* if the traces' derivative along it vanishes at a
generic point. The rank of a Jacobian is the same at almost every point, so one random point tells.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.formulas import gradients
from hamid_jax.dynamics.periods import row_echelon
from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.dynamics.pulses.refusals import possible_rows
from hamid_jax.dynamics.pulses.timing import least_values
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.sampling import combinations_of, pulsed_step, scanned
from hamid_jax.dynamics.scales import Scales
from hamid_jax.dynamics.system import reachable
from hamid_jax.floats import TINY
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.model.sequence import Repeat, walk
from hamid_jax.stats.information import NULL_SHARE, DenseInformation

GENERIC_SIZES = (0.4, 1.0)  # of random values, in their scales: unrelated, and none near 0
_SLOW = 0.05  # a generic decay over the frequency: slow enough to let every line show
_GENERIC_SETTINGS = (-0.83, 0.37, 1.0)  # for a setting that the model gives no values
_GENERIC_COUNTS = (2.0, 4.0, 8.0)  # for one that is a duration, an angle or a number of repeats
_TURN_A_SAMPLE = 1.5  # radians at most, which is well under Nyquist
_SAMPLES_A_STATE, _FEWEST_SAMPLES, _MOST_SAMPLES = 4, 64, 1024
_SAME_GRADIENT = 1e-4
_NATURAL_TURN, _NEAR = 0.5, (0.8, 1.0)  # radians a sample; shares of a stated value


def generic_scans(dynamics: Dynamics) -> dict[str, tuple[float, ...]]:
    model = dynamics.model
    steps = [step for each in model.experiments for step, _ in walk(each.sequence or ())]
    lengths = [m for s in steps for m in (s.count if isinstance(s, Repeat) else s.duration)]
    counted = model.symbols.variables_in(lengths)
    return {
        name: values or (_GENERIC_COUNTS if k in counted else _GENERIC_SETTINGS)
        for k, (name, values) in enumerate(model.settings.items(), len(model.parameters))
    }


def generic_experiment(
    dynamics: Dynamics,
    seed: int,
    stated: np.ndarray | None = None,
    given: Mapping[str, Any] | None = None,
) -> tuple[CompiledModel, np.ndarray]:
    """Unrelated values of the size of the known terms, or of the `stated` ones, and times to suit.
    `given` are values of the settings."""
    scans, roles = generic_scans(dynamics), roles_of(dynamics)
    if dynamics.model.is_pulsed:
        return _pulsed_experiment(dynamics, seed, stated, {**scans, **(given or {})})
    combinations, frequency = combinations_of(dynamics, scans), None
    if stated is not None:
        planned = combinations_of(dynamics, {**scans, **(given or {})})
        frequency = rate_bound(dynamics, stated, planned) or None
    if frequency is None:
        frequency = rate_bound(dynamics, np.zeros(len(dynamics.names)), combinations) or 1.0
    decay = frequency * (_SLOW if roles.frequency.any() else 1)
    draws = np.random.default_rng(seed).uniform(*GENERIC_SIZES, len(dynamics.names))
    theta = Scales(dynamics, combinations).at(frequency, 1.0, decay) * draws
    step = _TURN_A_SAMPLE / (rate_bound(dynamics, theta, combinations) or frequency)
    count = min(_FEWEST_SAMPLES + _SAMPLES_A_STATE * dynamics.system.size, _MOST_SAMPLES)
    return CompiledModel(dynamics, scanned(dynamics, step * np.arange(count), scans)), theta


def _pulsed_experiment(
    dynamics: Dynamics, seed: int, stated: np.ndarray | None, scans: Mapping[str, Any]
) -> tuple[CompiledModel, np.ndarray]:
    """A pulse has a size of its own, so these stay near the stated values, or within the bounds."""
    least = least_values(dynamics.model)
    frequency = _NATURAL_TURN / pulsed_step(dynamics, least, _FEWEST_SAMPLES, scans)
    scales = Scales(dynamics, combinations_of(dynamics, scans))
    near = least + np.minimum(
        scales.at(frequency, 1.0, _SLOW * frequency), (dynamics.upper - dynamics.lower) / 2
    ) * np.where(dynamics.upper > least, 1, -1)
    near = near if stated is None else np.where(stated != 0, stated, near)
    theta = near * np.random.default_rng(seed).uniform(*_NEAR, len(near))
    times = pulsed_step(dynamics, theta, _FEWEST_SAMPLES, scans) * np.arange(_FEWEST_SAMPLES)
    design = possible_rows(dynamics.model, scanned(dynamics, times, scans), theta)
    return CompiledModel(dynamics, design), theta


def unidentifiable_directions(forward: CompiledModel, theta: np.ndarray) -> np.ndarray:
    """Orthonormal rows: the relative changes of a generic `theta` that no sample shows."""
    dynamics = forward.dynamics
    if dynamics.invariants:  # however badly the trace itself is conditioned, as a long chain's is
        rows = gradients(dynamics, dynamics.invariants, theta).T * theta
        rows /= np.abs(rows).max(axis=1, keepdims=True) + TINY
    else:
        jacobian = forward.without_rounding(forward.linearize(theta)[1], np.abs(theta)) * theta
        jacobian = jacobian.reshape(*forward.present.shape, -1) * forward.present[:, :, None]
        # Each channel in its own unit, so that one of raw counts does not hide the others.
        units = np.abs(jacobian).max(axis=(0, 2), keepdims=True) + TINY
        rows = (jacobian / units).reshape(-1, len(theta))
    return np.linalg.qr(DenseInformation(rows, 0 * theta).null.T)[0].T


def unidentifiable(directions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(directions, axis=0) > NULL_SHARE


def confounded(directions: np.ndarray) -> list[list[int]]:
    """Groups of two or more parameters that change together along the null directions."""
    linked = [
        (int(a), int(b)) for a, b in np.argwhere(np.abs(directions.T @ directions) > NULL_SHARE)
    ]
    groups = {tuple(sorted(reachable([first], linked))) for first, _ in linked}
    return [list(group) for group in sorted(groups) if len(group) > 1]


def combinations(
    dynamics: Dynamics, stated: np.ndarray | None, scans: Mapping[str, Any]
) -> tuple[np.ndarray, list[str]]:
    """The unidentifiable parameters, and the functions of them that the traces do fix."""
    experiments = [generic_experiment(dynamics, seed, stated, scans) for seed in (0, 1)]
    null = [unidentifiable_directions(*experiments[0])]
    is_null = unidentifiable(null[0])
    names = [name for name, own in zip(dynamics.names, is_null, strict=True) if own]
    if len(null[0]) == len(names):
        return is_null, []
    null.append(unidentifiable_directions(*experiments[1]))
    # A function that is linear in θ, θ² or ln θ has the same gradient at both points.
    seen = [row_echelon(np.linalg.svd(b[:, is_null])[2][len(b) :]) for b in null]
    points, found = [theta[is_null] for _, theta in experiments], []
    for first, second in zip(*seen, strict=False):
        for power in (1, 2, 0):
            a, b = (row / point**power for row, point in zip((first, second), points, strict=True))
            lead = np.flatnonzero(a)[0]
            if np.allclose(a / a[lead], b / (b[lead] or np.nan), rtol=_SAME_GRADIENT, atol=0):
                found.append(_formula(names, a / a[lead], power))
                break
        else:
            involved = ", ".join(name for name, x in zip(names, first, strict=True) if x)
            found.append(f"a function of {involved}")
    return is_null, found


def _formula(names: list[str], weights: np.ndarray, power: int) -> str:
    terms = [(name, f"{w:.4g}") for name, w in zip(names, weights, strict=True) if w]
    if power == 0:
        return "*".join(name if w == "1" else f"{name}^{w}" for name, w in terms)
    square = "^2" if power == 2 else ""
    factors = {"1": "", "-1": "-"}
    parts = [factors.get(w, f"{w}*") + name + square for name, w in terms]
    return " + ".join(parts).replace("+ -", "- ")
