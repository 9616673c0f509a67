"""The loop for bitstrings and interacting qubits, whose fits the host steers.

Each batch is followed by a fit of all the data, and each plan is the optimal one for that fit's
errors, among the times that they resolve.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hamid_jax.api.fitting import Request, fit_measured, measured_with
from hamid_jax.api.identification import Identification
from hamid_jax.api.priors import Earlier
from hamid_jax.device.fallback import run_on
from hamid_jax.errors import InputError
from hamid_jax.io.measured import Assumed
from hamid_jax.loop.course import Allowance, widened
from hamid_jax.loop.single import Standing
from hamid_jax.loop.told import Columns, joined
from hamid_jax.model.model import Model
from hamid_jax.plans.choice import choose_plan
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.optimal import Budget
from hamid_jax.plans.targets import Targets
from hamid_jax.stats.likelihood import STARTS
from hamid_jax.stats.prior import Normal
from hamid_jax.stats.whiteness import POOR


def fit_of(
    model: Model, columns: Columns, prior: Normal | None, starts: np.ndarray, request: Request
) -> Identification:
    """As `identify` makes it, with each row of `starts` as a place to look first."""
    points = np.full((STARTS, len(model.parameters)), np.nan)
    points[: len(starts)] = starts[:STARTS]
    earlier = Earlier(prior, points if len(starts) else None)
    (found,) = fit_measured([measured_with(columns, model, request, Assumed(), earlier)], request)
    if isinstance(found, InputError):
        raise found
    return found


class RefitLoop:
    def __init__(
        self,
        model: Model,
        menu: Menu,
        targets: Targets,
        allowed: Allowance,
        drift: np.ndarray,
        device: str,
    ) -> None:
        self._model, self._menu, self._targets, self._points = model, menu, targets, allowed.points
        self._drift, self._device, self._prior = drift, device, menu.prior.stated
        self._batches: list[Columns] = []
        self._fit: Identification | None = None
        self._restarts = self._relocks = 0

    def plan(self, amount: float, most: float, number: int) -> Columns:
        menu = replace(self._menu, prior=self._menu.prior.given(self._next_prior()))
        budget = Budget(amount, self._points)
        chosen = run_on(self._device, lambda: choose_plan(menu, self._names, None, budget, True))
        return chosen.columns

    def learn(self, columns: Columns, was_asked: bool) -> Standing:
        batches, prior, starts = [*self._batches, columns], self._prior, self._starts()
        is_lost = self._is_lost
        if is_lost or (self._drift.any() and self._fit and not self._fit.alternatives):
            batches, prior = [columns], self._next_prior()
        fit = self._fitted(batches, prior, starts, "quick")
        if is_poor := fit.p_value < POOR:
            fit = self._fitted(batches, prior, starts, "thorough")
        self._restarts += is_lost or fit.status == "prior_conflict"
        self._batches, self._prior, self._fit = batches, prior, fit
        self._relocks += is_poor and not self._is_lost
        return self._standing(fit)

    def evidence(self) -> tuple[Columns, Normal | None, np.ndarray]:
        return joined(self._batches), self._prior, self._starts()

    @property
    def _names(self) -> Any:
        """None for all parameters, of which a plan may then leave out those that nothing fixes."""
        return None if self._targets.names == self._menu.dynamics.names else self._targets.names

    @property
    def _is_lost(self) -> bool:
        return self._fit is not None and self._fit.p_value < POOR

    def _fitted(
        self, batches: list[Columns], prior: Any, starts: np.ndarray, effort: str
    ) -> Identification:
        request = Request(effort=effort, device=self._device)
        return fit_of(self._model, joined(batches), prior, starts, request)

    def _starts(self) -> np.ndarray:
        if self._fit is None or self._is_lost:
            return np.zeros((0, len(self._drift)))
        return self._fit._model.solutions

    def _covariance(self, fit: Identification) -> np.ndarray:
        """What the data leave open has the prior's variance."""
        covariance = np.nan_to_num(fit._model.covariance, posinf=0.0)
        variances = np.diag(covariance)
        is_open = (variances <= 0) | (variances > self._menu.units**2) | fit._model.null.any(axis=0)
        kept = covariance * ~is_open * ~is_open[:, None]
        return kept + np.diag(is_open * self._menu.units**2)

    def _next_prior(self) -> Normal | None:
        """Of the device at the next batch. It is wide enough to hold every rival."""
        if self._fit is None or self._is_lost:
            stated = self._menu.prior.stated
            return stated and (widened(self._menu.prior, stated) if self._is_lost else stated)
        solutions = self._fit._model.solutions
        offsets = solutions - solutions[0]
        covariance = self._covariance(self._fit) + offsets.T @ offsets + np.diag(self._drift**2)
        return Normal.of(solutions[0], covariance, np.zeros(len(self._drift), bool))

    def _standing(self, fit: Identification) -> Standing:
        theta, covariance = fit._model.theta, self._covariance(fit)
        gradients = self._targets.gradients([theta])[0]
        errors = np.sqrt((gradients @ covariance * gradients).sum(axis=1))
        doubts = (bool(fit.alternatives), self._is_lost, self._restarts, self._relocks)
        return Standing(theta, covariance, errors, *doubts)
