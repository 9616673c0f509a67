"""What to measure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax.api.budgets import budget_of, counts_time, point_count, usual_times
from hamid_jax.api.design_result import OptimalPlan
from hamid_jax.api.next_plan import next_plan
from hamid_jax.api.priors import prior_of
from hamid_jax.device.fallback import run_on
from hamid_jax.errors import InputError
from hamid_jax.model.labels import label_of, time_label
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.plans.choice import ChosenPlan, choose_plan
from hamid_jax.plans.diagnosis import limits_of
from hamid_jax.plans.menu import menu_of
from hamid_jax.plans.optimal import Budget, usual_rows
from hamid_jax.plans.weights import budget_for, convex_optimum


def design(
    model: ModelSource,
    *,
    shots: int | None = None,
    budget: float | None = None,
    precision: Mapping[str, float] | None = None,
    points: int | None = None,
    targets: Sequence[str] | None = None,
    prior: Any = None,
    drift: Mapping[str, float] | None = None,
    data: Any = None,
) -> OptimalPlan:
    """Choose what to measure, so that the targets get their least mean variance over the prior.

    Args:
        model: A model file, or a dict of the same shape. Its `controls` say what may be chosen.
        shots: A budget of shots.
        budget: Or one of laboratory time, in which a shot costs its t and the overhead.
        precision: Or an error for some parameters, which the least budget is to reach.
        points: The most rows of the plan.
        targets: Parameters or derived values; by default all parameters.
        prior: An earlier result, or its file, in place of the model's own prior.
        drift: For some parameters, a deviation by which to widen their prior.
        data: All that was measured so far, as a filled-in plan or counts. The plan is then the next
            batch of a `Learner`, and the budget is that batch's.

    Returns:
        The plan's `table`, each target's expected error in `errors`, the `saving` over an even
        grid, and what `limits` it. It prints, and has `save()`, `plot()` and `to_dict()`.

    Raises:
        InputError: If the controls or the budget cannot be used, or no row can fix a target.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"T1": {"min": 30, "max": 50}},
        ...     "jumps": [{"operator": "L1", "rate": "1/T1"}],
        ...     "experiments": [{"state": "1", "measure": {"p": "N1"}}],
        ...     "controls": {"t": {"min": 0, "max": 300, "step": 20}},
        ... }
        >>> hamid_jax.design(model, shots=10_000, points=1).table.to_dict("records")
        [{'channel': 'p', 't': 60.0, 'shots': 10000}]
    """
    loaded, amount = load_model(model), budget_of(shots, budget, precision)
    if amount is not None and precision is not None:
        raise InputError("a precision finds its own budget; leave out shots and budget")
    if data is not None:
        given = {"shots": shots, "budget": budget, "precision": precision, "points": points}
        return next_plan(loaded, data, given | {"targets": targets, "prior": prior, "drift": drift})
    stated, notes = prior_of(loaded, prior, drift)
    rows = None if points is None else point_count(points)

    def work() -> OptimalPlan:
        menu = menu_of(loaded, stated, counts_time(loaded, shots, budget), usual_times(loaded))
        allowed = Budget(amount, rows or usual_rows(menu))
        return explained(choose_plan(menu, targets, precision, allowed))

    found = run_on("auto", work)
    return replace(found, warnings=[*notes, *found.warnings])


def explained(chosen: ChosenPlan) -> OptimalPlan:
    optimum, targets, columns, warnings = chosen
    actions, aim, menu = optimum.actions, optimum.aim, optimum.actions.menu
    risk, even = aim.risk(optimum.shots), np.ones(actions.count)
    errors = np.sqrt(aim.variances(optimum.shots)) * targets.units
    document, of_targets = menu.document, partial(zip, targets.names, strict=True)
    return OptimalPlan(
        errors=dict(of_targets(errors.tolist())),
        shots=int(optimum.shots.sum()),
        time=float(optimum.shots @ (actions.times + menu.overhead)),
        saving=budget_for(aim, even, risk) * float(aim.costs.sum()) / optimum.spent,
        gap=max(risk / convex_optimum(aim, optimum.spent, optimum.shots) - 1, 0.0),
        limits=limits_of(optimum, targets),
        warnings=warnings,
        not_done=["the search for distant devices with the same data"]
        if optimum.confused is None
        else [],
        _columns=columns,
        _labels={name: label_of(document, name) for name in targets.names},
        _time_label=time_label(document),
        _gains=(
            actions.times,
            aim.gains(aim.covariances(optimum.shots), np.full(len(aim.separations), np.inf)),
        ),
    )
