"""What limits a plan, and what would help a target that no action can fix."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hamid_jax.dynamics.dynamics import dynamics_of_text
from hamid_jax.errors import InputError
from hamid_jax.inference.warnings import listed
from hamid_jax.model.controls import Axis
from hamid_jax.model.model import load_model
from hamid_jax.plans.information import Actions
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.optimal import Optimum
from hamid_jax.plans.targets import Targets
from hamid_jax.plans.weights import Aim

_ENDLESS = 1e9  # shots, beside which only what no data show keeps a variance
_UNFIXED = 1e-3  # of the variance before the data
_LATE, _MUCH = 0.9, 0.3  # of the longest time, and of the budget
_WORSE = 1.25  # a factor on the error that is worth a sentence
_MOSTLY_PRIOR = 0.5  # of the variance
_MOST_PROBED_QUBITS, _PROBED_SAMPLES, _PROBED_DEVICES = 4, 32, 4


def unfixable(aim: Aim) -> np.ndarray:
    """The targets that keep much of their variance however many shots all actions get."""
    even = np.full(len(aim.costs), 1 / len(aim.costs))
    # Beside a very narrow prior one shot says little, so more of them count as endless.
    of_a_shot = np.trace(aim.information.total(even), axis1=1, axis2=2).mean()
    even *= _ENDLESS / np.clip(of_a_shot, 1 / _ENDLESS, 1)
    before = replace(aim, precision=np.eye(aim.information.parameters))
    return before.variances(even) > _UNFIXED * before.variances(0 * even)


def what_would_help(menu: Menu, targets: Targets, lost: np.ndarray) -> str:
    for cure, other in _wider_menus(menu):
        try:
            actions = Actions(other, other.samples(_PROBED_SAMPLES), 0.01)
            devices = other.draws(_PROBED_DEVICES, 0)
            gradients, costs = targets.gradients(devices) * menu.units, np.ones(actions.count)
            no_pairs = np.zeros((0, len(costs)))
            aim = Aim(actions.information(devices), costs, np.zeros(()), gradients, no_pairs)
        except InputError:
            continue
        if not unfixable(aim)[lost].any():
            return cure or _best_probe(actions, replace(aim, gradients=gradients[:, lost]))
    return (
        "the traces may fix only a combination of parameters, which `hamid check` names; make that "
        "a `derived` target, or add an experiment with another state, drive or observable"
    )


def _wider_menus(menu: Menu) -> Iterator[tuple[str, Menu]]:
    for name, axis in menu.settings.items():
        if axis.count < 3:
            wider = Axis(axis.low - abs(axis.low) - 1, axis.high + abs(axis.high) + 1)
            settings = menu.settings | {name: wider}
            yield f"let `controls` vary the setting {name}", replace(menu, settings=settings)
    if menu.times.count < 8:
        yield "let `controls` allow more times", replace(menu, times=Axis(0, menu.times.high))
    model = menu.dynamics.model
    if max(model.levels) > 2 or model.qubits > _MOST_PROBED_QUBITS or model.has_bitstrings:
        return
    rest, own = ["0"] * (model.qubits - 1), menu.document["experiments"]
    states = [" ".join([*rest[:k], w, *rest[k:]]) for k in range(model.qubits) for w in ("1", "x+")]
    letters = [f"{p}{k + 1}" for k in range(model.qubits) for p in "XYZ"]
    probes = [
        own[0] | {"state": state, "measure": {f"{p} of the state `{state}`": p for p in letters}}
        for state in dict.fromkeys([*states, " ".join(["x+"] * model.qubits)])
    ]
    document = load_model(menu.document | {"experiments": own + probes}).document
    yield "", replace(menu, dynamics=dynamics_of_text(json.dumps(document)), document=document)


def _best_probe(actions: Actions, aim: Aim) -> str:
    """The channel that says most of what the model's own experiments leave open."""
    names, options = np.array(actions.menu.dynamics.channels), actions.menu.options
    is_probe = np.array(
        ["of the state" in names[options[[k]].indices[0]] for k in range(options.shape[0])]
    )
    aim = replace(aim, precision=np.eye(aim.information.parameters))
    shots = _ENDLESS / len(aim.costs) * ~is_probe[actions.options]
    gains = aim.gains(aim.covariances(shots), np.zeros(0)).reshape(len(is_probe), -1).sum(axis=1)
    best = names[options[[int((gains * is_probe).argmax())]].indices]
    observables = " and ".join(name.partition(" ")[0] for name in best)
    return f"add an experiment that measures {observables} {best[0].partition(' ')[2]}"


def limits_of(optimum: Optimum, targets: Targets) -> list[str]:
    """What sets the precision, in sentences."""
    actions, aim, shots = optimum.actions, optimum.aim, optimum.shots
    menu, spent, found = actions.menu, shots * aim.costs, []
    longest = actions.times[aim.information.table.sum(axis=1) != 0].max()
    if longest < actions.times.max():
        found.append(f"no affordable method is accurate after t = {longest:g}")
    if (late := spent[actions.times >= _LATE * longest].sum() / spent.sum()) > _MUCH:
        found.append(
            f"{late:.0%} of the budget goes to the longest times, so longer ones would help"
        )
    if menu.counts_time and (idle := menu.overhead * shots.sum() / spent.sum()) > 0.5:
        found.append(f"{idle:.0%} of the time is the overhead of shots")
    variances = aim.variances(shots)
    if (weak := variances > _MOSTLY_PRIOR * aim.variances(0 * shots)).any():
        found.append(
            f"the prior says more than the data of {listed(np.array(targets.names)[weak])}"
        )
    nuisances, risk = ~aim.gradients.any(axis=(0, 1)), aim.risk(shots)
    known = np.diag(_ENDLESS * nuisances)
    if risk > _WORSE * (without := replace(aim, precision=aim.precision + known).risk(shots)):
        names = listed(np.array(menu.dynamics.names)[nuisances])
        found.append(f"knowing {names} would lower the errors by {1 - without / risk:.0%}")
    left = aim.risk(4 * shots) / risk
    return [*found, f"shot noise: four times the budget would leave {left:.0%} of the errors"]
