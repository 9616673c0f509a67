"""Noise as laboratories have it. Each kind has a config in `conf/noise/`."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax import limits
from hamid_jax.batch import map_rows
from hamid_jax.errors import InputError, UnsupportedError, number
from hamid_jax.model.dynamics import Dynamics
from hamid_jax.model.pauli import IDENTITY
from hamid_jax.traces.response import rate_bound, signal
from hamid_jax.traces.sampling import STENCIL, stencil

Traces = Float[Array, "samples channels"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gaussian:
    """Independent Gaussian noise of deviation σ, and the base of the other kinds."""

    sigma: float

    bounded: ClassVar[bool] = True  # whether `deviation` and `memory` give the Cramér–Rao bound
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}

    def check(self) -> None:
        for option in fields(self):
            if option.name in self.ranges:
                low, high = self.ranges[option.name]
                number(f"noise.{option.name}", getattr(self, option.name), least=low, most=high)

    def prepare(self, dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> Self:
        """Work out what `draw` and `deviation` need beyond the noiseless samples."""
        return self

    def draw(self, key: Array, clean: Traces) -> Traces:
        return clean + self.sigma * jax.random.normal(key, clean.shape)

    def deviation(self, clean: np.ndarray) -> np.ndarray:
        return np.full(clean.shape, self.sigma)

    def memory(self) -> float:
        """The correlation of neighbouring samples, which a laboratory knows of its apparatus."""
        return 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlated(Gaussian):
    """Stationary Gaussian noise whose correlation falls by `correlation` each sample."""

    correlation: float = 0.5

    ranges: ClassVar = {"correlation": (-0.999, 0.999)}

    def draw(self, key: Array, clean: Traces) -> Traces:
        white = jax.random.normal(key, clean.shape)

        def step(last: Array, fresh: Array) -> tuple[Array, Array]:
            return self.correlation * last + jnp.sqrt(1 - self.correlation**2) * fresh, last

        return clean + self.sigma * jax.lax.scan(step, white[0], jnp.roll(white, -1, axis=0))[1]

    def memory(self) -> float:
        return self.correlation


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Readout(Gaussian):
    """A miscalibrated detector: scale × signal + offset, then Gaussian noise."""

    scale: float = 0.98
    offset: float = 0.01

    bounded: ClassVar = False
    ranges: ClassVar = {"scale": (-1e6, 1e6), "offset": (-1e6, 1e6)}

    def draw(self, key: Array, clean: Traces) -> Traces:
        return super().draw(key, self.scale * clean + self.offset)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shots(Gaussian):
    """The mean of 1/σ² shots of a two-valued observable."""

    middle: Any = field(default=None, repr=False)
    swing: Any = field(default=None, repr=False)

    def check(self) -> None:
        if not 1e-7 <= self.sigma <= 1:
            raise InputError(
                f"noise=shots takes 1/sigma² shots, and sigma is {self.sigma}; give 1e-7 to 1"
            )

    def prepare(self, dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> Self:
        readout = dynamics.matrices(theta)[1]
        constant = np.array([state == IDENTITY for state in dynamics.states])
        for name, strings in zip(dynamics.channels, dynamics.measured_strings, strict=True):
            if strings > 1:
                raise UnsupportedError(
                    f"shot noise needs two-valued observables, and {name!r} sums several Pauli "
                    "strings; measure one a column, or use noise=gaussian"
                )
        swing = np.abs(readout[:, ~constant]).sum(axis=1)
        return replace(self, middle=readout[:, constant].sum(axis=1), swing=swing)

    def draw(self, key: Array, clean: Traces) -> Traces:
        shots = jnp.round(self.sigma**-2)
        level = jnp.clip((clean - self.middle) / jnp.where(self.swing > 0, self.swing, 1), -1, 1)
        ups = jax.random.binomial(key, shots, (1 + level) / 2, dtype=clean.dtype)
        return self.middle + self.swing * (2 * ups / shots - 1)

    def deviation(self, clean: np.ndarray) -> np.ndarray:
        # A certain outcome has no variance; the floor keeps its 0/0 in the information finite.
        variance = np.maximum(self.swing**2 - (clean - self.middle) ** 2, 1e-12 * self.swing**2)
        return np.sqrt(np.where(self.swing > 0, variance, np.inf) / round(self.sigma**-2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jitter(Gaussian):
    """Each value is taken off time, by `jitter` sampling periods rms; then Gaussian noise."""

    jitter: float = 0.05
    lattice: Any = field(default=None, repr=False)
    positions: Any = field(default=None, repr=False)
    spread: Any = field(default=None, repr=False)

    bounded: ClassVar = False
    ranges: ClassVar = {"jitter": (0, 10)}

    def prepare(self, dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> Self:
        spread = self.jitter * float(np.median(np.diff(times)))
        end = times[-1] + 8 * spread
        size = max(int(4 * rate_bound(dynamics, theta) * end), 2 * STENCIL)
        size = 1 << size.bit_length()  # few sizes, so few compilations
        if size > 50 * limits.SAMPLES:
            raise UnsupportedError("the trace spans too many periods for jitter; shorten it")
        step = end / (size - 1)
        lattice = signal(dynamics, theta, step * np.arange(size))
        return replace(self, lattice=lattice, positions=times / step, spread=spread / step)

    def draw(self, key: Array, clean: Traces) -> Traces:
        clock, detector = jax.random.split(key)
        off = self.positions + self.spread * jax.random.normal(clock, clean.shape[::-1])

        def read(positions: Array, lattice: Array) -> Array:
            # Nothing is measured before the preparation.
            index, weights = stencil(jnp.clip(positions, 0, len(lattice) - 1), len(lattice))
            return (weights * lattice[index]).sum(axis=1)

        return super().draw(detector, jax.vmap(read, (0, 1), 1)(off, self.lattice))


def noisy_traces(noise: Gaussian, clean: np.ndarray, stream: int, trials: np.ndarray) -> np.ndarray:
    """(trials, samples, channels). A trial's noise depends on `stream` and its index alone."""
    key = np.array([stream >> 32 & 0xFFFFFFFF, stream & 0xFFFFFFFF], np.uint32)
    return map_rows(draw_trial, (noise, clean, key), trials, row_bytes=4 * clean.nbytes)


def draw_trial(shared: tuple[Gaussian, Traces, Array], trial: Array) -> Traces:
    noise, clean, key = shared
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    return noise.draw(jax.random.fold_in(key, trial), clean)
