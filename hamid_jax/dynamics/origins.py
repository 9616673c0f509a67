"""Parameters that mark a place on a setting's axis, as f₀ does in `drive − f₀`.

If shifting a setting x by δ and the parameters by c δ leaves the Hamiltonian as it is,

    ∂H/∂x + Σ c ∂H/∂θ = 0,

then only differences matter. Such a parameter lies near c x, however far from 0 the scan is, and
the size of the setting is the scan's width.
"""

from functools import lru_cache

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import CLOCK, ELAPSED

_POINTS = 3  # at which the equation must hold; a chance match at one is not repeated
_STEP = 1e-100  # of a derivative along the imaginary axis, which loses no digits
_ROUNDING = 1e-8
_INSTANT = 0.37  # any time


@lru_cache(maxsize=8)
def origins_of(dynamics: Dynamics) -> np.ndarray:
    """c, as (parameters, settings). A setting that has no such shift gets zeros."""
    symbols, count = dynamics.model.symbols, len(dynamics.names)
    shifts = np.zeros((count, symbols.settings))
    operators = [dynamics.model.hamiltonian, *(step.drive for step in dynamics.model.steps)]
    terms = [entry for operator in operators for string, entry in operator.items() if string]
    if not (symbols.settings and terms):
        return shifts
    size = count + symbols.settings
    points = np.random.default_rng(0).uniform(1, 2, (size, 1, _POINTS))
    nudged = points + 1j * _STEP * np.eye(size)[:, :, None]
    at = Point(
        symbols,
        nudged[:count],
        nudged[count:],
        _INSTANT,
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
