"""The chains that the benchmarks and the tests run on."""

from functools import cache, cached_property

import numpy as np

from hamid_jax.estimate.bound import bound_at
from hamid_jax.estimate.problem import Problem
from hamid_jax.model.builtin import xx
from hamid_jax.model.dynamics import derive
from hamid_jax.model.model import load_model
from hamid_jax.traces.noise import Gaussian, noisy_traces
from hamid_jax.traces.response import signal

DT = 0.0598


class Workload:
    def __init__(self, document: dict, samples: int | None = None, dt: float = DT) -> None:
        model = load_model(document)
        self.dynamics, self.truth = derive(model), model.truth()
        self.times = dt * np.arange(samples or int(20 * model.qubits / 3 / dt) + 1)
        self.clean = signal(self.dynamics, self.truth, self.times)

    def problem(self, **options) -> Problem:
        return Problem(self.dynamics, self.times, **options)

    def traces(self, sigma: float, trials: int) -> np.ndarray:
        return noisy_traces(Gaussian(sigma), self.clean, int(1e6 * sigma), np.arange(trials))

    @cached_property
    def unit_bound(self) -> np.ndarray:
        """The Cramér–Rao bound ÷ σ."""
        return bound_at(self.dynamics, self.truth, self.times, Gaussian(1.0))

    def errors(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """In bounds."""
        return (values - self.truth) / (sigma * self.unit_bound)

    def rms(self, values: np.ndarray, sigma: float) -> float:
        """The rms error in bounds, over all parameters. A failed trial makes it NaN."""
        return float(np.sqrt(np.mean(self.errors(values, sigma) ** 2)))


@cache
def chain(n: int, samples: int | None = None, dt: float = DT) -> Workload:
    return Workload(xx(n), samples, dt)
