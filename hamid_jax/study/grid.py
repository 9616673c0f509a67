"""The grid of a sweep: every combination of the keys that are given as lists."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.study.choice import Choice, is_number
from hamid_jax.study.scenario import Defect
from hamid_jax.study.settings import PUBLISHED_SIGMAS, Settings, group_config, group_option
from hamid_jax.study.spending import EVEN, Looping, Spending

_AXES: dict[str, dict[str, Any]] = {
    "n": {"least": 1, "most": limits.QUBITS, "whole": True},
    "dt": {"above": 0},
    "samples": {"least": 2, "most": limits.SAMPLES, "whole": True},
    "sigma": {"least": 0},
}
PRIOR = "prior"  # as the value of `ensemble`
_WIDEST = 0.99  # of an ensemble; as with model.disorder, no value may change its sign
_GROUPS = ("noise", "model", "defect")
_POINT_KEYS = (*_AXES, *_GROUPS, "ensemble", "estimator", "plan", "policy", "shots", "budget")


@dataclass(frozen=True)
class Point:
    """One experiment, and the estimators to run on it."""

    n: int
    dt: float
    samples: int | None
    sigma: float
    ensemble: float
    from_prior: bool
    spending: Spending | None
    noise: Choice
    defect: Defect | None
    model: dict[str, Any]
    estimators: list[Choice]


def points(settings: Settings) -> Iterator[Point]:
    """Each entry of `settings.points` is a grid, in which it overrides the keys that it names."""
    for entry in settings.points or [{}]:
        if not isinstance(entry, Mapping):
            raise InputError(f"points holds {entry!r}; write each like {{n: 5, sigma: 0.1}}")
        for key in entry.keys() - _POINT_KEYS:
            raise InputError(
                f"points has the unknown key {key!r}; {suggest(str(key), _POINT_KEYS)}"
            )
        if "model" in entry and settings.model_file is not None:
            raise InputError("points sets a model, which model_file would replace; leave one out")
        configs = {group: getattr(settings, group) for group in _GROUPS}
        for group in entry.keys() & _GROUPS:
            configs[group] = group_config(group, entry[group], configs[group])
        estimators = _estimators(settings.estimator, entry.get("estimator"))
        axes = {key: entry.get(key, getattr(settings, key)) for key in _AXES}
        noise = dict(configs["noise"])
        shots = noise.pop("shots", None)
        values = {key: _axis(key, given, **_AXES[key]) for key, given in axes.items()}
        if shots is not None:
            counts = _axis("noise.shots", shots, least=1, most=1e14, whole=True)
            values["sigma"] = [count**-0.5 for count in counts]
        spendings = _spendings(settings, entry)
        if spendings != [None]:
            if shots is not None:
                raise InputError("noise.shots is for each value; with a plan, give `shots` in all")
            if axes["sigma"] == list(PUBLISHED_SIGMAS):  # the default
                values["sigma"] = [0.0]
        ensembles = _ensembles(entry.get("ensemble", settings.ensemble))
        for (n, dt, samples, sigma), (
            width,
            from_prior,
        ), spending, choice, defect in itertools.product(
            itertools.product(*values.values()),
            ensembles,
            spendings,
            _noises(noise),
            _defects(configs["defect"]),
        ):
            sampling = (int(n), dt, samples and int(samples), sigma)
            model = configs["model"]
            yield Point(*sampling, width, from_prior, spending, choice, defect, model, estimators)


def _ensembles(given: Any) -> list[tuple[float, bool]]:
    """Each one's half-width, and whether it is the prior."""
    return [
        (0.0, True) if each == PRIOR else (_axis("ensemble", each, least=0, most=_WIDEST)[0], False)
        for each in _listed("ensemble", given)
    ]


def _spendings(settings: Settings, entry: Mapping[str, Any]) -> list[Spending | None]:
    plans, shots, budgets = (
        entry.get(k, getattr(settings, k)) for k in ("plan", "shots", "budget")
    )
    policies = _named("policy", settings.policy, entry.get("policy"))
    for key in ("rounds", "until", "drift") if not policies else ():
        if getattr(settings, key) is not None:
            raise InputError(f"{key} belongs to a loop; add a policy, such as policy=auto")
    if plans is None and shots is None and budgets is None and not policies:
        return [None]
    if shots is not None and budgets is not None:
        raise InputError("both shots and a budget of time are given; keep one")
    amounts: list[tuple[Any, Any]] = [(None, None)]
    if shots is not None:
        amounts = [(n, None) for n in _axis("shots", shots, least=1, most=limits.SHOTS, whole=True)]
    elif budgets is not None:
        amounts = [(None, time) for time in _axis("budget", budgets, above=0)]
    rows = settings.rows
    if rows is not None:
        rows = int(number("rows", rows, least=1, most=limits.PLAN_ROWS, whole=True))
    targets = () if settings.targets is None else tuple(_listed("targets", settings.targets))
    names = [] if policies else [EVEN]
    names = names if plans is None else list(map(str, _listed("plan", plans)))
    found: list[Spending | None] = [Spending(n, *a, rows, targets) for n in names for a in amounts]
    rounds = settings.rounds
    if rounds is not None:
        rounds = int(number("rounds", rounds, least=1, most=limits.ROUNDS, whole=True))
    loop = {"rounds": rounds, "drift_is_known": settings.drift_known}
    loop |= {"drift": _pairs("drift", settings.drift), "precision": _pairs("until", settings.until)}
    for name, config in policies.items():
        policy = Choice.of_policy(name, config)
        found += [Looping("", *amount, rows, targets, policy=policy, **loop) for amount in amounts]
    return found


def _pairs(key: str, given: Any) -> tuple[tuple[str, float], ...]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{key} gives a number for some parameters, as in '{key}={{f: 0.001}}'")
    return tuple((str(k), number(f"{key}.{k}", v, above=0)) for k, v in (given or {}).items())


def _listed(key: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not values:
        raise InputError(f"{key} is an empty list; give at least one value")
    return values


def _axis(key: str, given: Any, **allowed: Any) -> list[Any]:
    if key == "samples" and given is None:
        return [None]
    # Hydra's range() adds up floats; rounding makes its 0.30000000000000004 the cell 0.3.
    return [float(f"{number(key, value, **allowed):.14g}") for value in _listed(key, given)]


def _estimators(configs: Mapping[str, Any], names: Any) -> list[Choice]:
    if not (configs := _named("estimator", configs, names)):
        raise InputError("no estimator is chosen; give one, such as estimator=ml")
    return [Choice.of("estimator", name, config, None) for name, config in configs.items()]


def _named(group: str, configs: Mapping[str, Any], names: Any) -> Mapping[str, Any]:
    """All of `configs`, or those that a point names."""
    if names is not None:
        configs = {
            name: configs[name] if name in configs else group_option(group, name)[name]
            for name in map(str, _listed(group, names))
        }
    for name, config in configs.items():
        if not isinstance(config, Mapping):
            raise InputError(
                f"{group}.{name} is not a map; its config reads `NAME: {{_target_: ...}}`"
            )
    return configs


def _noises(config: Mapping[str, Any]) -> list[Choice]:
    """An option whose default is a number may be a list. Any other list is the option's value."""
    noise = Choice.of("noise", config.get("name", "noise"), config, 0.0)
    axes = {
        key: _listed(f"noise.{key}", given) if is_number(noise.defaults.get(key)) else [given]
        for key, given in noise.options.items()
    }
    return [
        replace(noise, options=dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]


def _defects(config: Mapping[str, Any]) -> list[Defect | None]:
    config = dict(config)
    name = config.get("name", "defect" if "_target_" in config else "none")
    if name == "none":
        for key in config.keys() - {"name"}:
            raise InputError(f"defect.{key} is set without a defect; add one, such as defect=loss")
        return [None]
    bounds = {
        key: number(f"defect.{key}", value)
        for key in ("min", "max")
        if (value := config.pop(key, None)) is not None
    }
    allowed = {"least": bounds.get("min", -np.inf), "most": bounds.get("max", 1e100)}
    sizes = _axis("defect.size", config.pop("size", None), **allowed)
    fits = _listed("defect.fit", config.pop("fit", False))
    for fit in fits:
        if not isinstance(fit, bool | np.bool_):
            raise InputError(f"defect.fit is {fit!r}; give true, false or [false,true]")
    choice = Choice.of("defect", name, config, {}, "0")
    return [Defect(choice, size, bool(fit), bounds) for fit in fits for size in sizes]
