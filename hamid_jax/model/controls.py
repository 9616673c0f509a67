"""A model's `controls`: the times, settings, states and bases that a plan may choose from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, at_key, suggest
from hamid_jax.model.bases import parse_basis
from hamid_jax.model.expression import Parser
from hamid_jax.model.states import parse_state
from hamid_jax.model.sums import repeated

PRODUCT, ANY = "product", "any"
_ROUNDING = 1e-9  # in steps, so that a `max` on the lattice is reached
_DIGITS = 12  # of a value, so that three steps of 0.1 read as 0.3


@dataclass(frozen=True)
class Axis:
    """The values that one control may have: those `listed`, a lattice, or any in a range."""

    low: float
    high: float  # the last that is allowed
    step: float = 0.0  # 0 for any value
    listed: tuple[float, ...] = ()

    @staticmethod
    def of_values(values: Any) -> "Axis":
        listed = tuple(np.unique(values).tolist())
        return Axis(listed[0], listed[-1], listed=listed)

    @property
    def count(self) -> float:
        if self.listed or self.low == self.high:
            return max(len(self.listed), 1)
        return round((self.high - self.low) / self.step) + 1 if self.step else math.inf

    def nearest(self, values: Any, xp: Any = np) -> Any:
        if self.listed:
            listed = xp.asarray(self.listed)
            return listed[xp.searchsorted((listed[1:] + listed[:-1]) / 2, values)]
        values = xp.clip(values, self.low, self.high)
        if self.step:
            values = self.low + self.step * xp.round((values - self.low) / self.step)
        return values

    def spread(self, most: int) -> np.ndarray:
        """All its values, or so many, evenly spread."""
        if self.listed and self.count <= most:
            return np.array(self.listed)
        return tidy(self.nearest(np.linspace(self.low, self.high, int(min(self.count, most)))))


def tidy(values: Any) -> np.ndarray:
    """Without the rounding errors of sums of steps."""
    values = np.asarray(values, float)
    floor = 10.0**-_DIGITS * np.abs(values).max(initial=0)
    found = [float(f"{x:.{_DIGITS}g}") if abs(x) > floor else 0.0 for x in values.ravel().tolist()]
    return np.reshape(found, values.shape)


@dataclass(frozen=True)
class Controls:
    times: Axis | None
    settings: dict[str, Axis]
    overhead: float  # of one shot, beside its t
    states: tuple[str, ...] | str | None  # or PRODUCT
    bases: tuple[str, ...] | str | None  # or ANY


def controls_of(
    entry: Mapping[str, Any], levels: tuple[int, ...], settings: Mapping[str, Any]
) -> Controls:
    """A setting's name wins over those of the other keys."""
    own = {key: value for key, value in entry.items() if key not in settings}
    known = ("t", "overhead", "states", "bases")
    for key in own.keys() - known:
        raise InputError(f"controls.{key}: unknown key; {suggest(key, [*known, *settings])}")

    def state(text: Any) -> str:
        text = " ".join(map(str, text)) if isinstance(text, list) else str(text)
        return " ".join(parse_state(repeated(text, len(levels)), levels))

    def basis(text: Any) -> str:
        return parse_basis(str(text), len(levels))

    times = _axis("t", own["t"]) if "t" in own else None
    if times and not (times.low >= 0 and times.high > 0):
        raise InputError("controls.t: times start at 0 or later, and some must be above 0")
    return Controls(
        times,
        {name: _axis(name, value) for name, value in entry.items() if name in settings},
        _overhead(own.get("overhead", {})),
        _choices("states", own.get("states"), PRODUCT, state),
        _choices("bases", own.get("bases"), ANY, basis),
    )


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{value!r} is no number; correct it")
    return Parser([]).number(str(value))


def _axis(name: str, entry: Any) -> Axis:
    with at_key(f"controls.{name}"):
        if not isinstance(entry, Mapping):
            values = entry if isinstance(entry, list) else [entry]
            if not values:
                raise InputError("the list is empty; give at least one value")
            return Axis.of_values([_number(value) for value in values])
        for key in entry.keys() - {"min", "max", "step"}:
            raise InputError(f"unknown key {key!r}; {suggest(str(key), ('min', 'max', 'step'))}")
        if "max" not in entry or ("min" not in entry and name != "t"):
            raise InputError("give `min` and `max`, with an optional `step`; or a list of values")
        low, high, step = (_number(entry.get(key, 0)) for key in ("min", "max", "step"))
        if low > high:
            raise InputError("min is above max; swap them")
        if "step" in entry and not step > 0:
            raise InputError("the step must be above 0; leave it out to allow any value")
        if step:
            high = low + step * math.floor((high - low) / step + _ROUNDING)
        return Axis(low, high, step)


def _overhead(entry: Any) -> float:
    with at_key("controls.overhead"):
        if not isinstance(entry, Mapping) or entry.keys() - {"shot"}:
            raise InputError("write it like `overhead: {shot: 100}`, in the unit of t")
        if (overhead := _number(entry.get("shot", 0))) < 0:
            raise InputError("it is negative; give 0 or more")
        return overhead


def _choices(key: str, entry: Any, everything: str, parse: Any) -> tuple[str, ...] | str | None:
    if entry is None or entry == everything:
        return entry
    with at_key(f"controls.{key}"):
        if not (isinstance(entry, list) and entry):
            raise InputError(f"give `{everything}`, or a list")
        return tuple(dict.fromkeys(map(parse, entry)))
