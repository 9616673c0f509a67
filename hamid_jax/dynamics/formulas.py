"""Values and gradients of a model's expressions, on the host."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Polynomial

_STEP = 1e-100  # f(x + ih) = f(x) + i h f′(x) has no difference to lose digits in, however small h


def with_gradient(
    dynamics: Dynamics,
    polynomial: Polynomial,
    theta: np.ndarray,
    settings: Any = (),
    time: Any = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The value, with the shape of `time`, and its gradient, with a leading axis of parameters."""
    symbols, gradient = dynamics.model.symbols, np.zeros((len(theta), *np.shape(time)))
    with np.errstate(all="ignore"):
        value = Point(symbols, theta, settings, time).polynomial(polynomial) + 0 * time
        for k in symbols.variables_in(polynomial):
            if k < len(theta):
                nudged = theta + 1j * _STEP * (np.arange(len(theta)) == k)
                gradient[k] = (
                    np.imag(Point(symbols, nudged, settings, time).polynomial(polynomial)) / _STEP
                )
    return np.real(value), gradient


def gradients(
    dynamics: Dynamics, polynomials: Sequence[Polynomial], theta: np.ndarray
) -> np.ndarray:
    """(parameters, polynomials)."""
    return np.column_stack([with_gradient(dynamics, each, theta)[1] for each in polynomials])
