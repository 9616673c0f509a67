"""The maps θ → signs × θ + shifts that change no sample: mirrors, aliases and periods.

They are composed first, and the bounds are applied to the result. A mirror that leaves the bounds
may come back into them by another mirror, or by an alias.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.periods import Shift, alias_shifts, periodic_shifts
from hamid_jax.dynamics.signs import free_symmetries
from hamid_jax.fit.problem import Problem
from hamid_jax.forward.model import LocalModel

_MOST_MAPS = 256
_SAME_TRACE = 1e-3  # of the trace's own spread; times that a file has rounded leave less
_MOST_COPIES = 16  # of one parameter, to either side


class Symmetries(NamedTuple):
    """The identity comes first."""

    signs: np.ndarray  # (maps, parameters)
    shifts: np.ndarray
    complete: bool  # false if they were too many, so that only their generators are here


def hidden_shifts(problem: Problem, forward: LocalModel, theta: np.ndarray) -> list[Shift]:
    """Those that leave the trace at `theta` as it is, each with its shortest size alone."""
    dynamics, found, here = problem.dynamics, [], None
    bounded = np.isfinite(problem.upper - problem.lower)
    periodic = periodic_shifts(dynamics, problem.design, theta)
    for trials, is_period in (*alias_shifts(dynamics, problem.times), *periodic):
        for shift in trials if is_period or bounded[trials[0] != 0].all() else ():
            here = forward.sketch(theta) * problem.forward.present if here is None else here
            gap = forward.sketch(theta + shift) * problem.forward.present - here
            if np.abs(gap).max() <= _SAME_TRACE * np.ptp(here):
                found.append(Shift(shift, is_period))
                break
    return found


def symmetries_within_bounds(problem: Problem) -> Symmetries:
    """All that can take some point within the bounds to another, whatever the values."""
    bounded, shifts = np.isfinite(problem.upper - problem.lower), []
    if bounded.any():
        low = np.where(bounded, problem.lower, np.clip(0, problem.lower, problem.upper - 1))
        shares = np.random.default_rng(0).uniform(0.2, 0.8, (2, len(low)))
        one, other = low + shares * np.where(bounded, problem.upper - problem.lower, 1)
        shifts = [each.trials for each in hidden_shifts(problem, problem.compiled, one)]
        again = (
            [each.trials for each in hidden_shifts(problem, problem.compiled, other)]
            if shifts
            else []
        )
        shifts = [
            s for s in shifts if bounded[s != 0].all() and any(np.allclose(s, a) for a in again)
        ]
    return composed(problem.dynamics, shifts, None, problem.lower, problem.upper)


def equivalent_points(
    dynamics: Dynamics,
    theta: np.ndarray,
    shifts: Sequence[np.ndarray] = (),
    box: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[list[np.ndarray], bool]:
    """Those within the bounds, or within `box`, and whether that is all of them. The first is a
    mirror image or `theta` itself, whichever is the most positive."""
    lower, upper = box or (dynamics.lower, dynamics.upper)
    signs, moves, complete = composed(dynamics, shifts, theta, lower, upper)
    points = theta * signs + moves
    inside = ((points >= lower) & (points <= upper)).all(axis=1)
    inside[0] = True

    def plainness(k: int) -> tuple[Any, ...]:
        return np.abs(moves[k]).sum(), (points[k] < 0).sum(), tuple(points[k] < 0)

    return [points[k] for k in sorted(np.flatnonzero(inside).tolist(), key=plainness)], complete


def composed(
    dynamics: Dynamics,
    shifts: Sequence[np.ndarray],
    theta: np.ndarray | None,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Symmetries:
    """The maps that may take `theta`, or else any point, to one between `lower` and `upper`."""
    count = len(dynamics.names)
    moves = np.reshape(shifts, (-1, count))
    masks = np.array(free_symmetries(dynamics, theta, moves.any(axis=0)), int).reshape(-1, count)
    complete = 2 ** len(masks) <= _MOST_MAPS
    choices = np.array(
        list(itertools.product((0, 1), repeat=len(masks)))
        if complete
        else np.eye(len(masks) + 1, len(masks), -1),
        int,
    )
    maps = []
    for signs in 1 - 2 * (choices @ masks % 2):
        ends = np.sort(
            signs * np.array([lower, upper] if theta is None else [theta, theta]), axis=0
        )
        copies = [_copies(shift, ends, lower, upper) for shift in moves]
        if math.prod(map(len, copies)) * len(choices) <= _MOST_MAPS:
            multiples = list(itertools.product(*copies))
        else:  # each shift alone, with the others as short as they may be
            least = [own[0] if own else 0 for own in copies]
            others = [(k, m) for k, own in enumerate(copies) for m in own[1:3]]
            multiples = [tuple(least), *((*least[:k], m, *least[k + 1 :]) for k, m in others)]
            complete = False
        maps += [(signs, np.array(each, float) @ moves) for each in multiples]
    maps = [(np.ones(count), np.zeros(count)), *(m for m in maps if (m[0] < 0).any() or m[1].any())]
    signs, moved = (np.array(each, float)[:_MOST_MAPS] for each in zip(*maps, strict=True))
    return Symmetries(signs, moved, complete)


def _copies(shift: np.ndarray, ends: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[int]:
    """The multiples of a shift that bring its first parameter within bounds, the shortest first."""
    k = np.flatnonzero(shift)[0]
    first, last = sorted(np.array([lower[k] - ends[1, k], upper[k] - ends[0, k]]) / shift[k])
    nearest = np.clip(0, first, last)
    first, last = max(first, nearest - _MOST_COPIES), min(last, nearest + _MOST_COPIES)
    return sorted(range(math.ceil(first), math.floor(last) + 1), key=abs)
