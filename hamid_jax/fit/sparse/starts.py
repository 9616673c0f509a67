"""Where the sparse solver starts, and through which windows it goes.

For known states, the slope of ⟨O⟩ at t = 0 is linear in the Hamiltonian's coefficients:

    d⟨O⟩/dt = Σ θⱼ ⟨i[hⱼ, O]⟩.

So one step from θ = 0 on the first samples is a regression. If it fixes every parameter, there is
no other solution. Each longer window then starts close to its own minimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.problem import Problem
from hamid_jax.floats import TINY
from hamid_jax.forward.model import ForwardModel

_MOVED = 0.25  # of the most that the signal moves from its start, squared: about one radian
_DECAY = 0.1  # of that frequency: the scale of a rate
_FIRST_TURN = 0.5  # in radians at that frequency: so far a trace is still nearly a line
_DRAWN = (0.1, 8.0)  # a random value's size, in scales
_NEARLY_ALL = 0.8  # of the duration: a window so long might as well be the last
_QUARTER_TURN = np.pi / 2  # in which an autocorrelation falls to 0
_FINELY, _WIDTHS = 6, 16  # samples in a quarter turn, and how many such numbers are tried
_NOISY = 0.8  # the correlation of neighbours; without noise, so fine a signal has over 0.9
_BY_CHANCE = 4.0  # standard deviations
_SLOW = 10.0  # in scales: where a time constant starts


class SlowSignal(NamedTuple):
    """One that is sampled finely, and lies in noise of about its own size."""

    time: float  # in which it turns by about a radian
    power: float  # its variance over the noise's


def slow_signal(data: Dataset) -> SlowSignal | None:
    """White noise adds to the autocorrelation at the lag 0 alone. So that drops at the first lag,
    and then falls as slowly as the signal turns. A triangle of each width is fitted to it."""
    order, weights = data.design.order(), data.plain_weights
    totals = np.maximum((weights**2).sum(axis=0), TINY)
    centred = (weights * (data.values - (weights**2 * data.values).sum(axis=0) / totals))[order]
    count = len(order)
    if count < 2 * _FINELY or not centred.any():
        return None
    spectrum = (np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2).sum(axis=1)
    covariance, lags = np.fft.irfft(spectrum), np.arange(1, count)
    correlation = covariance[lags] / covariance[0] + (count - lags) / count**2  # the means' share
    widths = np.unique(np.geomspace(2, count // 2, _WIDTHS).astype(int))
    triangles = np.maximum(1 - lags / widths[:, None], 0)
    norms = np.linalg.norm(triangles, axis=1)
    deviations = triangles @ correlation / norms * data.count**0.5
    best = deviations.argmax()
    share = triangles[best] @ correlation / norms[best] ** 2
    if widths[best] < _FINELY or deviations[best] < _BY_CHANCE or correlation[0] > _NOISY:
        return None
    times, lag, share = data.times[order], round(widths[best] / _QUARTER_TURN), min(share, _NOISY)
    return SlowSignal(float(np.median(np.abs(times[lag:] - times[:-lag]))), share / (1 - share))


def characteristic_frequency(data: Dataset) -> float:
    """1/t for the time t in which the channels move half as far as they ever will."""
    slow = slow_signal(data)  # then the noise alone moves them as far
    return 1 / max(_time_to_move(data), slow.time if slow else 0.0)


def _time_to_move(data: Dataset) -> float:
    present, order = data.weights > 0, np.argsort(data.times, kind="stable")
    first = data.values[order[present[order].argmax(axis=0)], np.arange(present.shape[1])]
    times, which = np.unique(data.times, return_inverse=True)
    weights = data.plain_weights**2
    moved = np.bincount(which, (weights * (data.values - first) ** 2).sum(axis=1))
    totals = np.bincount(which, weights.sum(axis=1))
    # Where each row has its own time, one time's mean square says little; a running one does.
    window = np.ones(1 + len(times) // 40)
    moved = np.convolve(moved, window, "same") / np.maximum(
        np.convolve(totals, window, "same"), TINY
    )
    reached = np.flatnonzero((moved >= _MOVED * moved.max()) & (times > 0))
    return float(times[reached[0]] if len(reached) else np.abs(times).max() or 1.0)


def scales_of(forward: ForwardModel, data: Dataset) -> np.ndarray:
    frequency = characteristic_frequency(data)
    amplitudes = np.full(data.values.shape[1], np.abs(data.values).max() or 1.0)
    scales = forward.scale_law.at(
        frequency, _DECAY * frequency, np.abs(data.times).max(), amplitudes
    )
    return np.minimum(scales, forward.dynamics.upper - forward.dynamics.lower)


def plain_point(problem: Problem, scales: np.ndarray) -> np.ndarray:
    """No Hamiltonian and no decay, with a detector that works. Design values go before that."""
    roles, lower, upper = roles_of(problem.dynamics), problem.lower, problem.upper
    point = np.where(roles.reciprocal, _SLOW * scales, 0.0)
    gains = roles.gain & ~problem.dynamics.used_in(
        flip for pair in problem.dynamics.model.flips for flip in pair
    )
    point = np.where(
        gains & ~problem.dynamics.used_in(problem.dynamics.measurements.offsets), scales, point
    )
    with np.errstate(invalid="ignore"):
        designed = np.isfinite(upper - lower) & ((point < lower) | (point > upper))
        return np.where(designed, (lower + upper) / 2, np.clip(point, lower, upper))


def random_point(
    problem: Problem, scales: np.ndarray, drawn: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The plain point, with new values for the parameters `drawn`. The more, the smaller."""
    lower, upper, count = problem.lower, problem.upper, len(scales)
    largest = max(_DRAWN[1] / np.sqrt(max(drawn.sum() / 3, 1)), 0.5)
    sizes = scales * np.exp(rng.uniform(np.log(_DRAWN[0]), np.log(largest), count))
    signs = np.where(lower >= 0, 1, np.where(upper <= 0, -1, rng.choice([-1, 1], count)))
    with np.errstate(invalid="ignore"):
        within = lower + (upper - lower) * rng.uniform(size=count)
    point = np.where(
        upper - lower <= _DRAWN[1] * scales, within, np.clip(0, lower, upper) + signs * sizes
    )
    return np.where(drawn, np.clip(point, lower, upper), plain_point(problem, scales))


def windows_of(data: Dataset, parameters: int, growth: float) -> Iterator[float]:
    """Their ends. The first holds more moving samples than there are parameters."""
    times, which = np.unique(data.times, return_inverse=True)
    held = np.cumsum(np.bincount(which, (data.weights > 0).sum(axis=1)) * (times > 0))
    enough = times[min(int(np.searchsorted(held, 2 * parameters)), len(times) - 1)]
    at = (
        np.searchsorted(times, max(_FIRST_TURN / characteristic_frequency(data), enough), "right")
        - 1
    )
    while at < len(times) - 1:
        yield float(times[at])
        if growth * times[at] >= _NEARLY_ALL * times[-1]:
            break
        at = max(np.searchsorted(times, growth * times[at] * (1 + 1e-9), "right") - 1, at + 1)
    yield float(times[-1])
