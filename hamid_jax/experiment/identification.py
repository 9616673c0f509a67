"""The result of `identify`."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.io.record import Trace


@dataclass(frozen=True)
class Value:
    value: float
    stderr: float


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
    fitted: np.ndarray = field(repr=False)
    singular_values: np.ndarray = field(repr=False)
    _trace: Trace = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `hamid identify --json` prints."""
        arrays = ("fitted", "singular_values", "_trace")
        return {key: value for key, value in asdict(self).items() if key not in arrays}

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
        )

    def __str__(self) -> str:
        width = max(map(len, [*self.parameters, *self.unidentifiable]))
        lines = [f"status: {self.status}"]
        for name, found in self.parameters.items():
            ratio = abs(found.value) / found.stderr if found.stderr else 1e12
            digits = int(np.clip(np.log10(max(ratio, 1)) + 3, 2, 12))
            lines.append(f"  {name:<{width}}  {found.value:.{digits}g} ± {found.stderr:.2g}")
        lines += [f"  {name:<{width}}  unidentifiable" for name in self.unidentifiable]
        if self.alternatives:
            lines.append("these fit as well:")
        for other in self.alternatives:
            lines.append("  " + ", ".join(f"{name} = {value:.6g}" for name, value in other.items()))
        lines.append(
            f"residual: rms {self.residual_rms:.3g}, p = {self.p_value:.2g} as white noise; "
            f"order {self.order}; route: {', '.join(self.routes)}"
        )
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])
