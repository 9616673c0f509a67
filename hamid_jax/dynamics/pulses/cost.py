"""What one trace of a sequence costs, in the operations that `Effort` counts."""

import math
from typing import NamedTuple

import numpy as np

from hamid_jax.dynamics.pulses.integrator import STAGES
from hamid_jax.dynamics.pulses.plan import Cycle, Leg, Legs
from hamid_jax.dynamics.pulses.propagation import NO_MATRIX_FROM, Propagation, all_legs
from hamid_jax.model.polynomial import Frozen

# Of one product of two real numbers: in a small matrix, and in a large one.
_SMALL, _LARGE, _SMALL_UP_TO = 8.0, 3.0, 12
_OVERHEAD = 6e4  # of any product of matrices, however small
_SQUARINGS, _SERIES = 5, 15  # products, typically
_FEWEST_STEPS = 10  # of the integrator, which beyond those takes one for each radian
_HELD = 6  # arrays at once, beside the integrator's stages and one for each step


class Cost(NamedTuple):
    work: float
    bytes: int


def cost_of(plan: Propagation, rows: int, points: int, turn: float, repeats: float) -> Cost:
    """For dual numbers of so many `rows`. `turn` is the most of any step that changes in time, and
    `repeats` the most passes through any."""
    symbols, seen, work, numbers = plan.symbols, set[Leg | Legs](), 0.0, 0
    is_complex = np.iscomplexobj(plan.readings[0].initial)

    def by_sample(*polynomials: Frozen) -> bool:
        return symbols.time in symbols.variables_in(m for each in polynomials for m, _ in each)

    def reads_t(leg: Leg | Cycle) -> bool:
        if isinstance(leg, Cycle):
            return by_sample(leg.passes) or any(map(reads_t, leg.legs))
        return by_sample(leg.duration, tuple((m, 1) for m in leg.steady + leg.timed))

    for legs, reading in zip(plan.sequences, plan.readings, strict=True):
        columns = reading.initial.shape[1]
        numbers = max(numbers, reading.probes.weights.size * points)
        for leg, around in all_legs(legs):
            states = plan.tables[leg.table].states
            size = states.shape[1]
            width = size if around else columns

            def product(width: int, samples: int, size: int = size, n: int = states.size) -> float:
                each = (_SMALL if size <= _SMALL_UP_TO else _LARGE) * (1 + 3 * is_complex)
                return _OVERHEAD + each * n * size * width * samples * (2 * rows - 1)

            own = points if reads_t(leg) else 1
            work += product(width, points)
            numbers = max(numbers, _HELD * states.size * width * points)
            if isinstance(leg, Cycle):
                inner = points if any(map(reads_t, leg.legs)) else 1
                work += math.log2(repeats + 1) * (product(size, inner) + product(width, points) / 2)
                numbers += states.size * size * inner
            elif leg.timed and leg not in seen:
                is_cut = own > 1 and not by_sample(tuple((m, 1) for m in leg.steady + leg.timed))
                steps = _FEWEST_STEPS + turn + sum(len(each.levels) for each in leg.landmarks)
                steps = (steps + points * is_cut) * (repeats if around and leg.reads_clock else 1)
                work += 2 * STAGES * steps * product(width, 1 if is_cut else own)
                numbers += own * STAGES * (2 * states.size * size + len(leg.timed))
            elif size >= NO_MATRIX_FROM and 2 * width < size:
                work += _SERIES * (3 * product(size, 1) + 2 * product(width, own))
                numbers += _HELD * states.size * size
            elif leg not in seen:
                work += _SERIES * product(size, 1) + _SQUARINGS * product(size, own)
                numbers += 3 * states.size * size * own
            seen.add(leg.legs if isinstance(leg, Cycle) else leg)
    return Cost(work, 8 * (1 + is_complex) * rows * numbers)
