"""What a config names by `_target_`, and what identifies it in a cell's key."""

import hashlib
import inspect
import json
import os
import pkgutil
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, suggest
from hamid_jax.study.settings import config_folder


@dataclass(frozen=True)
class Choice:
    """An estimator, noise, model or defect from the configuration: `target(…, **options)`."""

    name: str
    target: Callable[..., Any]
    options: dict[str, Any]

    @staticmethod
    def of(group: str, name: str, config: Mapping[str, Any], *arguments: Any) -> "Choice":
        """`arguments` stand for the positional ones, to check the options against the target."""
        options = {key: value for key, value in config.items() if key not in ("_target_", "name")}
        target = config.get("_target_")
        try:
            target = _resolve(target) if isinstance(target, str) else target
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

    @staticmethod
    def of_policy(name: str, config: Mapping[str, Any]) -> "Choice":
        found = config.get("_target_")
        if isinstance(found, str) or hasattr(found, "choose"):
            found = Choice.of("policy", name, config)
        if not (isinstance(found, Choice) and hasattr(found.target, "choose")):
            raise InputError(f"the policy {name!r} is no subclass of hamid_jax.Policy")
        return found

    @staticmethod
    def of_entrant(name: str, config: Mapping[str, Any]) -> "Choice":
        """Of the adaptive track: a policy, or a function of the laboratory."""
        target = config.get("_target_")
        with suppress(ImportError, AttributeError, ValueError):  # which `of` then explains
            target = _resolve(target) if isinstance(target, str) else target
        arguments = () if hasattr(target, "choose") else (None,)
        return Choice.of("policy", name, config, *arguments)

    @property
    def defaults(self) -> dict[str, Any]:
        return {k: p.default for k, p in inspect.signature(self.target).parameters.items()}

    @property
    def numbers(self) -> dict[str, float]:
        """The options that are numbers, at their defaults too."""
        options = self.defaults | self.options
        return {key: float(value) for key, value in options.items() if is_number(value)}

    @property
    def changed(self) -> dict[str, Any]:
        """Options off their defaults, so that a new option leaves old keys as they are."""
        defaults = self.defaults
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

    def code(self) -> str | None:
        """A digest of the file that defines a plug-in, where that can be read. For a program
        behind a pipe, it is of the files that its command names."""
        if getattr(self.target, "__name__", "") == "through_a_pipe":
            words = shlex.split(self.options["command"])
            files = [Path(word) for word in words if os.path.isfile(word)]  # noqa: PTH113
            return digest([hashlib.sha256(each.read_bytes()).hexdigest() for each in files])
        if not getattr(self.target, "__module__", "").startswith("hamid_jax."):
            for part in (inspect.getmodule(self.target), self.target):
                with suppress(OSError, TypeError):
                    return digest(inspect.getsource(part))  # type: ignore[arg-type]
        return None

    def label(self) -> str:
        return f"{self.name}({describe(self.changed)})" if self.changed else self.name


def _resolve(path: str) -> Any:
    """Import `path`. Users' configs may name our classes where an earlier release kept them."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        name = path.replace(":", ".").rpartition(".")[2]
        configs = "".join(file.read_text() for file in config_folder().glob("*/*.yaml"))
        moved = re.search(rf"_target_: (hamid_jax\S+\.{re.escape(name)})\b", configs)
        if not (moved and path.startswith("hamid_jax.")):
            raise
        return pkgutil.resolve_name(moved[1])


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def describe(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in options.items())


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()
