"""The times at which a kernel evaluates a system, and exponentials at those times."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import stored
from hamid_jax.device.trigonometry import cos_and_sin


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TimeGrid:
    """Increasing times at one combination of settings. A leading axis stacks combinations."""

    times: Float[Any, "*groups points"]
    settings: Float[Any, "*groups settings"]
    even: bool = field(metadata={"static": True})
    from_zero: bool = field(metadata={"static": True})
    # Only for sequences and averages: the last time that is no padding, and the error that time
    # steps and quadrature may have, beside a signal of 1.
    end: Any = None
    tolerance: Any = None
    # Only for averages: (*groups, channels, points), where the quadrature must meet the tolerance.
    sampled: Any = None

    def coarser(self, tolerance: Any) -> "TimeGrid":
        if self.tolerance is None:
            return self
        return replace(self, tolerance=jnp.maximum(self.tolerance, tolerance))

    @property
    def points(self) -> int:
        return self.times.shape[-1]

    @property
    def step(self) -> Array:
        """Of even times."""
        return (self.times[..., -1] - self.times[..., 0]) / (self.points - 1)

    def split(self) -> tuple[Float[Array, " strides"], Float[Array, " stride"]]:
        """Times a and b whose sums a + b, in order, are the times. Even ones need about 2√N."""
        stride = stride_of(self.points) if self.even else self.points
        near = self.step * np.arange(stride) if self.even else self.times - self.times[0]
        return self.times[::stride], near


def stride_of(points: int) -> int:
    """A power of two near √points. It divides every number of points that `bucket` gives."""
    return 1 << (points.bit_length() + 1) // 2


def bucket(points: int) -> int:
    """The number of points to compute for so many samples, so that a new length seldom compiles.

    Short traces take a power of two. Long ones, where padding costs more than compiling, take four
    sizes an octave.
    """
    shortest, longest_power_of_two = 32, 256
    octave = 1 << (max(points, shortest) - 1).bit_length()
    grain = octave if octave <= longest_power_of_two else octave // 8
    return -(-points // grain) * grain


def exponentials(
    poles: Complex[Array, "*rest poles"], times: Float[Array, "*rest times"]
) -> Complex[Array, "*rest poles times"]:
    """exp(pole × time)."""
    cosine, sine = cos_and_sin(poles.imag[..., None] * times[..., None, :])
    envelope = jnp.exp(poles.real[..., None] * times[..., None, :])
    return stored(jax.lax.complex(envelope * cosine, envelope * sine))


def real_of_product(far: Array, near: Array) -> Array:
    """Re(far × near), for exponentials at the two parts of split times.

    In real arithmetic on stored parts, which a CPU vectorises.
    """
    far_real, far_imaginary, near_real, near_imaginary = stored(
        (far.real, far.imag, near.real, near.imag)
    )
    return far_real * near_real - far_imaginary * near_imaginary
