"""Whether the data contradict a stated prior. If they do, the fit of the data alone stands."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from hamid_jax.fit.result import FitResult
from hamid_jax.fit.verdict import AS_GOOD
from hamid_jax.floats import TINY
from hamid_jax.inference.outliers import Refit
from hamid_jax.stats.likelihood import STARTS
from hamid_jax.stats.prior import Normal
from hamid_jax.stats.whiteness import DOUBTFUL

# Of the square of the largest tension that chance explains. For a linear model, leaving the prior
# out gains at least that square in χ².
_CONFIRMED = 0.7
# A prior so many times as wide as a value's distance from it moves the value by a thousandth of its
# error. At first that distance is taken to be so many errors.
_WIDENING, _FIRST_GAP = 30.0, 10.0
_MOVED, _MOST_NAMED = 3.0, 3  # standard deviations


def tested_against_prior(fitted: FitResult, refit: Refit) -> tuple[FitResult, list[str]]:
    """The fit to report, and a warning if that is the fit of the data alone."""
    space, local, is_tense = fitted.space, fitted.local, bool(fitted.verdict.prior_conflict)
    agreed = replace(fitted, verdict=fitted.verdict._replace(prior_conflict=False))
    is_dispersed = local.data.likelihood.noise_is_known and not local.noise_is_known
    if space.stated is None or not (is_tense or is_dispersed or fitted.best.p_value < DOUBTFUL):
        return agreed, []
    alone = refit(replace(local.data, prior=Normal.nothing(len(fitted.theta))))
    if alone is None:
        return agreed, []
    # Noise that is correlated makes χ² count for less.
    widening = np.median(alone.local.stderr**2 / (alone.local.plain_variances + TINY))
    unit = alone.best.variance * alone.local.noise.copies * max(widening, 1.0)
    gain = (fitted.best.cost - alone.best.cost) / unit
    by_chance = chdtri(space.is_stated.sum(), DOUBTFUL) + AS_GOOD
    if not gain > (_CONFIRMED * space.most_tension**2 if is_tense else by_chance):
        return agreed, []
    alone = _nearest_to_the_prior(fitted, alone, refit)
    flagged = replace(alone, verdict=alone.verdict._replace(prior_conflict=True))
    return flagged, [_warning(fitted, alone, float(gain))]


def _nearest_to_the_prior(fitted: FitResult, alone: FitResult, refit: Refit) -> FitResult:
    """The data alone may have aliases, of which the search has met just any. A prior too wide to
    move a value still tells which one is meant."""
    space, data, found = fitted.space, alone.local.data, alone
    centre, sizes = space.centre(fitted.theta), np.maximum(space.deviations(), alone.local.stderr)
    gaps, starts = _FIRST_GAP * sizes, np.full((STARTS, len(centre)), np.nan)
    for _ in range(2):  # the first tells how far each value has moved
        widths = _WIDENING * np.maximum(sizes, gaps)
        variances = np.where(space.is_stated & np.isfinite(widths), widths, 0.0) ** 2
        wide = Normal.of(centre, np.diag(variances), np.zeros(len(centre), bool))
        starts[:2] = fitted.theta, found.theta
        near = refit(replace(data, prior=wide, starts=starts.copy()))
        if near is None or alone.rise(near.best) > AS_GOOD:
            break
        found, gaps = near, space.distance(near.theta, centre, np)
    return found


def _warning(fitted: FitResult, alone: FitResult, gain: float) -> str:
    space = fitted.space
    expected, deviations = space.centre(alone.theta), space.deviations()
    gaps = space.distance(alone.theta, expected, np) / np.hypot(deviations, alone.local.stderr)
    order = np.argsort(-np.where(space.is_stated, gaps, 0))
    moves = [
        f"{fitted.problem.names[k]} is {gaps[k]:.1f} standard deviations from its prior of "
        f"{expected[k]:z.6g} ± {deviations[k]:.2g}"
        for k in order[:_MOST_NAMED]
        if k == order[0] or (space.is_stated[k] and gaps[k] > _MOVED)
    ]
    return (
        f"the data contradict the prior (χ² falls by {gain:.0f} without it): {', '.join(moves)}; "
        "these values are those of the data alone. The device may have jumped, or drift by more "
        "than the prior allows"
    )
