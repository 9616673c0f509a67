"""A trace from a model's stated values."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hamid_jax import limits
from hamid_jax.errors import InputError, number
from hamid_jax.model.dynamics import Dynamics, derive
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.traces.noise import Gaussian, Shots, noisy_traces
from hamid_jax.traces.response import signal, visible_poles

DEFAULT_SAMPLES = 300


def simulate(
    model: ModelSource,
    *,
    dt: float | None = None,
    samples: int | None = None,
    times: ArrayLike | None = None,
    sigma: float = 0.0,
    shots: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A data frame of time, then one column for each observable.

    Give `times`, or `dt` and `samples`, which default to what shows the model's lines and decay.
    The noise is Gaussian of deviation `sigma`, or that of `shots` shots for each value.
    """
    loaded = load_model(model)
    dynamics, theta = derive(loaded), loaded.truth()
    noise = noise_of(sigma, shots)
    if times is None:
        count = sample_count(DEFAULT_SAMPLES if samples is None else samples)
        step = natural_step(dynamics, theta, count) if dt is None else number("dt", dt, above=0)
        times = step * np.arange(count)
    elif dt is not None or samples is not None:
        raise InputError("both times and dt or samples are given; keep one or the other")
    times = np.asarray(pd.to_numeric(np.asarray(times).ravel(), errors="coerce"), float)
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError("times must be a list of finite, increasing numbers; sort them")
    sample_count(len(times))
    clean = signal(dynamics, theta, times)
    stream = int(number("seed", seed, least=0, most=2**63, whole=True))
    values = noisy_traces(noise.prepare(dynamics, theta, times), clean, stream, np.arange(1))[0]
    clock = "t"
    while clock in map(str.lower, dynamics.channels):
        clock += "_"
    return pd.DataFrame(np.column_stack([times, values]), columns=[clock, *dynamics.channels])


def sample_count(samples: int) -> int:
    return int(number("samples", samples, least=2, most=limits.SAMPLES, whole=True))


def noise_of(sigma: float | None, shots: float | None) -> Gaussian:
    if shots is None:
        return Gaussian(number("sigma", sigma, least=0))
    if sigma:
        raise InputError("both sigma and shots are given; keep one")
    return Shots(number("shots", shots, least=1, most=1e14, whole=True) ** -0.5)


def natural_step(dynamics: Dynamics, theta: np.ndarray, samples: int) -> float:
    """Eight samples a period of the fastest line, and no longer than the slowest decay lasts."""
    poles = visible_poles(dynamics, theta)
    moving = poles[np.abs(poles) > 1e-9 * np.abs(poles).max(initial=0.0)]
    if not len(moving):
        return 1.0
    pace = max(np.abs(moving.imag).max() * 4 / math.pi, np.abs(moving.real).min() * samples / 5)
    return float(f"{1 / pace:.2g}")
