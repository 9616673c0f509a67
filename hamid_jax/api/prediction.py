"""A result's predictions, as the columns of a table."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.api.simulate import numbers_of, scans_of
from hamid_jax.data.design import Design
from hamid_jax.device.fallback import run_on
from hamid_jax.dynamics.dynamics import Dynamics, dynamics_of_text
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import InputError
from hamid_jax.forward.choice import forward_model
from hamid_jax.inference.prediction import Predicted, predicted
from hamid_jax.io.long.names import setting_column
from hamid_jax.io.record import Trace
from hamid_jax.model.model import load_model

_MOST_SOLUTIONS = 16
_SAME = 0.5  # standard errors: solutions whose predictions are all so close count as one
_ROUNDING = 1e-9
_OWN_COLUMNS = ("stderr", "low", "high", "status", "solution")


def prediction_table(
    fit: FittedModel, trace: Trace, times: Any, settings: Any, experiments: Any, readout: bool
) -> dict[str, np.ndarray]:
    document = {key: entry for key, entry in fit.document.items() if readout or key != "readout"}
    if experiments is not None:
        experiments = [experiments] if isinstance(experiments, Mapping) else experiments
        document = load_model(document | {"experiments": experiments}).document
    dynamics = dynamics_of_text(json.dumps(document))
    design = _design(dynamics, trace, times, settings)
    refuse_impossible(dynamics.model, *design, fit.theta)
    found = run_on("auto", partial(_of_solutions, fit, dynamics, design))

    best, tables = found[0], []
    is_ambiguous = np.any([_differs(each, best) for each in found.values()], axis=0)
    sample = np.tile(np.arange(len(design.times)), len(dynamics.channels))
    for solution, (values, stderr, (low, high)) in found.items():
        reasons = [np.isnan(values), np.isinf(stderr), is_ambiguous]
        status = np.select(reasons, ["out_of_reach", "unidentifiable", "ambiguous"], "ok")
        table = {"channel": np.repeat(dynamics.channels, len(design.times))}
        table["t"] = design.times[sample]
        for name, column in design.settings.items():
            table[setting_column(name, design.settings, _OWN_COLUMNS)] = column[sample]
        own = (np.where(np.isinf(stderr), np.nan, values), stderr, low, high, status)
        table |= {n: each.T.ravel() for n, each in zip(("value", *_OWN_COLUMNS), own, strict=False)}
        tables.append(table | {"solution": np.full(len(sample), solution)})
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _design(dynamics: Dynamics, trace: Trace, times: Any, settings: Any) -> Design:
    """Times and settings that are not given are those of the data."""
    measured = {n: own for n, own in trace.settings.items() if n in dynamics.column_settings}
    if times is None and not settings and measured.keys() == dynamics.column_settings.keys():
        rows = np.unique(np.column_stack([*measured.values(), trace.times]), axis=0)
        return Design(rows[:, -1], dict(zip(measured, rows.T, strict=False)))
    times = np.unique(trace.times) if times is None else numbers_of("times", np.atleast_1d(times))
    if not len(times) or (times < 0).any():
        raise InputError("times must be at least one number, and none below 0; correct them")
    return scanned(dynamics, times, measured | scans_of(dynamics, settings))


def _of_solutions(fit: FittedModel, dynamics: Dynamics, design: Design) -> dict[int, Predicted]:
    """By the solution's number, without those that predict what an earlier one does."""
    forward, found = forward_model(dynamics, design), dict[int, Predicted]()
    for solution in range(min(len(fit.solutions), _MOST_SOLUTIONS)):
        own = predicted(forward, fit.estimate(solution), fit.noise)
        if all(_differs(own, other).any() for other in found.values()):
            found[solution] = own
    return found


def _differs(one: Predicted, other: Predicted) -> np.ndarray:
    return np.abs(one.values - other.values) > _SAME * other.stderr + _ROUNDING
