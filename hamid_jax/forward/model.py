"""What every way of computing a trace offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.data.design import Design
from hamid_jax.dynamics.clusters.method import Method, Resolution
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import Sampling, sampling_of
from hamid_jax.dynamics.scales import ScaleLaw, scale_law
from hamid_jax.stats.information import Matrix, column_norms


@dataclass(frozen=True)
class Approximation:
    """How traces were computed."""

    name: str
    error: float  # an upper estimate of its rms; 0 for an exact method
    derivatives: str
    left_out_from: float | None  # the first time that no affordable method reaches

    def __str__(self) -> str:
        error = f"off by under {self.error:.1g} rms" if self.error else "exact"
        rougher = f"; derivatives from {self.derivatives}" if self.derivatives != self.name else ""
        return f"{self.name}, {error}{rougher}"


class Prediction(NamedTuple):
    values: np.ndarray  # (samples, channels)
    method: Method = Method()
    error: float = 0.0  # the largest rms over the channels, at any one sample
    resolution: Resolution = Resolution()


class ForwardModel(ABC):
    """A model's trace on a design. Traces are (samples, channels)."""

    def __init__(self, dynamics: Dynamics, design: Design) -> None:
        self.dynamics, self.design = dynamics, design
        self.times, self.settings = design.times, design.settings
        self.present = design.mask(len(dynamics.channels))
        refuse_impossible(dynamics.model, self.times, self.settings, self.present)

    def on(self, design: Design) -> "ForwardModel":
        return type(self)(self.dynamics, design)

    @cached_property
    def sampling(self) -> Sampling:
        return sampling_of(self.dynamics, *self.design)

    @property
    def combinations(self) -> np.ndarray:
        """Of the settings' values, one row each."""
        return self.sampling.time_grid.settings

    @cached_property
    def scale_law(self) -> ScaleLaw:
        return scale_law(self.dynamics, self.combinations)

    def trace(self, theta: np.ndarray) -> np.ndarray:
        return self.predict(np.asarray(theta, float), 0.0).values

    @abstractmethod
    def predict(
        self, theta: np.ndarray, tolerance: float, effort: float = 1.0, at_worst: float = 0.0
    ) -> Prediction:
        """By the first method whose error is under `tolerance`; with 0, by the exact one if that is
        affordable. `effort` multiplies the limit on the work. Failing that, an error of
        `at_worst` will do."""

    @abstractmethod
    def describe(self, method: Method) -> str: ...


class LocalModel(ABC):
    """A forward model near one point, where its method and its truncation error are settled."""

    work: float  # of one linearization, in floating-point operations
    until: float = np.inf  # the latest time that is accurate
    error: np.ndarray | None = None  # of a truncated trace: its difference from a rougher one
    widening: float = 1.0  # of standard errors, for an approximate Jacobian
    rounding: float = 1e-11  # of a parameter's effect on the trace, beside the largest
    # Differences of traces show no exact null space. A prior so many scales wide then keeps an
    # unidentifiable parameter's error finite, and changes no other.
    reach: float = np.inf

    @abstractmethod
    def trace(self, theta: np.ndarray) -> np.ndarray: ...

    def traces(self, points: np.ndarray) -> np.ndarray:
        """(points, samples, channels), for (points, parameters)."""
        return np.array([self.trace(theta) for theta in points])

    @abstractmethod
    def linearize(self, theta: np.ndarray, delay: float = 0.0) -> tuple[np.ndarray, Matrix]:
        """The trace so much later, and its Jacobian as (samples × channels, parameters)."""

    @abstractmethod
    def sketch(self, theta: np.ndarray, delay: float = 0.0) -> np.ndarray:
        """A trace that is good for differences from other sketches, at times so much later."""

    @abstractmethod
    def approximation(self) -> Approximation: ...

    def without_rounding(self, jacobian: Matrix, scales: np.ndarray) -> Matrix:
        """With zeros for the columns that are mere rounding, which normalising would blow up."""
        effects = column_norms(jacobian) * scales
        is_real = effects > self.rounding * effects.max()
        return jacobian if is_real.all() else jacobian @ sparse.diags_array(is_real * 1.0).tocsr()
