"""The bounds that a sampling would give, and the choice of the best one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hamid_jax.api.check_result import Plan
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.refusals import possible_rows, refuse_impossible
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import InputError
from hamid_jax.fit.space import Space
from hamid_jax.forward.choice import forward_model
from hamid_jax.forward.model import Approximation, ForwardModel, LocalModel
from hamid_jax.forward.truncation import FINE
from hamid_jax.inference.bound import Bound, bound_at
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.planned import planned_noise
from hamid_jax.plans.given import GivenPlan
from hamid_jax.plans.menu import latin_hypercube, refuse_unknown
from hamid_jax.stats.prior import Prior

_PERIODS, _PERIOD_RATIO = 20, 0.75  # that are compared, from the longest down
_DEVICES, _DEVICES_OF_STATES = 96, 8  # draws of the prior; whole states and clusters are dearer
_MOSTLY_PRIOR = 0.5**0.5  # of the prior's deviation, and so half its variance
_SHARES = (1.0, 0.5, 0.25)
_AS_GOOD = 1.1  # of the best period's worst bound


@dataclass(frozen=True)
class Planner:
    dynamics: Dynamics
    theta: np.ndarray
    scans: dict[str, np.ndarray]
    noise: Gaussian
    samples: int

    def times(self, dt: float | np.ndarray) -> np.ndarray:
        """For a period, or as they were listed."""
        return np.asarray(dt) if np.ndim(dt) else dt * np.arange(self.samples)

    def design(self, dt: float | np.ndarray) -> Design:
        """Less the rows that a sequence does not allow."""
        rows = scanned(self.dynamics, self.times(dt), self.scans)
        return possible_rows(self.dynamics.model, rows, self.theta)

    def plan(self, dt: float | np.ndarray) -> tuple[Plan, Approximation]:
        forward = forward_model(self.dynamics, self.design(dt))
        bounds, local = _bound(forward, self.theta, self.noise)
        period, duration = None if np.ndim(dt) else float(dt), float(self.times(dt)[-1])
        plan = Plan(period, self.samples, duration, self.noise.sigma, _named(forward, bounds))
        return plan, local.approximation()

    def plans(self, periods: Sequence[float]) -> Iterator[tuple[Plan, Approximation]]:
        """For those that a sequence allows and a method reaches. Raises if none does."""
        failure, found = None, False
        for dt in periods[:1] if self.dynamics.model.counts_repeats else periods:
            try:
                yield self.plan(dt)
                found = True
            except InputError as error:
                failure = error
        if failure and not found:
            raise failure


def _bound(
    forward: ForwardModel, theta: np.ndarray, noise: Gaussian, prior: Prior | None = None
) -> Bound:
    if isinstance(forward, LocalModel):
        trace = forward.sketch(theta)
    else:
        trace = forward.predict(theta, FINE.trace * noise.sigma, at_worst=np.inf).values
    return bound_at(forward, theta, noise.prepare(forward, theta, trace)[0], trace, prior)


def _named(forward: ForwardModel, bounds: np.ndarray) -> dict[str, float | None]:
    pairs = zip(forward.dynamics.names, bounds.tolist(), strict=True)
    return {name: bound if bound < np.inf else None for name, bound in pairs}


def judged(plan: GivenPlan) -> tuple[Plan, Approximation]:
    """At the stated values. Where the model has none, as an rms over draws of their prior."""
    dynamics, times = plan.dynamics, plan.design.times
    prior, stated = Space.of(dynamics), np.array([p.value for p in plan.model.parameters], float)
    stated[len(stated) - len(plan.model.candidates) :] = np.finfo(float).eps
    refuse_unknown(dynamics, prior, stated)
    forward, noise = forward_model(dynamics, plan.design), planned_noise(plan.table)
    count = _DEVICES if dynamics.matrices else _DEVICES_OF_STATES
    drawn = prior.draws(latin_hypercube(count, len(stated), 0), stated)
    devices = np.unique(np.where(np.isnan(stated), drawn, stated), axis=0)
    refuse_impossible(plan.model, *plan.design, devices[0])
    found = [_bound(forward, theta, noise, prior) for theta in devices]
    bounds = np.sqrt(np.mean([each.deviations**2 for each in found], axis=0))
    weak = np.array(dynamics.names)[bounds > _MOSTLY_PRIOR * prior.deviations()].tolist()
    named, last = _named(forward, bounds), float(times.max())
    return Plan(None, len(times), last, None, named, plan.shots, weak), found[
        0
    ].local.approximation()


def relative_bounds(plan: Plan, theta: np.ndarray) -> dict[str, float]:
    """Of the parameters that have a bound, and a value other than 0."""
    pairs = zip(plan.bound.items(), theta, strict=True)
    return {
        name: bound / abs(value) for (name, bound), value in pairs if bound is not None and value
    }


def recommend(planner: Planner, longest: float) -> tuple[Plan, Approximation]:
    """The period that gives the most parameters a bound, then the least worst relative bound.

    Of those within a tenth of it the longest wins: its lines are better resolved, which helps a
    search in a way that no bound shows.
    """

    if planner.dynamics.matrices is None:  # each plan takes seconds: the longest within reach
        for found in planner.plans([float(f"{longest * share:.2g}") for share in _SHARES]):
            if found[1].left_out_from is None:
                break
        return found

    def badness(plan: Plan) -> tuple[int, float]:
        relative = relative_bounds(plan, planner.theta).values()
        return list(plan.bound.values()).count(None), max(relative, default=0.0)

    plans = list(
        planner.plans([float(f"{longest * _PERIOD_RATIO**k:.3g}") for k in range(_PERIODS)])
    )
    unbounded, worst = min(badness(plan) for plan, _ in plans)
    return next(each for each in plans if badness(each[0]) <= (unbounded, _AS_GOOD * worst))
