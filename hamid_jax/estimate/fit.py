"""Fitting the model's trace to measured ones by damped Gauss–Newton."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.batch import map_rows
from hamid_jax.device.linalg import solve_positive
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.goodness import whiteness
from hamid_jax.estimate.least_squares import Effort, Linearization, minimise
from hamid_jax.estimate.problem import Problem
from hamid_jax.traces.response import Response, derivative_bytes, response_of
from hamid_jax.traces.sampling import Sampling, sampling_of

POLISH = Effort(evaluations=60, damping=1e-9, gain=1e-3)


class Fit(NamedTuple):
    """One row a fit."""

    values: np.ndarray
    cost: np.ndarray
    stderr: np.ndarray
    p_value: np.ndarray  # of the residual as noise

    def improve(self, where: np.ndarray, other: "Fit") -> np.ndarray:
        """Take over the rows of `other` that fit better than rows `where`; returns which."""
        better = other.cost < self.cost[where]
        for mine, theirs in zip(self, other, strict=True):
            mine[where[better]] = theirs[better]
        return better


class _Shared(NamedTuple):
    response: Response
    sampling: Sampling
    times: np.ndarray
    weights: np.ndarray
    correlation: float | None
    precision: float
    effort: Effort


class Fitter:
    def __init__(self, problem: Problem, step: float | None = None) -> None:
        """`step` is that of the lattice from which uneven times are interpolated."""
        self.problem = problem
        size = len(problem.names)
        if problem.present.sum() <= size:
            raise UnsupportedError(
                f"too few samples: {problem.present.sum()} values for {size} parameters; "
                f"use at least {2 * size}"
            )
        response, sampling = response_of(problem.dynamics), sampling_of(problem.times, step)
        weights = problem.present * 1.0 if problem.weights is None else problem.weights
        self.row_bytes = 3 * derivative_bytes(response, size, sampling)
        self.response, self.sampling, self.weights = response, sampling, weights
        self._shared = _Shared(
            response,
            sampling,
            problem.times,
            weights,
            problem.correlation or None,
            problem.precision,
            POLISH,
        )

    def __call__(
        self,
        traces: np.ndarray,
        starts: np.ndarray,
        scales: np.ndarray,
        *,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
        horizon: np.ndarray | float = np.inf,
        effort: Effort = POLISH,
    ) -> Fit:
        """One fit for each row of `starts`, to the samples up to `horizon`."""
        lower, upper = bounds or (self.problem.lower, self.problem.upper)
        rows = (
            np.broadcast_to(traces, (len(starts), *traces.shape[-2:])),
            *np.broadcast_arrays(starts, scales, lower, upper),
            np.broadcast_to(horizon, len(starts)),
        )
        shared = self._shared._replace(effort=effort)
        return Fit(*map_rows(fit_trace, shared, *rows, row_bytes=self.row_bytes))


def whiten(values: Array, correlation: Array | float | None) -> Array:
    """Undo first-order autoregressive correlation along the second-last axis."""
    if correlation is None:
        return values
    fresh = (values[..., 1:, :] - correlation * values[..., :-1, :]) / jnp.sqrt(1 - correlation**2)
    return jnp.concatenate([values[..., :1, :], fresh], axis=-2)


def fit_trace(
    shared: _Shared,
    trace: Float[Array, "samples channels"],
    start: Array,
    scale: Array,
    lower: Array,
    upper: Array,
    horizon: Array,
) -> tuple[Array, Array, Array, Array]:
    weights = shared.weights * (shared.times <= horizon)[:, None]
    samples, energy = (weights > 0).sum(), ((weights * trace) ** 2).sum()

    def linearize(theta: Array) -> Linearization:
        model, jacobian = shared.response.linearize(theta, shared.sampling)
        # Past the horizon a wild trial point may overflow, and 0 × ∞ would poison the sums.
        residual = jnp.where(weights > 0, weights * (trace - model), 0.0)
        jacobian = jnp.where(weights > 0, weights * jacobian, 0.0)
        residual = whiten(residual, shared.correlation)
        rows = whiten(jacobian, shared.correlation).reshape(len(theta), -1)
        flat = residual.ravel()
        return Linearization(flat @ flat, rows @ flat, rows @ rows.T, residual)

    theta, at = minimise(
        linearize, start, lower, upper, scale, shared.effort, samples, 1e-27 * energy
    )
    norms = jnp.sqrt(jnp.diag(at.curvature)) + 1e-150
    eye = jnp.eye(len(theta))
    inverse = solve_positive(at.curvature / norms / norms[:, None] + 1e-14 * eye, eye)
    variance = at.cost / jnp.maximum(samples - len(theta), 1)
    stderr = jnp.sqrt(variance * jnp.diag(inverse)) / norms
    swing = ((weights * (trace - (weights * trace).sum(0) / (weights.sum(0) + 1e-300))) ** 2).sum()
    exact = at.cost <= shared.precision**2 * swing + 1e-24 * energy
    p_value = jnp.where(exact, 1.0, whiteness(jnp.sign(weights), at.extra))
    return theta, at.cost, stderr, jnp.where(jnp.isfinite(at.cost), p_value, 0.0)
