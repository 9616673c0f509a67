"""The adaptive track's laboratory: it measures the rows that an entrant asks for, within a budget.

Each row's shots are binomial. An entrant holds no truth, only a way to have rows measured.
"""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.errors import InputError, suggest
from hamid_jax.model.controls import tidy
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.rows import RowModel
from hamid_jax.study.task import Allowed

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # of the budget
_COLUMNS = ("channel", "t", "shots")

# From a round's number, and its rows' channels, times and shots, to their means.
Device = Callable[[int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class RefusedPlan(InputError):
    """The entrant broke a rule, which is not the same as declining the task."""


class Laboratory:
    """What an entrant gets for one instance. docs/entering.md describes the members."""

    def __init__(self, menu: Menu, model: RowModel, allowed: Allowed, device: Device) -> None:
        self._menu, self._model, self._device = menu, model, device
        self._points, self._rounds, self._round = allowed.points, allowed.rounds, 0
        self._left = float(allowed.shots or allowed.budget or 0.0)
        dynamics = menu.dynamics
        self.model = copy.deepcopy(menu.document)
        self.names, self.targets = dynamics.names, tuple(allowed.targets)
        self.lower, self.upper = dynamics.lower.copy(), dynamics.upper.copy()
        self.channels, self.points = dynamics.channels, allowed.points

    @property
    def left(self) -> float:
        return self._left

    @property
    def rounds_left(self) -> int:
        return self._rounds - self._round

    def cost(self, times: Any) -> Any:
        """Of one shot."""
        return self._menu.cost(np.asarray(times, float))

    def predict(self, values: Any, times: Any) -> np.ndarray:
        """The noiseless means, (times, channels), of a device with these parameter values."""
        return means_at(self._model, np.asarray(values, float), np.ravel(times).astype(float))

    def measure(self, plan: Any) -> "pd.DataFrame":
        """One round. A plan that is refused costs nothing."""
        import pandas as pd

        channels, times, shots = self._rows_of(plan)
        cost = float(shots @ self._menu.cost(times))
        if not self.rounds_left:
            raise RefusedPlan(f"all {self._rounds} rounds are used; answer now")
        values = self._device(self._round, channels, times, shots)
        self._round, self._left = self._round + 1, max(self._left - cost, 0.0)
        names = np.array(self._menu.dynamics.channels, object)[channels]
        return pd.DataFrame({"channel": names, "t": times, "shots": shots, "value": values})

    def _rows_of(self, plan: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times move to the nearest that is allowed."""
        import pandas as pd

        try:
            table, known = pd.DataFrame(plan)[list(_COLUMNS)], self._menu.dynamics.channels
            times, shots = table[["t", "shots"]].to_numpy(float).T
        except (KeyError, TypeError, ValueError):
            raise RefusedPlan(
                "a plan has the columns channel, t and shots, of one length"
            ) from None
        if not 1 <= len(table) <= self._points:
            raise RefusedPlan(f"a plan has 1 to {self._points} rows, and this has {len(table)}")
        for name in table["channel"]:
            if name not in known:
                raise RefusedPlan(f"unknown channel {name!r}; {suggest(str(name), known)}")
        if not (np.isfinite(times).all() and ((shots >= 1) & (shots % 1 == 0)).all()):
            raise RefusedPlan("a row needs a finite t, and a whole number of shots from 1")
        times = tidy(self._menu.times.nearest(times))
        if not (self._menu.cost(times) > 0).all():
            raise RefusedPlan("a shot at t = 0 would cost nothing; give a later time")
        if (cost := shots @ self._menu.cost(times)) > self._left * (1 + _ROUNDING):
            raise RefusedPlan(f"the plan costs {cost:.10g}, and {self._left:.10g} is left")
        return np.array([known.index(name) for name in table["channel"]]), times, shots.astype(int)


def means_at(model: RowModel, theta: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(times, channels). The kernel takes increasing times, padded to one of a few sizes."""
    order, size = np.argsort(times), max(1 << (len(times) - 1).bit_length(), 32)
    padded = np.pad(times[order], (0, size - len(times)), "edge")
    return to_host(call(means_of_rows, model, theta, padded)).T[np.argsort(order)]


def means_of_rows(model: RowModel, theta: Array, times: Array) -> Array:
    return model.means(theta, times, np.zeros((len(times), 0)))  # type: ignore[arg-type]
