"""Measuring and learning in turns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hamid_jax import limits
from hamid_jax.api.budgets import budget_of, counts_time, point_count, usual_times
from hamid_jax.api.fitting import Request
from hamid_jax.api.identification import Identification, Value, value_of
from hamid_jax.api.learner_folder import LearnerFolder
from hamid_jax.api.priors import prior_of
from hamid_jax.api.refit_loop import RefitLoop, fit_of
from hamid_jax.device.placement import on_device
from hamid_jax.errors import InputError, UnsupportedError, number
from hamid_jax.loop.course import (
    ROUNDS_TO_A_PRECISION,
    USUAL_ROUNDS,
    Allowance,
    Course,
    first_batch,
    usual_points,
)
from hamid_jax.loop.pace import Pace
from hamid_jax.loop.policies.auto import Auto
from hamid_jax.loop.policy import Policy
from hamid_jax.loop.single import SingleLoop, Standing
from hamid_jax.loop.told import Columns, Told, joined, read_batch
from hamid_jax.model.model import Model, ModelSource, load_model
from hamid_jax.model.writing import without_values
from hamid_jax.plans.information import outcomes_of_prior
from hamid_jax.plans.menu import Menu, blind_menu
from hamid_jax.plans.optimal import usual_rows
from hamid_jax.plans.rows import RowModel
from hamid_jax.plans.targets import Targets
from hamid_jax.stats.prior import Normal, drift_of
from hamid_jax.stats.residual_noise import QUANTILE
from hamid_jax.study.choice import Choice
from hamid_jax.study.settings import named_configs

if TYPE_CHECKING:
    import pandas as pd

_ALL_BUT = 0.95  # of a budget: the last round leaves no more, for want of a whole shot
# With no budget, a loop ends once it has spent so many times more without such a gain.
_STALLED, _GAIN = 1000.0, 0.9
_RELOCKED = (
    "the data stopped fitting the values so far, and a search of the whole prior found others; "
    "the earlier ones were an alias"
)
_LOST = (
    "the data stopped fitting any values in round {round}: the device has jumped, or the model is "
    "wrong. The rows up to then are set aside, and the loop widens again"
)


class Learner:
    """Choose each batch from the data so far, starting from the prior and no guess.

    Args:
        model: A model file, or a dict of the same shape, with bounds or a prior for each parameter.
        shots: A budget of shots.
        budget: Or one of laboratory time, in which a shot costs its t and the overhead.
        precision: An error for some parameters, at which it stops; alone, or beside a budget.
        rounds: The most batches that it asks for; 20, or 60 with a precision alone.
        points: The most rows of a batch.
        targets: Parameters or derived values; by default all parameters.
        prior: An earlier result, or its file, in place of the model's own prior.
        drift: For some parameters, the deviation by which they wander from batch to batch.
        policy: A name from docs/loop.md, a dict from that to options, or your own `Policy`.
        seed: Of the policy's draws.
        folder: Where each batch is saved. A learner that finds batches there goes on from them.
        device: `auto`, `cpu` or `gpu`.

    Raises:
        InputError: If the model or an argument cannot be used. The message names the cause.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"f": {"value": 0.3127, "min": 0, "max": 0.5}},
        ...     "hamiltonian": {"Z1": "pi*f"},
        ...     "experiments": [{"state": "x+", "measure": {"x": "X1", "y": "Y1"}}],
        ...     "controls": {"t": {"max": 1000, "step": 1}},
        ... }
        >>> learner = hamid_jax.Learner(model, precision={"f": 1e-5})
        >>> while not learner.done:
        ...     learner.tell(hamid_jax.simulate(model, plan=learner.ask(), seed=learner.round))
        >>> learner.stopped, round(learner.estimates["f"].value, 4)
        ('precision', 0.3127)
    """

    def __init__(
        self,
        model: ModelSource,
        *,
        shots: int | None = None,
        budget: float | None = None,
        precision: Mapping[str, float] | None = None,
        rounds: int | None = None,
        points: int | None = None,
        targets: Sequence[str] | None = None,
        prior: Any = None,
        drift: Mapping[str, float] | None = None,
        policy: Any = "auto",
        seed: int = 0,
        folder: str | PathLike[str] | None = None,
        device: str = "auto",
    ) -> None:
        loaded, amount = load_model(model), budget_of(shots, budget, precision)
        Request(device=device).check()
        stated, notes = prior if isinstance(prior, _Stored) else _prior(loaded, prior, drift)
        steps, chosen = drift_of(loaded, drift), _policy_of(policy)
        seed = int(number("seed", seed, least=0, most=2**63, whole=True))
        if rounds is None:
            rounds = USUAL_ROUNDS if amount else ROUNDS_TO_A_PRECISION
        rounds = int(number("rounds", rounds, least=1, most=limits.ROUNDS, whole=True))
        blind = without_values(loaded.document)
        self._model = load_model(blind | {"controls": blind.get("controls", {})})
        with on_device(device):
            is_timed = counts_time(loaded, shots, budget)
            self._menu = menu = blind_menu(loaded, stated, is_timed, usual_times(self._model))
            self._targets = Targets.of(menu, targets, precision)
            usual = usual_points(menu) if RowModel.applies(menu) else usual_rows(menu)
            points = usual if points is None else point_count(points)
            self._allowed = Allowance(amount or math.inf, rounds, points, precision is not None)
            self._loop = _loop_for(
                self._model, menu, self._targets, self._allowed, steps, chosen, seed, device
            )
            self._outcomes = outcomes_of_prior(menu)
        if self._allowed.budget < self._cheapest:
            raise InputError(f"the budget is too small: one shot costs {self._cheapest:g}")
        self._device, self._drifts = device, bool(steps.any())
        self._batches: list[Columns] = []
        self._standing: Standing | None = None
        self._asked: Columns | None = None
        self._round, self._spent, self._spent_before, self._warnings = 0, 0.0, 0.0, list(notes)
        self._was_asked, self._least_error, self._spent_at_last_gain = False, math.inf, math.inf
        self._folder: LearnerFolder | None = None
        if folder is not None:
            keywords: dict[str, Any] = {
                "shots": shots,
                "budget": budget,
                "precision": precision,
                "rounds": rounds,
            }
            keywords |= {
                "points": points,
                "targets": self._targets.names,
                "drift": drift,
                "seed": seed,
            }
            store = LearnerFolder(Path(folder))
            store.claim(blind, keywords, stated, chosen)
            for table, was_asked in store.batches():
                self._learn(read_batch(table, menu, self._outcomes, None), was_asked)
            self._folder = store

    @staticmethod
    def resume(
        folder: str | PathLike[str], *, policy: Any = None, device: str = "auto"
    ) -> "Learner":
        """Go on from a `folder` alone. Only a policy of your own must be given again."""
        model, keywords, stated, stored_policy = LearnerFolder(Path(folder)).read()
        if policy is None and stored_policy is None:
            raise InputError(f"the learner in {folder} has a policy of your own; give it again")
        own = {"prior": _Stored((stated, ())), "policy": policy or stored_policy}
        return Learner(model, **keywords, **own, folder=folder, device=device)

    @property
    def round(self) -> int:
        """The batches that were asked for and then told."""
        return self._round

    @property
    def spent(self) -> float:
        """On all the rows that were told, in shots or in time."""
        return self._spent

    @property
    def stopped(self) -> str | None:
        """Why it is done: `precision`, `budget`, `rounds` or `stalled`. None while it is not."""
        now = self._standing
        is_sure = now is not None and not (now.is_lost or now.has_rival)
        if self._allowed.stops_at_precision and is_sure and self._worst_error <= 1:
            return "precision"
        if self._allowed.budget - self._spent < self._cheapest:
            return "budget"
        if math.isinf(self._allowed.budget) and self._spent > _STALLED * self._spent_at_last_gain:
            return "stalled"
        if self._round >= self._allowed.rounds:
            return "budget" if self._spent > _ALL_BUT * self._allowed.budget else "rounds"
        return None if len(self._plan()["t"]) else "budget"

    @property
    def done(self) -> bool:
        return self.stopped is not None

    @property
    def warnings(self) -> list[str]:
        """What went wrong on the way, and what was assumed of the batches."""
        return list(self._warnings)

    @property
    def estimates(self) -> dict[str, Value]:
        """The best fit so far, with no verdict; `result` gives that. Empty while there is none."""
        if (now := self._standing) is None or now.is_lost:
            return {}
        values = zip(
            self._menu.dynamics.names, now.theta, np.sqrt(np.diag(now.covariance)), strict=True
        )
        return {n: value_of(x, e, (x - QUANTILE * e, x + QUANTILE * e)) for n, x, e in values}

    @property
    def data(self) -> "pd.DataFrame":
        """All the rows that were told."""
        import pandas as pd

        return pd.DataFrame(joined(self._batches) if self._batches else None)

    def ask(self) -> "pd.DataFrame":
        """The next batch, as a plan. It stays the same until something is told."""
        import pandas as pd

        if reason := self.stopped:
            raise InputError(f"the loop is done ({reason}); call result(), or tell more rows")
        self._was_asked = True
        return pd.DataFrame(self._plan())

    def tell(self, batch: Any, *, bit_order: str | None = None) -> None:
        """Learn from a plan with its `value`, or from counts, as a data frame or a file.

        A batch that cannot be used raises InputError, and changes nothing.
        """
        Request(bit_order=bit_order).check()
        told = read_batch(batch, self._menu, self._outcomes, bit_order)
        self._learn(told, self._was_asked)

    def result(self) -> Identification:
        """What `identify` makes of the rows that still count, with what went wrong on the way."""
        if (now := self._standing) is None:
            raise InputError("nothing was told yet, so there is no result")
        found = fit_of(self._model, *self._loop.evidence(), Request(device=self._device))
        status = found.status
        if now.is_lost or now.restarts > 1:
            status = "poor_fit"
        elif now.restarts and status != "poor_fit":
            status = "prior_conflict"
        return replace(found, status=status, warnings=[*self._warnings, *found.warnings])

    def __repr__(self) -> str:
        return f"<Learner after {self._round} rounds, with {self._spent:g} spent>"

    @property
    def _cheapest(self) -> float:
        return float(self._menu.cost(self._menu.shortest))

    @property
    def _worst_error(self) -> float:
        return float(np.max(self._standing.target_errors)) if self._standing else math.inf

    def _pace(self) -> Pace:
        allowed, is_lost = self._allowed, bool(self._standing and self._standing.is_lost)
        may_stop = allowed.stops_at_precision and self._standing and not is_lost
        slots = allowed.points // int(self._menu.rows_of_options.max())
        return Pace(
            allowed.budget - self._spent,
            allowed.rounds - self._round,
            self._spent - self._spent_before,
            first_batch(self._menu, slots),
            self._worst_error if may_stop else 0.0,
            self._drifts,
        )

    def _plan(self) -> Columns:
        if self._asked is None:
            pace = self._pace()
            self._asked = self._loop.plan(float(pace.next_batch()), pace.left, self._round)
        return self._asked

    def _learn(self, told: Told, was_asked: bool) -> None:
        """The batch is saved first, so that no kill loses it, and taken back if it is refused."""
        saved = self._folder and self._folder.add(told.columns, was_asked)
        try:
            before, now = self._standing, self._loop.learn(told.columns, was_asked)
        except InputError:
            if saved:
                saved.unlink()
            raise
        self._batches.append(told.columns)
        self._standing, self._asked, self._was_asked = now, None, False
        self._round, self._spent = self._round + was_asked, self._spent + float(told.spent)
        if now.is_lost or self._worst_error < _GAIN * self._least_error:
            self._least_error = math.inf if now.is_lost else self._worst_error
            self._spent_at_last_gain = self._spent
        self._warnings += [note for note in told.notes if note not in self._warnings]
        if now.is_lost:
            self._spent_before = self._spent
            self._warnings.append(_LOST.format(round=self._round))
        elif now.relocks > (before.relocks if before else 0) and len(self._batches) > 1:
            self._warnings.append(_RELOCKED)


class _Stored(tuple[Normal | None, tuple[str, ...]]):
    """A prior from a learner's folder, with no notes."""


def _prior(model: Model, prior: Any, drift: Any) -> tuple[Normal | None, tuple[str, ...]]:
    """The device has taken one step since an earlier result."""
    return prior_of(model, prior, None if prior is None else drift)


def _policy_of(given: Any) -> Choice:
    configs = named_configs("policy", given)
    if len(configs) != 1:
        raise InputError(f"a learner has one policy, and {len(configs)} are given")
    return Choice.of_policy(*configs.popitem())


def _loop_for(
    model: Model,
    menu: Menu,
    targets: Targets,
    allowed: Allowance,
    drift: np.ndarray,
    chosen: Choice,
    seed: int,
    device: str,
) -> SingleLoop | RefitLoop:
    if RowModel.applies(menu):
        policy: Policy = chosen.target(**chosen.options).prepare(menu, targets, allowed)
        return SingleLoop(menu, Course.of(menu, targets, allowed, drift), policy, seed, device)
    if chosen.target is not Auto:
        raise UnsupportedError("bitstrings and interacting qubits have the policy auto alone")
    return RefitLoop(model, menu, targets, allowed, drift, device)
