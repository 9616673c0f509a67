"""What `identify` says of drawn devices on every route, under right and under wrong models.

Each device has values of its own. An omission gets the size at which, to first order, it moves some
value of that device by five standard errors. Aliases, omissions and clusters are fitted with
quick effort, which searches least and so has the most chances to be wrong.
"""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.stats import kstest

import hamid_jax
from hamid_jax.data.design import Design
from hamid_jax.device.placement import on_device
from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.forward.choice import forward_model, local_model
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.inference.bound import expected_data
from hamid_jax.model.defects.delay import delay
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from hamid_jax.noise.shots import Shots
from hamid_jax.stats.information import dense
from hamid_jax.study.columns import FAR_DEVIATIONS

SHOTS, STEP = 1000, 0.2
_MOVED = 5.0  # standard errors
# In standard deviations of the residual. The tests' threshold is about 3.4, so they miss an
# omission of this size once in 200.
_VISIBLE = 6.0
_SMALL = 1e-5  # a size at which an omission acts linearly
_ALIAS = np.pi / STEP  # of all fields together


class Route(NamedTuple):
    qubits: int
    samples: int
    devices: int
    bitstrings: bool = False
    pulsed: bool = False


ROUTES = {
    "means": Route(2, 16, 100),
    "counts": Route(3, 9, 100, bitstrings=True),
    "clusters": Route(10, 4, 20),
    "pulses": Route(2, 16, 100, pulsed=True),
}


def clusters_alone():
    """Within this, a fit may not use whole states, which still simulate the data exactly."""
    return mock.patch.object(ClusterModel, "may_be_whole", False)


def _readout(document: dict, size: str) -> dict:
    return document | {"readout": {"flip0": f"{size}/3", "flip1": size}}


# Each with the words of which its warning must have one.
OMISSIONS = {
    "a delay": (delay, ("delay",)),
    "a preparation error": (preparation, ("preparation",)),
    "a readout error": (_readout, ("readout", "contrast")),
    "a decay": (dephasing, ("decay",)),
}
CONDITIONS = ("a right model", "a hidden symmetry", "an alias", *OMISSIONS, "inverted bits")


def model_of(route: Route, condition: str) -> dict:
    """An XXZ chain with no values. Its couplings J are positive."""
    document = xxz(route.qubits, states=4, bitstrings=route.bitstrings)
    names = list(document["parameters"])
    if condition == "a hidden symmetry":  # h and U can then change sign together, unseen
        document = xxz(route.qubits, states=0, measure="Z", bitstrings=route.bitstrings)
        (first,), sites = document["experiments"], range(1, route.qubits + 1)
        second = first | {"state": "0 0 1 ..." if route.qubits > 2 else "1 0"}
        if not route.bitstrings:
            second["measure"] = {f"b{k}": f"Z{k}" for k in sites}
        fixed = {f"Z{route.qubits}", *(["Z1 Z2"] if route.qubits == 2 else [])}  # never seen
        terms = {term: c for term, c in document["hamiltonian"].items() if term not in fixed}
        if route.qubits > 3:
            terms = {term: c for term, c in terms.items() if not c.startswith("h")}
        elif route.qubits == 3:
            terms = {term: c for term, c in terms.items() if not c.startswith("U")}
        document |= {"experiments": [first, second], "hamiltonian": terms}
        names = [name for name in names if name in terms.values()]
    bounds = {"J": {"min": 0}, "U": {}, "h": {}}
    if condition == "an alias":
        bounds = {"J": {"min": 0, "max": 1}, "U": {"min": 0, "max": 1}, "h": {"min": -2, "max": 20}}
    if route.pulsed:
        steps = [{"wait": 0.3, "drive": {"Z1": "2*s"}}, {"wait": "t"}, {"rotate": "Z2", "angle": 1}]
        if condition == "a hidden symmetry":
            steps = [{"wait": "t/2"}, {"rotate": "Z1", "angle": "pi"}, {"wait": "t/3"}]
        elif condition == "an alias":
            steps = steps[1:]
        document["experiments"] = [each | {"sequence": steps} for each in document["experiments"]]
    return document | {"parameters": {name: bounds[name[0]] for name in names}}


def drawn_values(document: dict, condition: str, rng: np.random.Generator) -> dict[str, float]:
    shift = _ALIAS if condition == "an alias" and rng.random() < 0.5 else 0.0
    values = {name: rng.uniform(0.3, 0.7) for name in document["parameters"]}
    fields = {name: rng.choice([-1, 1]) * rng.uniform(0.2, 1) for name in values if name[0] == "h"}
    return values | {name: value + shift for name, value in fields.items()}


def with_values(document: dict, values: dict[str, float]) -> dict:
    return document | {"parameters": {name: {"value": value} for name, value in values.items()}}


def size_and_visibility(
    document: dict, defect, values: dict, design: Design
) -> tuple[float, float]:
    """The size that moves a value so far, and the deviations it then leaves in the residual."""
    theta, noise = np.array(list(values.values())), Shots(SHOTS**-0.5)
    parameters = document["parameters"] | {"size": {}}
    plain, flawed = (
        forward_model(cached_dynamics(load_model(each)), design)
        for each in (document, defect(document | {"parameters": parameters}, "size"))
    )
    weights = plain.present / noise.sigma
    near = local_model(flawed, np.append(theta, 0.0), weights, np.ones(len(theta) + 1))
    column = (near.sketch(np.append(theta, _SMALL)) - near.sketch(np.append(theta, 0.0))) / _SMALL
    local = local_model(plain, theta, weights, np.ones(len(theta)))
    trace, jacobian = local.linearize(theta)
    data = expected_data(plain, local, noise.prepare(plain, theta, trace)[0], trace)
    rows, moved = dense(data.whiten(trace, jacobian)), data.whiten(trace, column.reshape(-1, 1))
    shifts = np.linalg.lstsq(rows, moved[:, 0])[0]
    size = _MOVED / np.abs(shifts / np.sqrt(np.diag(np.linalg.inv(rows.T @ rows)))).max()
    return float(size), float(size * np.linalg.norm(moved[:, 0] - rows @ shifts))


class Device(NamedTuple):
    values: dict[str, float]
    data: object
    is_visible: bool


def devices(route: Route, condition: str, document: dict) -> Iterator[Device]:
    # Not at t = 0, where an outcome is certain and one stray count would show any omission.
    times = STEP * np.arange(1, route.samples + 1)
    for seed in range(route.devices):
        values = drawn_values(document, condition, np.random.default_rng([route.qubits, seed]))
        truth, is_visible = with_values(document, values), True
        if condition in OMISSIONS:
            defect = OMISSIONS[condition][0]
            size, seen = size_and_visibility(document, defect, values, Design(times))
            truth, is_visible = defect(truth, repr(size)), seen > _VISIBLE
        data = hamid_jax.simulate(truth, times=times, shots=SHOTS, seed=seed)
        if condition == "inverted bits":
            data["outcome"] = data["outcome"].str.translate(str.maketrans("01", "10"))
        yield Device(values, data, is_visible)


def cell(name: str, condition: str) -> dict:
    route = ROUTES[name]
    document = model_of(route, condition)
    drawn, shots = list(devices(route, condition, document)), None if route.bitstrings else SHOTS
    traces = [each.data for each in drawn]
    effort = "thorough" if condition in CONDITIONS[:2] and name != "clusters" else "quick"
    with clusters_alone() if name == "clusters" else nullcontext():
        fits = hamid_jax.identify(traces, document, shots=shots, each=True, effort=effort)
    scores = np.array([_scores(fit, each.values) for fit, each in zip(fits, drawn, strict=True)])
    ok, visible = (
        np.array(x) for x in ([f.status == "ok" for f in fits], [d.is_visible for d in drawn])
    )
    is_wrong = ok & ~(np.abs(scores[:, 0]).max(axis=1) < FAR_DEVIATIONS)
    row = {"Route": name, "Condition": condition, "Devices": len(fits)}
    if condition in CONDITIONS[:3]:
        row["Coverage %"] = 100 * float((np.abs(scores[:, 1]) < 1.96).mean())
    row |= {"Not `ok`": int((~ok).sum()), "Wrongly `ok`": int((is_wrong & visible).sum())}
    if condition == "a right model":
        row["False alarms"] = sum(bool(_alarms(fit) or fit.status != "ok") for fit in fits)
        row["p is uniform, p"] = float(kstest([fit.p_value for fit in fits], "uniform").pvalue)
    elif condition not in CONDITIONS[:3]:
        words = OMISSIONS[condition][1] if condition in OMISSIONS else ("inverted",)
        named = np.array([any(w in " ".join(fit.warnings) for w in words) for fit in fits])
        silent = ok & np.array([not _alarms(fit) for fit in fits])
        row |= {"Visible": int(visible.sum()), "Named": int((named & visible).sum())}
        row["Silent"] = int((silent & visible).sum())
    return row


def _alarms(fit) -> list[str]:
    """The warnings, less the reader's true remark where a drawn model has one state twice."""
    return [warning for warning in fit.warnings if "rows repeat others" not in warning]


def _scores(fit, values: dict[str, float]) -> np.ndarray:
    """Errors in standard errors: of the values, and of the listed solution nearest to the truth."""
    if fit.unidentifiable:
        return np.full((2, len(values)), np.nan)
    solutions = [{name: own.value for name, own in fit.parameters.items()}, *fit.alternatives]
    scores = [[(s[n] - x) / fit.parameters[n].stderr for n, x in values.items()] for s in solutions]
    return np.array([scores[0], min(scores, key=lambda each: np.abs(each).max())])


_T1_MODEL = {
    "qubits": 1,
    "parameters": {"T1": {"min": 0}, "contrast": {}, "floor": {}},
    "jumps": [{"operator": "L1", "rate": "1/T1"}],
    "experiments": [{"state": "1", "measure": {"signal": {"I": "floor", "N1": "contrast"}}}],
}


def correlated(correlation: float, count: int = 400) -> dict:
    """A decay at 76 times, in closed form, whose noise remembers its last value."""
    times, rng = 2.0 * np.arange(76), np.random.default_rng(0)
    noise = rng.normal(size=(len(times), count))
    for k in range(1, len(times)):
        noise[k] = correlation * noise[k - 1] + np.sqrt(1 - correlation**2) * noise[k]
    traces = [np.c_[times, 0.05 + 0.9 * np.exp(-times / 30) + 0.03 * own] for own in noise.T]
    fits = hamid_jax.identify(traces, _T1_MODEL, each=True)
    ok = [fit.parameters["T1"] for fit in fits if fit.status == "ok"]
    return {
        "Correlation of neighbours": correlation,
        "Traces": count,
        "Not `ok`": count - len(ok),
        "Warned": sum(bool(fit.warnings) for fit in fits),
        "Coverage % of those `ok`": 100 * np.mean([t.interval[0] < 30 < t.interval[1] for t in ok]),
    }


def main(*chosen: str) -> None:
    """All routes, or the `chosen` ones; `noise` stands for noise that is correlated in time."""
    from bench.measure import markdown  # with the peers, which the tests of this module lack

    with on_device("auto"):
        for name in chosen or (*ROUTES, "noise"):
            name, _, only = name.partition(":")
            if name == "noise":
                rows = [correlated(each) for each in (0.0, 0.35, 0.6)]
            else:
                conditions = CONDITIONS if ROUTES[name].bitstrings else CONDITIONS[:-1]
                rows = []
                for condition in (each for each in conditions if only in each):
                    rows.append(cell(name, condition))
                    print(rows[-1], file=sys.stderr, flush=True)  # a route takes many minutes
            print(markdown(rows), flush=True)
