"""The two models of a cell: the one that makes its traces, and the one that its estimator gets."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.errors import InputError
from hamid_jax.fit.space import Space
from hamid_jax.model.candidates import size_of, with_terms
from hamid_jax.model.evaluate import Point
from hamid_jax.model.model import Model, load_model
from hamid_jax.study.choice import Choice, digest

# A truth within this share of its bounds' width from their middle counts as centred.
_CENTRED = 0.01
# An ensemble may be exactly as wide as the bounds, though the two are rounded differently.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Defect:
    choice: Choice
    size: float
    fit: bool  # whether the estimator's model has it too
    bounds: dict[str, float]  # `min` and `max` of a fitted size, where there are any

    def added_to(self, model: Model) -> Model:
        name, document = self.choice.name, model.document
        size = f"({self.size!r})"
        try:
            if self.fit:
                if name in document["parameters"]:
                    raise InputError(f"its size would be a second parameter {name!r}; rename yours")
                entry = {"value": self.size, **self.bounds}
                document = document | {"parameters": document["parameters"] | {name: entry}}
                size = name
            return load_model(self.choice.target(document, size, **self.choice.options))
        except InputError as error:
            raise InputError(f"this model cannot have defect={name}: {error}") from None


@dataclass(frozen=True, eq=False)
class Scenario:
    """Built by `scenario_of`."""

    label: str
    model: Model
    truth_model: Model
    own_names: tuple[str, ...]  # the parameters of `model`, without a fitted defect's size
    defect: Defect | None
    truth_label: str
    identity: dict[str, Any]  # of the traces: the same whether the defect is fitted or ignored
    from_prior: bool = False  # whether each trial draws its truth from that of `truth_model`

    @cached_property
    def model_key(self) -> str:
        return _key(self.model)

    @cached_property
    def truth(self) -> dict[str, float]:
        """The true value of each parameter of `model`."""
        values = self.estimated(self.truth_model.truth()).tolist()
        return {p.name: value for p, value in zip(self.model.parameters, values, strict=True)}

    def estimated(self, true_values: np.ndarray) -> np.ndarray:
        """What the parameters of `model` are, where those of `truth_model` have these values."""
        truth = self.truth_model
        values = dict(zip((p.name for p in truth.parameters), true_values.tolist(), strict=True))
        point = Point(truth.symbols, true_values, np.full(len(truth.settings), np.nan))
        for term in self.model.candidates:
            values[term] = float(
                np.real(
                    point.polynomial(size_of(term, truth.hamiltonian, truth.jumps, truth.levels))
                )
            )
        return np.array([values[p.name] for p in self.model.parameters])

    def labels(self) -> dict[str, Any]:
        labels: dict[str, Any] = {"model": self.label, "truth_file": self.truth_label}
        if self.from_prior:
            labels["from_prior"] = True
        if self.defect:
            labels["defect"] = self.defect.choice.label()
            labels |= {"defect.size": self.defect.size, "defect.fit": self.defect.fit}
        return labels

    def has_centred_bounds(self) -> bool:
        """Whether the middle of the bounds is the right answer for half the parameters or more."""
        truth = self.truth
        centred = [
            math.isfinite(p.max - p.min)
            and abs(truth[p.name] - (p.min + p.max) / 2) <= _CENTRED * (p.max - p.min)
            for p in self.model.parameters
            if p.name in self.own_names
        ]
        return 2 * sum(centred) >= len(centred)

    def check_draws(self, ensemble: float) -> None:
        """Refuse an ensemble that could draw a truth outside either model's bounds."""
        truth = self.truth
        for p in (*self.model.parameters, *self.truth_model.parameters):
            if p.name not in self.own_names:
                continue
            value = truth.get(p.name, p.value) or 0.0
            reach = abs(value) * max(ensemble - _ROUNDING, 0)
            if not p.min <= value <= p.max:
                raise InputError(
                    f"truth_file gives {p.name} = {value:g}, outside the estimator's bounds of "
                    f"{p.min:g} to {p.max:g}; widen them, or change the value"
                )
            if value - reach < p.min or value + reach > p.max:
                raise InputError(
                    f"ensemble={ensemble:g} draws {p.name} from {value - reach:g} to "
                    f"{value + reach:g}, outside its bounds of {p.min:g} to {p.max:g}; lower "
                    "ensemble, or widen the bounds (model.tolerance, or min and max)"
                )


def scenario_of(
    label: str,
    ideal: Model,
    truth_file: str | None,
    defect: Defect | None,
    from_prior: bool = False,
) -> Scenario:
    """The traces come from `truth_file`, or else from `ideal`, with `defect` added to either."""
    identity: dict[str, Any] = {"model": _key(ideal)}
    model = truth_model = ideal
    if truth_file is not None:
        truth_model = load_model(truth_file)
        if not ideal.experiments:
            model = ideal = load_model(
                ideal.document | {"experiments": truth_model.document.get("experiments", [])}
            )
        _check_names(ideal, truth_model, truth_file)
        identity["truth"] = _key(truth_model)
    if truth_model.candidates:  # all of which are 0
        truth_model = load_model(with_terms(truth_model.document, {}))
    if not truth_model.experiments:
        raise InputError("experiments: missing; a sweep needs them, in model_file or in truth_file")
    if from_prior:
        identity["from_prior"], truth_model = True, _with_typical_values(truth_model)
    truth_model.truth()  # refuses a parameter without a value
    if defect:
        identity["defect"] = [defect.choice.identity(), defect.size]
        truth_model = defect.added_to(truth_model)
        if defect.fit:
            model = defect.added_to(ideal) if truth_file or ideal.candidates else truth_model
    own_names = tuple(p.name for p in ideal.parameters)
    if ideal.candidates:  # an ensemble draws the terms through the truth's own parameters
        own_names += tuple(
            p.name for p in truth_model.parameters if not defect or p.name != defect.choice.name
        )
    truth_label = Path(truth_file).stem if truth_file is not None else ""
    return Scenario(label, model, truth_model, own_names, defect, truth_label, identity, from_prior)


def _with_typical_values(model: Model) -> Model:
    """A parameter without a value gets its prior's median, about which the report shows errors."""
    prior, stated = Space.of(cached_dynamics(model)), model.document.get("parameters", {})
    if np.isinf(prior.deviations()).all():
        raise InputError(
            "there is no prior to draw devices from; give the parameters a `min` and a `max` or a "
            "`prior`, or set model.tolerance"
        )
    medians = prior.draws(np.full(len(stated), 0.5), np.nan).tolist()
    parameters = {
        name: entry if math.isnan(median) else {"value": median} | entry
        for (name, entry), median in zip(stated.items(), medians, strict=True)
    }
    return load_model(model.document | {"parameters": parameters})


def _key(model: Model) -> str:
    # The order of parameters and of columns is part of the result, so keys are not sorted.
    return digest(json.dumps(model.document))


def _check_names(model: Model, truth_model: Model, path: str) -> None:
    known = {p.name for p in truth_model.parameters}.union(model.candidates)
    if missing := [p.name for p in model.parameters if p.name not in known]:
        raise InputError(
            f"truth_file {path} has no parameter {_some(missing)}; parameters are matched by name, "
            "so give it every parameter of the estimator's model"
        )
    wanted, given = _channels(model), _channels(truth_model)
    if wanted != given:
        raise InputError(
            f"truth_file {path} measures {_some(given)}, and the estimator's model "
            f"{_some(wanted)}; give both the same columns in the same order"
        )


def _channels(model: Model) -> list[str]:
    return [name.lower() for each in model.experiments for name in each.measure]


def _some(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
