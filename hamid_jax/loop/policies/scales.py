"""The frequencies and the decay that the prior allows, by which the field's policies set times."""

from typing import NamedTuple

import numpy as np

from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.sampling import combinations_of
from hamid_jax.errors import UnsupportedError
from hamid_jax.plans.menu import Menu

_DRAWS = 64
_EDGES = 1.02  # on the fastest of those, since no draw reaches the bounds
_STEP = 1e-3  # of a parameter's deviation
_STILL = 1e-9  # of the largest pole


class Scales(NamedTuple):
    nyquist: float  # π over the fastest angular frequency
    decay: float  # the time in which the longest-lived line of a typical device falls by e
    rates: np.ndarray  # by how much each parameter moves the fastest angular frequency


def scales_of(menu: Menu) -> Scales:
    if not (menu.dynamics.constant and roles_of(menu.dynamics).frequency.any()):
        raise UnsupportedError(
            "this policy sets its times by the model's frequencies, and this model has pulses, an "
            "average or no frequency; use the policy auto, hal or greedy"
        )
    scans = {name: np.array([axis.low, axis.high]) for name, axis in menu.settings.items()}
    combinations, centre = combinations_of(menu.dynamics, scans), menu.centre

    def fastest(theta: np.ndarray) -> float:
        return float(np.abs(visible_poles(menu.dynamics, theta, combinations).imag).max(initial=0))

    poles = visible_poles(menu.dynamics, centre, combinations)
    lines = poles[np.abs(poles.imag) > _STILL * np.abs(poles).max(initial=0)]
    slowest = max(np.abs(lines.real).min(initial=np.inf), _STILL / menu.times.high)
    steps = _STEP * menu.units
    rates = np.array([fastest(centre + step) - fastest(centre) for step in np.diag(steps)]) / steps
    nyquist = np.pi / (_EDGES * max(map(fastest, menu.draws(_DRAWS, 0))))
    return Scales(nyquist, 1 / slowest if len(lines) else np.inf, np.abs(rates))
