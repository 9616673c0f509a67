"""The keys of a sweep. docs/sweeps.md describes each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import yaml

from hamid_jax.errors import InputError, suggest

PUBLISHED_SIGMAS = (0.01, 0.05, 0.1, 0.15, 0.2, 0.25)
PLUG_IN = re.compile(r"(?:[^\W\d]\w*\.)+([^\W\d]\w*)")  # as in my_module.my_method
# No entry of a user's may take one of these. The list is closed, since users may have given their
# own entries the name of a later built-in estimator.
RESERVED_NAMES = (
    *("ml", "mended", "paper", "markov", "spectral"),
    *("derivative", "ehrenfest", "esprit", "smc", "local"),
)


@dataclass
class Settings:
    """`sigma`, `dt`, `n`, `samples`, `ensemble`, `plan`, `shots` and `budget` may be lists.

    Whole numbers have the type Any, since Hydra would refuse 1e6 for an int. `plan` checks them.
    """

    sigma: Any = field(default_factory=lambda: list(PUBLISHED_SIGMAS))
    dt: Any = 0.0598
    n: Any = 3
    samples: Any = None
    ensemble: Any = 0.0
    duration: float | None = None
    points: list[Any] = field(default_factory=list)
    trials: Any = 4000
    seed: Any = 0
    estimator: dict[str, Any] = field(default_factory=dict)
    noise: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    model_file: str | None = None
    defect: dict[str, Any] = field(default_factory=dict)
    truth_file: str | None = None
    plan: Any = None
    shots: Any = None
    budget: Any = None
    rows: Any = None
    targets: Any = None
    precision: Any = None
    right: Any = None
    policy: dict[str, Any] = field(default_factory=dict)
    rounds: Any = None
    until: Any = None
    drift: Any = None
    drift_known: bool = True
    task: Any = None
    tier: str = "full"
    solver: str = "auto"
    device: str = "auto"
    workers: Any = None
    parts: Any = 1
    part: Any = 0
    figures: bool = True
    details: bool = False
    out: str = "runs/study"


def config_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def group_option(group: str, name: str) -> dict[str, Any]:
    """The content of `conf/GROUP/NAME.yaml`."""
    files = {path.stem: path for path in sorted((config_folder() / group).glob("*.yaml"))}
    if name not in files:
        raise InputError(f"unknown {group} {name!r}; {suggest(str(name), files)}")
    return dict(yaml.safe_load(files[name].read_text(encoding="utf-8")))


def group_config(group: str, given: Any, chosen: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The whole config of a noise, model or defect given as a name, or as a map of options.

    Options change the config `chosen` so far, unless the map names another.
    """
    config = dict(given) if isinstance(given, Mapping) else {"name": given}
    if "_target_" in config:
        return config
    if chosen and config.get("name", chosen.get("name")) == chosen.get("name"):
        return {**chosen, **config}
    return group_option(group, str(config.get("name", ""))) | config


def named_configs(group: str, given: Any) -> dict[str, Any]:
    """Estimators or policies, from a name, a list of names, a class, or a map from names to classes
    or to options."""
    if is_dataclass(given) and not isinstance(given, type):  # a policy with its options
        own = {each.name: getattr(given, each.name) for each in fields(given)}
        given = (
            {type(given).__name__: {"_target_": type(given), **own}} if group == "policy" else given
        )
    if callable(given):
        given = {getattr(given, "__name__", "own"): given}
    elif not isinstance(given, Mapping):
        given = {name: {} for name in ([given] if isinstance(given, str) else given)}
    configs = {}
    for name, value in given.items():
        config = dict(value) if isinstance(value, Mapping) else {"_target_": value}
        if plug_in := PLUG_IN.fullmatch(str(name)):
            name, config = plug_in[1], {"_target_": name} | config
        configs[name] = config if "_target_" in config else group_option(group, name)[name] | config
    return configs
