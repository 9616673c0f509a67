"""A start that follows the light cone: from the typical point, with a slowly growing window.

With bounds, that point is their middle: the design values. The sites that a window cannot see yet
stay there, so the fit never has to find more than a few parameters at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.rows import map_rows
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import POLISH_EVALUATIONS, Progress, Proposal, Start, proposal
from hamid_jax.floats import TINY

# In radians of the data's rms frequency. From the design values the trace is still nearly linear in
# the disorder after two. From a guess it must be nearly linear in H itself.
_FIRST_FROM_DESIGN, _FIRST_FROM_GUESS = 2.0, 0.6
_FEWEST_SAMPLES = 4
_EVALUATIONS_A_WINDOW = 5


class Schedule(NamedTuple):
    growth: float  # of the window at each step
    pull: float  # towards the typical point, in units of the prior's own


# In turn, while the fit is poor: the usual one, slower and pulled harder, pulled weakly, slowest.
SCHEDULES = (Schedule(1.15, 20.0), Schedule(1.07, 100.0), Schedule(1.1, 2.0), Schedule(1.04, 20.0))
_FROM_FIRST_SAMPLES = Schedule(2.0, 1.0)


class LightCone(Start):
    route = "light cone"

    def __init__(self, problem: Problem, schedule: Schedule, from_design: bool) -> None:
        self._shared = (
            schedule,
            _FIRST_FROM_DESIGN if from_design else _FIRST_FROM_GUESS,
            shortest_window(problem, _FEWEST_SAMPLES),
            float(np.ptp(problem.times)),
        )

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.features, progress.typical)
        return map_rows(from_typical, self._shared, *rows, where=progress.pending, row_bytes=1)


class FirstSamples(LightCone):
    """For many channels, whose first window alone fixes most parameters, so it can grow fast."""

    route = "first samples"

    def __init__(self, problem: Problem) -> None:
        times = np.unique(problem.times)
        first = max(times[min(1, len(times) - 1)] - times[0], TINY)
        self._shared = (_FROM_FIRST_SAMPLES, _FIRST_FROM_GUESS, first, float(np.ptp(times)))


def shortest_window(problem: Problem, samples: int) -> float:
    """The length that holds so many values, at no fewer than a few times."""
    sampling = problem.sampling
    times = np.sort(np.broadcast_to(sampling.times, sampling.present.shape)[sampling.present])
    distinct = np.unique(times)
    enough = max(
        times[min(samples, len(times) - 1)], distinct[min(_FEWEST_SAMPLES, len(distinct) - 1)]
    )
    return float(enough - times[0])


def evaluations_for(window: Array, growth: Array | float, span: Array) -> Array:
    windows = jnp.log(jnp.maximum(span / window, 1)) / jnp.log(growth)
    return POLISH_EVALUATIONS + _EVALUATIONS_A_WINDOW * windows


def from_typical(
    shared: tuple[Schedule, Array, Array, Array], features: TraceFeatures, typical: Array
) -> Proposal:
    schedule, first, shortest, span = shared
    window = jnp.maximum(first / features.frequency, shortest)
    evaluations = evaluations_for(window, schedule.growth, span)
    return proposal(
        typical[None],
        window=window,
        growth=schedule.growth,
        pull=schedule.pull,
        evaluations=evaluations,
    )
