"""The data's side of the polynomial equations, and the units in which they are solved.

Invariant i has the dimension frequencyᵖ × amplitudeᵠ. The equations are solved in units in which
the data's frequency and amplitude are near 1. A Monte Carlo study's trials share one such set of
units, and unlike traces are solved in several groups.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hamid_jax.realize.invariants import invariants, powers_of_amplitude, powers_of_frequency
from hamid_jax.realize.modes import Modes
from hamid_jax.realize.realization import Realization

_SVD_CONVERGED = 1e-5  # a larger residual can change an estimate in digits that are reported
# Trials share units if their frequencies and amplitudes are within this factor of a typical one's.
# Much further off, a physical root would be large enough to count as at infinity.
_SAME_UNITS = 3.0
# A constant trace needs a unit too: this share of its size, or the floor if it is zero.
_LEAST_AMPLITUDE, _AMPLITUDE_FLOOR = 1e-6, 1e-30


class Measurement(NamedTuple):
    """What ERA shows of one trial."""

    invariants: Float[Array, " equations"]
    frequency: Float[Array, ""]  # the mean size of the poles
    amplitude: Float[Array, ""]  # half the trace's range, or 1 if the readout has no unknowns
    realized: Bool[Array, ""]  # whether these are usable
    converged: Bool[Array, ""]  # whether the SVD did


class Dimensions(NamedTuple):
    """Each invariant's powers of a frequency and of an amplitude."""

    frequency: Int[np.ndarray, " equations"]
    amplitude: Int[np.ndarray, " equations"]

    @staticmethod
    def of(kind: str, order: int, channels: int) -> "Dimensions":
        sizes = (kind, order, channels)
        return Dimensions(powers_of_frequency(*sizes), powers_of_amplitude(*sizes))

    def units(self, frequency: Any, amplitude: Any) -> Any:
        return frequency**self.frequency * amplitude**self.amplitude


class Group(NamedTuple):
    """The trials that are solved in one set of units."""

    members: Bool[Array, " capacity"]
    others: Bool[Array, " capacity"]  # those left for later groups
    invariants: Float[Array, "capacity equations"]  # in the group's units
    own_units: Float[Array, "capacity equations"]  # from each trial's own data, likewise
    targets: Float[Array, "capacity unknowns"]  # the invariants of the equations that are solved


def measure_trial(
    start: Array, modes: Modes, realization: Realization, amplitude: Array | None, *, kind: str
) -> Measurement:
    """`start` is the time of the first sample."""
    values, frequency = invariants(start, *modes, kind=kind), jnp.abs(modes.poles).mean()
    amplitude = jnp.ones(()) if amplitude is None else amplitude
    realized = jnp.isfinite(values).all() & (frequency > 0) & jnp.isfinite(frequency * amplitude)
    realized &= realization.readout.any()  # a trace of zeros has arbitrary poles
    return Measurement(values, frequency, amplitude, realized, realization.error < _SVD_CONVERGED)


def amplitudes(samples: Array, traces: Float[Array, "trials length channels"]) -> Array:
    """The largest half range of any channel, over the first `samples`."""
    used = np.arange(traces.shape[1])[:, None] < samples
    top = jnp.where(used, traces, -jnp.inf).max(axis=1)
    bottom = jnp.where(used, traces, jnp.inf).min(axis=1)
    least = _LEAST_AMPLITUDE * jnp.maximum(abs(top), abs(bottom))
    return jnp.maximum((top - bottom) / 2, least).max(axis=1) + _AMPLITUDE_FLOOR


def next_group(shared: tuple[Any, ...], measured: Measurement, unsolved: Array) -> Group:
    """The unsolved trials that are like the typical one, whose invariants have the unit `unit`."""
    (frequency, amplitude), unit, dimensions, solved_equations = shared
    ratios = jnp.stack([measured.frequency / frequency, measured.amplitude / amplitude])
    alike = ((ratios < _SAME_UNITS) & (ratios > 1 / _SAME_UNITS)).all(axis=0)
    own_units = dimensions.units(measured.frequency[:, None], measured.amplitude[:, None])
    scaled = measured.invariants / unit
    targets = scaled[:, solved_equations]
    return Group(unsolved & alike, unsolved & ~alike, scaled, own_units / unit, targets)
