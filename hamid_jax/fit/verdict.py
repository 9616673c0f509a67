"""What either solver finds, the reasons to doubt it, and the status that follows from those."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

OK = "ok"
AS_GOOD = 16.0  # in χ²: the true solution trails the best by more than this once in 30,000
DISTINCT = 4.5  # standard errors: closer to a solution, a fit is as good by lying in its valley
CLEAR_SIGNAL = 100.0  # standard deviations of χ²: a fit that misses a tenth of it is then noticed
ROUNDING = 1e-7  # of a parameter's scale


class Minimum(NamedTuple):
    """Where one fit ended."""

    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    cost: Float[Any, ""]  # with the prior's; ∞ if the fit gave up or overflowed
    variance: Float[Any, ""]  # of the noise, so that cost ÷ variance is χ²
    p_value: Float[Any, ""]  # of the residual as white noise; never too small, and often too large
    converged: Bool[Any, ""]
    unexplained: Any = 0.0  # the residual's share of the data's power; 0 if it is known noise
    nyquist_share: Any = 0.0  # of the fastest line; 0 where that does not matter
    evaluations: Any = 0.0
    is_faint: Any = False  # whether known noise could hide a fair part of the signal
    tension: Any = 0.0  # with a stated prior, in standard deviations


class Verdict(NamedTuple):
    """Of one trial, or with a leading axis of many."""

    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    unidentifiable: Bool[Any, " parameters"]
    loose: Bool[Any, " parameters"]  # seen so weakly that no standard error from the data holds
    no_fit: Bool[Any, ""]
    poor_fit: Bool[Any, ""]
    unconverged: Bool[Any, ""]
    other_solution: Bool[Any, ""]  # a distinct point within the bounds fits as well
    unconfirmed: Bool[Any, ""]  # it may be a wrong minimum that the test is too weak to notice
    no_dynamics: Any = False  # the fit explains no more than it would of pure noise
    unresolved: Any = False  # finer time steps or quadrature change the trace
    uncertain_line: Any = False  # a chain's line is no stronger than a peak of the noise
    widened: Any = False  # which standard errors that doubt has raised
    prior_conflict: Any = False  # the data contradict a stated prior


def status_of(verdict: Verdict) -> np.ndarray:
    """The one rule, for sweeps and for `identify`."""
    return statuses(
        no_fit=verdict.no_fit,
        prior_conflict=verdict.prior_conflict,
        poor_fit=verdict.poor_fit | verdict.unconverged | verdict.unresolved,
        uncertain_line=verdict.uncertain_line,
        partial=verdict.no_dynamics | verdict.unidentifiable.any(axis=-1),
        ambiguous=verdict.other_solution | verdict.unconfirmed | verdict.loose.any(axis=-1),
    )


def statuses(**reasons: Any) -> np.ndarray:
    """For each trial, the name of the first mask that holds, or "ok"."""
    return np.select([np.asarray(mask, bool) for mask in reasons.values()], list(reasons), OK)
