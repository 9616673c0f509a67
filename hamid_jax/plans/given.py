"""A plan that exists already, whether it was designed, typed by hand, or is an even grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics, cached_dynamics
from hamid_jax.errors import InputError
from hamid_jax.io.long.read import TableRows
from hamid_jax.io.measured import PLAIN_READING, Assumed, read_measured
from hamid_jax.model.model import Model, load_model
from hamid_jax.plans.menu import read_together
from hamid_jax.plans.table import table_columns

_OVERSPENT = 1.02  # of a budget, by rows that get one shot where their share is less


@dataclass(frozen=True, eq=False)
class GivenPlan:
    model: Model  # with the experiments that the plan has
    design: Design
    rows: TableRows
    notes: tuple[str, ...] = ()

    @staticmethod
    def read(source: Any, model: Model) -> "GivenPlan":
        """From a file, a data frame, or the result of `design`."""
        source = getattr(source, "_columns", source)
        found = read_measured(source, model, PLAIN_READING, Assumed(), None, is_plan=True)
        assert found.rows is not None
        return GivenPlan(
            load_model(found.document), found.data.design, found.rows, found.trace.notes
        )

    @staticmethod
    def even(model: Model, design: Design) -> "GivenPlan":
        """One shot of everything, at every sample."""
        kinds = sum(len(each.bases or each.measure) for each in model.experiments)
        samples, kind = np.divmod(np.arange(len(design.times) * kinds), kinds)
        return GivenPlan(model, design, TableRows(samples, kind, np.ones(len(kind))))

    @property
    def dynamics(self) -> Dynamics:
        return cached_dynamics(self.model)

    @cached_property
    def table(self) -> np.ndarray:
        """The shots, as (samples, channels or bases)."""
        found = np.zeros((len(self.design.times), self.rows.kinds.max() + 1))
        np.add.at(found, self.rows[:2], self.rows.shots)
        return found

    @cached_property
    def _shots_by_sample(self) -> np.ndarray:
        """Channels that one shot gives together count once."""
        if self.model.has_bitstrings:
            return self.table.sum(axis=1)
        return np.sum([self.table[:, own].max(axis=1) for own in read_together(self.model)], axis=0)

    @property
    def shots(self) -> int:
        return int(self._shots_by_sample.sum())

    @property
    def time(self) -> float:
        overhead = self.model.controls.overhead if self.model.controls else 0.0
        return float(self._shots_by_sample @ (self.design.times + overhead))

    def scaled(self, shots: float | None, time: float | None) -> "GivenPlan":
        """With the same shares of another budget, if one is given."""
        if not (budget := shots or time):
            return self

        def spent(plan: GivenPlan) -> float:
            return plan.shots if shots else plan.time

        each = np.floor(self.rows.shots * budget / spent(self) + 1e-9).clip(min=1)
        found = replace(self, rows=self.rows._replace(shots=each))
        if spent(found) > _OVERSPENT * budget:
            raise InputError(
                f"a budget of {budget:g} is too small to share among the {len(each)} rows of this "
                "plan; raise it, or use fewer rows"
            )
        return found

    def columns(self) -> dict[str, np.ndarray]:
        """Of a plan of channels, in its own order."""
        samples, kinds, shots = self.rows
        settings = {name: own[samples] for name, own in self.design.settings.items()}
        channels = np.array(self.dynamics.channels, object)[kinds]
        return table_columns({"channel": channels}, self.design.times[samples], settings, shots)
