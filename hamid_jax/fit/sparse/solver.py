"""The solver that the host steers, trace by trace, with sparse normal equations."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np
from scipy.special import ndtri

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.device.tasks import side_by_side
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.batched.data import datasets_of
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.linearization import Linearization
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.result import FitResult, Solver, Terms, overflow, stacked
from hamid_jax.fit.sparse.descent import Descent, Iterate
from hamid_jax.fit.sparse.search import BeamSearch
from hamid_jax.fit.sparse.selection import UNIDENTIFIABLE, Selector
from hamid_jax.fit.sparse.starts import characteristic_frequency
from hamid_jax.fit.symmetries import equivalent_points, hidden_shifts
from hamid_jax.fit.verdict import AS_GOOD, DISTINCT, ROUNDING, Minimum, Verdict, status_of, statuses
from hamid_jax.stats.residual_noise import MEDIAN_SIZE, QUANTILE
from hamid_jax.stats.whiteness import POOR

_FALSE_GLITCH = 0.01  # the chance that any sample of pure noise is taken for a glitch
_GLITCH_ROUNDS = 6
_BENT = 0.5  # in scales: over so large an error the trace is no longer linear in a frequency
_FEW_SIGNS = 4  # are cheaper to try as traces of their own than as one Jacobian
_SLOW_DECAY = 0.1  # of the characteristic frequency


class SparseSolver(Solver):
    def __init__(self, problem: Problem, effort: Effort, robust: bool = False) -> None:
        self.problem, self._effort, self._robust = problem, effort, robust

    def estimates(self, batch: Batch) -> Estimates:
        def estimate(data: Dataset) -> tuple[np.ndarray, str, np.ndarray]:
            verdict = self._result(data).verdict
            return verdict.values, str(status_of(verdict)), verdict.stderr

        return self._of_each(batch, estimate)

    def results(self, datasets: Sequence[Dataset]) -> list[FitResult | InputError]:
        found: list[FitResult | InputError] = []
        for data in datasets:
            try:
                found.append(self._result(data))
            except InputError as error:
                found.append(error)
        return found

    def descend(self, batch: Batch, evaluations: int) -> Estimates:
        def estimate(data: Dataset) -> tuple[np.ndarray, str, np.ndarray]:
            search, prior = BeamSearch(self.problem, data, self._effort), self.problem.space
            start, end = prior.centre(search.plain), data.times.max()
            rough = search.descent(start, end, search.everything, None, final=False)
            fit = search.descent(rough.theta, end, search.everything, rough, final=True)
            stderr = search.linearization(fit, search.everything).stderr
            return fit.theta, str(statuses(unconverged=not fit.converged)), stderr

        return self._of_each(batch, estimate)

    @np.errstate(over="ignore", invalid="ignore")
    def _of_each(self, batch: Batch, estimate: Callable[[Dataset], tuple]) -> Estimates:
        found, nothing = [], np.full(len(self.problem.names), np.nan)
        for data in datasets_of(self.problem, batch):
            try:
                found.append(estimate(data))
            except InputError as error:
                status = "out_of_reach" if isinstance(error, UnsupportedError) else "no_fit"
                found.append((nothing, status, nothing))
        return Estimates(*map(np.array, zip(*found, strict=True)))

    @np.errstate(over="ignore", invalid="ignore")
    def _result(self, data: Dataset) -> FitResult:
        problem, search = self.problem, BeamSearch(self.problem, data, self._effort)
        (fit, *others), confirmed, routes = search.run()
        if not np.isfinite(fit.cost):
            raise overflow(problem)
        unconfirmed, kept, terms = search.is_faint and not confirmed, search.everything, None
        if self._robust:
            fit, others = _without_glitches(search, fit), []
        if problem.dynamics.model.candidates:
            (fit, kept), stepwise, is_certain = (selector := Selector(search)).select(fit)
            routes, others, confirmed = routes + stepwise, [], True
            unconfirmed = not is_certain or (unconfirmed and not stepwise)
        local, goodness = search.linearization(fit, kept), search.goodness(fit, kept.sum())
        stderr = local.stderr
        unidentifiable = ~(stderr < UNIDENTIFIABLE * local.sizes)
        if problem.dynamics.model.candidates:
            terms = _terms(selector, fit, local)
            # A symmetry that hides one candidate may also turn the set that was found into another.
            unconfirmed |= bool(stepwise) and bool(np.isinf(terms.limits[~kept]).any())
        minima = [_minimum(search, each, local, goodness.p_value) for each in (fit, *others)]
        if goodness.p_value >= POOR and search.unfixed.any():
            minima += _with_other_signs(search, fit, minima[0])
        is_bent = (stderr > _BENT * local.sizes) & problem.dynamics.moving
        is_bent &= ~(search.space.informs & problem.has_prior)
        from_bounds = search.space.outweighs_data(stderr) & (not problem.is_planned)
        verdict = Verdict(
            fit.theta,
            # A candidate that is not found is 0, with the error whose interval ends at its limit.
            stderr if terms is None else np.where(kept, stderr, terms.limits / QUANTILE),
            unidentifiable,
            loose=~unidentifiable & (is_bent | from_bounds),
            no_fit=False,
            poor_fit=goodness.p_value < POOR,
            unconverged=not fit.converged,
            other_solution=bool(terms and terms.substitutes) or _has_rival(problem, local, minima),
            unconfirmed=unconfirmed and goodness.p_value >= POOR,
            prior_conflict=minima[0].tension > search.space.most_tension,
        )
        frequency = characteristic_frequency(data)
        return FitResult(
            problem,
            local,
            stacked(minima),
            verdict,
            frequency,
            _SLOW_DECAY * frequency,
            routes,
            confirmed,
            partial(_refits, search, fit, local),
            refits_are_batched=False,
            site=int(goodness.site) or None,
            terms=terms,
        )


def _minimum(search: BeamSearch, fit: Iterate, local: Linearization, p_value: float) -> Minimum:
    cost = fit.cost + local.variance * search.space.penalty(fit.theta)
    found = Minimum(fit.theta, local.stderr, cost, local.variance, p_value, fit.converged)
    return found._replace(tension=search.space.tension(fit.theta, local.covariance))


@np.errstate(over="ignore", invalid="ignore")
def _refits(
    search: BeamSearch, fit: Iterate, local: Linearization, starts: np.ndarray, held: np.ndarray
) -> Minimum:
    problem, descent = search.problem, search.descent
    starts = np.clip(starts, problem.lower, problem.upper) * local.free

    def refitted(k: int) -> Minimum:
        free = local.free & ~held[k]
        found = descent.refit(descent.moved(fit, starts[k], free), free, final=True)
        return _minimum(search, found, local, np.nan)

    return stacked(side_by_side(refitted, range(len(starts)), local.forward.work))


def _terms(selector: Selector, fit: Iterate, local: Linearization) -> Terms:
    absent = selector.absent(fit, local.free)
    values = np.where(local.prior.lower >= 0, absent.values.clip(min=0), np.abs(absent.values))
    is_seen = absent.stderr < UNIDENTIFIABLE * local.sizes
    limits = np.where(is_seen, values + QUANTILE * absent.stderr, np.inf)
    return Terms(limits, selector.substitutes(fit, local.free, absent, local.stderr))


def _has_rival(problem: Problem, local: Linearization, minima: list[Minimum]) -> bool:
    """Whether a distinct point within the bounds fits as well."""
    space = problem.space.given(local.data.prior)
    shifts = [each.trials for each in hidden_shifts(problem, local.forward, local.theta)]
    points = equivalent_points(problem.dynamics, local.theta, shifts)[0]
    points = list(compress(points, space.fits_with(points, local.theta, np)))
    points += [
        each.values for each in minima if each.cost <= minima[0].cost + AS_GOOD * local.variance
    ]
    apart = DISTINCT * local.stderr + ROUNDING * local.scales
    return bool((np.abs(np.array(points) - local.theta) > apart).any())


def _with_other_signs(search: BeamSearch, fit: Iterate, best: Minimum) -> Iterator[Minimum]:
    """Changes of sign that no gauge explains, but which fit as well: of all of H, of all that the
    first samples leave open, and of each such parameter alone."""
    problem, theta, accuracy = search.problem, fit.theta, fit.accuracy
    unfixed = search.unfixed & (theta != 0)
    masks, single = [search.frequencies, unfixed], unfixed & (problem.lower < 0)
    if single.sum() > _FEW_SIGNS:
        steps = np.where(single, -2 * theta, search.scales)
        secants = search.evaluator.jacobian(theta, accuracy.jacobian_method, accuracy.until, steps)
        rises = fit.data.information(fit.trace, secants).diagonal() * steps**2
        single &= rises < AS_GOOD**2 * fit.variance
    for mask in (*masks, *np.eye(len(theta), dtype=bool)[single]):
        # The signs may be out of bounds, and a gauge may bring them back.
        points = equivalent_points(problem.dynamics, np.where(mask, -theta, theta))[0]
        inside = [p for p in points if ((problem.lower <= p) & (p <= problem.upper)).all()]
        if inside and mask.any():
            trace = search.evaluator.trace(inside[0], accuracy.method, accuracy.until)
            rise = fit.data.cost(trace) + fit.variance * search.space.stated_penalty(inside[0])
            if (rise := rise - search.cost_of(fit, fit.variance)) <= AS_GOOD * fit.variance:
                yield best._replace(values=inside[0], cost=best.cost + max(rise, 0))


def _without_glitches(search: BeamSearch, fit: Iterate) -> Iterate:
    """Samples that noise would not put so far out get no weight. The farthest go first, since they
    drag the fit away from sound ones."""
    whole = search.data.until(fit.accuracy.until)
    is_known = whole.likelihood.noise_is_known
    for _ in range(_GLITCH_ROUNDS):
        distances = whole.distances(fit.trace)
        deviation = max(np.median(distances[whole.used]) / MEDIAN_SIZE, float(is_known))
        limit = -ndtri(_FALSE_GLITCH / 2 / whole.count) * deviation
        limit = max(limit, distances[fit.data.used].max() / 2)
        used = whole.used & ~whole.likelihood.together((distances > limit).T, np).T
        if (used == fit.data.used).all():
            break
        search.data = whole.only(used)
        search.descent = Descent(search.problem, search.data, search.evaluator)
        fit = search.descent(fit.theta, fit.accuracy.until, search.everything, fit, final=True)
    return fit
