"""What an estimator is given, and what it gives back."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hamid_jax.dynamics.clusters.predictor import ClusterPredictor
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.sampling import Sampling
from hamid_jax.estimate.even_grid import EvenGrid
from hamid_jax.estimate.fitting.goodness import Whiteness
from hamid_jax.estimate.scales import ScaleLaw, scale_law
from hamid_jax.model.bases import string_name
from hamid_jax.model.candidates import JUMP
from hamid_jax.noise.likelihood import Likelihood
from hamid_jax.solve.pool import Pool

OK = "ok"


@dataclass(frozen=True, eq=False)
class Problem:
    """A model without its true values, and the times at which it was sampled.

    Public: `names`, `lower`, `upper`, `channels`, `times`, `settings`, `predict`, `model`, `terms`,
    `states` and `observables`.
    """

    dynamics: Dynamics = field(repr=False)
    times: np.ndarray
    settings: dict[str, np.ndarray] = field(default_factory=dict)  # a value for each sample
    present: np.ndarray | None = None  # (samples, channels); None if no sample is missing
    likelihood: Likelihood = field(default_factory=Likelihood)
    precision: float = 1e-10  # a residual below this share of the signal is rounding
    pool: Pool | None = None
    pool_only: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.dynamics.names

    @property
    def lower(self) -> np.ndarray:
        return self.dynamics.lower.copy()

    @property
    def upper(self) -> np.ndarray:
        return self.dynamics.upper.copy()

    @property
    def channels(self) -> tuple[str, ...]:
        return self.dynamics.channels

    @property
    def model(self) -> dict[str, Any]:
        """The model file, with its sums written out and without its values."""
        return copy.deepcopy(self.dynamics.model.document)

    @property
    def terms(self) -> dict[str, str]:
        """The Hamiltonian's products with their coefficients, and any candidates as their own."""
        own = [name for name in self.dynamics.model.candidates if not name.startswith(JUMP)]
        return dict(self.dynamics.model.document.get("hamiltonian", {})) | {n: n for n in own}

    @property
    def states(self) -> tuple[Any, ...]:
        """Each channel's, as the model file writes it."""
        pairs = zip(self.model["experiments"], self.dynamics.model.experiments, strict=True)
        return tuple(entry["state"] for entry, own in pairs for _ in own.measure)

    @property
    def observables(self) -> tuple[dict[str, str], ...]:
        """Each channel's products with their coefficients. Those of bitstrings are parities."""
        found: list[dict[str, str]] = []
        pairs = zip(self.model["experiments"], self.dynamics.model.experiments, strict=True)
        for entry, own in pairs:
            parities = (string for each in (own.ideal or own.measure).values() for string in each)
            found += (
                [{string_name(s): "1"} for s in parities]
                if own.bases
                else entry["measure"].values()
            )
        return tuple(found)

    def predict(self, values: np.ndarray) -> np.ndarray:
        """The noiseless trace, (samples, channels), for the given parameter values."""
        return (self.clusters if self.dynamics.is_large else self.predictor).trace(values)

    @cached_property
    def clusters(self) -> ClusterPredictor:
        return ClusterPredictor(self.dynamics, self.times, self.settings, self.present)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.dynamics, self.times, self.settings, self.present)

    @property
    def sampling(self) -> Sampling:
        return self.predictor.sampling

    @cached_property
    def grid(self) -> EvenGrid:
        return EvenGrid.of(self.sampling)

    @cached_property
    def whiteness(self) -> Whiteness:
        runs = self.sampling.present.reshape(-1, *self.sampling.clock.times.shape)
        return Whiteness.of(runs, len(self.names))

    @cached_property
    def scale_law(self) -> ScaleLaw:
        return scale_law(
            self.dynamics,
            self.clusters.combinations if self.dynamics.is_large else self.sampling.clock.settings,
        )


@dataclass(frozen=True)
class Estimates:
    """One row a trial. A trial with NaN values failed; any other whose status is not "ok" is
    flagged. The status says why."""

    values: np.ndarray
    status: np.ndarray | None = None
    stderr: np.ndarray | None = None
    pooled: np.ndarray | None = None  # whether the trial went to the PHCpack pool


Estimator = Callable[[Problem], Callable[[np.ndarray], Estimates]]


def statuses(**reasons: np.ndarray | np.bool_) -> np.ndarray:
    """For each trial, the name of the first mask that holds, or "ok"."""
    return np.select(list(reasons.values()), list(reasons), OK)
