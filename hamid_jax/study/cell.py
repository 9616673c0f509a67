"""A cell: one estimator on one experiment. Its key covers all that determines its trials."""

import hashlib
import inspect
import json
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, suggest
from hamid_jax.model.model import Model


@dataclass(frozen=True)
class Choice:
    """An estimator, a noise or a model from the configuration: `target(…, **options)`."""

    name: str
    target: Callable[..., Any]
    options: dict[str, Any]

    @staticmethod
    def of(group: str, name: str, config: Mapping[str, Any], *arguments: Any) -> "Choice":
        """`arguments` stand for the positional ones, to check the options against the target."""
        options = {key: value for key, value in config.items() if key not in ("_target_", "name")}
        target = config.get("_target_")
        try:
            target = pkgutil.resolve_name(target) if isinstance(target, str) else target
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"{group} {name!r}: cannot import {target} ({error}); put its module on PYTHONPATH"
            ) from None
        if isinstance(target, partial) and not target.args:
            options, target = target.keywords | options, target.func
        options = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in options.items()}
        if not callable(target):
            raise InputError(f"{group} {name!r} has no `_target_`; name the class that builds it")
        signature = inspect.signature(target)
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            known = list(signature.parameters)[len(arguments) :]
            unknown = [key for key in options if key not in known]
            cure = suggest(unknown[0], known) if unknown else "correct its config"
            raise InputError(f"{group} {name!r}: {error}; {cure}") from None
        return Choice(name, target, options)

    @property
    def changed(self) -> dict[str, Any]:
        """Options off their defaults, so that a new option leaves old keys as they are."""
        defaults = {k: p.default for k, p in inspect.signature(self.target).parameters.items()}
        return {k: v for k, v in self.options.items() if k not in defaults or v != defaults[k]}

    def identity(self) -> dict[str, Any]:
        module = getattr(self.target, "__module__", "")
        name = getattr(self.target, "__qualname__", type(self.target).__qualname__)
        # Where the package keeps its own classes is private, and may change.
        origin = {} if module.startswith("hamid_jax.") else {"target": f"{module}.{name}"}
        # What tells one closure, partial or callable object from the next of its kind.
        held = [cell.cell_contents for cell in getattr(self.target, "__closure__", None) or ()]
        if not isinstance(self.target, type):
            held += [
                *getattr(self.target, "args", ()),
                *getattr(self.target, "__dict__", {}).values(),
            ]
        state = [value for value in held if isinstance(value, str | int | float)]
        origin |= {"state": repr(state)} if state else {}
        return {"name": self.name, "options": self.changed, **origin}

    def label(self) -> str:
        return f"{self.name}({describe(self.changed)})" if self.changed else self.name


def describe(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in options.items())


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Cell:
    estimator: Choice
    noise: Choice
    model: Model = field(repr=False)
    model_label: str
    sigma: float
    dt: float
    samples: int
    seed: int
    solver: str

    @property
    def times(self) -> np.ndarray:
        return self.dt * np.arange(self.samples)

    @cached_property
    def model_key(self) -> str:
        # The order of parameters and of columns is part of the result, so keys are not sorted.
        return digest(json.dumps(self.model.document))

    @property
    def _experiment(self) -> dict[str, Any]:
        sampling = {"sigma": self.sigma, "dt": self.dt, "samples": self.samples, "seed": self.seed}
        return {"model": self.model_key, "noise": self.noise.identity(), **sampling}

    @property
    def stream(self) -> int:
        """The noise's seed, which all estimators share."""
        return int(digest(self._experiment)[:16], 16)

    @cached_property
    def key(self) -> str:
        return digest([self._experiment, self.estimator.identity(), self.solver])[:16]

    def labels(self) -> dict[str, Any]:
        """The cell's own columns of the summary."""
        solver = {} if self.solver == "auto" else {"solver": self.solver}
        return {
            "estimator": self.estimator.name,
            "n": self.model.qubits,
            "dt": self.dt,
            "samples": self.samples,
            "sigma": self.sigma,
            "model": self.model_label,
            "noise": self.noise.label(),
            "seed": self.seed,
            "options": describe(self.estimator.changed | solver),
        }

    def __str__(self) -> str:
        return f"{self.estimator.name} n={self.model.qubits} dt={self.dt:g} sigma={self.sigma:g}"
