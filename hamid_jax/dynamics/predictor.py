"""Traces and derivatives for callers on the host, at a trace's own samples."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hamid_jax.device.placement import to_device, to_host
from hamid_jax.device.rows import call
from hamid_jax.dynamics.clock import Clock
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.cost import Cost
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.response import Response, evolution_cost, jacobian_work, response_of
from hamid_jax.dynamics.sampling import sampling_of


class Predictor:
    """A model's response at given times and settings."""

    def __init__(
        self,
        dynamics: Dynamics,
        times: np.ndarray,
        settings: Mapping[str, np.ndarray] | None = None,
        present: np.ndarray | None = None,
    ) -> None:
        self.dynamics, self.times, self.settings = dynamics, times, settings or {}
        self.present = (
            np.ones((len(times), len(dynamics.channels)), bool) if present is None else present
        )
        refuse_impossible(dynamics.model, times, self.settings, self.present)
        self.sampling = sampling_of(dynamics, times, settings, present)

    @cached_property
    def response(self) -> Response:
        return to_device(response_of(self.dynamics, self.sampling))

    @cached_property
    def clock(self) -> Clock:
        return to_device(self.sampling.clock)

    @cached_property
    def work(self) -> float:
        """Of one evaluation of the derivatives. Raises UnsupportedError if that is too much."""
        return jacobian_work(self.dynamics, self.sampling)

    @cached_property
    def cost(self) -> Cost:
        """Of the evolution alone, with its derivatives."""
        return evolution_cost(self.dynamics, self.sampling)

    def trace(self, theta: np.ndarray) -> np.ndarray:
        """(samples, channels)."""
        found = call(Response.trace, self.response, np.asarray(theta, float), self.clock)
        return self.sampling.to_samples(to_host(found))

    def linearize(self, theta: np.ndarray, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The trace, and ∂trace/∂θ as (parameters, samples, channels), `shift` later in time."""
        _ = self.work  # refuses a model that is too large
        arguments = (self.response, np.asarray(theta, float), self.clock, float(shift))
        both = self.sampling.to_samples(to_host(call(_shifted_jacobian, *arguments)))
        return both[0], both[1:]


def _shifted_jacobian(response: Response, theta: np.ndarray, clock: Clock, shift: float) -> object:
    end = None if clock.end is None else clock.end + shift
    later = replace(clock, times=clock.times + shift, from_zero=False, end=end)
    return response.trace_and_jacobian(theta, later)
