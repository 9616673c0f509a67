"""Policies that fix all their rows before any data. They measure the earliest first."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from hamid_jax.errors import InputError, number
from hamid_jax.loop.course import Allowance
from hamid_jax.loop.policies.scales import scales_of
from hamid_jax.loop.policy import Batch, Knowledge, Policy
from hamid_jax.plans.choice import choose_plan
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.optimal import Budget, usual_rows
from hamid_jax.plans.weights import whole_shots

_MOST_STAGES = 60


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule(Policy):
    batches: Batch  # with a leading axis of rounds

    @staticmethod
    def of(menu: Menu, allowed: Allowance, rows: Batch) -> "Schedule":
        """The shots are scaled to the budget. `settings` has the model's open ones, by name."""
        times, slots = menu.times.nearest(rows.times), _slots(menu, allowed)
        costs = menu.cost(times)
        shots = whole_shots(
            rows.shots * _budget(allowed) / (rows.shots @ costs), costs, allowed.budget
        )
        open_ones = rows.settings or _scattered(menu, len(times))
        settings = [open_ones.get(name, 0 * times) for name in menu.dynamics.model.settings]
        columns = Batch(times, rows.options, shots, np.reshape(settings, (-1, len(times))).T)
        order = np.argsort(times, kind="stable")
        order = order[shots[order] > 0]
        if len(order) > allowed.rounds * slots:
            raise InputError(
                f"this policy needs {len(order)} rows; allow more rounds, or rows in each"
            )

        def by_round(column: np.ndarray) -> np.ndarray:
            found = np.zeros((allowed.rounds * slots, *column.shape[1:]), column.dtype)
            found[: len(order)] = column[order]
            return found.reshape(allowed.rounds, slots, *column.shape[1:])

        return Schedule(Batch(*map(by_round, columns)))

    def choose(self, key: Array, known: Knowledge) -> Batch:
        return jax.tree.map(lambda array: array[known.round], self.batches)


def _slots(menu: Menu, allowed: Allowance) -> int:
    return allowed.points // int(menu.rows_of_options.max())


def _budget(allowed: Allowance) -> float:
    if np.isinf(allowed.budget):
        raise InputError("this policy fixes its rows beforehand, so it needs `shots` or a `budget`")
    return allowed.budget


def _scattered(menu: Menu, count: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {
        name: rng.permutation(np.resize(axis.spread(count), count))
        for name, axis in menu.settings.items()
    }


def _every_option(menu: Menu, times: np.ndarray, shots: Any = 1.0) -> Batch:
    count = menu.options.shape[0]
    options = np.resize(np.arange(count), count * len(times))
    return Batch(times.repeat(count), options, (shots * np.ones(len(times))).repeat(count))


def _most_times(menu: Menu, allowed: Allowance) -> int:
    return max(allowed.rounds * _slots(menu, allowed) // menu.options.shape[0], 1)


def _longest(menu: Menu, decay_times: float) -> float:
    decay_times = number("decay_times", decay_times, above=0)
    return min(menu.times.high, decay_times * scales_of(menu).decay)


@dataclass(frozen=True)
class Even(Policy):
    """t = k π/ω_max with equal shots, for as many rows as the rounds have."""

    decay_times: float = 2.0  # after which it ends

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Schedule:
        times = scales_of(menu).nyquist * np.arange(1, _most_times(menu, allowed) + 1)
        times = times[(times <= _longest(menu, self.decay_times)) | (times == times[0])]
        return Schedule.of(menu, allowed, _every_option(menu, times))


@dataclass(frozen=True)
class Sparse(Policy):
    """t = A baseᵏ with equal shots (Ferrie, Granade and Cory, Quantum Inf. Process. 12, 611). If
    the rounds have room, the base is smaller, so that the last time is the longest."""

    base: float = 9 / 8
    decay_times: float = 1.5

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Schedule:
        first, count = scales_of(menu).nyquist / 2, _most_times(menu, allowed)
        base, longest = number("base", self.base, above=1), _longest(menu, self.decay_times)
        times = first * min(base, max(longest / first, 1) ** (1 / count)) ** np.arange(1, count + 1)
        is_paid = np.cumsum(menu.cost(times)) * menu.options.shape[0] <= _budget(allowed)
        return Schedule.of(menu, allowed, _every_option(menu, times[is_paid | (times == times[0])]))


@dataclass(frozen=True)
class RobustPhase(Policy):
    """Stage j of K measures every option at t = 2^(j−1), with α (K − j) + β shots (Kimmel, Low and
    Yoder, arXiv:1502.02677). K is the most that the budget pays for; the shots then fill it."""

    alpha: float = 2.5
    beta: float = 0.5
    decay_times: float = 1.0

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Schedule:
        alpha, beta = number("alpha", self.alpha, least=0), number("beta", self.beta, above=0)
        first = menu.times.nearest(max(scales_of(menu).nyquist, menu.shortest))
        longest, rows = max(_longest(menu, self.decay_times), first), None
        for stages in range(1, min(_MOST_STAGES, _most_times(menu, allowed)) + 1):
            times = first * 2.0 ** np.arange(stages)
            own = _every_option(menu, times, np.ceil(alpha * np.arange(stages)[::-1] + beta))
            is_too_much = times[-1] > longest or own.shots @ menu.cost(own.times) > _budget(allowed)
            if rows is not None and is_too_much:
                break
            rows = own
        assert rows is not None
        return Schedule.of(menu, allowed, rows)


@dataclass(frozen=True)
class Optimal(Policy):
    """The plan of `design`, made once for the whole prior."""

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Schedule:
        size = int(menu.rows_of_options.max())
        rows = min(allowed.rounds * _slots(menu, allowed), max(usual_rows(menu) // size, 60))
        optimum = choose_plan(menu, targets.names, None, Budget(_budget(allowed), rows)).optimum
        actions, used = optimum.actions, optimum.shots > 0
        settings = {
            k: np.resize(own, actions.count)[used] for k, own in actions.samples.settings.items()
        }
        found = Batch(actions.times[used], actions.options[used], optimum.shots[used], settings)
        return Schedule.of(menu, allowed, found)
