"""The bounds that a sampling would give, and the choice of the best one."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hamid_jax.api.check_result import Plan
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.pulses.refusals import possible_rows
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import InputError
from hamid_jax.inference.bound import bound_at
from hamid_jax.noise.gaussian import Gaussian

_PERIODS, _PERIOD_RATIO = 20, 0.75  # that are compared, from the longest down
_AS_GOOD = 1.1  # of the best period's worst bound


@dataclass(frozen=True)
class Design:
    dynamics: Dynamics
    theta: np.ndarray
    scans: dict[str, np.ndarray]
    noise: Gaussian
    samples: int

    def rows(self, dt: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Less those that a sequence does not allow."""
        rows = scanned(self.dynamics, dt * np.arange(self.samples), self.scans)
        return possible_rows(self.dynamics.model, *rows, self.theta)

    def plan(self, dt: float) -> Plan:
        predictor = Predictor(self.dynamics, *self.rows(dt))
        bounds = bound_at(predictor, self.theta, self.noise.prepare(predictor, self.theta)[0])
        named = {
            n: float(b) if b < np.inf else None
            for n, b in zip(self.dynamics.names, bounds, strict=True)
        }
        return Plan(dt, self.samples, dt * (self.samples - 1), self.noise.sigma, named)


def relative_bounds(plan: Plan, theta: np.ndarray) -> dict[str, float]:
    """Of the parameters that have a bound, and a value other than 0."""
    pairs = zip(plan.bound.items(), theta, strict=True)
    return {
        name: bound / abs(value) for (name, bound), value in pairs if bound is not None and value
    }


def recommend(design: Design, longest: float) -> Plan:
    """The period that gives the most parameters a bound, then the least worst relative bound.

    Of those within a tenth of it the longest wins: its lines are better resolved, which helps a
    search in a way that no bound shows.
    """

    def badness(plan: Plan) -> tuple[int, float]:
        relative = relative_bounds(plan, design.theta).values()
        return list(plan.bound.values()).count(None), max(relative, default=0.0)

    plans, count = list[Plan](), 1 if design.dynamics.model.counts_repeats else _PERIODS
    for k in range(count):
        # A sequence may not allow so long a period.
        with suppress(*[InputError] * (k < count - 1 or bool(plans))):
            plans.append(design.plan(float(f"{longest * _PERIOD_RATIO**k:.3g}")))
    unbounded, worst = min(map(badness, plans))
    return next(plan for plan in plans if badness(plan) <= (unbounded, _AS_GOOD * worst))
