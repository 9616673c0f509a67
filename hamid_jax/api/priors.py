"""Priors and starts from earlier results, matched to a model's parameters by name."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.api.identification import Identification
from hamid_jax.api.saving import load
from hamid_jax.errors import InputError, suggest
from hamid_jax.fit.verdict import DISTINCT
from hamid_jax.inference.warnings import listed
from hamid_jax.model.model import Model
from hamid_jax.stats.likelihood import STARTS
from hamid_jax.stats.prior import Normal, drift_of
from hamid_jax.stats.whiteness import POOR

ResultSource = Identification | str | os.PathLike[str]


class Earlier(NamedTuple):
    """What is known of one trace's parameters beside its data."""

    prior: Normal | None = None  # None leaves the model's own
    starts: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def result_of(name: str, source: Any) -> Identification:
    if isinstance(source, str | os.PathLike):
        return load(source)
    if not isinstance(source, Identification):
        raise InputError(
            f"{name} is a {type(source).__name__}; give a result of `identify`, or its file"
        )
    source._need_a_fit()
    return source


def earlier_of(model: Model, prior: Any, drift: Any, start: Any) -> Earlier:
    stated, notes = prior_of(model, prior, drift)
    return Earlier(stated, None if start is None else starts_of(model, start), notes)


def prior_of(model: Model, source: Any, drift: Any) -> tuple[Normal | None, tuple[str, ...]]:
    """A result's values replace the model's own priors. None if neither it nor a drift is given."""
    widths, names = drift_of(model, drift), [each.name for each in model.parameters]
    if source is None and not widths.any():
        return None, ()
    own, notes = Normal.stated_in(model) or Normal.nothing(len(names)), tuple[str, ...]()
    mean, covariance, is_log = own.mean.copy(), own.root @ own.root.T, own.logarithmic.copy()
    if source is not None:
        result = result_of("prior", source)
        values, (usable, notes) = result.parameters | result.terms, _usable(result, names)
        here, there = ([order.index(name) for name in usable] for order in (names, list(values)))
        mean[here], is_log[here] = [values[name].value for name in usable], False
        covariance[here] = covariance[:, here] = 0
        covariance[np.ix_(here, here)] = result.covariance[np.ix_(there, there)]
    elif (lacking := (widths > 0) & ~own.covers).any():
        raise InputError(
            f"drift widens a prior, and {listed(np.array(names)[lacking])} has none; give an "
            "earlier result as the prior, or a `prior` in the model"
        )
    widths = np.where(is_log, widths / np.exp(mean * is_log), widths) * (np.diag(covariance) > 0)
    return Normal.of(mean, covariance + np.diag(widths**2), is_log), notes


def _usable(result: Identification, names: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """A value that another solution contradicts is no prior."""
    values = result.parameters | result.terms
    if not (shared := [name for name in names if name in values]):
        raise InputError(
            f"the prior has no value for any parameter of this model, only for "
            f"{listed(np.array(list(values))) or 'none'}; parameters are matched by name"
        )
    doubtful = [
        name
        for name in shared
        if not np.isfinite([values[name].stderr, *values[name].interval]).all()
        or any(
            abs(other[name] - values[name].value) > DISTINCT * values[name].stderr
            for other in result.alternatives
        )
    ]
    notes = []
    if doubtful:
        notes.append(
            f"the earlier result leaves {listed(np.array(doubtful))} ambiguous or open on one "
            "side, so that is not taken from it as a prior"
        )
    if result.p_value < POOR:
        notes.append("the prior comes from a poor fit, whose errors are too small; widen by drift")
    return [name for name in shared if name not in doubtful], tuple(notes)


def starts_of(model: Model, source: Any) -> np.ndarray:
    """(STARTS, parameters), with NaN for what is not given. A result brings its alternatives."""
    names = [each.name for each in model.parameters]
    if isinstance(source, Mapping):
        for name in source.keys() - set(names):
            raise InputError(f"start names {name!r}, which is no parameter; {suggest(name, names)}")
        points: list[dict[str, Any]] = [
            {name: getattr(value, "value", value) for name, value in source.items()}
        ]
        for name, value in points[0].items():
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f"the start of {name} is {value!r}; give a finite number")
    else:
        result = result_of("start", source)
        best = {name: own.value for name, own in (result.parameters | result.terms).items()}
        points = [dict.fromkeys(result.limits, 0.0) | each for each in (best, *result.alternatives)]
    found = np.full((STARTS, len(names)), np.nan)
    for row, point in zip(found, points, strict=False):
        row[:] = [point.get(name, np.nan) for name in names]
    if np.isnan(found).all():
        raise InputError("the start has no value for any parameter; they are matched by name")
    return found
