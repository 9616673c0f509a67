"""Parameters that mark a place on the axis of a scan, as f₀ does in `drive − f₀`.

If shifting a setting x by δ and the parameters by c δ leaves the Hamiltonian as it is,

    ∂H/∂x + Σ c ∂H/∂θ = 0,

then only differences matter. Such a parameter lies near c x, however far from 0 the scan is, and
the size of the setting is the scan's width.
"""

from functools import lru_cache

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.model.evaluate import Point
from hamid_jax.model.model import load_model
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Polynomial

_POINTS = 3  # at which the equation must hold; a chance match at one is not repeated
_STEP = 1e-100  # of a derivative along the imaginary axis, which loses no digits
_ROUNDING = 1e-8
_INSTANT = 0.37  # any time


@lru_cache(maxsize=8)
def origins_of(dynamics: Dynamics) -> np.ndarray:
    """c, as (parameters, settings + 1), with t last. An axis that has no such shift gets zeros."""
    model, symbols, count = dynamics.model, dynamics.model.symbols, len(dynamics.names)
    shifts = np.zeros((count, symbols.settings + 1))
    operators = [model.hamiltonian, *(step.drive for step in model.steps)]
    terms = [entry for operator in operators for string, entry in operator.items() if string]
    terms += [step.duration for step in model.steps if not step.waits]
    waits = [monomial for step in model.steps if step.waits for monomial in step.duration]
    is_a_time = not model.has_sequences or symbols.time in symbols.variables_in(waits)
    if not terms or (is_a_time and not symbols.settings):
        return shifts
    size = count + symbols.settings + 1
    points = np.random.default_rng(0).uniform(1, 2, (size, 1, _POINTS))
    nudged = points + 1j * _STEP * np.eye(size)[:, :, None]
    at = Point(
        symbols,
        nudged[:count],
        [*nudged[count:-1], *[0.0] * len(symbols.draws)],
        _INSTANT if is_a_time else nudged[-1],
        instant={CLOCK: _INSTANT, ELAPSED: _INSTANT},
    )
    with np.errstate(all="ignore"):
        slopes = np.hstack([np.imag(at.polynomial(term) + 0 * nudged[0]) / _STEP for term in terms])
    by_parameter = np.nan_to_num(slopes[:count].T)
    for k, by_setting in enumerate(np.nan_to_num(slopes[count:])):
        shift = np.linalg.lstsq(by_parameter, -by_setting)[0]
        if np.abs(by_parameter @ shift + by_setting).max() <= _ROUNDING * np.abs(by_setting).max():
            shifts[:, k] = np.where(np.abs(shift) > _ROUNDING * np.abs(shift).max(), shift, 0.0)
    return shifts


def places_of(dynamics: Dynamics, combinations: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, parameters): c x for rows of the settings' values, each with its t."""
    places = np.column_stack([combinations, times]) @ origins_of(dynamics).T
    return places + _resonant_with_frame(dynamics)


@lru_cache(maxsize=8)
def _resonant_with_frame(dynamics: Dynamics) -> np.ndarray:
    """The values at which H cancels a frame's constant terms, near which the true ones lie."""
    model, count = dynamics.model, len(dynamics.names)
    if not model.frame:
        return np.zeros(count)
    laboratory = load_model({k: v for k, v in model.document.items() if k != "frame"}).hamiltonian
    terms = [laboratory.get(string, Polynomial()) - own for string, own in model.frame.items()]
    slopes = np.array([[term.get(((k, 1),), 0).real for k in range(count)] for term in terms])
    return np.linalg.lstsq(slopes, np.array([-term.get((), 0).real for term in terms]))[0]
