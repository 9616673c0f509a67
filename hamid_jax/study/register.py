"""Recording in the store what a command asks for."""

import json
import logging
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from hamid_jax.errors import InputError, cannot_write
from hamid_jax.study.cell import Cell
from hamid_jax.study.columns import CENTRED_BOUNDS
from hamid_jax.study.right import Right
from hamid_jax.study.settings import Settings
from hamid_jax.study.store import Store
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.task import PRIVATE_SEEDS
from hamid_jax.study.trials import warn_of_signs

log = logging.getLogger(__name__)


def register(settings: Settings, cells: list[Cell]) -> None:
    """Before any job runs: record what is asked for, and forget why it stopped last time."""
    if settings.model_file:
        warn_of_signs(json.dumps(cells[0].model.document))
    try:
        store = Store.create(Path(settings.out))
        _refuse_a_mixture(store, settings)
        for cell in cells:
            description = _description(cell)
            store.cell(cell.key).request(
                description, cell.trials or settings.trials, asdict(settings)
            )
            if cell.task:  # of those with one name, the board shows the last that was asked for
                store.cell(cell.key).write("entered", {"time": time.time()})
            if settings.precision is not None:
                store.cell(cell.key).write("precision", _errors(settings.precision, cell))
            targets = [n for n in getattr(cell.spending, "targets", ()) if n in cell.scenario.truth]
            if right := settings.right or targets:
                store.cell(cell.key).write("right", dict(Right.of(right).tolerances))
            if description["centred"]:
                _warn_of_centred_bounds(settings.out)
    except OSError as error:
        raise cannot_write(settings.out, error) from None


def _errors(precision: Any, cell: Cell) -> dict[str, float]:
    """A number is a share of each parameter's value."""
    if isinstance(precision, Mapping):
        return dict(precision)
    return {name: precision * abs(value) for name, value in cell.scenario.truth.items()}


def _refuse_a_mixture(store: Store, settings: Settings) -> None:
    """A folder has either a report or a board, and a board has one set of instances."""
    first = next((found for each in store.cells()[:1] if (found := each.read("cell"))), None)
    if first and ("task" in first) != (settings.task is not None):
        holds = "the suite's tasks" if "task" in first else "a sweep of its own"
        raise InputError(f"{settings.out} holds {holds}; choose another folder")
    if first and "task" in first and first["seed"] != settings.seed:
        seed = f"seed={first['seed']}" if first["seed"] < PRIVATE_SEEDS else "another seed"
        raise InputError(f"{settings.out} holds tasks of {seed}; choose another folder")


def _description(cell: Cell) -> dict[str, Any]:
    """The content of `cell.json`."""
    truth = cell.scenario.truth
    description = {
        **cell.labels(),
        "noise_options": cell.noise.numbers,
        "centred": not (cell.has_ensemble or cell.task) and cell.scenario.has_centred_bounds(),
        "parameters": list(truth),
        "truth": list(truth.values()),
        "document": cell.model.document,
    }
    if cell.model.candidates:
        description["candidates"] = len(cell.model.candidates)
    if task := cell.task:
        names = task.allowed.targets if task.allowed else list(truth)
        all_deviations = dict(zip(truth, instances_of(task, cell.seed).deviations, strict=True))
        deviations = [float(all_deviations[name]) for name in names]
        description |= {"parameters": names, "truth": [truth[name] for name in names]}
        description["task"] = {"name": task.name, "version": task.version, "deviations": deviations}
    if cell.truth_model is not cell.model:
        description["truth_document"] = cell.truth_model.document
    return description


@cache
def _warn_of_centred_bounds(out: str) -> None:
    """Once a run folder, however many jobs fill it."""
    log.warning("%s: %s", out, CENTRED_BOUNDS)
