"""The result of `identify`."""

import math
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.api.curve import FittedModel
from hamid_jax.io.record import Trace

_LOPSIDED = 1.3  # one side of an interval over the other, past which ± alone would mislead
_MOST_DIGITS, _GUARD_DIGITS = 12, 3


@dataclass(frozen=True)
class Value:
    value: float
    stderr: float
    interval: tuple[float, float]  # 95%; an end that nothing sets is infinite

    def to_dict(self) -> dict[str, Any]:
        ends = [end if math.isfinite(end) else None for end in self.interval]
        return {"value": self.value, "stderr": self.stderr, "interval": ends}

    def __str__(self) -> str:
        ratio = abs(self.value) / self.stderr if self.stderr else math.inf
        digits = int(min(math.log10(max(ratio, 1)) + _GUARD_DIGITS, _MOST_DIGITS))
        text = f"{self.value:z.{digits}g} ± {self.stderr:.2g}"
        low, high = self.interval
        short, long = sorted([self.value - low, high - self.value])
        if long > _LOPSIDED * short:
            text += f"  (95%: {low:z.{digits}g} to {high:z.{digits}g})"
        return text


@dataclass(frozen=True, eq=False)
class Identification:
    """`status` is `ok`, `ambiguous`, `partial` or `poor_fit`; docs/experiments.md has the rest."""

    status: str
    parameters: dict[str, Value]
    unidentifiable: list[str]
    alternatives: list[dict[str, float]]
    order: int
    residual_rms: float
    p_value: float
    routes: list[str]
    warnings: list[str]
    derived: dict[str, Value]
    correlation: dict[str, dict[str, float]] = field(repr=False)
    glitches: list[dict[str, Any]] = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    singular_values: np.ndarray = field(repr=False)
    _trace: Trace = field(repr=False)
    _model: FittedModel = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `hamid identify --json` prints."""
        arrays = ("fitted", "singular_values", "_trace", "_model")
        found = {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in arrays
        }
        for key in ("parameters", "derived"):
            found[key] = {name: value.to_dict() for name, value in found[key].items()}
        return found

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the fit, the residual and the singular values to a .png, .pdf or .svg file."""
        from hamid_jax.report.fit import plot_fit

        plot_fit(
            Path(path),
            channels=self._trace.channels,
            times=self._trace.times,
            values=self._trace.values,
            fitted=self.fitted,
            singular_values=self.singular_values,
            order=self.order,
            curve=self._model.curve(self._trace, self.fitted),
            settings=list(self._trace.settings.values()),
        )

    def __str__(self) -> str:
        width = max(map(len, [*self.parameters, *self.unidentifiable, *self.derived]))
        lines = [f"status: {self.status}"]
        lines += [f"  {name:<{width}}  {value}" for name, value in self.parameters.items()]
        lines += [f"  {name:<{width}}  unidentifiable" for name in self.unidentifiable]
        lines += ["derived:"] * bool(self.derived)
        lines += [f"  {name:<{width}}  {value}" for name, value in self.derived.items()]
        lines += ["these fit as well:"] * bool(self.alternatives)
        for other in self.alternatives:
            lines.append(
                "  " + ", ".join(f"{name} = {value:z.6g}" for name, value in other.items())
            )
        lines.append(
            f"residual: rms {self.residual_rms:.3g}, p = {self.p_value:.2g} as white noise; "
            f"order {self.order}; route: {', '.join(self.routes)}"
        )
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])


def value_of(value: float, stderr: float, interval: Any) -> Value:
    """Adding 0 turns −0 into 0."""
    return Value(
        float(value) + 0.0, float(stderr), (float(interval[0]) + 0.0, float(interval[1]) + 0.0)
    )
