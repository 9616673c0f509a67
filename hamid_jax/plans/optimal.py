"""The best plan for a budget, or the least budget for a precision.

draw devices from the prior, and take each action's information for each
give a small share to a ladder of earlier times, which leads a fit to its minimum and tests it
share the rest among a few actions
look for distant devices that this plan confuses, and share again with those in mind
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.fit.progress import report_progress
from hamid_jax.fit.verdict import AS_GOOD
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.plans.information import Actions
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.rivals import RivalSearch
from hamid_jax.plans.rows import RowModel
from hamid_jax.plans.targets import Targets
from hamid_jax.plans.weights import Aim, budget_for, few_actions, whole_shots

_ENTRIES = 1.2e7  # of all informations: one pass over them takes about 10 ms
_MOST_ACTIONS, _FEWEST_SAMPLES, _SAMPLES_OF_STATES = 6000, 12, 12
_FEWEST_DEVICES, _MOST_DEVICES, _DEVICES_OF_CLUSTERS = 8, 256, 4
_DEVICE_WORK = 1e11  # operations for all their Jacobians
_LADDER_SHARE, _LADDER_ROWS = 0.06, 0.25  # of the budget, and of the rows
_LEAST_LADDER = 8.0  # its last time over its first
_RESOLVED = 0.1  # one shot's information, in the prior's: the prior then spans about half a radian
_SEARCHES = 4  # for rivals
_PENALTY = 0.04  # of the risk², if each device has one rival that is just separated
_REBALANCINGS = 4  # of the targets' weights, so that all reach their precision together


class Budget(NamedTuple):
    amount: float | None  # of shots or of time; None for the least that gives the targets' units
    rows: int


@dataclass(frozen=True, eq=False)
class Optimum:
    actions: Actions
    aim: Aim
    shots: np.ndarray
    confused: float | None  # the share of devices that keep a rival; None if none was sought

    @property
    def spent(self) -> float:
        return float(self.shots @ self.aim.costs)


def usual_rows(menu: Menu) -> int:
    parameters, size = len(menu.units), int(menu.rows_of_options.max())
    channels = menu.options.nnz / menu.options.shape[0]
    return size * int(np.clip(6 * parameters / channels + 12, 24, 400))


def aim_of(menu: Menu, targets: Targets, shots_a_row: float) -> tuple[Actions, Aim]:
    entries, options = len(menu.units) * (len(menu.units) + 1) / 2, menu.options.shape[0]
    most = min(_MOST_ACTIONS, _ENTRIES / entries / _FEWEST_DEVICES) / options
    most = max(most, _FEWEST_SAMPLES) if menu.dynamics.matrices else _SAMPLES_OF_STATES + 1
    actions = Actions(menu, menu.samples(int(most)), max(shots_a_row, 1) ** -0.5)
    count = _DEVICES_OF_CLUSTERS
    if isinstance(forward := actions.forward, CompiledModel):
        count = int(min(_ENTRIES / entries / actions.count, _DEVICE_WORK / forward.work))
        count = int(np.clip(count, _FEWEST_DEVICES, _MOST_DEVICES))
    devices, units = menu.draws(count, 0), menu.units
    precision = np.array([menu.prior.precision_matrix(theta) for theta in devices])
    precision *= np.outer(units, units)
    costs, gradients = menu.cost(actions.times), targets.gradients(devices) * units
    none = np.zeros((0, actions.count))
    return actions, Aim(actions.information(devices), costs, precision, gradients, none)


def optimum_of(actions: Actions, aim: Aim, budget: Budget) -> Optimum:
    menu, rows = actions.menu, actions.menu.rows_of_options[actions.options]
    if budget.rows < rows.min():
        raise InputError(f"one shot gives {rows.min()} rows, so points must be at least that")
    amount = budget.amount or _first_guess(aim)
    if amount < (least := np.sort(aim.costs)[: aim.gradients.shape[1] + 1].sum()):
        raise InputError(
            f"the budget is too small: {amount:g} does not pay for one shot more than there are "
            f"targets; give at least {least:g}"
        )
    search = RivalSearch(actions, budget.rows) if RowModel.applies(menu) else None
    if not (search and search.is_affordable and menu.prior.informs.any()):
        search = None
    shots, confused = _shared(actions, aim, amount, budget), None
    for number in range(_SEARCHES if search else 0):
        assert search is not None
        report_progress("rivals", number)
        rivals = search(whole_shots(shots, aim.costs, shots @ aim.costs), number + 1)
        confused = len(set(rivals.devices[rivals.distances < AS_GOOD])) / rivals.tried
        if number + 1 == _SEARCHES or not (rivals.distances < 2.5 * AS_GOOD).any():
            break
        # No plan can part two devices that every action confuses.
        found = search.separations(rivals.pairs)
        found = found[(found / aim.costs).max(axis=1) * (shots @ aim.costs) > 4 * AS_GOOD]
        if not len(found):
            break
        penalty = _PENALTY * aim.risk(shots) ** 2 / rivals.tried
        aim = replace(aim, separations=np.vstack([aim.separations, found]), penalty=penalty)
        shots = _shared(actions, aim, shots @ aim.costs, budget)
    if budget.amount is None:
        return Optimum(actions, aim, np.ceil(shots), confused)
    return Optimum(actions, aim, whole_shots(shots, aim.costs, amount), confused)


def _first_guess(aim: Aim) -> float:
    """Half of what an even grid needs."""
    even = np.ones(len(aim.costs))
    factor = budget_for(aim, even, 1.0, worst=True)
    least = np.sort(aim.costs)[: aim.gradients.shape[1] + 1].sum()
    return float(max(factor * aim.costs.sum() / 2, 2 * least))


def _shared(actions: Actions, aim: Aim, amount: float, budget: Budget) -> np.ndarray:
    rows = actions.menu.rows_of_options[actions.options]

    def share(own: Aim, total: float) -> np.ndarray:
        ladder = _ladder(actions, own, total, int(_LADDER_ROWS * budget.rows / rows.max()))
        left = budget.rows - rows[ladder > 0].sum()
        return ladder + few_actions(own.beside(ladder), total - ladder @ aim.costs, rows, left)

    if budget.amount is not None:
        return share(aim, amount)
    weights, best = np.ones(aim.gradients.shape[1]), None
    for _ in range(_REBALANCINGS if len(weights) > 1 else 2):
        shots = share(replace(aim, gradients=aim.gradients * weights[:, None]), amount)
        shots *= max(budget_for(aim, shots, 1.0, worst=True), 1 / shots.sum())
        best = shots if best is None or shots @ aim.costs < best @ aim.costs else best
        weights *= np.sqrt(aim.variances(shots)).clip(min=0.3) ** 1.5
        weights, amount = weights / weights.max(), max(shots @ aim.costs, amount / 10)
    assert best is not None
    return best


def resolved_until(actions: Actions, aim: Aim, slack: float = 1.0) -> float:
    """The time up to which the prior leaves the trace nearly linear."""
    count, sizes = aim.information.parameters, np.diff(actions.menu.options.indptr)
    spans = aim.information.overlaps(np.broadcast_to(np.eye(count), aim.precision.shape))
    if actions.menu.dynamics.model.has_bitstrings:
        sizes = np.full(len(sizes), actions.menu.dynamics.model.qubits)
    spans = (spans / sizes[actions.options]).reshape(len(sizes), -1).mean(axis=0)
    times = actions.samples.times
    return float(times[spans > _RESOLVED * slack].min(initial=times.max()))


def _ladder(actions: Actions, aim: Aim, amount: float, steps: int) -> np.ndarray:
    """Each step is the action near its time that adds most to what the earlier ones know."""
    times, shots = actions.times, np.zeros(actions.count)
    if steps < 1:
        return shots
    even = np.full(actions.count, amount / actions.count) / aim.costs
    gains = aim.gains(aim.covariances(even), aim.separations @ even)
    last = max(
        times[gains.argmax()], np.median(times[gains > gains.max() / 2]), times[times > 0].min()
    )
    first = max(min(resolved_until(actions, aim), last / _LEAST_LADDER), times[times > 0].min())
    rungs = np.geomspace(first, last, steps, endpoint=False)
    each = _LADDER_SHARE * amount / actions.menu.cost(rungs).sum()
    reach = np.log(last / first) / steps / 2
    for rung in rungs:
        gaps = np.abs(np.log(np.maximum(times, first / 2) / rung))
        is_near = (gaps <= max(reach, gaps.min())) & (shots == 0)
        gains = np.where(is_near, aim.information.overlaps(aim.covariances(shots)), 0)
        if gains.max() > 0 and each >= 1:
            shots[gains.argmax()] = each
    return shots
