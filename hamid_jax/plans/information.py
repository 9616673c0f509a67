"""The Fisher information that one shot of each action brings, for each of many devices.

A channel with the mean μ between its two outcomes gives ∂μ ∂μᵀ / ((μ − low)(high − μ)), and a
circuit's whole bitstrings give Σ ∂p ∂pᵀ / p. Channels that share a shot are added as if they were
independent, as the fit takes them. Parameters are measured in the menu's units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Array
from scipy import sparse

from hamid_jax.data.design import Design
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.rows import Use, fetch_rows, first_rows, map_rows, place_rows
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.choice import forward_model, local_model, sizes_at
from hamid_jax.forward.compiled import AnyResponse, CompiledModel
from hamid_jax.forward.model import ForwardModel
from hamid_jax.noise.outcomes import EXPECTATION, PROBABILITY, stated_outcomes
from hamid_jax.plans.menu import Menu
from hamid_jax.stats.bitstrings import Multinomial, bitstring_likelihood
from hamid_jax.stats.information import Matrix, dense

# No outcome is taken to be less likely. A plan would otherwise rest on outcomes that are all but
# impossible in the model, where any small flaw of the device outweighs the signal.
_LEAST_LIKELY = 2e-3
_LEAST_LIKELY_MARGINAL = 0.02  # their derivatives come from clusters, and are approximate
_TOLERANCE = 1e-5  # of time steps and quadrature
_WHOLE_STATE_WORK = 2e10  # of one device, up to which a CPU takes whole states, and no clusters
_MANY_PARAMETERS = 40  # with more, each action's information is kept as a sparse matrix
_NEGLIGIBLE = 1e-4  # of an action's largest derivative
_SAMPLES, _DRAWS = 32, 8  # by which the model's outcomes are told
_SLACK = 0.05  # of the distance between the outcomes, by which a drawn trace may pass them


def outcomes_of(menu: Menu, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's low and high outcome, given some (…, channels) of its values."""
    if menu.dynamics.model.has_bitstrings:
        low, high = np.array([EXPECTATION] * len(menu.dynamics.channels)).T
        return low, high
    (low, high), values = stated_outcomes(menu.dynamics), traces.reshape(-1, traces.shape[-1])
    least, most = np.nanquantile(values, [0.01, 0.99], axis=0)
    low = np.where(np.isnan(low), np.where(least < -_SLACK, EXPECTATION[0], PROBABILITY[0]), low)
    for k in np.flatnonzero(np.maximum(low - least, most - high) > _SLACK * (high - low)):
        raise UnsupportedError(
            f"a plan counts shots that are 0 or 1, or ±1, and {menu.dynamics.channels[k]!r} runs "
            f"from {least[k]:.3g} to {most[k]:.3g}; scale the observable to a probability"
        )
    return low, high


def outcomes_of_prior(menu: Menu) -> tuple[np.ndarray, np.ndarray]:
    """By a few draws, if the model has matrices. Larger ones must state their outcomes."""
    traces = np.ones((1, len(menu.dynamics.channels)))
    if menu.dynamics.matrices is not None and not menu.dynamics.model.has_bitstrings:
        forward = compiled_on(menu.dynamics, menu.samples(_SAMPLES))
        traces = np.array([forward.trace(theta) for theta in menu.draws(_DRAWS, 0)])
    return outcomes_of(menu, traces)


def compiled_on(dynamics: Dynamics, design: Design) -> CompiledModel:
    """With a response that suits uneven times."""
    uneven = design.times * (1 - 1e-6 * np.arange(len(design.times)) ** 0.5)
    times = design.times if dynamics.model.counts_repeats else uneven
    return CompiledModel(dynamics, design._replace(times=times))


def linearized_draw(shared: tuple[AnyResponse, TimeGrid], theta: Array) -> Array:
    response, time_grid = shared
    return response.trace_and_jacobian(theta, time_grid.coarser(_TOLERANCE))


@dataclass(frozen=True, eq=False)
class Actions:
    """Every option at every one of some samples. Action a is option a // samples."""

    menu: Menu
    samples: Design
    noise: float  # of a row of the plan, beside which a truncated trace must be accurate

    @cached_property
    def forward(self) -> ForwardModel:
        is_whole = type(self._likelihood) is Multinomial or not self._likelihood
        batched = is_whole and not self.menu.dynamics.model.candidates
        return forward_model(self.menu.dynamics, self.samples, batched, _WHOLE_STATE_WORK)

    @cached_property
    def _likelihood(self) -> Any:
        model = self.menu.dynamics.model
        return bitstring_likelihood(model) if model.has_bitstrings else None

    @property
    def count(self) -> int:
        return self.menu.options.shape[0] * len(self.samples.times)

    @property
    def options(self) -> np.ndarray:
        return np.arange(self.count) // len(self.samples.times)

    @property
    def times(self) -> np.ndarray:
        return np.resize(self.samples.times, self.count)

    def summed(self, by_channel: np.ndarray) -> np.ndarray:
        """From (…, samples, channels) to (…, actions)."""
        flat = by_channel.reshape(-1, by_channel.shape[-1]) @ self.menu.options.T
        shape = by_channel.shape[:-2]
        return (
            flat.reshape(*shape, len(self.samples.times), -1).swapaxes(-1, -2).reshape(*shape, -1)
        )

    def linearized(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, Matrix]]:
        """Each point's trace and Jacobian. Samples that no method reaches get no derivatives."""
        forward = self.forward
        if not isinstance(forward, CompiledModel):
            for theta in points:
                weights, sizes = forward.present / self.noise, sizes_at(forward, theta)
                yield local_model(forward, theta, weights, sizes).linearize(theta)
            return
        size = 16 * (points.shape[1] + 1) * forward.sampling.present.size + forward.cost.bytes
        capacity, shared = capacity_for(1, size), (forward.response, forward.time_grid)
        for first in range(0, len(points), capacity):
            part = points[first : first + capacity]
            rows, where = place_rows(part, capacity), first_rows(len(part), capacity)
            found = map_rows(
                linearized_draw, shared, rows, where=where, row_bytes=size, use=Use.HEAVY
            )
            for both in np.nan_to_num(fetch_rows(found, len(part)), posinf=0, neginf=0):
                both = forward.sampling.to_samples(both)
                yield both[0], both[1:].reshape(len(both) - 1, -1).T

    def information(self, points: np.ndarray) -> "Informations":
        traces, blocks, outcomes = [], [], None
        for trace, jacobian in self.linearized(points):
            outcomes = outcomes or outcomes_of(self.menu, trace)
            traces.append(trace)
            blocks.append(self._of_a_device(trace, jacobian, *outcomes))
        is_sparse = sparse.issparse(blocks[0])
        table = sparse.hstack(blocks, "csr") if is_sparse else np.hstack(blocks)
        return Informations(table, np.array(traces), len(self.menu.units))

    def _of_a_device(self, trace: np.ndarray, jacobian: Matrix, low: Any, high: Any) -> Matrix:
        """(actions, entries of the upper triangle)."""
        units, options = self.menu.units, self.menu.options
        upper = np.triu_indices(len(units))
        if type(likelihood := self._likelihood) is Multinomial:
            slopes = (
                dense(jacobian).reshape(*trace.shape, -1).transpose(2, 1, 0) * units[:, None, None]
            )
            p = likelihood.probabilities(trace.T)
            weights = np.maximum(p, _LEAST_LIKELY / p.shape[1]) ** -0.5
            rows = likelihood.weighted(slopes, weights).reshape(len(units), *p.shape)
            rows = rows.transpose(1, 3, 0, 2).reshape(self.count, len(units), -1)
            return (rows @ rows.swapaxes(1, 2))[:, *upper]
        least = _LEAST_LIKELY_MARGINAL if sparse.issparse(jacobian) else _LEAST_LIKELY
        p = np.clip((trace - low) / (high - low), least, 1 - least)
        weights = (1 / ((high - low) * np.sqrt(p * (1 - p)))).ravel()
        if len(units) <= _MANY_PARAMETERS and options.nnz <= 2 * options.shape[0]:
            rows = (dense(jacobian) * weights[:, None] * units).T.reshape(-1, *trace.shape)
            return self.summed(rows[upper[0]] * rows[upper[1]]).T
        rows, found = sparse.csr_array(jacobian).multiply(weights[:, None]).tocsr(), []
        for option, sample in np.ndindex(options.shape[0], len(trace)):
            own = rows[sample * trace.shape[1] + options[[option]].indices].toarray() * units
            own[np.abs(own) < _NEGLIGIBLE * np.abs(own).max()] = 0
            found.append(sparse.csr_array((own.T @ own)[upper][None]))
        table = sparse.vstack(found, "csr")
        return table if len(units) > _MANY_PARAMETERS else table.toarray()


@dataclass(frozen=True, eq=False)
class Informations:
    table: Matrix  # (actions, devices × entries of the upper triangle)
    traces: np.ndarray  # (devices, samples, channels)
    parameters: int

    def only(self, actions: np.ndarray) -> "Informations":
        return replace(self, table=self.table[actions])

    def total(self, shots: np.ndarray) -> np.ndarray:
        """(devices, parameters, parameters)."""
        (i, j), size = np.triu_indices(self.parameters), self.parameters
        found = np.empty((len(self.traces), size, size))
        found[:, i, j] = found[:, j, i] = (shots @ self.table).reshape(len(found), -1)
        return found

    def overlaps(self, matrices: np.ndarray) -> np.ndarray:
        """For each action, the devices' mean of tr(information × their symmetric matrix)."""
        i, j = np.triu_indices(self.parameters)
        return self.table @ (matrices[:, i, j] * np.where(i == j, 1, 2)).ravel() / len(matrices)
