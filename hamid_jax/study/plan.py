"""From settings to cells. Bad settings are refused here, before anything is computed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hamid_jax import limits
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.model.controls import Axis
from hamid_jax.model.interacting import DURATIONS
from hamid_jax.model.model import load_model
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.shots import Shots
from hamid_jax.plans.given import GivenPlan
from hamid_jax.plans.menu import allowed_experiments
from hamid_jax.solve.phc_process import MISSING, find_phcpack
from hamid_jax.study.cell import Cell
from hamid_jax.study.choice import Choice, digest
from hamid_jax.study.grid import Point, points
from hamid_jax.study.registry import estimator_named, uses_roots
from hamid_jax.study.right import Right
from hamid_jax.study.scenario import Scenario, scenario_of
from hamid_jax.study.settings import Settings
from hamid_jax.study.spending import Looping
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.task import Task, check_tier, tasks_named

_DURATION_A_QUBIT = 20 / 3
_FIXED_BY_A_TASK = (
    *("sigma", "dt", "n", "samples", "ensemble", "duration", "points", "trials"),
    *("model_file", "truth_file", "solver", "plan", "shots", "budget"),
)
_USUAL_GROUPS = {"noise": "gaussian", "model": "xx", "defect": "none"}
_FIRST_SAMPLES = 11  # steps, for bitstrings and candidates


def plan(settings: Settings) -> list[Cell]:
    _check_scalars(settings)
    if settings.task is not None:
        return _task_cells(settings)
    scenarios: dict[str, Scenario] = {}
    cells = {}
    for point in points(settings):
        noise = point.noise if point.spending is None else _beside_shots(point)
        if point.spending is None or noise.target is not Shots:
            noise.target(point.sigma, **noise.options).check()
        which = digest(
            [
                point.model,
                point.n,
                point.defect,
                point.from_prior,
                point.spending and point.spending.plan,
            ]
        )
        if which not in scenarios:
            scenarios[which] = _scenario(settings, point)
        scenario = scenarios[which]
        scenario.check_draws(point.ensemble)
        samples = point.samples or _samples(
            settings.duration or _duration(settings, point, scenario), point.dt
        )
        if scenario.from_prior and point.ensemble:
            raise InputError("the model has no values to draw about; use ensemble=prior")
        grid = Axis(0.0, point.dt * (samples - 1), point.dt)
        spending = point.spending and point.spending.checked(scenario.model, grid)
        _check_precision(settings.precision, scenario)
        Right.of(settings.right).check(list(scenario.truth))
        is_loop = isinstance(spending, Looping)  # which makes its own fits
        for estimator in [estimator_named("ml")] if is_loop else point.estimators:
            cell = Cell(
                estimator=estimator,
                noise=noise,
                scenario=scenario,
                ensemble=point.ensemble,
                sigma=point.sigma,
                dt=point.dt,
                samples=samples,
                seed=settings.seed,
                solver=settings.solver if uses_roots(estimator) else "auto",
                spending=spending,
            )
            cells[cell.key] = cell
    if any(cell.solver == "phcpack" for cell in cells.values()) and not find_phcpack():
        raise InputError(f"{MISSING}; or leave out solver=phcpack")
    return list(cells.values())


def _beside_shots(point: Point) -> Choice:
    """A budget is spent in shots, and any other noise disturbs the signal that they measure."""
    noise = point.noise
    if noise.target is not Shots and noise.target(1.0, **noise.options).likelihood().noise_is_known:
        raise InputError(f"a plan counts shots with two outcomes; leave out noise={noise.name}")
    if noise.target is Shots and point.sigma:
        raise InputError("a plan has its own shots; leave out sigma, or name another noise for it")
    is_plain = noise.target is Gaussian and not point.sigma
    return Choice("shots", Shots, {}) if is_plain else noise


def _check_precision(precision: Any, scenario: Scenario) -> None:
    if precision is not None and not isinstance(precision, Mapping):
        number("precision", precision, above=0)
    for name, error in precision.items() if isinstance(precision, Mapping) else ():
        if name not in scenario.truth:
            raise InputError(f"precision names {name!r}; {suggest(str(name), scenario.truth)}")
        number(f"precision.{name}", error, above=0)


def _task_cells(settings: Settings) -> list[Cell]:
    usual, tier = Settings(), check_tier(settings.tier)
    changed = [key for key in _FIXED_BY_A_TASK if getattr(settings, key) != getattr(usual, key)]
    changed += [k for k, name in _USUAL_GROUPS.items() if getattr(settings, k).get("name") != name]
    if changed:
        raise InputError(f"a task is frozen, and fixes {changed[0]} itself; leave one of them out")
    tasks = tasks_named(settings.task)
    policies = [Choice.of_entrant(name, config) for name, config in settings.policy.items()]
    if not policies and (adaptive := [task.name for task in tasks if task.allowed]):
        raise InputError(f"{adaptive[0]} is an adaptive task; name a policy, such as auto")
    is_fixed = any(not task.allowed for task in tasks)
    estimators = next(points(replace(settings, policy={}))).estimators if is_fixed else []
    return [
        task_cell(task, entrant, tier, settings.seed)
        for task in tasks
        for entrant in (policies if task.allowed else estimators)
    ]


def refuse_idle_policies(settings: Settings, cells: list[Cell]) -> None:
    """For all the cells of a command, since each of its jobs may have one task."""
    is_entered = any(cell.task and cell.task.allowed for cell in cells)
    if settings.task is not None and settings.policy and not is_entered:
        raise InputError("a policy enters the adaptive tasks alone; name the track `adaptive`")


def task_cell(task: Task, estimator: Choice, tier: str, seed: int = 0) -> Cell:
    name = "shots" if task.shots else "gaussian"
    noise = Choice(name, Shots if task.shots else Gaussian, {})
    sampling = (task.sigma or (task.shots or 1) ** -0.5, task.dt, len(task.sample_times))
    scenario, trials = instances_of(task, seed).scenario, task.instances[tier]
    return Cell(estimator, noise, scenario, 0.0, *sampling, seed, "auto", task, trials)


def _check_scalars(settings: Settings) -> None:
    settings.trials = int(
        number("trials", settings.trials, least=1, most=limits.TRIALS, whole=True)
    )
    settings.seed = int(number("seed", settings.seed, least=0, whole=True))
    settings.parts = int(number("parts", settings.parts, least=1, whole=True))
    settings.part = int(number("part", settings.part, least=0, most=settings.parts - 1, whole=True))
    if settings.workers is not None:
        settings.workers = int(number("workers", settings.workers, least=1, most=1024, whole=True))
    if settings.duration is not None:
        number("duration", settings.duration, above=0)
    for key, known in (("solver", ("auto", "phcpack")), ("device", ("auto", "cpu", "gpu"))):
        if (given := getattr(settings, key)) not in known:
            raise InputError(f"{key} is {given!r}; choose from {', '.join(known)}")


def _scenario(settings: Settings, point: Point) -> Scenario:
    if settings.model_file is not None:
        label, model = Path(settings.model_file).stem, load_model(settings.model_file)
    else:
        choice = Choice.of("model", point.model.get("name", "model"), point.model, point.n)
        label, model = choice.label(), load_model(choice.target(point.n, **choice.options))
    if point.spending and not model.experiments and not settings.truth_file:
        is_file = point.spending.is_file
        own = GivenPlan.read(point.spending.plan, model).model.document if is_file else {}
        experiments = own.get("experiments") or allowed_experiments(model)
        model = load_model(model.document | {"experiments": experiments})
    lacks_values = not settings.truth_file and all(p.value is None for p in model.parameters)
    from_prior = point.from_prior or (lacks_values and point.spending is not None)
    return scenario_of(label, model, settings.truth_file, point.defect, from_prior)


def _duration(settings: Settings, point: Point, scenario: Scenario) -> float:
    """A line takes longer to resolve in a longer chain, and an interacting one has none."""
    model = scenario.model
    if model.candidates or (model.has_bitstrings and settings.model_file):
        return _FIRST_SAMPLES * point.dt
    usual = _DURATION_A_QUBIT * model.qubits
    if settings.model_file is not None:
        return usual
    return DURATIONS.get(Choice.of("model", "model", point.model, point.n).target, usual)


def _samples(duration: float, dt: float) -> int:
    steps = duration / dt + 1e-9
    if not 1 <= steps < limits.SAMPLES:
        raise InputError(
            f"dt={dt:g} gives {steps + 1:.3g} samples in a duration of {duration:g}; set dt, "
            f"duration or samples for 2 to {limits.SAMPLES}"
        )
    return math.floor(steps) + 1
