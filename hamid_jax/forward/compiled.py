"""A forward model that is one compiled kernel, so that batches of trials can be fitted with it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Array

from hamid_jax import limits
from hamid_jax.device.placement import devices, to_device, to_host
from hamid_jax.device.rows import call, fetch_rows, first_rows, map_rows, place_rows
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.clusters.response import StateResponse, is_ket, whole_state_cost
from hamid_jax.dynamics.pulses.cost import Cost
from hamid_jax.dynamics.response import Response, evolution_cost, response_of
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.model import Approximation, ForwardModel, LocalModel, Prediction

AnyResponse = Response | StateResponse
_REMEMBERED = 4  # Jacobians
_POINTS = 64  # whose traces one call computes, on each device


class CompiledModel(ForwardModel, LocalModel):
    """By the model's matrices, or else by whole states. Both are exact at any point."""

    @cached_property
    def response(self) -> AnyResponse:
        if self.dynamics.matrices is None:
            return to_device(StateResponse.of(self.dynamics, self.sampling))
        return to_device(response_of(self.dynamics, self.sampling))

    @cached_property
    def time_grid(self) -> TimeGrid:
        return to_device(self.sampling.time_grid)

    @cached_property
    def cost(self) -> Cost:
        """Of the evolution alone, with its derivatives."""
        if self.dynamics.matrices is None:
            return whole_state_cost(self.dynamics, self.sampling)
        return evolution_cost(self.dynamics, self.sampling)

    @cached_property
    def work(self) -> float:  # type: ignore[override]
        """With the normal equations. Raises UnsupportedError if that is too much."""
        count = len(self.dynamics.names)
        entries = (count + 1) * self.sampling.present.size
        work, entries = self.cost.work + 2.0 * count * entries, max(entries, self.cost.bytes // 64)
        if entries > limits.JACOBIAN_ENTRIES or work > limits.JACOBIAN_WORK:
            raise UnsupportedError(
                f"the model is too large to fit: the derivatives of one trace take {work:.0e} "
                f"operations and {entries:.0e} numbers, where the limits are "
                f"{limits.JACOBIAN_WORK:.0e} and {limits.JACOBIAN_ENTRIES:.0e}; use fewer samples, "
                "parameters, sites or excitations"
            )
        return work

    def predict(
        self, theta: np.ndarray, tolerance: float, effort: float = 1.0, at_worst: float = 0.0
    ) -> Prediction:
        found = call(compiled_trace, self.response, np.asarray(theta, float), self.time_grid)
        return Prediction(self.sampling.to_samples(to_host(found)))

    def traces(self, points: np.ndarray) -> np.ndarray:
        parts, capacity = [], _POINTS * len(devices())
        row_bytes = 64 * self.sampling.present.size + self.cost.bytes
        for first in range(0, len(points), capacity):
            own, shared = points[first : first + capacity], (self.response, self.time_grid)
            rows, used = place_rows(own, capacity), first_rows(len(own), capacity)
            found = map_rows(trace_of_row, shared, rows, where=used, row_bytes=row_bytes)
            parts.append(self.sampling.to_samples(fetch_rows(found, len(own))))
        return np.concatenate(parts)

    def linearize(
        self, theta: np.ndarray, delay: float = 0.0, tolerance: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """A `tolerance` of time steps and quadrature makes it rougher."""
        _ = self.work  # refuses a model that is too large
        both = self._recent(tuple(map(float, theta)), float(delay), float(tolerance))
        both = self.sampling.to_samples(both)
        return both[0], both[1:].reshape(len(theta), -1).T

    @cached_property
    def _recent(self) -> Callable[[tuple[float, ...], float, float], np.ndarray]:
        """The tests of one fit ask for the same point again and again."""
        response, time_grid = self.response, self.time_grid

        @lru_cache(maxsize=_REMEMBERED)
        def both(theta: tuple[float, ...], delay: float, tolerance: float) -> np.ndarray:
            arguments = (response, np.array(theta), time_grid, delay, tolerance)
            return to_host(call(delayed_jacobian, *arguments))

        return both

    def sketch(self, theta: np.ndarray, delay: float = 0.0) -> np.ndarray:
        """By the Jacobian's kernel, which is compiled already."""
        return self.linearize(theta, delay)[0]

    def describe(self, method: Method) -> str:
        if (system := self.dynamics.matrices) is None:
            return "whole kets" if is_ket(self.dynamics) else "whole density matrices"
        return f"matrices of {system.size} {system.basis}"

    def approximation(self) -> Approximation:
        name = self.describe(Method())
        return Approximation(name, 0.0, name, None)


def compiled_trace(response: AnyResponse, theta: Array, time_grid: TimeGrid) -> Array:
    return response.trace(theta, time_grid)


def trace_of_row(shared: tuple[AnyResponse, TimeGrid], theta: Array) -> Array:
    response, time_grid = shared
    return response.trace(theta, time_grid)


def delayed_jacobian(
    response: AnyResponse, theta: Array, time_grid: TimeGrid, delay: float, tolerance: float
) -> Array:
    end = None if time_grid.end is None else time_grid.end + delay
    later = replace(time_grid, times=time_grid.times + delay, from_zero=False, end=end)
    return response.trace_and_jacobian(theta, later.coarser(tolerance))
