"""What a plan is to fix: parameters or derived values, each in its own unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.formulas import with_gradient
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.plans.menu import Menu

_DRAWS = 64


@dataclass(frozen=True, eq=False)
class Targets:
    dynamics: Dynamics
    names: tuple[str, ...]
    units: np.ndarray

    @staticmethod
    def of(menu: Menu, names: Any, precision: Mapping[str, float] | None = None) -> "Targets":
        """The unit is a target's deviation under the prior, or the `precision` it is to get."""
        dynamics = menu.dynamics
        names = [names] if isinstance(names, str) else list(names or precision or dynamics.names)
        known = [*dynamics.names, *dynamics.model.derived]
        for name in (each for each in (*names, *(precision or ())) if each not in known):
            raise InputError(f"the target {name!r} is no parameter; {suggest(str(name), known)}")
        if precision and set(names) != set(precision):
            raise InputError("a precision names its own targets; leave the other targets out")
        found = Targets(dynamics, tuple(dict.fromkeys(names)), np.ones(len(set(names))))
        if precision:
            units = [number(f"the precision of {n}", precision[n], above=0) for n in found.names]
            return Targets(dynamics, found.names, np.array(units))
        slopes = found.gradients(menu.draws(_DRAWS if found.has_formulas else 1, 0)) * menu.units
        units = np.sqrt((slopes**2).sum(axis=2).mean(axis=0))
        if not (np.isfinite(units) & (units > 0)).all():
            raise InputError("a derived target is constant or undefined over the prior; correct it")
        return Targets(dynamics, found.names, units)

    @property
    def has_formulas(self) -> bool:
        return not set(self.names) <= set(self.dynamics.names)

    @property
    def formulas(self) -> list[Polynomial]:
        derived, names = self.dynamics.model.derived, self.dynamics.names
        return [
            derived[n] if n in derived else Polynomial.symbol(names.index(n)) for n in self.names
        ]

    def gradients(self, points: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """(points, targets, parameters), in the targets' units."""
        if self.has_formulas:
            rows = [[with_gradient(self.dynamics, f, p)[1] for f in self.formulas] for p in points]
        else:
            own = [self.dynamics.names.index(name) for name in self.names]
            rows = [np.eye(len(self.dynamics.names))[own]] * len(points)  # type: ignore[list-item]
        return np.array(rows) / self.units[:, None]
