"""A task: a model without values, the ranges that each instance draws them from, and its noise."""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict

from hamid_jax.errors import InputError, suggest

FOLDER = Path(__file__).resolve().parents[1] / "tasks"
TIERS = ("quick", "full")
KINDS = (
    "chains",
    "calibration",
    "pulses",
    "lattices",
    "interacting",
    "bitstrings",
    "unknown terms",
    "wrong models",
)
# An answer solves an instance if the rms of its errors is at most this, each in units of the
# deviation that its parameter is drawn with. Answering with the middle of the ranges gives 1.
SOLVED_WITHIN = 0.2


class Task(BaseModel):
    """The content of a file in `FOLDER`. Any change of its data needs a new `version`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    version: int
    kind: str
    about: str
    instances: dict[str, int]  # of each tier; those of the quick one are the first
    start: float = 0.0
    dt: float = 1.0
    samples: int = 0
    times: list[float] = []  # in place of those three
    sigma: float = 0.0
    shots: int = 0  # in place of sigma
    glitches: tuple[float, float] = (0.0, 0.0)  # their share of the values, and their size in σ
    defect: dict[str, Any] = {}  # what the truth has, and the model lacks
    draw: dict[str, tuple[float, float]] = {}  # by name or family; otherwise the bounds
    # How many of the candidates an instance has, and the least and the most of their sizes.
    terms: tuple[int, float, float] = (0, 0.0, 0.0)
    diameter: int | None = None  # of the clusters that the truth is summed over, if not whole
    model: dict[str, Any]

    def __hash__(self) -> int:
        return hash((self.name, self.version))

    @property
    def sample_times(self) -> np.ndarray:
        return np.array(self.times or (self.start + self.dt * np.arange(self.samples)).round(12))

    @property
    def noise(self) -> str:
        if self.shots:
            return f"{self.shots} shots"
        return f"σ = {self.sigma:g}" + (", with glitches" if self.glitches[0] else "")

    def range_of(self, name: str, low: float, high: float) -> tuple[float, float]:
        """For a parameter with these bounds."""
        family = re.sub(r"_\d+$", "_i", re.sub(r"_\d+_\d+$", "_ij", name))
        return self.draw.get(name) or self.draw.get(family) or (low, high)


@cache
def all_tasks() -> dict[str, Task]:
    """By kind, and within each in the order of their checksums, from easy to hard."""
    order = list(checksums())
    files = [
        yaml.safe_load(p.read_text(encoding="utf-8")) | {"name": p.stem}
        for p in FOLDER.glob("*.yaml")
    ]
    found = sorted((Task(**each) for each in files), key=lambda task: task.name)
    found.sort(key=lambda t: (KINDS.index(t.kind), [*order, t.name].index(t.name)))
    return {task.name: task for task in found}


@cache
def checksums() -> dict[str, list[str]]:
    """Of each task's instances, for the seed 0."""
    listed = json.loads((FOLDER / "checksums.json").read_text())
    return {name: text.split() for name, text in listed.items()}


def tasks_named(names: str | Sequence[str]) -> list[Task]:
    """`all` stands for every task."""
    known, wanted = all_tasks(), [names] if isinstance(names, str) else list(map(str, names))
    for name in wanted:
        if name not in (*known, "all"):
            raise InputError(f"unknown task {name!r}; {suggest(name, known)}")
    if not wanted:
        raise InputError("task is an empty list; name one, or give `all`")
    return list(known.values()) if "all" in wanted else [known[n] for n in dict.fromkeys(wanted)]


def check_tier(tier: str) -> str:
    if tier not in TIERS:
        raise InputError(f"tier is {tier!r}; choose from {', '.join(TIERS)}")
    return tier
