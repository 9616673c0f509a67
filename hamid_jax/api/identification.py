"""The result of `identify`."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.api.result_text import as_html, as_text
from hamid_jax.errors import InputError
from hamid_jax.files import write_for_user
from hamid_jax.forward.model import Approximation
from hamid_jax.inference.evidence import Evidence
from hamid_jax.io.record import Trace
from hamid_jax.model.labels import label_of
from hamid_jax.model.writing import as_yaml, with_values

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

BAD_INPUT = "bad_input"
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
    """`status` is `ok`, `ambiguous`, `partial`, `poor_fit` or `prior_conflict`. docs/experiments.md
    describes the fields, and docs/results.md what can be done with a result.

    `covariance` is in the order of `parameters` and then `terms`, as the rows of `to_frame()` are.
    """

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
    covariance: np.ndarray = field(repr=False)
    _evidence: Evidence = field(repr=False)
    _deviations: np.ndarray = field(repr=False)  # of each measured value
    terms: dict[str, Value] = field(default_factory=dict)  # the candidates that were found
    limits: dict[str, float | None] = field(default_factory=dict, repr=False)  # of the others
    method: Approximation | None = None
    periods: dict[str, float] = field(default_factory=dict)  # of parameters that lack a bound
    not_done: list[str] = field(default_factory=list)  # checks that would have cost too much
    from_prior: list[str] = field(default_factory=list)  # values that owe more to it than to data

    @property
    def log_likelihood(self) -> float:
        """Of the data alone, at the reported values, with all its constants."""
        return self._evidence.log_likelihood

    @property
    def aic(self) -> float:
        return self._evidence.aic

    @property
    def bic(self) -> float:
        return self._evidence.bic

    @property
    def dof(self) -> int:
        """The independent values in the data, less the parameters that they fix."""
        return self._evidence.observations - self._evidence.parameters

    def to_dict(self) -> dict[str, Any]:
        """What `hamid identify --json` prints."""
        arrays = ("fitted", "singular_values", "covariance")
        names = [each.name for each in fields(self) if each.name[0] != "_"]
        names += ["log_likelihood", "aic", "bic", "dof"]
        found = {name: getattr(self, name) for name in names if name not in arrays}
        for key in ("parameters", "derived", "terms"):
            found[key] = {name: value.to_dict() for name, value in found[key].items()}
        return found | {"method": self.method and asdict(self.method)}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter, term and derived value, by name: its `kind`, `value` and
        `stderr`, and the ends `low` and `high` of its 95% interval. If the model has labels or
        units, it also has the columns `label` and `unit`."""
        import pandas as pd

        kinds = {"parameter": self.parameters, "term": self.terms, "derived": self.derived}
        rows = [
            (name, kind, own.value, own.stderr, *own.interval)
            for kind, values in kinds.items()
            for name, own in values.items()
        ]
        columns = ["name", "kind", "value", "stderr", "low", "high"]
        frame = pd.DataFrame(rows, columns=columns).set_index("name")
        labels = [label_of(self._model.document, name) for name in frame.index]
        if any(label != (name, "") for name, label in zip(frame.index, labels, strict=True)):
            frame["label"], frame["unit"] = zip(*labels, strict=True)
        return frame

    def save(self, path: str | PathLike[str]) -> None:
        """Write all of it to one JSON file, which `hamid_jax.load` opens."""
        from hamid_jax.api.saving import save

        self._need_a_fit()
        save(self, path)

    def predict(
        self,
        times: ArrayLike | None = None,
        settings: Mapping[str, ArrayLike] | None = None,
        experiments: Any = None,
        *,
        readout: bool = True,
    ) -> "pd.DataFrame":
        """What the fitted model gives, with errors, at every time and combination of settings.

        `experiments` is written as in a model file. Whatever is left out is that of the fit. With
        `readout=False`, the model's `readout` is left out. The data frame has `channel`, `t`, the
        settings, `value`, `stderr`, the ends `low` and `high` of the 95% interval, and a `status`.
        If other solutions predict otherwise, they have rows too, told apart by `solution`.
        """
        import pandas as pd

        from hamid_jax.api.prediction import prediction_table

        self._need_a_fit()
        given = (times, settings, experiments, readout)
        return pd.DataFrame(prediction_table(self._model, self._trace, *given))

    def to_qutip(
        self,
        settings: Mapping[str, float] | None = None,
        experiment: int | None = None,
        t: float | None = None,
    ) -> tuple[Any, list[Any]]:
        """`(H, c_ops)` for QuTiP's solvers, with site 1 as the first factor.

        Terms that change in time make a `QobjEvo`. With `experiment`, counted from 0, H also has
        the drives of that experiment's sequence, as it is at `t`.
        """
        from hamid_jax.api.export import Operators, to_qutip

        self._need_a_fit()
        return to_qutip(Operators(self._model, settings, experiment, t))

    def to_qiskit(
        self, settings: Mapping[str, float] | None = None, clock: float | None = None
    ) -> Any:
        """The Hamiltonian as a `SparsePauliOp`, with site 1 as qubit 0. One that changes in time is
        taken at `clock`."""
        from hamid_jax.api.export import Operators, to_qiskit

        self._need_a_fit()
        return to_qiskit(Operators(self._model, settings, None, None), clock)

    def plot(
        self,
        path: "str | PathLike[str] | Figure | None" = None,
        *,
        figure: "Figure | None" = None,
        ax: Any = None,
        singular_values: bool = True,
    ) -> "Figure":
        """Draw the fit and the residual, with the singular values or the values over the graph.

        It draws onto `figure` if one is given, saves to a .png, .pdf or .svg `path` if one is
        given, and returns the figure. With `ax`, it draws only the data and the fit, in your own
        style; a pair of axes gets the residual too.
        """
        from hamid_jax.api.drawing import draw

        self._need_a_fit()
        if path is not None and not isinstance(path, str | PathLike):
            path, figure, ax = (None, None, path) if hasattr(path, "plot") else (None, path, ax)
        return draw(self, None if path is None else Path(path), figure, ax, singular_values)

    def write_model(self, path: str | PathLike[str]) -> None:
        """Save the model with the fitted values, the terms that were found and the experiments,
        ready for `check`, `simulate` and `sweep`."""
        self._need_a_fit()
        model, times = self._model, np.unique(self._trace.times)
        values = dict(zip(model.dynamics.names, model.theta.tolist(), strict=True))
        values |= {name: own.value for name, own in self.parameters.items()}
        document = with_values(
            model.document,
            values,
            {name: own.value for name, own in self.terms.items()},
            {name: np.unique(own).tolist() for name, own in self._trace.settings.items()},
        )
        comment = (
            f"A fit with the status `{self.status}`, from {len(times)} times up to {times[-1]:g}."
        )
        if self.unidentifiable:
            comment += f"\nThe data did not fix these values: {', '.join(self.unidentifiable)}"
        write_for_user(Path(path), as_yaml(document, comment))

    def _need_a_fit(self) -> None:
        if self.status == BAD_INPUT:
            raise InputError(f"there is no fit: {self.warnings[0]}")

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def bad_input(error: str) -> Identification:
    """In place of a batch's trace that cannot be used."""
    nothing: Any = None
    values: dict[str, Any] = {"parameters": {}, "derived": {}, "correlation": {}}
    values |= {name: [] for name in ("unidentifiable", "alternatives", "routes", "glitches")}
    values |= {name: np.zeros((0, 0)) for name in ("fitted", "singular_values", "covariance")}
    return Identification(
        BAD_INPUT,
        order=0,
        residual_rms=math.nan,
        p_value=math.nan,
        warnings=[error],
        _trace=nothing,
        _model=nothing,
        _evidence=Evidence(math.nan, 1, 1, True, False, ""),
        _deviations=nothing,
        **values,
    )


def value_of(value: float, stderr: float, interval: Any) -> Value:
    """Adding 0 turns −0 into 0."""
    return Value(
        float(value) + 0.0, float(stderr), (float(interval[0]) + 0.0, float(interval[1]) + 0.0)
    )
