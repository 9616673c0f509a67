"""Profile-likelihood intervals (Bates and Watts, Nonlinear Regression Analysis, chapter 6).

One parameter is held away from its best value while all others are fitted again. Its interval ends
where χ² has risen by t², with t about 1.96. Where the model is linear that is the usual value ± t
standard errors; where it is not, the interval is lopsided, or ends at a bound, or has no end.

χ² is nearly quadratic in 1/T, so the interval of a time constant T is computed in 1/T.
"""

from dataclasses import dataclass

import numpy as np

from hamid_jax.fit.result import FitResult

_MOST_STEPS = 7
_CLOSE = 0.1  # of t: a step that ends so near is corrected by proportion, with no further fit
_LONGEST_STRIDE, _SHORTEST_STRIDE = 4.0, 0.25  # of one distance over the last
_FIRST_SHARE = 0.3  # of the parameter's size: the first step, where its linear error is larger
_FAR = 30.0  # times its size: a parameter that can go so far has no end on that side
_PROBE = 6.0  # standard errors: as far as a value that is called `ok` can be trusted to lie
_LINEAR = 0.1  # of a parameter's size: within this, nothing bends enough to need that probe
_SMALLEST_RATE = 1e-6  # of its scale, in place of the 0 of an infinite time constant


@dataclass(frozen=True)
class Profiles:
    ends: np.ndarray  # (checked, 2); ±∞ where the data set no end and neither does a bound
    by_data: np.ndarray  # (checked, 2): whether the data set that end, and not a bound
    points: np.ndarray  # (refits, parameters): every refit that was made
    rises: np.ndarray  # of χ² at each


def profiles(
    fitted: FitResult, checked: np.ndarray, covariance: np.ndarray, levels: np.ndarray
) -> Profiles:
    """`levels` holds the root of the rise in χ² that ends each checked parameter's interval."""
    walk = _Walk(fitted, checked, covariance)
    levels = levels.repeat(2)
    distance = np.minimum(fitted.quantile * walk.stderr, _FIRST_SHARE * walk.size)
    inner, outer = np.zeros(len(levels)), np.full(len(levels), np.inf)  # the end lies between
    going, by_data = walk.room > 0, np.zeros(len(levels), bool)
    for _ in range(_MOST_STEPS):
        distance = np.minimum(distance, walk.room)
        ratio = np.sqrt(walk.rises_at(distance, going)) / levels
        inner = np.where(going & (ratio < 1), distance, inner)
        outer = np.where(going & (ratio >= 1), distance, outer)
        stride = 1 / np.clip(ratio, 1 / _LONGEST_STRIDE, 1 / _SHORTEST_STRIDE)
        guess = distance * stride
        guess = np.where(
            (guess > inner) & (guess < outer), guess, (inner + np.minimum(outer, guess)) / 2
        )
        close, stopped = np.abs(ratio - 1) < _CLOSE, (ratio < 1) & (distance >= walk.room)
        by_data |= going & ~stopped & (close | (ratio >= 1))
        distance = np.where(going & ~stopped, np.where(close, distance * stride, guess), distance)
        if not (going := going & ~close & ~stopped).any():
            break
    distance = np.where(by_data, np.minimum(distance, walk.room), np.inf)
    # One step far out, where a second valley or a flat floor would make the errors a lie.
    far = np.minimum(_PROBE * walk.stderr, walk.room)
    walk.rises_at(
        far, by_data & (far > 2 * distance) & (_PROBE * walk.stderr > _LINEAR * walk.size)
    )

    ends = walk.values_at(distance).reshape(-1, 2)
    order = np.argsort(ends, axis=1)
    ends, by_data = (np.take_along_axis(each, order, 1) for each in (ends, by_data.reshape(-1, 2)))
    return Profiles(ends, by_data, np.array(walk.points), np.array(walk.rises))


class _Walk:
    """Both sides of each checked parameter, one row each, in the coordinate that is walked."""

    def __init__(self, fitted: FitResult, checked: np.ndarray, covariance: np.ndarray) -> None:
        self._fitted, self._which = fitted, checked.repeat(2)
        space, which = fitted.space, self._which
        theta = fitted.theta[which]
        self._inverted, self._sides = space.reciprocal[which], np.tile([-1.0, 1.0], len(checked))
        self._centre = self._chart(theta)
        scale = np.abs(self._chart(fitted.scales[which]))
        self.size = np.maximum(scale, np.abs(self._centre) * self._inverted)
        with np.errstate(all="ignore"):
            slope = np.where(self._inverted, -1 / theta**2, 1.0)
            self.stderr = np.nan_to_num(
                np.sqrt(np.diag(covariance))[which] * np.abs(slope), nan=np.inf
            )
            self.stderr = np.where(self.stderr > 0, self.stderr, np.inf)
            # How the others follow, to first order.
            self._following = np.nan_to_num((covariance / np.diag(covariance)).T[which])

        is_angle = space.period[which] > 0
        lower = np.where(is_angle, theta - space.period[which] / 2, space.lower[which])
        upper = np.where(is_angle, theta + space.period[which] / 2, space.upper[which])
        lower = np.where(self._inverted & (theta > 0), np.maximum(lower, 0), lower)
        upper = np.where(self._inverted & (theta < 0), np.minimum(upper, -0.0), upper)
        self._bounds = np.where((self._sides > 0) ^ self._inverted, upper, lower)
        self.room = np.minimum(np.abs(self._chart(self._bounds) - self._centre), _FAR * self.size)
        endless = self._inverted & np.isinf(self._bounds)
        self.room = np.maximum(self.room - endless * _SMALLEST_RATE * scale, 0)
        self._last = np.tile(fitted.theta, (len(which), 1))
        self.points, self.rises = [fitted.theta], [0.0]

    def _chart(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self._inverted, 1 / values, values)

    def values_at(self, distance: np.ndarray) -> np.ndarray:
        """An infinite distance gives the bound."""
        return np.where(
            np.isinf(distance), self._bounds, self._chart(self._centre + self._sides * distance)
        )

    def rises_at(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        fitted, rises, rows = self._fitted, np.zeros(len(distance)), np.flatnonzero(wanted)
        if len(rows):
            held = np.eye(len(fitted.theta), dtype=bool)[self._which[rows]]
            values, last = self.values_at(distance)[rows], self._last[rows]
            shifts = self._following[rows] * (values - last[held])[:, None]
            # The first-order guess is good only for a modest shift, which keeps every sign.
            modest = (
                np.abs(shifts) < np.where(fitted.space.reciprocal, np.abs(last), fitted.scales) / 2
            ) | held
            starts = np.where(
                held, values[:, None], last + shifts * modest.all(axis=1, keepdims=True)
            )
            fits = fitted.refits(starts, held)
            rises[rows] = fitted.rise(fits)
            usable = np.isfinite(fits.cost)
            self._last[rows[usable]] = np.where(held, values[:, None], fits.values)[usable]
            self.points += list(fits.values[usable])
            self.rises += list(rises[rows][usable])
        return rises
