"""From settings to cells. Bad settings are refused here, before anything is computed."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.estimate.polynomial import Paper
from hamid_jax.model.model import Model, load_model
from hamid_jax.solve.phc_process import MISSING, find_phcpack
from hamid_jax.study.cell import Cell, Choice
from hamid_jax.study.settings import Settings

_AXES: dict[str, dict[str, Any]] = {
    "n": {"least": 1, "most": limits.QUBITS, "whole": True},
    "dt": {"above": 0},
    "samples": {"least": 2, "most": limits.SAMPLES, "whole": True},
    "sigma": {"least": 0},
}
_DURATION_A_QUBIT = 20 / 3


def plan(settings: Settings) -> list[Cell]:
    _check_scalars(settings)
    estimators = [_estimator(name, config) for name, config in settings.estimator.items()]
    if not estimators:
        raise InputError("no estimator is chosen; give one, such as estimator=ml")
    noise_config = dict(settings.noise)
    shots = noise_config.pop("shots", None)
    noise = Choice.of("noise", noise_config.get("name", "noise"), noise_config, 0.0)
    models: dict[int, tuple[str, Model]] = {}
    cells = {}
    for point in _points(settings):
        sigma, dt, n = point["sigma"], point["dt"], int(point["n"])
        if shots is not None:
            sigma = number("noise.shots", shots, least=1, most=1e14, whole=True) ** -0.5
        noise.target(sigma, **noise.options).check()
        if n not in models:
            models[n] = _model(settings, n)
        label, model = models[n]
        samples = point["samples"] or _samples(settings, model.qubits, dt)
        for estimator in estimators:
            solver = settings.solver if uses_roots(estimator) else "auto"
            cell = Cell(
                estimator, noise, model, label, sigma, dt, int(samples), settings.seed, solver
            )
            cells[cell.key] = cell
    if any(cell.solver == "phcpack" for cell in cells.values()) and not find_phcpack():
        raise InputError(f"{MISSING}; or leave out solver=phcpack")
    return list(cells.values())


def uses_roots(estimator: Choice) -> bool:
    return isinstance(estimator.target, type) and issubclass(estimator.target, Paper)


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


def _estimator(name: str, config: Any) -> Choice:
    if not isinstance(config, Mapping):
        raise InputError(
            f"estimator.{name} is not a map; an estimator's config reads `NAME: {{_target_: ...}}`"
        )
    return Choice.of("estimator", name, config, None)


def _points(settings: Settings) -> list[dict[str, Any]]:
    points = []
    for point in settings.points or [{}]:
        if not isinstance(point, Mapping):
            raise InputError(f"points holds {point!r}; write each like {{n: 5, sigma: 0.1}}")
        for key in point.keys() - _AXES.keys():
            raise InputError(f"points has the unknown key {key!r}; {suggest(str(key), _AXES)}")
        axes = [_axis(key, point.get(key, getattr(settings, key))) for key in _AXES]
        points += [dict(zip(_AXES, values, strict=True)) for values in itertools.product(*axes)]
    return points


def _axis(key: str, given: Any) -> list[Any]:
    if key == "samples" and given is None:
        return [None]
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not values:
        raise InputError(f"{key} is an empty list; give at least one value")
    # Hydra's range() adds up floats; rounding makes its 0.30000000000000004 the cell 0.3.
    return [float(f"{number(key, value, **_AXES[key]):.14g}") for value in values]


def _model(settings: Settings, n: int) -> tuple[str, Model]:
    if settings.model_file is not None:
        label, model = Path(settings.model_file).stem, load_model(settings.model_file)
    else:
        choice = Choice.of("model", settings.model.get("name", "model"), settings.model, n)
        label, model = choice.label(), load_model(choice.target(n, **choice.options))
    model.truth()
    return label, model


def _samples(settings: Settings, qubits: int, dt: float) -> int:
    duration = settings.duration or _DURATION_A_QUBIT * qubits
    steps = duration / dt + 1e-9
    if not 1 <= steps < limits.SAMPLES:
        raise InputError(
            f"dt={dt:g} gives {steps + 1:.3g} samples in a duration of {duration:g}; set dt, "
            f"duration or samples for 2 to {limits.SAMPLES}"
        )
    return math.floor(steps) + 1
