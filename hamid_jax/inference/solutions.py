"""The distinct points that fit a trace equally well."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from hamid_jax.dynamics.periods import Shift
from hamid_jax.fit.result import FitResult
from hamid_jax.fit.symmetries import equivalent_points, hidden_shifts
from hamid_jax.fit.verdict import AS_GOOD, DISTINCT, ROUNDING
from hamid_jax.inference.uncertainty import Uncertainty

_FEW_SAMPLES = 8  # ÷ degrees of freedom: how much more χ² scatters when the noise is estimated
_MOST_PERIODS = 8  # that are listed along a scan
_TURNS = np.array([1, np.pi, 2 * np.pi, 180, 360])  # a parameter with such a period is a phase


@dataclass(frozen=True)
class Solutions:
    points: list[np.ndarray]  # the best first
    complete: bool  # False if there were too many changes of sign or aliases to list
    periods: dict[int, float]  # of the parameters that have one, and lack a bound
    endless: np.ndarray  # those of them that are no phase, so that each period is another device


def solutions_of(fitted: FitResult, found: Uncertainty) -> Solutions:
    """Only fits that have converged count, and parameters that get no value make no difference."""
    fits, problem = fitted.minima, fitted.problem
    most = AS_GOOD * (1 + _FEW_SAMPLES / fitted.local.noise.freedom)
    good = fits.converged & (fitted.rise(fits) <= most)
    good[0] = False
    shifts = hidden_shifts(problem, fitted.local.forward, found.theta)
    shifts = [each for each in shifts if not found.unidentifiable[each.trials != 0].any()]
    periods, endless, box = _periodic(fitted, found.theta, shifts)
    listed = [
        each.trials for each in shifts if np.isfinite(box[1] - box[0])[each.trials != 0].all()
    ]
    # A phase is taken the short way round, unless its bounds hold more than one turn.
    wraps = problem.upper - problem.lower <= fitted.space.period * (1 + ROUNDING)
    space = replace(
        fitted.space, period=fitted.space.period * (wraps | ~np.isfinite(box[1] - box[0]))
    )

    def reach_of(stderr: np.ndarray) -> np.ndarray:
        return np.where(found.unidentifiable, np.inf, DISTINCT * stderr + ROUNDING * fitted.scales)

    points: list[np.ndarray] = []

    def is_new(point: np.ndarray, reach: np.ndarray) -> bool:
        gaps = space.distance(point, np.reshape(points, (-1, len(point))), np)
        return bool((gaps > reach).any(axis=1).all())

    complete, others = True, zip(fits.values[good], fits.stderr[good], strict=True)
    for solution, own in [(found.theta, found.stderr), *others]:
        # Two solutions are distinct if either lies outside the other's errors.
        is_rough = fitted.verdict.uncertain_line or found.unidentifiable.any()
        reach = reach_of(found.stderr if is_rough else np.minimum(found.stderr, own))
        if is_new(solution, reach):
            equivalents, is_whole = equivalent_points(problem.dynamics, solution, listed, box)
            complete &= is_whole
            equivalents = list(compress(equivalents, space.fits_with(equivalents, solution, np)))
            for point in sorted(equivalents, key=lambda each: round(space.stated_penalty(each), 6)):
                if is_new(point, reach):
                    points.append(point)
    return Solutions(points, complete, periods, endless)


def _periodic(
    fitted: FitResult, theta: np.ndarray, shifts: list[Shift]
) -> tuple[dict[int, float], np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """With the bounds within which to list copies. Such a parameter is most often a place on the
    scanned axis, so those lie along that, and a period to either side."""
    problem, periods, endless = fitted.problem, {}, np.zeros(len(theta), bool)
    lower, upper = problem.lower, problem.upper
    for shift, is_period in shifts:
        k = int(np.abs(shift).argmax())
        if is_period and np.isinf(upper[k] - lower[k]) and not fitted.space.is_stated[k]:
            periods[k] = period = float(abs(shift[k]))
            endless[k] = not np.isclose(period, _TURNS, rtol=1e-3).any()
            if endless[k]:
                ends = (theta[k] - 1.5 * period, theta[k] + 1.5 * period)
                if (
                    np.ptp(problem.times) + abs(theta[k] - problem.times.mean())
                    < _MOST_PERIODS * period
                ):
                    ends = (min(ends[0], problem.times.min()), max(ends[1], problem.times.max()))
                lower[k], upper[k] = max(lower[k], ends[0]), min(upper[k], ends[1])
    return periods, endless, (lower, upper)
