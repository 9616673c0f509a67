"""The keys of a sweep. docs/sweeps.md describes each."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from hamid_jax.errors import InputError, suggest

PUBLISHED_SIGMAS = (0.01, 0.05, 0.1, 0.15, 0.2, 0.25)


@dataclass
class Settings:
    """`sigma`, `dt`, `n` and `samples` are each a number or a list of numbers."""

    sigma: Any = field(default_factory=lambda: list(PUBLISHED_SIGMAS))
    dt: Any = 0.0598
    n: Any = 3
    samples: Any = None
    duration: float | None = None
    points: list[Any] = field(default_factory=list)
    trials: int = 4000
    seed: int = 0
    estimator: dict[str, Any] = field(default_factory=dict)
    noise: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    model_file: str | None = None
    solver: str = "auto"
    device: str = "auto"
    workers: int | None = None
    parts: int = 1
    part: int = 0
    figures: bool = True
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
