"""`design` with the data so far: one turn of a learner, which keeps nothing between calls."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.api.design_result import OptimalPlan
from hamid_jax.api.learner import Learner
from hamid_jax.io.long.columns import are_circuits
from hamid_jax.model.labels import label_of, time_label
from hamid_jax.model.model import Model
from hamid_jax.plans.given import GivenPlan

_LONGEST_HEADER = 200  # bytes


def next_plan(model: Model, data: Any, keywords: dict[str, Any]) -> OptimalPlan:
    """Its `errors` are those of the data so far."""
    amount = keywords["shots"] or keywords["budget"]
    learner = Learner(model, **keywords)
    sources = data if isinstance(data, list) and not are_circuits(data) else [data]
    is_first = len(sources) == 1 and _is_no_file_yet(sources[0])
    if not is_first:
        learner.tell(data)
    now, targets, limits = learner._standing, learner._targets, []
    warnings = [
        each for each in learner.warnings if "set aside" not in each and "alias" not in each
    ]
    if now is None:
        warnings.append(f"{sources[0]} has no data yet, so this is the first batch")
    elif now.is_lost:
        warnings.append(
            "the data fit no values: the device has jumped, or the model is wrong. This plan "
            "starts again from the prior, so begin a new file of data with it"
        )
    elif now.has_rival:
        limits.append("the data so far fit rival values, between which this batch is to decide")
    if amount is None and learner.stopped == "precision":
        columns = {name: own[:0] for name, own in learner._plan().items()}
        limits.append("the precision is reached, so the plan is empty")
    elif amount is None:
        columns = learner._plan()
    else:
        columns = learner._loop.plan(amount, amount, 0)
    given = GivenPlan.read(columns, learner._model) if len(columns["t"]) else None
    errors = np.full(len(targets.names), np.inf)
    if now is not None and not now.is_lost:
        errors = now.target_errors * targets.units
    return OptimalPlan(
        errors=dict(zip(targets.names, errors.tolist(), strict=True)),
        shots=given.shots if given else 0,
        time=given.time if given else 0.0,
        saving=None,
        gap=None,
        limits=limits,
        warnings=warnings,
        not_done=[],
        _columns=columns,
        _labels={name: label_of(model.document, name) for name in targets.names},
        _time_label=time_label(model.document),
        _gains=None,
    )


def _is_no_file_yet(source: Any) -> bool:
    """Or one with a header at most, as a script's first turn has."""
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "columns") and not len(source)
    path = Path(source)
    if not path.is_file():
        return not path.exists()
    return (
        path.stat().st_size < _LONGEST_HEADER and len(path.read_bytes().strip().splitlines()) <= 1
    )
