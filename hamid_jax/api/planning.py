"""The bounds that a sampling would give, and the choice of the best one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hamid_jax.api.check_result import Plan
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.refusals import possible_rows
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import InputError
from hamid_jax.forward.choice import forward_model
from hamid_jax.forward.model import Approximation, LocalModel
from hamid_jax.forward.truncation import FINE
from hamid_jax.inference.bound import bound_at
from hamid_jax.noise.gaussian import Gaussian

_PERIODS, _PERIOD_RATIO = 20, 0.75  # that are compared, from the longest down
_SHARES = (1.0, 0.5, 0.25)
_AS_GOOD = 1.1  # of the best period's worst bound


@dataclass(frozen=True)
class Planner:
    dynamics: Dynamics
    theta: np.ndarray
    scans: dict[str, np.ndarray]
    noise: Gaussian
    samples: int

    def design(self, dt: float) -> Design:
        """Less the rows that a sequence does not allow."""
        rows = scanned(self.dynamics, dt * np.arange(self.samples), self.scans)
        return possible_rows(self.dynamics.model, rows, self.theta)

    def plan(self, dt: float) -> tuple[Plan, Approximation]:
        forward = forward_model(self.dynamics, self.design(dt))
        if isinstance(forward, LocalModel):
            trace = forward.sketch(self.theta)
        else:
            trace = forward.predict(
                self.theta, FINE.trace * self.noise.sigma, at_worst=np.inf
            ).values
        noise = self.noise.prepare(forward, self.theta, trace)[0]
        bounds, local = bound_at(forward, self.theta, noise, trace)
        pairs = zip(self.dynamics.names, bounds.tolist(), strict=True)
        named = {name: bound if bound < np.inf else None for name, bound in pairs}
        plan = Plan(dt, self.samples, dt * (self.samples - 1), self.noise.sigma, named)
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
