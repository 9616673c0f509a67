"""The samples at which a sequence cannot take place, or cannot be integrated."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.dynamics.pulses.switches import terms_of
from hamid_jax.dynamics.pulses.timing import (
    Samples,
    courses,
    is_timed,
    least_values,
    samples_of,
    turn_of,
)
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.model.evaluate import Point
from hamid_jax.model.model import Model
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.model.sequence import Repeat, are_whole, walk, wrong_count

_ROUNDING = 1e-9  # of the longest duration: t/2 − w may fall so far below 0
_FARTHEST = {"uniform": 1.0, "normal": 4.0}  # of a draw that a duration must allow for

Fault = tuple[np.ndarray, InputError]  # with the samples that have it


def refuse_impossible(
    model: Model,
    times: np.ndarray,
    settings: Mapping[str, Any],
    present: np.ndarray | None = None,
    theta: np.ndarray | None = None,
) -> None:
    """Without `theta`, only what no values of the parameters could mend."""
    for _, error in _faults(model, times, settings, present, theta):
        raise error


def possible_rows(model: Model, design: Design, theta: np.ndarray) -> Design:
    """For samples that the package makes up itself. Refuses them only if few are left."""
    times, settings, _ = design
    kept, faults = np.ones(len(times), bool), _faults(model, times, settings, None, theta)
    for wrong, error in faults:
        kept &= ~wrong
        if len(np.unique(times[kept])) < 3:
            raise error
    return Design(times[kept], {name: column[kept] for name, column in settings.items()})


@np.errstate(all="ignore")
def _faults(
    model: Model,
    times: np.ndarray,
    settings: Mapping[str, Any],
    present: np.ndarray | None,
    theta: np.ndarray | None,
) -> list[Fault]:
    symbols, found = model.symbols, list[Fault]()
    durations = [monomial for step in model.steps for monomial in step.duration]
    varies = {each.data[0] for each in symbols.functions_in(durations) if each.name in _FARTHEST}
    ends = [
        (-_FARTHEST[kind], _FARTHEST[kind]) if k in varies else (0.0,)
        for k, kind in enumerate(symbols.draws)
    ]
    for samples in samples_of(model, times, settings, present) if model.has_sequences else ():
        for draws in itertools.product(*ends):
            own = samples._replace(settings=[*samples.settings[: symbols.settings], *draws])
            found += [fault for fault in _of_samples(model, own, theta) if fault[0].any()]
    return found


def _of_samples(model: Model, samples: Samples, theta: np.ndarray | None) -> Iterator[Fault]:
    symbols, times = model.symbols, samples.times
    values = least_values(model) if theta is None else theta
    if not len(times):
        return

    def is_known(polynomial: Polynomial) -> bool:
        return theta is not None or min(
            symbols.variables_in(polynomial), default=len(values)
        ) >= len(values)

    for step, around in walk(samples.sequence):
        if isinstance(step, Repeat):
            point = Point(symbols, values, samples.settings, times)
            counts = point.polynomial(step.count) + 0 * times
            wrong, passes = ~are_whole(counts), counts * point.polynomial(around)
            yield wrong, InputError(f"{step.key}.repeat: {wrong_count(counts[wrong.argmax()])}")
            too_many = UnsupportedError(
                f"{step.key}.repeat: with the repeats around it, its steps take place "
                f"{passes.max():g} times, and past {limits.REPEATS:g} rounding decides the result; "
                "use fewer repeats"
            )
            yield passes > limits.REPEATS, too_many
    for course in courses(model, values, samples):
        step, duration = course.step, course.duration
        negative = duration < -_ROUNDING * np.abs(np.nan_to_num(duration, posinf=0)).max()
        negative &= step.waits and is_known(step.duration)
        at = negative.argmax()
        yield (
            negative,
            InputError(
                f"{step.key}: it waits for {duration[at]:.4g} at t = {times[at]:.4g}, and a "
                "duration cannot be negative; leave those samples out, or write it as `max(…, 0)`"
            ),
        )
        terms = [each for each in (step.duration, *terms_of(model, step)) if is_known(each)]
        total = np.atleast_2d(sum(course.point.polynomial(each) for each in terms) + 0 * times)
        undefined = ~np.isfinite(total).all(axis=0) & (duration != 0)
        yield (
            undefined,
            InputError(
                f"{step.key}: a number in it is infinite or undefined at t = "
                f"{times[undefined.argmax()]:.4g}; look for a divisor of 0, or a negative "
                "number's root"
            ),
        )
        if is_timed(model, step):
            turn = turn_of(model, course)
            yield (
                turn > limits.STEP_TURN,
                UnsupportedError(
                    f"{step.key}: a carrier or a term turns by {turn.max():.2g} radians while this "
                    f"step changes in time, and over {limits.STEP_TURN:g} are too many to "
                    "integrate; write the model in a frame that rotates with the carrier, or check "
                    "the units"
                ),
            )
