"""The arguments that `design` and `Learner` share: budgets, rows and times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.api.simulate import STILL, dynamics_to_plan, natural_step, usual_samples
from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.sampling import combinations_of
from hamid_jax.errors import InputError, number
from hamid_jax.fit.space import Space
from hamid_jax.model.controls import Axis
from hamid_jax.model.model import Model

_DECAY_TIMES = 2.0  # the best time for a rate or a frequency is about one


def budget_of(shots: Any, budget: Any, precision: Any) -> float | None:
    if shots is not None and budget is not None:
        raise InputError("both shots and a budget of time are given; keep one")
    if precision is not None and not (isinstance(precision, Mapping) and precision):
        raise InputError("precision gives an error for some parameters, as in {'f': 0.001}")
    if shots is not None:
        return number("shots", shots, least=1, most=limits.SHOTS, whole=True)
    if budget is None and precision is None:
        raise InputError("give a budget of `shots`, a `budget` of time, or a `precision` to reach")
    return None if budget is None else number("budget", budget, above=0)


def point_count(points: Any) -> int:
    return int(number("points", points, least=1, most=limits.PLAN_ROWS, whole=True))


def counts_time(model: Model, shots: Any, budget: Any) -> bool:
    """A precision alone is reached in the least time if shots have an overhead."""
    has_overhead = bool(model.controls and model.controls.overhead)
    return budget is not None or (shots is None and has_overhead)


def usual_times(model: Model) -> Axis | None:
    """For a model whose controls name none: any up to the end of `simulate`'s own trace, or for as
    long as its slowest decay lasts."""
    if (model.controls and model.controls.times) or not model.experiments:
        return None
    dynamics = dynamics_to_plan(model)
    stated = np.array([p.value for p in model.parameters], float)
    values = np.where(np.isnan(stated), Space.of(dynamics).centre(stated), stated)
    scans = {name: np.array(model.settings[name]) for name in dynamics.column_settings}
    if not np.isfinite(values).all() or not all(map(len, scans.values())):
        return None
    samples = usual_samples(dynamics)
    step = natural_step(dynamics, values, samples, scans)
    steps = samples - 1
    if dynamics.constant:
        poles = visible_poles(dynamics, values, combinations_of(dynamics, scans))
        rates = np.abs(poles.real)[np.abs(poles.real) > STILL * np.abs(poles).max(initial=0.0)]
        steps = max(steps, int(_DECAY_TIMES / rates.min(initial=np.inf) / step))
    return Axis(0.0, step * steps, step)
