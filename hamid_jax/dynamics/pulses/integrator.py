"""ẋ = A(s) x where A changes in time, by Dormand and Prince's method of order 8.

    A(s) = A₀ + Σ cₖ(s) Mₖ

Each time step estimates its own error, and is taken again if that is over the tolerance (Hairer,
Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10). The derivatives ride
along as dual numbers. Between two edges the time runs as u from 0 to 1, so that samples of any
duration step together, and edges that move with the parameters give their share of the derivatives.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from hamid_jax import limits
from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.pulses.duals import Matrices, Numbers, norm_of, plus, scaled, times
from hamid_jax.floats import TINY, TINY_ROOT

STAGES = 12
_ORDER = 8
_STABLE = 5.0  # of ‖A‖ Δs: derivatives would blow up past it, even where the state itself is still
_SAFETY, _LEAST_CHANGE, _MOST_CHANGE = 0.9, 0.2, 5.0  # from one time step to the next
_INSIDE = 1e-10  # of an interval: A is taken so far within its ends, where it may jump
_MOST_STEPS = 4 * limits.STEP_TURN  # a trial point that needs more gets no finite trace
_FEW_TERMS = 4  # are summed as they are used


class Generator(NamedTuple):
    constant: Matrices  # A₀
    matrices: Inexact[Array, "terms blocks size size"]
    # From the times s, (rows, stages, samples), to the cₖ, (rows, terms, stages, samples).
    coefficients: Callable[[Array], Array]


class _State(NamedTuple):
    x: Matrices
    done: Array  # u
    step: Array  # Δs of the longest sample, for the next try
    tries: Array


@cache
def _tableau() -> Any:
    from scipy.integrate import DOP853  # slow to import, and most models have no such step

    return DOP853


def integrate(
    generator: Generator,
    edges: Float[Array, "edges rows samples"],
    x: Matrices,
    tolerance: Array,
    at_every_edge: bool,
) -> Array:
    """x at the last edge, or with a leading axis at each but the first. `x` has its final shape."""
    span = (edges[-1, 0] - edges[0, 0]).max() + TINY_ROOT
    # A finer tolerance also looks more closely for what a long step would pass over.
    longest = span * tolerance ** (1 / _ORDER)
    rate = norm_of(generator.constant)
    tries = jnp.where(rate * span < _MOST_STEPS, 0.0, jnp.inf)

    def across(state: _State, ends: tuple[Numbers, Numbers]) -> tuple[_State, Any]:
        length = ends[1] - ends[0]
        constant = stored(scaled(generator.constant, length))

        def attempt(state: _State) -> _State:
            own = generator._replace(constant=constant)
            return _attempt(own, ends[0], length, state, tolerance, longest)

        def going(state: _State) -> Array:
            return (state.done < 1) & (state.tries < _MOST_STEPS)

        state = jax.lax.while_loop(going, attempt, state._replace(done=1.0 * ~length.any()))
        return state, state.x if at_every_edge else None

    first = _State(x, jnp.zeros(()), jnp.minimum(longest, 1 / (rate + TINY)), tries)
    last, each = jax.lax.scan(across, first, (edges[:-1], edges[1:]))
    return jnp.where(last.tries < _MOST_STEPS, each if at_every_edge else last.x, jnp.nan)


def _attempt(
    generator: Generator,
    beginning: Numbers,
    length: Numbers,
    state: _State,
    tolerance: Array,
    longest: Array,
) -> _State:
    """`generator.constant` holds the factor ds/du already."""
    method, (x, done, step, tries) = _tableau(), state
    span = length[0].max() + TINY_ROOT
    # What is left is cut evenly, so that it ends on no sliver.
    pieces = jnp.maximum(jnp.ceil((1 - done) * span / step), 1)
    share = (1 - done) / pieces
    instants = jnp.clip(done + share * method.C, _INSIDE, 1 - _INSIDE)
    at = beginning[:, None] + length[:, None] * instants[:, None]
    coefficients = stored(scaled(generator.coefficients(at), length))

    rates: list[Matrices] = []
    for stage in range(STAGES):
        moved = stored(x + share * _mixed(method.A[stage], rates)) if stage else x
        changing = _sum(coefficients[:, :, stage], generator.matrices)
        rates.append(times(plus(generator.constant, changing), moved))

    values = [rate[0] for rate in rates]
    fifth, third = (_largest_square(_mixed(weights, values)) for weights in (method.E5, method.E3))
    error = share * fifth / jnp.sqrt(fifth + 0.01 * third + TINY)
    sizes = jnp.abs(generator.matrices).sum(axis=3).max(axis=(1, 2))
    norm = norm_of(generator.constant) + jnp.tensordot(sizes, jnp.abs(coefficients[0]), 1).max()
    stable = _STABLE / (share * norm + TINY)
    accepted = (error <= tolerance) & (stable >= 1)
    change = _SAFETY * jnp.minimum((tolerance / (error + TINY)) ** (1 / _ORDER), stable)
    following = share * span * jnp.clip(change, _LEAST_CHANGE, _MOST_CHANGE)
    return _State(
        jnp.where(accepted, x + share * _mixed(method.B, rates), x),
        jnp.where(accepted, jnp.where(pieces > 1, done + share, 1.0), done),
        jnp.minimum(jnp.where(change >= 1, jnp.maximum(following, step), following), longest),
        jnp.where(norm < _MOST_STEPS, tries + 1, jnp.inf),
    )


def _mixed(weights: np.ndarray, rates: list[Array]) -> Array:
    return sum(weight * rate for weight, rate in zip(weights, rates, strict=False) if weight)


def _largest_square(values: Array) -> Array:
    return (values.real**2 + values.imag**2).max()


def _sum(coefficients: Float[Array, "rows terms samples"], matrices: Array) -> Matrices:
    if len(matrices) > _FEW_TERMS:
        return jnp.einsum("rmb,mkij->rkijb", coefficients, matrices)
    terms = (coefficients[:, k, None, None, None] * m[..., None] for k, m in enumerate(matrices))
    return sum(terms)
