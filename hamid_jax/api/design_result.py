"""The result of `design`."""

from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hamid_jax.api.result_text import MOST_LINES
from hamid_jax.errors import InputError
from hamid_jax.io.write import write_columns
from hamid_jax.model.labels import Label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class OptimalPlan:
    """docs/plans.md describes the fields. After data, it has their errors and no saving or gap."""

    errors: dict[str, float]  # each target's expected one, as an rms over the prior
    shots: int  # in all; channels that one shot gives together count once
    time: float  # that they take, with the overhead
    saving: float | None  # how many times the budget an even grid needs for the same errors
    gap: float | None  # the share by which the errors exceed those of the convex optimum
    limits: list[str]  # what sets the precision
    warnings: list[str]
    not_done: list[str]
    _columns: dict[str, np.ndarray] = field(repr=False)
    _labels: dict[str, Label] = field(repr=False)
    _time_label: Label = field(repr=False)
    _gains: tuple[np.ndarray, np.ndarray] | None = field(repr=False)  # of each action, by its time

    @property
    def table(self) -> "pd.DataFrame":
        """`channel`, or `state` and `basis`; then `t`, any settings, and `shots`."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    def to_frame(self) -> "pd.DataFrame":
        return self.table

    def to_dict(self) -> dict[str, Any]:
        """What `hamid design --json` prints."""
        found = {
            each.name: getattr(self, each.name) for each in fields(self) if each.name[0] != "_"
        }
        found["errors"] = {name: x if x < np.inf else None for name, x in self.errors.items()}
        return found | {"table": {name: own.tolist() for name, own in self._columns.items()}}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table, in the format that the file's extension names."""
        write_columns(path, list(self._columns), list(self._columns.values()))

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the shots against time, and what one more shot would gain at each time."""
        from hamid_jax.api.drawing import saved
        from hamid_jax.report.plan import plan_figure

        if not self.shots:
            raise InputError("the plan is empty, so there is nothing to draw")
        given = (self._columns, self._gains, str(self._time_label))
        return saved(lambda: plan_figure(*given), None if path is None else Path(path))

    def __str__(self) -> str:
        time = f"{self.time:.4g} {self._time_label.unit}".rstrip()
        lines = [f"{len(self._columns['t'])} rows with {self.shots:,} shots, which take {time}"]
        is_first = self.saving is not None
        lines.append(
            "expected errors, over the prior:" if is_first else "errors of the data so far:"
        )
        if len(self.errors) > MOST_LINES:
            errors = list(self.errors.values())
            lines.append(
                f"  {len(errors)} targets  ± {np.median(errors):.2g} (at most {max(errors):.2g})"
            )
        else:
            width = max(len(label.text) for label in self._labels.values())
            lines += [
                f"  {text:<{width}}  ± {self.errors[name]:.2g} {unit}".rstrip()
                for name, (text, unit) in self._labels.items()
            ]
        if is_first:
            lines += [
                f"an even grid needs {self.saving:.2g} times the budget for the same errors",
                f"the errors are {self.gap:.0%} above the convex optimum, which ignores aliases",
            ]
        lines += [f"limit: {each}" for each in self.limits]
        lines += [f"not done, for its cost: {each}" for each in self.not_done]
        return "\n".join(lines + [f"warning: {each}" for each in self.warnings])
