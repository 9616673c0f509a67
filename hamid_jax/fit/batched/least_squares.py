"""Levenberg and Marquardt's step for a sum of squares, (JᵀJ + μ I) δ = Jᵀr, within bounds.

Unknowns are measured in their `scale`, and μ relative to the largest information. It falls after a
step that helps and rises after one that does not (Nocedal and Wright, Numerical Optimization,
section 10.3).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hamid_jax.device.linalg import solve_positive
from hamid_jax.floats import TINY, TINY_ROOT

Vector = Float[Array, " unknowns"]

_RELAX, _TIGHTEN = 6.0, 8.0  # unequal, so that a success after a failure does not undo it exactly
_LEAST_DAMPING = 1e-16  # rounding of the information
_DAMPING_AFTER_FAILURE = 1e-9  # at least; less would change no step
HOPELESS_DAMPING = 1e6  # steps are then a millionth of the gradient's own length
_SINGULAR = 1e-14  # added to a information with a unit diagonal, so that it has an inverse
_UNRESOLVED = 1e12  # a variance inflated so many times is that addition's, and not the data's


class Quadratic(NamedTuple):
    """The cost near a point, with r = data − model and J the model's derivatives."""

    cost: Float[Array, ""]  # rᵀr
    descent: Vector  # Jᵀr
    information: Float[Array, "unknowns unknowns"]  # JᵀJ


def next_damping(damping: Array, helped: Array) -> Array:
    relaxed = jnp.maximum(damping / _RELAX, _LEAST_DAMPING)
    return jnp.where(helped, relaxed, damping * _TIGHTEN + _DAMPING_AFTER_FAILURE)


def damped_step(
    here: Quadratic, damping: Array, scale: Vector, fixed: Bool[Array, " unknowns"]
) -> tuple[Vector, Array]:
    """The step, and about how much it promises to lower the cost."""
    unit = jnp.where(fixed, 0.0, scale)
    descent, information = here.descent * unit, here.information * unit * unit[:, None]
    ridge = damping * jnp.diag(information).max() + TINY
    step = solve_positive(information + ridge * jnp.eye(len(unit)), descent)
    return step * unit, step @ descent


def pressed(
    point: Vector, descent: Vector, lower: Vector, upper: Vector
) -> Bool[Array, " unknowns"]:
    """Which unknowns are at a bound, and would cross it."""
    return ((point <= lower) & (descent <= 0)) | ((point >= upper) & (descent >= 0))


def inverse_information(information: Array) -> Float[Array, "unknowns unknowns"]:
    """Huge, but finite, along directions that the data do not see."""
    norms, eye = jnp.sqrt(jnp.diag(information)) + TINY_ROOT, jnp.eye(len(information))
    unit_diagonal = information / norms / norms[:, None]
    return solve_positive(unit_diagonal + _SINGULAR * eye, eye) / norms / norms[:, None]


def deviations(information: Array) -> Vector:
    """The standard errors for a unit of noise; ∞ for an unknown that the data do not fix."""
    variances, own = jnp.diag(inverse_information(information)), jnp.diag(information)
    return jnp.where((own > 0) & (variances * own < _UNRESOLVED), jnp.sqrt(variances), jnp.inf)
