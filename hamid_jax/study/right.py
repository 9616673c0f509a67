"""When a trial counts as right: which parameters are judged, and how close each must come."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.errors import InputError, number, suggest

# Half the ±10% of a typical ensemble, so that answering with the design values is not right.
_USUAL = "5%"
_EVERY = "*"


@dataclass(frozen=True)
class Right:
    """Each tolerance is a number in the parameter's unit, or a share of its truth such as `5%`."""

    tolerances: Mapping[str, float | str]

    @staticmethod
    def of(given: Any) -> "Right":
        """From one share for all parameters, a list of names, or a tolerance for each name."""
        if given is None:
            return Right({_EVERY: _USUAL})
        if isinstance(given, Mapping):
            own = {str(name): _tolerance(f"right.{name}", size) for name, size in given.items()}
        elif isinstance(given, list | tuple):
            own = dict.fromkeys(map(str, given), _USUAL)
        elif isinstance(given, str) and re.fullmatch(r"[\d.]+(e-?\d+)?", given):
            return Right.of(_tolerance("right", given))
        elif isinstance(given, str):
            own = {_EVERY: _tolerance("right", given)} if given.endswith("%") else {given: _USUAL}
        else:
            own = {_EVERY: f"{100 * number('right', given, above=0):g}%"}
        if not own:
            raise InputError("right is empty; name a parameter, or give a share such as 0.01")
        return Right(own)

    def check(self, names: Sequence[str]) -> None:
        for name in self.tolerances.keys() - {_EVERY, *names}:
            raise InputError(f"right names {name!r}, which is no parameter; {suggest(name, names)}")

    def allowed(self, names: Sequence[str], truths: np.ndarray) -> np.ndarray:
        """The largest errors, (trials, parameters). NaN for a parameter that is not judged, as is
        one whose tolerance is a share of 0."""
        found = np.full(truths.shape, np.nan)
        for k, name in enumerate(names):
            size = self.tolerances.get(name, self.tolerances.get(_EVERY, np.nan))
            if not isinstance(size, str):
                found[:, k] = size
            elif truths[:, k].all():
                found[:, k] = float(size[:-1]) / 100 * np.abs(truths[:, k])
        return found

    def __str__(self) -> str:
        return " and ".join(
            f"{'every parameter' if name == _EVERY else name} within {size} of its truth"
            for name, size in self.tolerances.items()
        )


def _tolerance(key: str, given: Any) -> float | str:
    with suppress(ValueError):  # which `number` then explains
        if isinstance(given, str) and given.endswith("%"):
            return f"{number(key, float(given[:-1]), above=0):g}%"
        given = float(given) if isinstance(given, str) else given
    return number(key, given, above=0)
