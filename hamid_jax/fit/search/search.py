"""The one search, for sweeps and for `identify` alike.

    read the frequencies, decay and noise of each trace from its periodogram
    for each start that the model's structure offers, while any trial is not settled:
        the start proposes a few points for each such trial
        each is fitted, and the distinct minima join the trial's minima
    the structure's counterparts of the best fit are fitted too
    the good minima are fitted to the end

A trial is settled once enough rounds have reached its best cost. If that fit's residual is noise,
few are enough. A poor fit needs many more, since it may be a wrong minimum and not a wrong model.
Everything stays on the device; the host learns only how many trials are left.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Selection, map_batch, map_rows, select
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.batched.features import FeatureExtractor, TraceFeatures, extract_features
from hamid_jax.fit.batched.fitter import CONVERGED, Fitter
from hamid_jax.fit.batched.minima import (
    Exchanges,
    Minima,
    best_of,
    merged,
    no_minima,
    solutions_among,
)
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.progress import report_progress
from hamid_jax.fit.search.structure import Structure
from hamid_jax.fit.space import Space
from hamid_jax.fit.starts.from_prior import GivenStarts, PriorDraws
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal
from hamid_jax.fit.starts.typical import TypicalPoint
from hamid_jax.fit.verdict import AS_GOOD, Minimum
from hamid_jax.stats.likelihood import Data
from hamid_jax.stats.whiteness import DOUBTFUL, POOR

_WIDE_FITS = 5  # times fewer make a poor fit believed, where the structure searches widely
_AGREEMENTS_A_SOLUTION = 2  # more for each further solution, unless the effort is quick
_WIDTH = 12**0.5  # of a uniform distribution, in its deviations
_MOST_POLISHES = 3  # of fits that ran out of evaluations
MET_AGAIN = 3  # rounds, after which a fit is believed
# Operations that take a core a quarter of a minute. After so many, a fit whose residual is noise is
# believed once it is met again, however much of the signal that noise is.
_LONG_WORK, _EVALUATIONS_A_FIT = 5e11, 5


@dataclass(frozen=True)
class Outcome:
    progress: Progress
    routes: list[str]


class _Rule(NamedTuple):
    """When a trial is settled after one round."""

    counts: Any  # whether the round counts as one that may agree
    agreements: Any  # as in `Effort`
    agreements_if_poor: Any
    may_end: Any  # whether the least number of rounds is done
    may_end_poor: Any  # whether enough fits were made to believe a poor one
    clear_within: Any = np.inf  # as in `Structure`
    confirms_faint_fits: Any = False
    is_long: Any = False  # whether the search has done `_LONG_WORK`


_NO_RULE = _Rule(counts=False, agreements=0, agreements_if_poor=0, may_end=True, may_end_poor=True)


class Search:
    def __init__(
        self,
        structure: Structure,
        effort: Effort,
        further: Sequence[tuple[int, Callable[[], Start]]] = (),
    ) -> None:
        """`further` starts join the structure's, each at its round."""
        self.problem = problem = structure.problem
        self.structure, self.effort = structure, effort
        self.fitter = Fitter(problem)
        self._least_rounds = structure.least_rounds(effort, self.fitter.work)
        typical_point = TypicalPoint.of(problem)
        self.first_look = to_device((FeatureExtractor.of(problem), typical_point))
        self._plan = list(structure.starts(self.first_look[1], effort, self.fitter.work))
        for number, start in further:
            self._plan.insert(number, start)
        if problem.has_prior:
            self._plan = _with_prior_draws(problem, effort, self._plan)
        self._counterparts = list(structure.counterparts())
        self._starts: dict[int, Start | None] = {}
        self._lock = threading.Lock()

    def __call__(self, data: Data, trials: Selection) -> Outcome:
        progress, routes, fits_made = self._begin(data, trials), [], 0
        if data.starts is not None:
            routes.append(GivenStarts.route)
            proposed = GivenStarts(self.fitter.setup.space).propose(progress)
            progress = self._round(progress, proposed, self._rule(1, 0))
        for number in range(len(self._plan)):
            if not progress.pending:
                break
            if start := self._start(number):
                report_progress(start.route, number)
                routes.append(start.route)
                fits_made += start.fits
                progress = self._round(
                    progress, start.propose(progress), self._rule(len(routes), fits_made)
                )
        progress = replace(progress, pending=trials)
        for counterpart in self._counterparts:
            progress = self._extra_round(progress, counterpart.propose(progress))
        return Outcome(self._polished(progress), list(dict.fromkeys(routes)))

    def _extra_round(self, progress: Progress, proposed: Proposal) -> Progress:
        """A round for settled trials, which may change their minima but not unsettle them."""
        after = self._round(progress, proposed, _NO_RULE)
        return replace(after, pending=progress.pending)

    def _polished(self, progress: Progress) -> Progress:
        """With the good minima fitted to the end."""
        trials, polish = progress.pending, self.effort.polish
        for number in range(_MOST_POLISHES):
            options = (polish is not None and number == 0, polish or CONVERGED)
            proposed, kept = map_batch(_unfinished, options, progress.minima, trials.mask)
            if not select(proposed.wanted):
                break
            progress = self._extra_round(replace(progress, minima=kept), proposed)
        return progress

    def _begin(self, data: Data, trials: Selection) -> Progress:
        row_bytes = 64 * self.problem.sampling.present.size
        static: dict[str, Any] = {
            "places": self.effort.minima,
            "is_planned": self.problem.is_planned,
        }
        features, typical, minima = map_rows(
            first_look, self.first_look, data, where=trials, row_bytes=row_bytes, **static
        )
        return Progress(data, features, typical, minima, trials)

    def _start(self, number: int) -> Start | None:
        """Built when first needed. None where it does not apply to this problem."""
        with self._lock:
            if number not in self._starts:
                try:
                    self._starts[number] = self._plan[number]()
                except UnsupportedError:
                    self._starts[number] = None
            return self._starts[number]

    def _rule(self, rounds: int, fits_made: int) -> _Rule:
        effort = self.effort
        fits_needed = effort.fits_if_poor / (_WIDE_FITS if self.structure.searches_widely else 1)
        return _Rule(
            counts=True,
            agreements=1 if self.structure.unique else effort.agreements,
            agreements_if_poor=effort.agreements_if_poor,
            may_end=rounds >= self._least_rounds,
            may_end_poor=fits_made >= fits_needed,
            clear_within=self.structure.clear_within,
            confirms_faint_fits=self.structure.confirms_faint_fits,
            is_long=fits_made * _EVALUATIONS_A_FIT * self.fitter.work > _LONG_WORK,
        )

    def _round(self, progress: Progress, proposed: Proposal, rule: _Rule) -> Progress:
        if not (wanted := select(proposed.wanted)):
            return progress
        to_beat = map_batch(_costs_to_beat, None, progress.minima)
        attempts = proposed.attempts._replace(to_beat=to_beat)
        fits = self.fitter(progress.data, progress.features, attempts, wanted)
        shared = (self.fitter.setup.space, rule, self.structure.exchanges)
        rows = (progress.features, progress.minima, fits, proposed.wanted)
        row_bytes = 8 * (SLOTS + self.effort.minima) ** 2 * len(self.problem.names)
        into = (progress.minima, progress.pending.mask)
        minima, pending = map_rows(
            after_round, shared, *rows, where=progress.pending, row_bytes=row_bytes, into=into
        )
        return replace(progress, minima=minima, pending=select(pending))


def _with_prior_draws(
    problem: Problem, effort: Effort, others: list[Callable[[], Start]]
) -> list[Callable[[], Start]]:
    """Before each of the `others`. A plan's rows are few, so its rounds are full from the first."""
    plan: list[Callable[[], Start]] = []
    for number, other in enumerate(others):
        fits = SLOTS if problem.is_planned else min(effort.first_fits << number, SLOTS)
        plan.append(partial(PriorDraws, problem, 2 * number, fits))
        if number == 0:
            plan.append(partial(PriorDraws, problem, 1, max(fits, 2)))
        plan.append(other)
    return plan


def first_look(
    shared: tuple[FeatureExtractor, TypicalPoint], data: Data, *, places: int, is_planned: bool
) -> tuple[TraceFeatures, Array, Minima]:
    extractor, typical_point = shared
    features = extract_features(extractor, data)
    if is_planned:  # a few chosen rows have no spectrum that would tell the scales
        widths = _WIDTH * typical_point.space.given(data.prior).deviations(jnp)
        features = features._replace(scales=jnp.where(jnp.isinf(widths), features.scales, widths))
    return features, typical_point.typical(features), no_minima(places, len(features.scales))


def _costs_to_beat(_: None, minima: Minima) -> Float[Array, "trials slots"]:
    fits = minima.fits
    return (fits.cost + AS_GOOD * fits.variance)[:, :1] + jnp.zeros(SLOTS)


def after_round(
    shared: tuple[Space, _Rule, Exchanges],
    features: TraceFeatures,
    old: Minima,
    new: Minimum,
    wanted: Array,
) -> tuple[Minima, Array]:
    """The minima, and whether the trial is still pending."""
    space, rule, exchanges = shared
    minima = merged(space, features.scales, old, new, wanted, exchanges)
    minima = minima._replace(hits=jnp.where(rule.counts, minima.hits, old.hits))
    best = best_of(minima)
    p_value = jnp.where(best.unexplained > rule.clear_within, 0.0, best.p_value)
    # Between the two levels lies one true fit in a thousand, and one more agreement settles it.
    needed = jnp.where(
        p_value < POOR, rule.agreements_if_poor, rule.agreements + (p_value < DOUBTFUL)
    )
    needed += rule.confirms_faint_fits & best.is_faint
    # The more solutions there are, the longer it takes to meet the last of them.
    good_cost = best.cost + AS_GOOD * best.variance
    others = solutions_among(space, features.scales, minima.fits, good_cost, exchanges) - 1
    needed += (rule.agreements - 1) * _AGREEMENTS_A_SOLUTION * others
    settled = rule.may_end & (rule.may_end_poor | (p_value >= POOR)) & (minima.hits >= needed)
    settled |= rule.is_long & (best.p_value >= DOUBTFUL) & (minima.hits >= MET_AGAIN)
    return minima, ~settled


def _unfinished(
    options: tuple[Array, Array], minima: Minima, trials: Array
) -> tuple[Proposal, Minima]:
    """A proposal of the good minima that need another fit, and the minima without them."""
    converged_too, tolerance = options

    def one(found: Minima, selected: Array) -> tuple[Proposal, Minima]:
        fits = found.fits
        good = jnp.isfinite(fits.cost) & (fits.cost <= fits.cost[0] + AS_GOOD * fits.variance[0])
        again = selected & good & (converged_too | ~fits.converged) & (np.arange(len(good)) < SLOTS)
        rest = found._replace(fits=fits._replace(cost=jnp.where(again, jnp.inf, fits.cost)))
        return proposal(fits.values[:SLOTS], again[:SLOTS], tolerance=tolerance), rest

    return jax.vmap(one)(minima, trials)
