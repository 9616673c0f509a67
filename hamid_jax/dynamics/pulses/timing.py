"""What a sequence does at given values, judged on the host and without evolving anything.

A term c of the Hamiltonian turns the state by about 2 ∫|c| ds in a step, and a carrier cos φ by the
change of φ. Those angles tell what a step costs, and how fast the trace varies with t.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.dynamics.pulses.switches import terms_of
from hamid_jax.model.evaluate import Point
from hamid_jax.model.model import Model
from hamid_jax.model.operators import IDENTITY
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Polynomial
from hamid_jax.model.reader import Experiment
from hamid_jax.model.sequence import (
    Repeat,
    Sequence,
    Step,
    are_whole,
)

_PILOT = (np.arange(32)[:, None] + 0.5) / 32  # shares of a step at which its terms are looked at
_TURN_A_SAMPLE = np.pi / 4
_DECAY_TIMES = 3.0  # that a trace lasts at most
_PERIODS = 10.0 ** np.arange(-12, 12.1, 0.5)  # that are tried
_MOST_APART = 64  # samples of a number of repeats


class Samples(NamedTuple):
    """One experiment's."""

    sequence: Sequence
    times: np.ndarray
    settings: list[Any]  # with one deviation for each draw


class Course(NamedTuple):
    """Of one step, for each sample."""

    step: Step
    duration: np.ndarray
    repeats: np.ndarray
    point: Point  # at (pilot instants, samples)


def samples_of(
    model: Model,
    times: np.ndarray,
    settings: Mapping[str, Any],
    present: np.ndarray | None = None,
) -> Iterator[Samples]:
    first = 0
    for each in model.experiments:
        rows: Any = slice(None)
        if present is not None:
            rows = present[:, first : first + len(each.measure)].any(axis=1)
        first += len(each.measure)
        known = {**settings, **each.settings}
        own = [np.broadcast_to(known[name], len(times))[rows] for name in model.settings]
        yield Samples(_sequence(model, each), times[rows], own + [1.0] * len(model.symbols.draws))


def _sequence(model: Model, experiment: Experiment) -> Sequence:
    if experiment.sequence is not None:
        return experiment.sequence
    return (Step("", Polynomial.symbol(model.symbols.time) + experiment.delay, {}),)


def courses(
    model: Model, theta: np.ndarray, samples: Samples, start: Any = 0.0, repeats: Any = 1.0
) -> Iterator[Course]:
    """Within a repeat, those of its first pass."""
    sequence, times, settings = samples
    outside = Point(model.symbols, theta, settings, times)
    for step in sequence:
        if isinstance(step, Repeat):
            count = repeats * outside.polynomial(step.count)
            yield from courses(model, theta, samples._replace(sequence=step.steps), start, count)
        else:
            duration = np.where(repeats == 0, 0.0, outside.polynomial(step.duration)) + 0 * times
            instant = {ELAPSED: _PILOT * duration, CLOCK: start + _PILOT * duration}
            point = Point(model.symbols, theta, settings, times, instant=instant)
            yield Course(step, duration, repeats + 0 * times, point)
        start = start + _length((step,), outside)


def _length(sequence: Sequence, point: Point) -> Any:
    """By which the clock moves."""
    total: Any = 0.0
    for step in sequence:
        if isinstance(step, Repeat):
            count = point.polynomial(step.count)
            total = total + np.where(count > 0, count * _length(step.steps, point), 0.0)
        elif step.waits:
            total = total + point.polynomial(step.duration)
    return total


def is_timed(model: Model, step: Step) -> bool:
    return model.symbols.is_timed(m for each in terms_of(model, step) for m in each)


def turn_of(model: Model, course: Course, diagonal: bool = True) -> np.ndarray:
    """In radians, for each sample: that of the fastest term or carrier. Without `diagonal`, the
    constant terms that only shift the levels of qubits do not count."""
    step, symbols, zero = course.step, model.symbols, 0 * _PILOT * course.duration
    operators = [model.hamiltonian, step.drive] if step.waits else [step.drive]
    terms = [
        c
        for operator in operators
        for string, c in operator.items()
        if string and (diagonal or symbols.is_timed(c) or any(k != 3 for _, k in string))
    ]
    turns = [
        2 * np.abs((course.point.polynomial(c) + zero) * course.duration).mean(axis=0)
        for c in terms
    ]
    for function in symbols.functions_in(m for each in terms_of(model, step) for m in each):
        if function.name in ("sin", "cos"):
            phase = course.point.polynomial(dict(function.arguments[0])) + zero
            turns.append(np.abs(np.diff(phase, axis=0)).sum(axis=0))
    return np.nan_to_num(np.max([zero[0], *turns], axis=0), posinf=0.0)


def least_values(model: Model) -> np.ndarray:
    """The point within the bounds that is nearest to 0."""
    return np.array([min(max(0.0, p.min), p.max) for p in model.parameters])


@np.errstate(all="ignore")
def most_turn_and_repeats(
    model: Model, times: np.ndarray, settings: Mapping[str, Any]
) -> tuple[float, float]:
    """Of any step that changes in time, and of any step, midway between the bounds."""
    middle = np.array([(p.min + p.max) / 2 for p in model.parameters])
    theta = np.where(np.isfinite(middle), middle, least_values(model))
    found = [c for own in samples_of(model, times, settings) for c in courses(model, theta, own)]
    turns = [turn_of(model, course).max() for course in found if is_timed(model, course.step)]
    return max(turns, default=0.0), max((course.repeats.max() for course in found), default=1.0)


@np.errstate(all="ignore")
def natural_period(
    model: Model, theta: np.ndarray, count: int, settings: Mapping[str, Any]
) -> float:
    """The step of t in which no term's angle changes by more than an eighth of a turn."""

    def rows(period: float) -> Iterator[Samples]:
        runs = max((np.size(each) for each in settings.values()), default=1)
        columns = {name: np.repeat(each, count) for name, each in settings.items()}
        return samples_of(model, np.tile(period * np.arange(count), runs), columns)

    def speed(period: float) -> float:
        """In units of what is allowed."""
        found = [0.0]
        for samples in rows(period):
            angles, decay = _totals(model, theta, samples)
            steps = np.abs(np.diff(angles.reshape(len(angles), -1, count))).max()
            found += [steps / _TURN_A_SAMPLE, np.ptp(decay) / _DECAY_TIMES]
        return float(np.nan_to_num(max(found), nan=np.inf))

    if model.counts_repeats:
        for period in range(1, _MOST_APART + 1):
            counts = (c.repeats for own in rows(period) for c in courses(model, theta, own))
            if all(are_whole(each).all() for each in counts):
                return float(period)
    # Bisection, as a longer period is never a slower one.
    low, high = 0, len(_PERIODS) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if speed(_PERIODS[middle]) >= 1 else (middle, high)
    fastest = speed(_PERIODS[high])
    return float(f"{max(_PERIODS[high] / fastest, _PERIODS[low]):.2g}") if fastest >= 1 else 1.0


def _totals(model: Model, theta: np.ndarray, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Over all steps: each string's angle, and the e-foldings of the fastest jump."""
    none = 0 * samples.times
    angles, decay = {IDENTITY: none}, none
    for step, duration, repeats, point in courses(model, theta, samples):
        shares = _PILOT * 0 + duration * repeats / len(_PILOT)
        for operator in (model.hamiltonian, step.drive) if step.waits else (step.drive,):
            for string, coefficient in operator.items():
                angle = 2 * np.nansum(np.abs(point.polynomial(coefficient)) * shares, axis=0)
                angles[string] = angles.get(string, none) + angle * bool(string)
        rates = [np.nansum(point.polynomial(rate) * shares, axis=0) for rate, _ in model.jumps]
        decay = decay + np.max([none, *rates], axis=0) * step.waits
    return np.array(list(angles.values())), decay
