"""An adaptive task's instances as a cell's trials. All entrants have the same laboratory."""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.device.placement import device_kind, to_host
from hamid_jax.device.rows import call
from hamid_jax.fit.problem import Estimates
from hamid_jax.fit.verdict import status_of
from hamid_jax.loop.belief import Belief
from hamid_jax.loop.course import Allowance, Course
from hamid_jax.loop.limit import limit_of
from hamid_jax.loop.single import SingleLoop
from hamid_jax.model.model import load_model
from hamid_jax.plans.menu import Menu, blind_menu
from hamid_jax.plans.targets import Targets
from hamid_jax.study.cell import Cell
from hamid_jax.study.suite.attempts import Attempts
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.suite.laboratory import Laboratory, means_at
from hamid_jax.study.task import Task


@lru_cache(maxsize=4)
def _setting_of(task: Task) -> tuple[Menu, Targets, Allowance, Course]:
    allowed = task.allowed
    assert allowed
    menu = blind_menu(load_model(task.model), None, allowed.budget is not None, None)
    targets, budget = Targets.of(menu, allowed.targets), allowed.shots or allowed.budget or 0.0
    allowance = Allowance(budget, allowed.rounds, allowed.points, False)
    return menu, targets, allowance, Course.of(menu, targets, allowance, np.zeros(len(menu.units)))


class AdaptiveTrials:
    def __init__(self, cell: Cell) -> None:
        assert cell.task and cell.task.allowed
        self.cell, self._allowed = cell, cell.task.allowed
        self._instances = instances_of(cell.task, cell.seed)
        self._menu, self._targets, self._allowance, self._course = _setting_of(cell.task)
        self._places = [self._menu.dynamics.names.index(name) for name in self._allowed.targets]
        self._attempts, self._policy = Attempts(cell, self._allowed.targets), None
        if hasattr(cell.estimator.target, "choose"):
            with self._attempts.building():
                policy = cell.estimator.target(**cell.estimator.options)
                self._policy = policy.prepare(self._menu, self._targets, self._allowance)

    def facts(self) -> dict[str, Any]:
        return {"crb": [None] * len(self._places)}

    def run(self, _estimator: Any, indices: np.ndarray) -> pa.Table:
        truths = np.array([self._instances[k].truth for k in indices.tolist()])
        attempts = [self._attempts.at(self._answer, [k])[0] for k in indices.tolist()]
        limits = np.array([to_host(call(limit_of, self._course, self._spent, t)) for t in truths])
        scores = (np.full(len(indices), np.nan), truths[:, self._places], limits[:, self._places])
        return self._attempts.table(indices, attempts, *scores)

    @cached_property
    def _spent(self) -> Belief:
        """For the limit, which is that of the whole budget whatever an entrant spends."""
        empty = Belief.before_any_data(self._course, self._course.form.slots)
        return empty._replace(spent=float(self._allowance.budget))

    def _answer(self, indices: list[int]) -> Any:
        (index,) = indices
        device = partial(self._measure, index)
        laboratory = Laboratory(self._menu, self._course.model, self._allowed, device)
        if self._policy is not None:
            return self._by_the_policy(laboratory)
        found = self.cell.estimator.target(laboratory, **self.cell.estimator.options)
        if not isinstance(found, Estimates):
            return found
        return Estimates(np.atleast_2d(found.values), found.status, found.stderr)

    def _measure(
        self, index: int, round: int, channels: np.ndarray, times: np.ndarray, shots: np.ndarray
    ) -> np.ndarray:
        model = self._course.model
        means = means_at(model, self._instances[index].truth, times)[range(len(times)), channels]
        low, high = model.likelihood.low[channels], model.likelihood.high[channels]
        chances = np.clip((means - low) / (high - low), 0, 1)
        counts = self._instances.stream_of_shots(index, round).binomial(shots, chances)
        return low + (high - low) * counts / shots

    def _by_the_policy(self, laboratory: Laboratory) -> Estimates:
        """With the fits and the verdict of a sweep's loops."""
        assert self._policy
        loop = SingleLoop(self._menu, self._course, self._policy, 0, device_kind())
        for number in range(laboratory.rounds_left):
            plan = loop.plan(None, laboratory.left, number)
            if not len(plan["t"]):
                break
            rows = laboratory.measure(plan)
            loop.learn({str(name): rows[name].to_numpy() for name in rows}, was_asked=True)
        verdict = loop.verdict()
        values = np.where(verdict.no_fit, np.nan, verdict.values[self._places])
        return Estimates(values[None], status_of(verdict), verdict.stderr[self._places])
