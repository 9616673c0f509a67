"""From one large device's data to its values, errors and verdict."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from hamid_jax.estimate.fitting.goodness import POOR
from hamid_jax.estimate.large.descent import Descent, Fit
from hamid_jax.estimate.large.errors import BLIND, alternatives_of, covariance_of
from hamid_jax.estimate.large.goodness import Goodness
from hamid_jax.estimate.large.means import Means
from hamid_jax.estimate.large.search import Search
from hamid_jax.estimate.large.selection import Selector
from hamid_jax.estimate.problem import OK, Problem
from hamid_jax.estimate.searching.effort import Effort
from hamid_jax.estimate.searching.robust import MEDIAN_SIZE

QUANTILE = 1.959964  # of the normal distribution, for 95%
_FALSE_GLITCH = 0.01  # the chance that any sample of pure noise is taken for a glitch
_GLITCH_ROUNDS = 4
_BENT = 0.5  # in scales: over so large an error the trace is no longer linear in a frequency


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: Fit
    kept: np.ndarray  # all parameters but the candidates that were not found
    covariance: np.ndarray
    unseen: np.ndarray
    loose: np.ndarray  # seen, but so weakly that no standard error describes it
    goodness: Goodness
    alternatives: list[np.ndarray]
    confirmed: bool
    in_doubt: bool  # whether it may be a wrong solution that the test is too weak to notice
    routes: list[str]
    limits: np.ndarray  # for the others: the size that is excluded, or ∞
    twins: list[tuple[int, int]] = field(default_factory=list)

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def status(self) -> str:
        outcomes = {
            "poor_fit": self.goodness.p_value < POOR or not self.fit.converged,
            "partial": self.unseen.any(),
            "ambiguous": bool(self.alternatives or self.twins or self.loose.any() or self.in_doubt),
        }
        return next((status for status, holds in outcomes.items() if holds), OK)


@np.errstate(over="ignore", invalid="ignore")
def estimate_of(problem: Problem, data: Means, effort: Effort, robust: bool = False) -> Estimate:
    search, selects = Search(problem, data, effort), bool(problem.dynamics.model.candidates)
    (fit, *others), confirmed, routes = search.run()
    in_doubt = search.is_faint and not confirmed
    kept, limits, twins = search.everything, np.full(len(fit.theta), np.inf), []
    if robust:
        fit, others = _without_glitches(search, fit), []
    if selects:
        (fit, kept), more, is_certain = (selector := Selector(search)).select(fit)
        routes, others, confirmed = routes + more, [], True
        in_doubt = not is_certain or (in_doubt and not more)
    covariance = covariance_of(search, fit, kept)
    stderr, sizes = np.sqrt(np.diag(covariance)), np.maximum(search.scales, np.abs(fit.theta))
    if selects:
        absent = selector.absent(fit, kept)
        values = np.where(problem.lower >= 0, absent.values.clip(min=0), np.abs(absent.values))
        limits = np.where(absent.stderr < BLIND * sizes, values + QUANTILE * absent.stderr, np.inf)
        # A symmetry that hides one candidate may also turn the set that was found into another.
        in_doubt |= bool(more) and bool(np.isinf(limits[~kept]).any())
        twins = selector.twins(fit, kept, absent, stderr)
    unseen = ~(stderr < BLIND * sizes)
    goodness = search.goodness(fit, kept.sum())
    signs = goodness.p_value >= POOR and bool(search.unfixed.any())
    return Estimate(
        fit,
        kept,
        covariance,
        unseen,
        ~unseen & (stderr > _BENT * sizes) & problem.dynamics.moving,
        goodness,
        alternatives_of(search, fit, others, stderr, signs),
        confirmed,
        in_doubt,
        routes,
        limits,
        twins,
    )


def _without_glitches(search: Search, fit: Fit) -> Fit:
    """Samples that noise would not put so far out get no weight. Counts have no glitches."""
    whole = fit.data
    for _ in range(_GLITCH_ROUNDS if type(whole) is Means else 0):
        sizes = np.abs(whole.even_weights(fit.trace) * (whole.values - fit.trace))
        deviation = max(
            np.median(sizes[whole.given > 0]) / MEDIAN_SIZE, whole.likelihood.noise_is_known
        )
        used = sizes <= -ndtri(_FALSE_GLITCH / 2 / whole.count) * deviation
        if ((whole.given * used > 0) == (fit.data.given > 0)).all():
            break
        search.data = replace(whole, given=whole.given * used)
        search.descent = Descent(search.problem, search.data, search.computer)
        fit = search.descent(fit.theta, fit.accuracy.until, search.everything, fit, final=True)
    return fit
