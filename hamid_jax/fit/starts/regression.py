"""A start by short-time regression, where the observables show the whole state.

Then x(t) is known at every sample, and ẋ = A x is linear in A's monomials. Simpson's rule gives

    x(t + Δt) − x(t − Δt) = A Δt (x(t − Δt) + 4 x(t) + x(t + Δt)) / 3

for every t, and linear least squares the monomials.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.linalg import solve_positive
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.system import CONSTANT, excited_states, real_form
from hamid_jax.dynamics.tables import coefficient_table, linear_probes, monomials_in
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.even_grid import Resampling
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.inversion import Inversion
from hamid_jax.fit.starts.light_cone import evaluations_for
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal

_MOST_NUMBERS = 5_000_000  # in the matrices of all monomials
_RIDGE = 1e-9  # of the largest curvature: keeps what the data leave open at its typical value
# Noise in x biases the regression by some percent, so the fit begins with a few periods only.
_FIRST_WINDOW, _GROWTH = 10.0, 2.0


class _Regressor(NamedTuple):
    resampling: Resampling
    offsets: Any  # (channels,)
    unmix: Any  # (columns, states, channels): from the channels to each experiment's state
    matrices: Any  # (monomials, states, states)
    inversion: Inversion
    span: Any


class Regression(Start):
    route = "regression"

    def __init__(self, problem: Problem) -> None:
        """Raises UnsupportedError unless the channels fix the state of some experiment."""
        dynamics, channels = problem.dynamics, len(problem.channels)
        if dynamics.system.quadratic or dynamics.model.settings or dynamics.system.size > channels:
            raise UnsupportedError("the observables do not show the whole state")
        system = real_form(dynamics.system)
        monomials = monomials_in(system.generator.values())
        offsets, rows = np.zeros(channels), np.zeros((len(system.delays), channels, system.size))
        known, probes = np.ones(channels, bool), linear_probes(system)
        for (channel, number), entry in system.readout.items():
            known[channel] &= entry.number is not None
            if number == CONSTANT:
                offsets[channel] = entry.number or 0.0
            else:
                rows[system.probes[number].column, channel] += (entry.number or 0.0) * probes[
                    number
                ]
        rows *= (known & (rows.any(axis=2).sum(axis=0) == 1))[:, None]
        shown = [
            k
            for k, row in enumerate(rows)
            if np.linalg.matrix_rank(row) == len(excited_states(system, k))
        ]
        if not shown or len(monomials) * system.size**2 > _MOST_NUMBERS:
            raise UnsupportedError("the observables do not show the whole state")
        matrices = np.zeros((len(monomials), system.size, system.size))
        targets, sources = np.array(list(system.generator), int).reshape(-1, 2).T
        matrices[:, targets, sources] = coefficient_table(
            list(system.generator.values()), monomials
        ).T
        inversion, span = Inversion.of(dynamics, monomials), np.ptp(problem.times)
        regressor = _Regressor(
            problem.grid.resampling, offsets, np.linalg.pinv(rows[shown]), matrices, inversion, span
        )
        self._shared, self._row_bytes = to_device(regressor), 4 * matrices.nbytes

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data.values, progress.features, progress.typical)
        return map_rows(
            by_regression, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def by_regression(
    regressor: _Regressor, values: Array, features: TraceFeatures, typical: Array
) -> Proposal:
    resampling, matrices = regressor.resampling, regressor.matrices
    x = regressor.unmix @ (resampling.apply(values)[:, 0] - regressor.offsets[:, None])
    whole = resampling.trusted[:, 0].min(axis=0)
    usable = whole[:-2] * whole[1:-1] * whole[2:]
    integrals = (
        (x[..., :-2] + 4 * x[..., 1:-1] + x[..., 2:]) * usable * resampling.time_grid.step[0] / 3
    )
    changes = x[..., 2:] - x[..., :-2]

    moments = jnp.einsum("cit,cjt->ij", integrals, integrals)
    gram = jnp.einsum("mij,nij->mn", matrices @ moments, matrices)
    overlaps = jnp.einsum("mij,ij->m", matrices, jnp.einsum("cit,cjt->ij", changes, integrals))
    usual = regressor.inversion.values(typical)
    # The first monomial is the constant 1, which is no unknown.
    ridge = _RIDGE * jnp.diag(gram).max() * jnp.eye(len(gram) - 1)
    shifts = solve_positive(gram[1:, 1:] + ridge, (overlaps - gram @ usual)[1:])
    theta = regressor.inversion.parameters(usual + jnp.append(0.0, shifts), typical)
    window = _FIRST_WINDOW / features.frequency
    evaluations = evaluations_for(window, _GROWTH, regressor.span)
    return proposal(theta[None], window=window, growth=_GROWTH, evaluations=evaluations)
