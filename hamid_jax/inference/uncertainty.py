"""The errors of one fit: its covariance, checked and widened by refitting."""

from dataclasses import dataclass, replace

import numpy as np

from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.result import FitResult
from hamid_jax.fit.verdict import AS_GOOD
from hamid_jax.floats import TINY, TINY_ROOT
from hamid_jax.inference import identifiability
from hamid_jax.inference.identifiability import GENERIC_SIZES
from hamid_jax.inference.profile import profiles
from hamid_jax.stats.information import column_norms
from hamid_jax.stats.whiteness import POOR

# Of a parameter's scale: a smaller error needs no profile. The trace is still close to linear over
# the second, which holds where each refit is a job of its own, or the effort is quick.
_TIGHT, _TIGHT_ONE_BY_ONE = 0.003, 0.03
_MOST_CHECKED = 16
_MOSTLY_PRIOR = 0.5  # of its variance
_PROFILE_WORK = 2e11  # operations for all profiles: a few seconds
_EVALUATIONS_A_PROFILE = 40
# Where a refit presses another parameter against its bound, the rise in χ² has between one and two
# degrees of freedom. An even mixture of the two has its 95% point at 2.27², not at 1.96².
_BESIDE_A_BOUND = 2.27 / 1.96
_NEAR_A_BOUND, _CORRELATED = 3.0, 0.3  # standard errors; a smaller correlation moves no coverage
_UNDERSTATED = 2.0  # an error that the refits show to be so many times off is replaced
_NOISE_PEAK = 28.0  # in χ²: what a line can gain by finding the highest peak of the noise
_COULD_BE_ZERO = 12.0  # standard errors; a larger value would cost more than such a peak gains
_GENERIC_SHIFT = 0.05  # of the scales: enough to leave any special point
# A value that is `ok` lies within 6 errors of the truth. So must every refit whose χ² has risen by
# less than the square of this, which the truth's exceeds once in 2000 fits.
_TRUSTED, _PLAUSIBLE = 6.0, 3.5
_NUDGE = 0.01  # of the scales: enough to give a slope, and too little to change what is seen


@dataclass(frozen=True)
class Uncertainty:
    theta: np.ndarray  # the best fit, or one as good in which a coupling that hides others is 0
    stderr: np.ndarray
    intervals: np.ndarray  # (parameters, 2)
    unidentifiable: np.ndarray  # which parameters get no value
    covariance: np.ndarray  # to first order, without the directions that the data do not see
    null: np.ndarray  # those directions, as rows
    open_ended: np.ndarray  # which parameters may lie further off than any standard error says
    inside: np.ndarray  # (points, parameters) that refits found within the intervals
    unprofiled: np.ndarray  # which parameters wanted a profile that would have cost too much


def nothing_known(fitted: FitResult) -> Uncertainty:
    theta, count = fitted.theta, len(fitted.theta)
    intervals = np.column_stack([fitted.problem.lower, fitted.problem.upper])
    unidentifiable, none = np.ones(count, bool), np.zeros((count, count))
    return Uncertainty(
        theta,
        np.full(count, np.inf),
        intervals,
        unidentifiable,
        none,
        np.eye(count),
        ~unidentifiable,
        theta[None],
        ~unidentifiable,
    )


def assess(fitted: FitResult) -> Uncertainty:
    local, none = fitted.local, np.zeros(len(fitted.theta), bool)
    null = local.information.null
    stderr = np.where(null.any(axis=0) & ~fitted.space.informs, np.inf, local.stderr)
    unidentifiable = _unidentifiable_anywhere(fitted) if len(null) else none
    if fitted.problem.has_prior:  # what the data leave to it is known as well as it says
        unidentifiable = unidentifiable & null.any(axis=0) & ~fitted.space.informs
    if np.isfinite(local.forward.reach):  # an approximate Jacobian shows no null space
        unidentifiable = fitted.verdict.unidentifiable
    intervals = _symmetric_intervals(fitted, fitted.theta, stderr)
    linear = Uncertainty(
        fitted.theta,
        stderr,
        intervals,
        unidentifiable,
        local.covariance,
        null,
        none,
        fitted.theta[None],
        none,
    )
    return _with_weak_features(fitted, _profiled(fitted, linear))


def _has_a_prior(fitted: FitResult) -> np.ndarray:
    """That the user meant as one: a stated prior, or the bounds that a plan was made for."""
    return fitted.space.is_stated | (fitted.space.informs & fitted.problem.is_planned)


def left_to_prior(fitted: FitResult, stderr: np.ndarray) -> np.ndarray:
    """The parameters of which such a prior says more than the data do."""
    return _has_a_prior(fitted) & (stderr**2 > _MOSTLY_PRIOR * fitted.space.deviations() ** 2)


def _profiled(fitted: FitResult, linear: Uncertainty) -> Uncertainty:
    """With the loosest parameters' errors checked by refitting."""
    theta, space, t = fitted.theta, fitted.space, fitted.quantile
    stderr, intervals, unidentifiable = (
        linear.stderr.copy(),
        linear.intervals.copy(),
        linear.unidentifiable.copy(),
    )
    singular = np.isinf(stderr)
    looseness = np.where(
        unidentifiable, 0.0, stderr / np.where(space.reciprocal, abs(theta), fitted.scales)
    )
    wanted = (looseness > _tight(fitted)) & ~left_to_prior(fitted, stderr)
    checked = np.argsort(-looseness)[: min(wanted.sum(), _affordable(fitted))]
    unchecked = ~np.isin(np.arange(len(theta)), checked)
    linear = replace(linear, unprofiled=wanted & unchecked & (looseness > _TIGHT_ONE_BY_ONE))
    if not len(checked):
        return replace(linear, unidentifiable=unidentifiable | singular)

    # χ² assumes the fit's own weights, so its level is scaled to the sandwich.
    levels = t * np.where(
        singular, 1.0, np.sqrt(np.diag(linear.covariance) / (fitted.local.plain_variances + TINY))
    )
    levels *= np.where(_tied_to_a_bound(fitted, linear), _BESIDE_A_BOUND, 1.0)
    covariance = np.where(singular | singular[:, None], 0.0, linear.covariance)
    found = profiles(fitted, checked, covariance, levels[checked])
    intervals[checked] = found.ends
    unidentifiable[checked] |= ~found.by_data.any(axis=1) & ~space.informs[checked]

    reach = np.abs(found.ends - theta[checked, None]).max(axis=1) / t
    stderr[checked] = np.where(stderr[checked] > _UNDERSTATED * reach, reach, stderr[checked])
    implied = _implied(fitted, found.points, found.rises, found.rises < AS_GOOD)
    stderr = np.where(implied > _UNDERSTATED * stderr, implied, stderr)
    stderr = np.where(np.isinf(stderr), np.maximum(implied, np.abs(theta)), stderr)
    inside = found.points[found.rises <= t**2]
    gaps = _gaps(fitted, found.points)
    # χ² is nearly quadratic in 1/T, so this is how long T may be, whether refitted so far or not.
    with np.errstate(all="ignore"):
        is_rate = space.reciprocal & ~singular & ~_has_a_prior(fitted)
        relative = np.where(is_rate, linear.stderr / np.abs(theta), 0.0)
        slowest = np.abs(theta) / np.maximum(1 - _PLAUSIBLE * relative, 0)
    longest = np.minimum(slowest, np.where(theta > 0, space.upper, -space.lower)) - np.abs(theta)
    needed = np.maximum(gaps[found.rises < _PLAUSIBLE**2].max(axis=0), longest) / _TRUSTED
    intervals[unchecked] = _symmetric_intervals(fitted, theta, stderr)[unchecked]
    # An error is no more than twice what its interval implies. If it must be, it is of no use.
    most = _UNDERSTATED * np.abs(intervals - theta[:, None]).max(axis=1) / t
    open_ended = ~unidentifiable & ((needed > most) | np.isinf(most))
    endless = np.maximum(stderr, np.abs(theta))
    stderr = np.where(np.isinf(most), endless, np.minimum(np.maximum(stderr, needed), most))
    return replace(
        linear,
        stderr=stderr,
        intervals=intervals,
        unidentifiable=unidentifiable,
        open_ended=open_ended,
        inside=inside,
    )


def _tied_to_a_bound(fitted: FitResult, linear: Uncertainty) -> np.ndarray:
    """The parameters that are correlated with another, whose true value may lie on its bound."""
    space, deviations = fitted.space, np.sqrt(np.diag(linear.covariance)) + TINY_ROOT
    room = np.minimum(fitted.theta - space.lower, space.upper - fitted.theta)
    # The trace is linear in the square of a mirrored parameter, which is half as many errors off.
    near = (room < _NEAR_A_BOUND * (1 + space.mirrored) * linear.stderr) & (space.period == 0)
    correlated = np.abs(linear.covariance / deviations / deviations[:, None]) > _CORRELATED
    np.fill_diagonal(correlated, False)
    return (correlated & near & ~linear.unidentifiable).any(axis=1)


def _with_weak_features(fitted: FitResult, found: Uncertainty) -> Uncertainty:
    """What a weak line or a coupling that may be 0 adds is more than any profile can see."""
    theta, hidden, shifts = _switched_off(fitted, np.where(found.unidentifiable, 0.0, found.stderr))
    weak = np.where(fitted.verdict.widened, fitted.verdict.stderr, 0.0)
    further = np.maximum(weak, shifts)
    ends = np.hstack([found.intervals, _symmetric_intervals(fitted, theta, further)])
    return replace(
        found,
        theta=theta,
        stderr=np.maximum(found.stderr, further),
        intervals=np.column_stack([ends.min(axis=1), ends.max(axis=1)]),
        unidentifiable=found.unidentifiable | hidden,
    )


def _tight(fitted: FitResult) -> float:
    return _TIGHT if fitted.refits_are_batched and not fitted.is_quick else _TIGHT_ONE_BY_ONE


def _affordable(fitted: FitResult) -> int:
    """How many parameters may be refitted. One by one, that is not worth it for a fit so poor
    that its intervals mean nothing."""
    if not fitted.refits_are_batched and fitted.best.p_value < POOR:
        return 0
    return min(
        _MOST_CHECKED, int(_PROFILE_WORK / (_EVALUATIONS_A_PROFILE * fitted.local.forward.work))
    )


def _symmetric_intervals(fitted: FitResult, theta: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """Within the bounds, except that an angle's may run across the end of its turn."""
    space = fitted.space
    lower = np.where(space.period > 0, -np.inf, space.lower)
    upper = np.where(space.period > 0, np.inf, space.upper)
    ends = theta + fitted.quantile * stderr * np.array([[-1], [1]])
    return np.clip(ends, lower, upper).T


def _unidentifiable_anywhere(fitted: FitResult) -> np.ndarray:
    """The parameters that these samples cannot fix even away from any special point."""
    shifts = np.random.default_rng(0).uniform(*GENERIC_SIZES, len(fitted.theta)) * _GENERIC_SHIFT
    sizes = np.where(
        fitted.space.reciprocal,
        np.minimum(np.abs(fitted.theta), fitted.scales),
        np.abs(fitted.theta),
    )
    generic = np.where(fitted.theta < 0, -1, 1) * (sizes + shifts * fitted.scales)
    return identifiability.unidentifiable(
        identifiability.unidentifiable_directions(fitted.problem.compiled, generic)
    )


def _gaps(fitted: FitResult, points: np.ndarray) -> np.ndarray:
    """From the best fit. A refit may come back as a mirror image, which is no distance."""
    space, theta = fitted.space, fitted.theta
    mirrored = np.abs(np.abs(points) - np.abs(theta))
    return np.where(space.symmetries.any(axis=0), mirrored, space.distance(points, theta, np))


def _implied(
    fitted: FitResult, points: np.ndarray, rises: np.ndarray, within: np.ndarray
) -> np.ndarray:
    """The standard errors that would put these refits where they are."""
    space, gaps = fitted.space, _gaps(fitted, points)
    # A time constant's errors are those of its rate, however long it can be.
    with np.errstate(all="ignore"):
        gaps = np.where(space.reciprocal, gaps * np.minimum(np.abs(fitted.theta / points), 1), gaps)
    return (gaps / np.sqrt(np.maximum(rises, 1))[:, None])[within].max(axis=0, initial=0.0)


def _switched_off(
    fitted: FitResult, stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a coupling may be zero, what lies behind it was fitted to noise, so it is taken as 0.

    Returns the values to report, the parameters that are hidden, and the errors that this implies.
    """
    theta, problem, roles = fitted.theta, fitted.problem, roles_of(fitted.problem.dynamics)
    allowed = (
        (problem.lower <= 0)
        & (problem.upper >= 0)
        & ~(roles.reciprocal | roles.offset | roles.angle)
    )
    small = np.flatnonzero(allowed & (np.abs(theta) < _COULD_BE_ZERO * stderr))
    is_loose = stderr > _tight(fitted) * fitted.scales  # as whatever lies behind it would be
    is_loose &= ~_has_a_prior(fitted)
    small = small[fitted.local.free[small]][: _affordable(fitted) if is_loose.any() else 0]
    hidden, hiding = np.zeros(len(theta), bool), []
    for k in small:
        # A nudge tells a parameter with no effect from one that sits at a turning point.
        nudged = np.where(np.arange(len(theta)) == k, 0.0, theta + _NUDGE * fitted.scales)
        forward = fitted.local.forward
        effects = column_norms(
            forward.without_rounding(forward.linearize(nudged)[1], fitted.local.sizes)
        )
        if (behind := (effects == 0) & (nudged != 0) & (stderr > 0)).any():
            hiding.append((k, behind))
    if not hiding:
        return theta, hidden, np.zeros(len(theta))
    held = np.eye(len(theta), dtype=bool)[[k for k, _ in hiding]]
    fits = fitted.refits(np.where(held, 0.0, theta), held)
    plausible = fitted.rise(fits) < _NOISE_PEAK
    for (_, behind), holds in zip(hiding, plausible, strict=True):
        hidden |= behind & holds
    reported = fits.values[plausible][fits.cost[plausible].argmin()] if plausible.any() else theta
    return reported, hidden, _implied(fitted, fits.values, fitted.rise(fits), plausible)
