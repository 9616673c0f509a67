"""A cell: one estimator on one experiment. Its key covers all that determines its trials."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hamid_jax.model.controls import Axis
from hamid_jax.model.model import Model
from hamid_jax.study.choice import Choice, describe, digest, is_number
from hamid_jax.study.scenario import Scenario
from hamid_jax.study.spending import Spending
from hamid_jax.study.task import Task


@dataclass(frozen=True, eq=False)
class Cell:
    estimator: Choice
    noise: Choice
    scenario: Scenario = field(repr=False)
    ensemble: float  # each trial's parameters are within this share of their values; 0 for none
    sigma: float
    dt: float
    samples: int
    seed: int
    solver: str
    task: Task | None = None  # of the suite, which then fixes all but the estimator and the seed
    trials: int | None = None  # of its tier, in place of the sweep's
    spending: Spending | None = None  # of a budget; σ is then that of any noise beside the shots'

    @property
    def model(self) -> Model:
        """What the estimator is given."""
        return self.scenario.model

    @property
    def truth_model(self) -> Model:
        """What the traces come from. It has every parameter of `model`, by name."""
        return self.scenario.truth_model

    @property
    def model_label(self) -> str:
        return self.scenario.label

    @property
    def model_key(self) -> str:
        return self.scenario.model_key

    @property
    def drawn(self) -> tuple[str, ...]:
        """The parameters of `truth_model` that each trial draws anew."""
        return self.scenario.own_names if self.has_ensemble else ()

    @property
    def has_ensemble(self) -> bool:
        return bool(self.ensemble) or self.scenario.from_prior

    @property
    def is_noiseless(self) -> bool:
        return not (self.sigma or self.spending)

    @property
    def grid(self) -> Axis:
        return Axis(0.0, self.dt * (self.samples - 1), self.dt)

    @property
    def times(self) -> np.ndarray:
        return self.dt * np.arange(self.samples)

    @property
    def version(self) -> Any:
        """An estimator whose results change says so, and then never resumes its older cells."""
        return getattr(self.estimator.target, "version", 1)

    @property
    def _experiment(self) -> dict[str, Any]:
        """What fixes the traces. Anything unused is left out, so that stored cells keep keys."""
        sampling: dict[str, Any] = {
            "sigma": self.sigma,
            "dt": self.dt,
            "samples": self.samples,
            "seed": self.seed,
        }
        ensemble = {"ensemble": self.ensemble} if self.ensemble else {}
        if self.spending:
            sampling |= self.spending.amounts
        return {**self.scenario.identity, "noise": self.noise.identity(), **sampling, **ensemble}

    @property
    def stream(self) -> int:
        """The seed of the noise and the draws. All estimators and plans share it."""
        return int(digest(self._experiment)[:16], 16)

    @cached_property
    def key(self) -> str:
        estimator = self.estimator.identity()
        if self.version != 1:
            estimator["version"] = self.version
        if self.scenario.defect and self.scenario.defect.fit:
            estimator["model"] = self.model_key
        if self.task and (code := self.estimator.code()):  # a method is edited, and run again
            estimator["code"] = code
        if self.spending:
            estimator["plan"] = self.spending.identity()
        return digest([self._experiment, estimator, self.solver])[:16]

    def labels(self) -> dict[str, Any]:
        """The cell's own columns of the summary."""
        solver = {} if self.solver == "auto" else {"solver": self.solver}
        has_grid = self.spending is None or self.spending.uses_the_grid(self.model)
        return {
            "estimator": self.estimator.name,
            "version": self.version,
            "n": self.model.qubits,
            "dt": self.dt if has_grid else None,
            "samples": self.samples if has_grid else None,
            "sigma": self.sigma,
            "ensemble": self.ensemble,
            "noise": self.noise.label(),
            "seed": self.seed,
            "options": describe(self.estimator.changed | solver),
            **self.scenario.labels(),
            **(self.spending.labels() if self.spending else {}),
        }

    def __str__(self) -> str:
        if self.task:
            return f"{self.estimator.name} on {self.task.name}"
        words = [f"{self.estimator.name} n={self.model.qubits} dt={self.dt:g} sigma={self.sigma:g}"]
        if self.spending:
            own = {k: v for k, v in self.spending.labels().items() if v and k != "plan_key"}
            words = [
                self.estimator.name,
                " ".join(f"{k}={v:g}" if is_number(v) else f"{k}={v}" for k, v in own.items()),
            ]
        if self.noise.changed:
            words.append(f"noise={self.noise.label()}")
        if self.ensemble:
            words.append(f"ensemble={self.ensemble:g}")
        if defect := self.scenario.defect:
            words.append(
                f"{defect.choice.name}={defect.size:g}" + (" fitted" if defect.fit else "")
            )
        return " ".join(words)
