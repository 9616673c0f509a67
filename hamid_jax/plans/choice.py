"""From a menu and a budget to a plan's table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.errors import InputError
from hamid_jax.inference.warnings import listed
from hamid_jax.plans.diagnosis import unfixable, what_would_help
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.optimal import Budget, Optimum, aim_of, optimum_of, resolved_until
from hamid_jax.plans.table import plan_columns
from hamid_jax.plans.targets import Targets

_USUAL_SHOTS = 1e3  # of a row, where the budget does not tell
_SLACK = 4.0  # on the variance that counts as resolved: the prior then spans about a radian
_CONFUSED = 0.05  # of the devices


class ChosenPlan(NamedTuple):
    optimum: Optimum
    targets: Targets  # less any that no row can fix
    columns: dict[str, np.ndarray]
    warnings: list[str]


def choose_plan(
    menu: Menu, names: Any, precision: Any, budget: Budget, only_resolved: bool = False
) -> ChosenPlan:
    """With `only_resolved`, it keeps to times at which the prior leaves the trace nearly linear."""
    targets, warnings = Targets.of(menu, names, precision), []
    shots = budget.amount and budget.amount / menu.cost(menu.times.high / 2) / budget.rows
    actions, aim = aim_of(menu, targets, shots or _USUAL_SHOTS)
    if (lost := unfixable(aim)).any():
        text = f"no allowed row can fix {listed(np.array(targets.names)[lost])}; "
        text += what_would_help(menu, targets, lost)
        if names or precision or lost.all():
            raise InputError(text)
        warnings.append(text)
        targets = Targets.of(menu, np.array(targets.names)[~lost].tolist())
        aim = replace(aim, gradients=aim.gradients[:, ~lost])
    if only_resolved:
        is_early = actions.times <= resolved_until(actions, aim, _SLACK)
        table = sparse.diags_array(is_early * 1.0) @ aim.information.table
        aim = replace(aim, information=replace(aim.information, table=table))
    optimum = optimum_of(actions, aim, budget)
    settings = {k: np.resize(own, actions.count) for k, own in actions.samples.settings.items()}
    columns = plan_columns(menu, actions.options, actions.times, settings, optimum.shots)

    values = (optimum.shots > 0) @ np.diff(menu.options.indptr)[actions.options]
    if values <= len(menu.units):
        warnings.append(
            "the plan has no more values than parameters, so nothing can test the model"
        )
    if optimum.confused and optimum.confused > _CONFUSED:
        warnings.append(
            f"about {optimum.confused:.0%} of the devices give the same data as a distant one, so "
            "their fits will be ambiguous; narrow the bounds, or allow more rows, shots or "
            "observables"
        )
    return ChosenPlan(optimum, targets, columns, warnings)
