"""A first look at a trace: its frequencies, decay, size and noise, from its periodogram.

These set the scale of every parameter and a typical point, from which the starts are drawn.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.scales import ScaleLaw
from hamid_jax.fit.even_grid import Resampling
from hamid_jax.fit.problem import Problem
from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data

_BANDS = 8  # of the spectrum; lines leave at least one of them to the noise
_NOISE_PEAK = 8.0  # times the noise's mean power: one ordinate in 3000 is higher
_FAINT = 0.03  # of the strongest line's power; weaker ordinates are its side lobes, or noise
_BACKGROUND = 2.0  # radians over the whole trace; a slower line says nothing of the frequencies
_BACKGROUND_WEIGHT = 1e-3
_SLOWEST_DECAY = 0.3  # e-foldings over the whole trace
_FLAT = 1e-6  # of a constant trace's level, which stands in for its amplitude
_NO_SIGNAL = 1e-30  # the amplitude of a trace of zeros, whose powers must stay within float64
_QUIETEST = 1e-4  # of the amplitude: a start is never closer than this, whatever the noise


class TraceFeatures(NamedTuple):
    frequency: Float[Any, ""]  # rms over the lines
    strongest: Float[Any, ""]  # the strongest line's frequency
    decay: Float[Any, ""]
    noise: Float[Any, ""]  # the variance of a weighted residual
    amplitude: Float[Any, " channels"]
    middle: Float[Any, " channels"]
    scales: Float[Any, " parameters"]  # the size that each is likely to have


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FeatureExtractor:
    resampling: Resampling
    taper: np.ndarray  # (channels, groups, points): Hann's window over the trusted points
    spans: np.ndarray  # (groups, 1)
    duration: float
    law: ScaleLaw
    oscillates: bool = field(metadata={"static": True})
    noise_is_known: bool = field(metadata={"static": True})

    @staticmethod
    def of(problem: Problem) -> "FeatureExtractor":
        grid = problem.grid
        counts = np.array(grid.counts)[:, None]
        position = (np.arange(grid.resampling.time_grid.points) + 0.5) / counts
        return FeatureExtractor(
            grid.resampling,
            np.sin(np.pi * position) ** 2 * grid.resampling.trusted,
            counts * grid.steps[:, None],
            float(np.abs(problem.times).max()) / 2,
            problem.scale_law,
            bool(roles_of(problem.dynamics).frequency.any()),
            problem.likelihood.noise_is_known,
        )


def extract_features(extractor: FeatureExtractor, data: Data) -> TraceFeatures:
    present = data.weights > 0
    top = jnp.where(present, data.values, -jnp.inf).max(axis=1)
    bottom = jnp.where(present, data.values, jnp.inf).min(axis=1)
    amplitude = jnp.maximum((top - bottom) / 2, _FLAT * jnp.abs(top)) + _NO_SIGNAL

    # Each channel in its own unit, so that one of raw counts does not drown the others.
    trusted, time_grid = extractor.resampling.trusted, extractor.resampling.time_grid
    even = extractor.resampling.apply(data.values) / amplitude[:, None, None]
    counts = jnp.maximum(trusted.sum(axis=2, keepdims=True), 1)
    centred = (even - (even * trusted).sum(axis=2, keepdims=True) / counts) * trusted

    tapered = _power(centred * extractor.taper, time_grid.points)[..., 1:].sum(axis=1)
    bands = tapered.reshape(len(tapered), min(_BANDS, time_grid.points // _BANDS), -1).mean(axis=2)
    variances = bands.min(axis=1) / (extractor.taper**2).sum(axis=(1, 2))
    weights = (data.weights**2).sum(axis=1) / present.sum(axis=1)
    noise = (jnp.maximum(variances, _QUIETEST**2) * amplitude**2 * weights).mean()

    power = _power(centred, 2 * time_grid.points).sum(axis=0)  # (groups, frequencies)
    frequencies = np.pi * np.linspace(0, 1, time_grid.points + 1) / time_grid.step[:, None]
    if extractor.oscillates:
        power *= jnp.where(frequencies * extractor.spans > _BACKGROUND, 1, _BACKGROUND_WEIGHT)
    highest = power.max()
    floor = _NOISE_PEAK * (variances @ counts[:, :, 0])[:, None]
    lines = jnp.where((power > jnp.maximum(_FAINT * highest, floor)) | (power == highest), power, 0)
    rms = jnp.sqrt((lines * frequencies**2).sum() / (lines.sum() + TINY))
    strongest = jnp.where(power == highest, frequencies, 0).max()

    # The energy of exp(−γt) has its centre at t = 1/2γ, and that of a steady line at half the span.
    energy = jnp.maximum((centred**2).sum(axis=0) - variances @ trusted.swapaxes(0, 1), 0) + TINY
    centre = (energy * (time_grid.times - time_grid.times[:, :1])).sum() / energy.sum()
    span, nyquist = extractor.spans.max(), frequencies.max()
    decay = jnp.clip(0.5 / centre - 1 / span, _SLOWEST_DECAY / span, nyquist)
    rms, strongest = jnp.maximum(rms, 1 / span), jnp.maximum(strongest, 1 / span)
    if not extractor.oscillates:
        decay = rms
    scales = extractor.law.at(rms, decay, extractor.duration, amplitude, jnp)
    noise = jnp.ones(()) if extractor.noise_is_known else noise
    return TraceFeatures(rms, strongest, decay, noise, amplitude, (top + bottom) / 2, scales)


def _power(values: Array, length: int) -> Array:
    spectrum = jnp.fft.rfft(values, length)
    return spectrum.real**2 + spectrum.imag**2
