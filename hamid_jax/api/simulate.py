"""A trace from a model's stated values."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.fallback import run_on
from hamid_jax.device.rows import fetch_rows
from hamid_jax.dynamics.dynamics import Dynamics, cached_dynamics, without_matrices
from hamid_jax.dynamics.poles import fastest_turn, visible_poles
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.sampling import combinations_of, pulsed_step, scanned
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.forward.choice import forward_model
from hamid_jax.forward.outcomes import circuits_of
from hamid_jax.io.long.write import counts_table, means_table
from hamid_jax.io.record import Trace
from hamid_jax.model.bases import Counts
from hamid_jax.model.model import Model, ModelSource, load_model
from hamid_jax.noise.bitstrings import draw_counts
from hamid_jax.noise.draw import Simulator, TruthAccuracy
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.planned import planned_noise
from hamid_jax.noise.shots import Shots
from hamid_jax.plans.given import GivenPlan

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SAMPLES = 300
_FIRST_SAMPLES = 12  # of interacting qubits, whose many channels fix the parameters early
_PULSED_SAMPLES = 128
_TURN_A_SAMPLE = 1 / 3
_AT_WORST = 0.25  # of the noise: half of what a fit allows itself
_UNDER_THE_NOISE, _EFFORT = 0.05, 4  # a truncation's error; times a fit's limit on the work
_SAMPLES_A_PERIOD = 8
_DECAY_TIMES = 5  # that a trace lasts at most
_NEXT_STREAM = 2**40  # far from any seed that a user would try next
STILL = 1e-9  # of the largest pole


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
    long: bool = False,
    plan: Any = None,
) -> "pd.DataFrame":
    """Simulate a model at its stated values.

    Args:
        model: A model file, or a dict of the same shape, with every parameter's `value`.
        dt: The sampling period; by default one that shows the model's motion.
        samples: The number of times.
        times: The times themselves, in place of `dt` and `samples`.
        sigma: The deviation of Gaussian noise.
        shots: In place of `sigma`, the shots for each value, or for each state, basis and time.
        seed: Of the noise.
        settings: The values of each setting, in place of those in the model.
        long: Give a long table of means.
        plan: A plan, as a file, a data frame or the result of `design`. It sets the rows and their
            shots, and comes back with the column `value`, or as counts.

    Returns:
        A data frame of time, any settings, and a column for each channel. Experiments with `bases`
        give a long table of counts. If the method is approximate, `attrs["method"]` says how.

    Raises:
        InputError: If the model or an argument cannot be used. The message names the cause.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 2,
        ...     "parameters": {"J": {"value": 0.7}},
        ...     "hamiltonian": {"X1 X2": "J"},
        ...     "experiments": [{"state": "0 1", "bases": ["ZZ"]}],
        ... }
        >>> hamid_jax.simulate(model, times=[0, 1], shots=100).iloc[0].tolist()
        ['0 1', 'ZZ', np.float64(0.0), '01', np.int64(100)]
    """
    import pandas as pd

    if plan is None:
        found = simulated(model, dt, samples, times, sigma, shots, seed, settings, long)
    else:
        given = {"dt": dt, "samples": samples, "times": times, "sigma": sigma or None}
        refuse_beside_a_plan(**given, shots=shots, settings=settings or None)
        found = simulated_plan(model, plan, seed)
    frame = pd.DataFrame(found.columns)
    frame.attrs |= {"method": found.method} if found.method else {}
    return frame


class Simulated(NamedTuple):
    trace: Trace  # of counts, only the times and the settings
    columns: dict[str, np.ndarray]
    is_long: bool
    method: str  # empty for an exact one


def simulated(
    model: ModelSource,
    dt: float | None,
    samples: int | None,
    times: ArrayLike | None,
    sigma: float,
    shots: float | None,
    seed: int,
    settings: Mapping[str, ArrayLike] | None,
    long: bool,
) -> Simulated:
    loaded = load_model(model)
    dynamics, theta, noise = dynamics_to_plan(loaded), loaded.truth(), noise_of(sigma, shots)
    scans = scans_of(dynamics, settings)
    stream = _stream(seed)
    design = scanned(dynamics, _times(dynamics, theta, scans, dt, samples, times), scans)
    rows, columns, _ = design
    refuse_impossible(loaded, rows, columns, None, theta)
    if loaded.has_bitstrings:
        if shots is None:
            raise InputError("the experiments record bitstrings; give the shots of each circuit")
        counts = run_on("auto", partial(_counts, dynamics, design, theta, int(shots), stream))
        trace = Trace(rows, np.zeros((len(rows), 0)), (), settings=columns)
        return Simulated(trace, counts_table(loaded, trace, counts), True, "")

    values, method = run_on("auto", partial(_values, dynamics, design, theta, noise, stream))
    trace = Trace(rows, values, dynamics.channels, settings=columns)
    if long:
        return Simulated(trace, means_table(loaded, trace, noise.sigma, shots), True, method)
    names, clock = [*trace.settings, *trace.channels], "t"
    while clock in map(str.lower, names):
        clock += "_"
    table = dict(zip([clock, *names], [rows, *columns.values(), *values.T], strict=True))
    return Simulated(trace, table, False, method)


def simulated_plan(model: ModelSource, source: Any, seed: int) -> Simulated:
    plan = GivenPlan.read(source, load_model(model))
    loaded, design, stream = plan.model, plan.design, _stream(seed)
    dynamics, theta = dynamics_to_plan(loaded), loaded.truth()
    refuse_impossible(loaded, *design, theta)
    trace = Trace(design.times, np.zeros((len(design.times), 0)), (), settings=design.settings)
    if loaded.has_bitstrings:
        counts = run_on("auto", partial(_counts, dynamics, design, theta, plan.table, stream))
        return Simulated(trace, counts_table(loaded, trace, counts), True, "")
    values, method = run_on("auto", partial(_rows_of_plan, plan, theta, stream))
    return Simulated(trace, plan.columns() | {"value": values}, True, method)


def _rows_of_plan(plan: GivenPlan, theta: np.ndarray, stream: int) -> tuple[np.ndarray, str]:
    """A row that stands twice gets shots of its own each time, so each repeat is a new trace."""
    samples, kinds, shots = plan.rows
    values, method, left = np.zeros(len(shots)), "", np.arange(len(shots))
    while len(left):
        own = left[np.unique(np.c_[samples, kinds][left], axis=0, return_index=True)[1]]
        table, places = np.zeros(plan.table.shape), (samples[own], kinds[own])
        table[places] = shots[own]
        trace, method = _values(plan.dynamics, plan.design, theta, planned_noise(table), stream)
        values[own], left, stream = trace[places], np.setdiff1d(left, own), stream + _NEXT_STREAM
    return values, method


def refuse_beside_a_plan(**given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"a plan has its own rows and shots; leave out {name}")


def _stream(seed: int) -> int:
    return int(number("seed", seed, least=0, most=2**63, whole=True))


def _times(
    dynamics: Dynamics,
    theta: np.ndarray,
    scans: dict[str, np.ndarray],
    dt: float | None,
    samples: int | None,
    times: ArrayLike | None,
) -> np.ndarray:
    if times is not None:
        return listed_times(times, dt, samples)
    count = sample_count(usual_samples(dynamics) if samples is None else samples)
    dt = natural_step(dynamics, theta, count, scans) if dt is None else dt
    return number("dt", dt, above=0) * np.arange(count)


def listed_times(times: ArrayLike, dt: float | None, samples: int | None) -> np.ndarray:
    if dt is not None or samples is not None:
        raise InputError("both times and dt or samples are given; keep one or the other")
    times = numbers_of("times", times)
    if (np.diff(times) <= 0).any():
        raise InputError("times must be a list of finite, increasing numbers; sort them")
    sample_count(len(times))
    return times


def _counts(
    dynamics: Dynamics, design: Design, theta: np.ndarray, shots: Any, stream: int
) -> Counts:
    circuits = circuits_of(forward_model(dynamics, design), theta)
    return draw_counts(dynamics.model, circuits, shots, np.random.default_rng(stream))


def _values(
    dynamics: Dynamics, design: Design, theta: np.ndarray, noise: Gaussian, stream: int
) -> tuple[np.ndarray, str]:
    """With the method, if it is approximate."""
    forward = forward_model(dynamics, design)
    accuracy = TruthAccuracy(_UNDER_THE_NOISE * noise.sigma, _EFFORT, _AT_WORST * noise.sigma)
    simulator = Simulator(noise, forward, theta, stream, accuracy=accuracy)
    batch, _ = simulator.draw(np.arange(1), capacity_for(1, forward.present.size * 8))
    _, method, error, _ = simulator.truth
    text = "" if method.is_exact else f"{forward.describe(method)}, off by under {error:.1g} rms"
    values = fetch_rows(batch.traces, 1)[0]
    if not np.isfinite(values[forward.present]).all():
        average = ", or an `average` so wide that no quadrature follows it"
        raise InputError(
            "the values make the trace infinite or undefined; look for a divisor of 0, or a root "
            f"or logarithm of a negative number{average if dynamics.model.symbols.draws else ''}"
        )
    return values, text


def dynamics_to_plan(model: Model) -> Dynamics:
    """Bitstrings are drawn from whole states, however few the qubits."""
    dynamics = cached_dynamics(model)
    return without_matrices(dynamics) if model.has_bitstrings else dynamics


def usual_samples(dynamics: Dynamics) -> int:
    if dynamics.matrices is None:
        return _FIRST_SAMPLES
    return _PULSED_SAMPLES if dynamics.model.is_pulsed else DEFAULT_SAMPLES


def scans_of(dynamics: Dynamics, settings: Mapping[str, ArrayLike] | None) -> dict[str, np.ndarray]:
    for name in (settings or {}).keys() - dynamics.column_settings.keys():
        raise InputError(
            f"no experiment leaves a setting {name!r} open; "
            f"{suggest(name, dynamics.column_settings)}"
        )
    return {
        name: numbers_of(f"settings.{name}", np.atleast_1d(values))
        for name, values in (settings or {}).items()
    }


def numbers_of(name: str, given: ArrayLike) -> np.ndarray:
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
    dynamics: Dynamics, theta: np.ndarray, samples: int, scans: Mapping[str, np.ndarray]
) -> float:
    """Eight samples a period of the fastest line, and no longer than the slowest decay lasts. With
    no matrix to give the lines, the fastest site turns by a third of a radian."""
    if dynamics.model.is_pulsed:
        return pulsed_step(dynamics, theta, samples, scans)
    combinations = combinations_of(dynamics, scans)
    if dynamics.matrices is None:
        rate = fastest_turn(dynamics, theta, combinations)
        return float(f"{_TURN_A_SAMPLE / rate:.2g}") if rate else 1.0
    poles = visible_poles(dynamics, theta, combinations)
    moving = poles[np.abs(poles) > STILL * np.abs(poles).max(initial=0.0)]
    # A time constant of an envelope is no pole, but ends the signal all the same.
    roles = roles_of(dynamics)
    envelopes = 1 / np.abs(theta[roles.reciprocal & roles.rate & ~dynamics.moving])
    decay = max(
        np.abs(moving.real).min() if len(moving) else 0.0,
        envelopes.min() if len(envelopes) else 0.0,
    )
    lines = np.abs(moving.imag).max(initial=0.0) * _SAMPLES_A_PERIOD / (2 * math.pi)
    rate = max(lines, decay * samples / _DECAY_TIMES)
    return float(f"{1 / rate:.2g}") if rate else 1.0
