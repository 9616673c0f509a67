"""The experiments that the benchmarks and the tests run on."""

from functools import cache, cached_property
from pathlib import Path

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.rows import fetch_rows
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.fit.problem import Problem
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.inference.bound import bound_at
from hamid_jax.model.builtin import xx
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.noise.draw import Simulator
from hamid_jax.noise.gaussian import Gaussian

ROOT = Path(__file__).resolve().parents[1]
DT = 0.0598


class Workload:
    def __init__(self, document: ModelSource, samples: int | None = None, dt: float = DT) -> None:
        model = load_model(document)
        self.dynamics, self.truth = derive(model), model.truth()
        self.times = dt * np.arange(samples or int(20 * model.qubits / 3 / dt) + 1)
        self.forward = CompiledModel(self.dynamics, Design(self.times))
        self.clean = self.forward.trace(self.truth)

    def problem(self, **options) -> Problem:
        return Problem(
            self.dynamics, Design(self.times, present=options.pop("present", None)), **options
        )

    def draw(self, noise: Gaussian, trials: np.ndarray, stream: int) -> np.ndarray:
        """The traces of the trials with these indices, on the host."""
        simulator = Simulator(noise, self.forward, self.truth, stream)
        capacity = capacity_for(len(trials), self.clean.nbytes)
        parts = [trials[first : first + capacity] for first in range(0, len(trials), capacity)]
        return np.concatenate(
            [fetch_rows(simulator.draw(part, capacity)[0].traces, len(part)) for part in parts]
        )

    def traces(self, sigma: float, trials: int) -> np.ndarray:
        return self.draw(Gaussian(sigma), np.arange(trials), int(1e6 * sigma))

    @cached_property
    def unit_bound(self) -> np.ndarray:
        """The Cramér–Rao bound ÷ σ."""
        return bound_at(self.forward, self.truth, Gaussian(1.0), self.clean).deviations

    def errors(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """In bounds."""
        return (values - self.truth) / (sigma * self.unit_bound)

    def rms(self, values: np.ndarray, sigma: float) -> float:
        """The rms error in bounds, over all parameters. A failed trial makes it NaN."""
        return float(np.sqrt(np.mean(self.errors(values, sigma) ** 2)))


@cache
def chain(n: int, samples: int | None = None, dt: float = DT) -> Workload:
    return Workload(xx(n), samples, dt)


@cache
def open_pair() -> Workload:
    return Workload(ROOT / "examples" / "open.yaml", 200, 0.1)


@cache
def ramsey() -> Workload:
    return Workload(ROOT / "examples" / "ramsey.yaml", 300, 25.0)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
