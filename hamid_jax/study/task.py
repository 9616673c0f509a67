"""A task: a model without values, the ranges that each instance draws them from, and its noise."""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict

from hamid_jax.errors import InputError, suggest
from hamid_jax.study.draws import Stream

FOLDER = Path(__file__).resolve().parents[1] / "tasks"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # ten times as fast, where it is built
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
    "adaptive",
)
TASKS, LADDERS, ADAPTIVE = TRACKS = ("tasks", "ladders", "adaptive")
_GROUPS = {"all": TASKS, LADDERS: LADDERS, ADAPTIVE: ADAPTIVE}  # names that stand for a track
# An answer solves an instance if the rms of its errors is at most this, each in units of the
# deviation that its parameter is drawn with. Answering with the middle of the ranges gives 1.
SOLVED_WITHIN = 0.2
# It passes if every one of those errors is at most this, and it has exactly the true terms.
PASSED_WITHIN = 0.5
# A seed from here on is taken for a secret, and no board shows it. Smaller ones are for tuning.
PRIVATE_SEEDS = 1000


class Rung(BaseModel):
    """A task's place on a ladder."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    ladder: str
    number: int  # from 1, the easiest
    difficulty: str  # what the ladder raises
    level: float  # its value here


class Allowed(BaseModel):
    """What an entrant of the adaptive track may spend, and what it is to find."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    shots: int | None = None  # in all
    budget: float | None = None  # of laboratory time, in place of that
    rounds: int
    points: int  # the most rows of a round
    targets: list[str]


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
    random_until: float = 0.0  # the samples lie at random times before this one
    sigma: float = 0.0
    shots: int = 0  # in place of sigma
    glitches: tuple[float, float] = (0.0, 0.0)  # their share of the values, and their size in σ
    saturation: float = 0.0  # the detector reads y − saturation × y³, unknown to the model
    defect: dict[str, Any] = {}  # what the truth has, and the model lacks
    draw: dict[str, tuple[float, float]] = {}  # by name or family; otherwise the bounds
    # How many of the candidates an instance has, and the least and the most of their sizes.
    terms: tuple[int, float, float] = (0, 0.0, 0.0)
    diameter: int | None = None  # of the clusters that the truth is summed over, if not whole
    rung: Rung | None = None
    allowed: Allowed | None = None  # in place of times and noise: the entrant chooses the rows
    model: dict[str, Any]

    def __hash__(self) -> int:
        return hash((self.name, self.version))

    @property
    def track(self) -> str:
        return LADDERS if self.rung else ADAPTIVE if self.allowed else TASKS

    @property
    def sample_times(self) -> np.ndarray:
        if self.random_until:
            shares = Stream(self.name, self.version, "times").uniform(self.samples)
            return np.sort(self.random_until * shares).round(4)
        return np.array(self.times or (self.start + self.dt * np.arange(self.samples)).round(12))

    @property
    def noise(self) -> str:
        if allowed := self.allowed:
            amount = f"{allowed.shots} shots" if allowed.shots else f"a time of {allowed.budget:g}"
            return f"{amount} in {allowed.rounds} rounds"
        if self.shots:
            return f"{self.shots} shots"
        return f"σ = {self.sigma:g}" + (", with glitches" if self.glitches[0] else "")

    def range_of(self, name: str, low: float, high: float) -> tuple[float, float]:
        """For a parameter with these bounds."""
        family = re.sub(r"_\d+$", "_i", re.sub(r"_\d+_\d+$", "_ij", name))
        return self.draw.get(name) or self.draw.get(family) or (low, high)


@cache
def all_tasks() -> dict[str, Task]:
    """By track and kind, and within each in the order of their checksums, from easy to hard."""
    found = [Task(name=path.stem, **_read(path)) for path in sorted(FOLDER.glob("*.yaml"))]
    found += [task for path in sorted(FOLDER.glob("ladders/*.yaml")) for task in _rungs(path)]
    order = [*checksums(), *(task.name for task in found)]
    found.sort(key=lambda t: (TRACKS.index(t.track), KINDS.index(t.kind), order.index(t.name)))
    return {task.name: task for task in found}


def _read(path: Path) -> dict[str, Any]:
    return yaml.load(path.read_text(encoding="utf-8"), _LOADER)


def _rungs(path: Path) -> list[Task]:
    """A ladder's `task` is the text of a task's file, in which each rung puts its `$level`."""
    ladder, found = _read(path), []
    for number, level in enumerate(ladder["levels"], 1):
        sites = ladder.get("sites", {}).get(level, 1)
        others = " ".join(["0"] * (sites - 1))
        text = Template(ladder["task"]).substitute(level=level, sites=sites, others=others)
        rung = Rung(ladder=path.stem, number=number, difficulty=ladder["difficulty"], level=level)
        found.append(Task(name=f"{path.stem}-{number}", rung=rung, **yaml.load(text, _LOADER)))
    return found


@cache
def checksums() -> dict[str, list[str]]:
    """Of each task's instances, for the seed 0."""
    listed = json.loads((FOLDER / "checksums.json").read_text())
    return {name: text.split() for name, text in listed.items()}


def tasks_named(names: str | Sequence[str]) -> list[Task]:
    """`all` stands for the fixed tasks, `ladders` and `adaptive` for those tracks, and a ladder's
    name for its rungs."""
    known = {name: [task] for name, task in all_tasks().items()}
    for word, track in _GROUPS.items():
        known[word] = [task for task in all_tasks().values() if task.track == track]
    for task in known[LADDERS]:
        assert task.rung
        known.setdefault(task.rung.ladder, []).append(task)
    wanted = [names] if isinstance(names, str) else list(map(str, names))
    for name in wanted:
        if name not in known:
            raise InputError(f"unknown task {name!r}; {suggest(name, known)}")
    if not wanted:
        raise InputError("task is an empty list; name one, or give `all`")
    return list(dict.fromkeys(task for name in wanted for task in known[name]))


def check_tier(tier: str) -> str:
    if tier not in TIERS:
        raise InputError(f"tier is {tier!r}; choose from {', '.join(TIERS)}")
    return tier
