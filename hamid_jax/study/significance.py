"""One-sided tests of whether new trials are worse than old ones.

Estimators' errors have heavy tails, under which a variance is too noisy to compare. So a sample's
centre c and spread are those of Cauchy's loss,

    c = argmin Σ ρ(e − c),    spread = mean ρ(e − c),    ρ(d) = log(1 + (d/s)²),

with one scale s for both samples. ρ has a finite variance whatever the tails, so Student's t
applies to it. Because c minimises the spread, the error of c does not enter the spread's to first
order, even for skewed errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

# With fewer estimates the mean loss is too far from normal for the small p-values needed here.
LEAST_ESTIMATES = 10
# s in median deviations. It is 2 standard deviations of normal errors, where little power is lost.
_SCALE = 3.0
# Reweighted means from the median; each cuts the distance to c by a factor of about 3.
_ITERATIONS = 12


@dataclass(frozen=True)
class Test:
    old: float
    new: float
    p_value: float  # the chance of a change this much for the worse, if nothing has changed


def share_test(old: int, old_trials: int, new: int, new_trials: int) -> Test:
    """Whether a larger share of the trials went wrong, by Fisher's exact test."""
    p_value = stats.hypergeom.sf(new - 1, old_trials + new_trials, old + new, new_trials)
    return Test(old / old_trials, new / new_trials, float(p_value))


def error_tests(old: np.ndarray, new: np.ndarray, resolution: float = 0.0) -> dict[str, Test]:
    """The `spread` and the `bias` of one parameter's errors, down to differences of `resolution`.

    A spread is reported as the standard deviation of normal errors with that median deviation.
    """
    if min(len(old), len(new)) < LEAST_ESTIMATES:
        return {}
    deviations = np.abs(np.concatenate([old - np.median(old), new - np.median(new)]))
    # Where over half the errors are equal, as at a bound, the mean deviation gives the scale.
    scale = max(_SCALE * (np.median(deviations) or deviations.mean()), resolution) or 1.0
    before, after = _Sample.of(old, scale), _Sample.of(new, scale)
    freedom = min(len(old), len(new)) - 1

    def p_value(change: float, error: float) -> float:
        return float(stats.t.sf(change / error, freedom)) if error else float(change <= 0)

    loss_error = max(_error_of_difference(before.losses, after.losses), resolution / scale)
    centre_error = max(_error_of_difference(before.influences, after.influences), resolution)
    wider = p_value(after.losses.mean() - before.losses.mean(), loss_error)
    further = p_value(abs(after.centre) - abs(before.centre), centre_error)
    spreads = [float(stats.median_abs_deviation(errors, scale="normal")) for errors in (old, new)]
    return {
        "spread": Test(spreads[0], spreads[1], wider),
        "bias": Test(before.centre, after.centre, further),
    }


@dataclass(frozen=True)
class _Sample:
    centre: float
    losses: np.ndarray  # ρ of each error
    influences: np.ndarray  # the centre's error is their mean, to first order

    @staticmethod
    def of(errors: np.ndarray, scale: float) -> "_Sample":
        centre = float(np.median(errors))
        for _ in range(_ITERATIONS):
            weights = 1 / (1 + ((errors - centre) / scale) ** 2)
            centre += float(np.average(errors - centre, weights=weights))
        reduced = (errors - centre) / scale
        weights = 1 / (1 + reduced**2)
        curvature = np.mean(weights * (2 * weights - 1))
        # Bessel's correction: deviations from a sample's own centre are a little too small.
        losses = np.log1p(reduced**2 * len(errors) / (len(errors) - 1))
        return _Sample(centre, losses, scale * reduced * weights / curvature)


def _error_of_difference(old: np.ndarray, new: np.ndarray) -> float:
    """Of their means. Welch's and the pooled error each fail for a small sample on one side."""
    variances, sizes = np.array([old.var(ddof=1), new.var(ddof=1)]), np.array([len(old), len(new)])
    pooled = np.average(variances, weights=sizes - 1)
    return float(np.sqrt(max((variances / sizes).sum(), (pooled / sizes).sum())))
