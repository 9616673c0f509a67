"""A trace from a model's stated values."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hamid_jax import limits
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.fallback import run_on
from hamid_jax.device.rows import fetch_rows
from hamid_jax.dynamics.dynamics import Dynamics, cached_dynamics
from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.sampling import combinations_of, scanned
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.estimate.roles import roles_of
from hamid_jax.io.record import Trace
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.noise.draw import Simulator
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.shots import Shots

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SAMPLES = 300
_SAMPLES_A_PERIOD = 8
_DECAY_TIMES = 5  # that a trace lasts at most
_STILL = 1e-9  # of the largest pole


def simulate(
    model: ModelSource,
    *,
    dt: float | None = None,
    samples: int | None = None,
    times: ArrayLike | None = None,
    sigma: float = 0.0,
    shots: int | None = None,
    seed: int = 0,
    settings: Mapping[str, ArrayLike] | None = None,
) -> "pd.DataFrame":
    """A data frame of time, then any settings, then one column for each observable.

    Give `times`, or `dt` and `samples`, which default to what shows the model's lines and decay.
    The noise is Gaussian of deviation `sigma`, or that of `shots` shots for each value. `settings`
    lists the values of each setting, in place of those in the model.
    """
    import pandas as pd

    trace = simulated_trace(model, dt, samples, times, sigma, shots, seed, settings)
    names, clock = [*trace.settings, *trace.channels], "t"
    while clock in map(str.lower, names):
        clock += "_"
    table = np.column_stack([trace.times, *trace.settings.values(), trace.values])
    return pd.DataFrame(table, columns=[clock, *names])


def simulated_trace(
    model: ModelSource,
    dt: float | None,
    samples: int | None,
    times: ArrayLike | None,
    sigma: float,
    shots: float | None,
    seed: int,
    settings: Mapping[str, ArrayLike] | None,
) -> Trace:
    loaded = load_model(model)
    dynamics, theta, noise = cached_dynamics(loaded), loaded.truth(), noise_of(sigma, shots)
    scans = scans_of(dynamics, settings)
    stream = int(number("seed", seed, least=0, most=2**63, whole=True))
    if times is None:
        count = sample_count(DEFAULT_SAMPLES if samples is None else samples)
        if dt is None:
            dt = natural_step(dynamics, theta, count, combinations_of(dynamics, scans))
        times = number("dt", dt, above=0) * np.arange(count)
    elif dt is not None or samples is not None:
        raise InputError("both times and dt or samples are given; keep one or the other")
    times = _numbers("times", times)
    if (np.diff(times) <= 0).any():
        raise InputError("times must be a list of finite, increasing numbers; sort them")
    sample_count(len(times))
    rows, columns = scanned(dynamics, times, scans)

    def draw() -> np.ndarray:
        predictor = Predictor(dynamics, rows, columns)
        capacity = capacity_for(1, predictor.present.size * 8)
        batch, _ = Simulator(noise, predictor, theta, stream).draw(np.arange(1), capacity)
        return fetch_rows(batch.traces, 1)[0]

    values = run_on("auto", draw)
    if not np.isfinite(values).all():
        raise InputError(
            "the values make the trace infinite or undefined; look for a divisor of 0, "
            "or a root or logarithm of a negative number"
        )
    return Trace(rows, values, dynamics.channels, settings=columns)


def scans_of(dynamics: Dynamics, settings: Mapping[str, ArrayLike] | None) -> dict[str, np.ndarray]:
    for name in (settings or {}).keys() - dynamics.column_settings.keys():
        raise InputError(
            f"no experiment leaves a setting {name!r} open; "
            f"{suggest(name, dynamics.column_settings)}"
        )
    return {
        name: _numbers(f"settings.{name}", np.atleast_1d(values))
        for name, values in (settings or {}).items()
    }


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1:
        raise InputError(f"{name} has the shape {values.shape}; give one list of numbers")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be a list of finite, increasing numbers; correct it")
    return values


def sample_count(samples: int) -> int:
    return int(number("samples", samples, least=2, most=limits.SAMPLES, whole=True))


def noise_of(sigma: float | None, shots: float | None) -> Gaussian:
    if shots is None:
        return Gaussian(number("sigma", sigma, least=0))
    if sigma:
        raise InputError("both sigma and shots are given; keep one")
    return Shots(number("shots", shots, least=1, most=limits.SHOTS, whole=True) ** -0.5)


def natural_step(
    dynamics: Dynamics, theta: np.ndarray, samples: int, combinations: np.ndarray
) -> float:
    """Eight samples a period of the fastest line, and no longer than the slowest decay lasts."""
    poles = visible_poles(dynamics, theta, combinations)
    moving = poles[np.abs(poles) > _STILL * np.abs(poles).max(initial=0.0)]
    # A time constant of an envelope is no pole, but ends the signal all the same.
    roles = roles_of(dynamics)
    envelopes = 1 / np.abs(theta[roles.reciprocal & roles.rate & ~dynamics.moving])
    decay = max(
        np.abs(moving.real).min() if len(moving) else 0.0,
        envelopes.min() if len(envelopes) else 0.0,
    )
    lines = np.abs(moving.imag).max(initial=0.0) * _SAMPLES_A_PERIOD / (2 * math.pi)
    pace = max(lines, decay * samples / _DECAY_TIMES)
    return float(f"{1 / pace:.2g}") if pace else 1.0
