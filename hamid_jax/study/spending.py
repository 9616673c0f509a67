"""How a cell spends a budget of shots or of time: on an even grid, by a plan, or in a loop."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hamid_jax.data.design import Design
from hamid_jax.errors import InputError, at_key
from hamid_jax.loop.course import USUAL_ROUNDS, Allowance, Course, usual_points
from hamid_jax.loop.policy import Policy
from hamid_jax.model.controls import Axis
from hamid_jax.model.model import Model, load_model
from hamid_jax.plans.choice import choose_plan
from hamid_jax.plans.given import GivenPlan
from hamid_jax.plans.menu import Menu, blind_menu, menu_of
from hamid_jax.plans.optimal import Budget, usual_rows
from hamid_jax.plans.targets import Targets
from hamid_jax.stats.prior import drift_of
from hamid_jax.study.choice import describe, digest

EVEN, OPTIMAL = "even", "optimal"
_VERSION, _LOOP_VERSION = 1, 2  # of plans and of loops, so that no cell mixes the trials of two


@dataclass(frozen=True)
class Spending:
    plan: str  # EVEN, OPTIMAL, or a file
    shots: float | None  # in all
    budget: float | None  # of laboratory time
    rows: int | None = None  # the most that an optimal plan has
    targets: tuple[str, ...] = ()
    content: str = field(default="", repr=False)  # a digest of the file's rows

    @property
    def is_file(self) -> bool:
        return self.plan not in (EVEN, OPTIMAL)

    @property
    def amounts(self) -> dict[str, Any]:
        return {"shots": self.shots, "budget": self.budget}

    def identity(self) -> Any:
        if self.plan == OPTIMAL:
            return [OPTIMAL, _VERSION, self.rows, self.targets]
        return self.content or EVEN

    def labels(self) -> dict[str, Any]:
        label = Path(self.plan).stem if self.is_file else self.plan
        if self.plan == OPTIMAL and (self.rows or self.targets):
            rows = [f"{self.rows} rows"] if self.rows else []
            label += f"({', '.join([*rows, *self.targets])})"
        return {"plan": label, "plan_key": digest(self.identity())[:16], **self.amounts}

    def uses_the_grid(self, model: Model) -> bool:
        """That of the sweep's `dt` and `samples`."""
        has_times = bool(model.controls and model.controls.times)
        return self.plan == EVEN or not (self.is_file or has_times)

    def checked(self, model: Model, grid: Axis) -> "Spending":
        """Before any trial. It reads a file, whose own shots are the budget if none is given."""
        if self.is_file:
            with at_key("plan"):
                given = GivenPlan.read(self.plan, model)
                given.scaled(self.shots, self.budget)
            arrays = (given.design.times, *given.design.settings.values(), given.table)
            content = digest([given.model.document["experiments"], [a.tolist() for a in arrays]])
            shots = self.shots or (None if self.budget else float(given.shots))
            return replace(self, shots=shots, content=content)
        if not (self.shots or self.budget):
            raise InputError(f"plan={self.plan} needs its `shots` in all, or a `budget` of time")
        if self.plan == OPTIMAL:
            Targets.of(self.menu(model, grid), self.targets)
        return self

    def menu(self, model: Model, grid: Axis) -> Menu:
        """It knows the model's prior, and none of its values."""
        return blind_menu(model, None, self.budget is not None, grid)

    def plans(
        self, models: tuple[Model, ...], grid: Axis, design: Callable[[], Design]
    ) -> list[GivenPlan]:
        """The same rows, for each of the models. The first is the estimator's, and `design()` gives
        its even grid."""
        if self.plan == EVEN:
            rows = design()
            return [GivenPlan.even(each, rows).scaled(self.shots, self.budget) for each in models]
        if self.is_file:
            return [GivenPlan.read(self.plan, m).scaled(self.shots, self.budget) for m in models]
        columns = _optimal_columns(self, json.dumps(models[0].document), grid)
        return [GivenPlan.read(columns, each) for each in models]


@lru_cache(maxsize=16)
def _optimal_columns(spending: Spending, document: str, grid: Axis) -> dict[str, Any]:
    """Once for all estimators and noises."""
    menu = spending.menu(load_model(json.loads(document)), grid)
    budget = Budget(spending.shots or spending.budget, spending.rows or usual_rows(menu))
    return choose_plan(menu, spending.targets, None, budget).columns


@dataclass(frozen=True)
class Looping(Spending):
    """A policy chooses each round's rows, and `rows` is the most of one round."""

    policy: Any = None  # a Choice
    rounds: int | None = None
    drift: tuple[tuple[str, float], ...] = ()  # of the truth, from round to round
    drift_is_known: bool = True
    precision: tuple[tuple[str, float], ...] = ()  # at which a loop stops

    @property
    def is_file(self) -> bool:
        return False

    @property
    def amounts(self) -> dict[str, Any]:
        return super().amounts | ({"drift": self.drift} if self.drift else {})

    def identity(self) -> Any:
        own = (self.rounds, self.rows, self.targets, self.drift_is_known, self.precision)
        return [self.policy.identity(), self.policy.code(), _LOOP_VERSION, *own]

    def labels(self) -> dict[str, Any]:
        own: dict[str, Any] = {
            "rounds": self.rounds,
            "rows": self.rows,
            "targets": " ".join(self.targets),
        }
        own |= {f"drift.{name}": size for name, size in self.drift}
        own |= {"drift_known": None if self.drift_is_known else "false"}
        own |= {f"until.{name}": error for name, error in self.precision}
        return {
            "policy": self.policy.label(),
            "loop": describe({key: value for key, value in own.items() if value}),
            "plan_key": digest(self.identity()[3:])[:16],
            "shots": self.shots,
            "budget": self.budget,
        }

    def uses_the_grid(self, model: Model) -> bool:
        return not (model.controls and model.controls.times)

    def checked(self, model: Model, grid: Axis) -> "Looping":
        if not (self.shots or self.budget):
            raise InputError("a policy needs its `shots` in all, or a `budget` of time")
        Targets.of(self.menu(model, grid), self.targets, dict(self.precision))
        drift_of(model, dict(self.drift))
        return self

    def menu_of_truth(self, model: Model, grid: Axis) -> Menu:
        return menu_of(model, None, self.budget is not None, grid)

    def course(self, model: Model, grid: Axis) -> tuple[Course, Policy]:
        menu, budget = self.menu(model, grid), self.shots or self.budget or 0.0
        targets = Targets.of(menu, self.targets, dict(self.precision))
        rounds, points = self.rounds or USUAL_ROUNDS, self.rows or usual_points(menu)
        allowed = Allowance(budget, rounds, points, bool(self.precision))
        drift = drift_of(model, dict(self.drift) if self.drift_is_known else None)
        course = Course.of(menu, targets, allowed, drift)
        return course, self.policy.target(**self.policy.options).prepare(menu, targets, allowed)
