"""What an estimator is given, and what it gives back."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.origins import places_of
from hamid_jax.dynamics.sampling import Sampling
from hamid_jax.dynamics.scales import ScaleLaw
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.even_grid import EvenGrid
from hamid_jax.fit.space import Space
from hamid_jax.forward.choice import forward_model, local_model, sizes_at
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.forward.model import ForwardModel, LocalModel
from hamid_jax.model.bases import string_name
from hamid_jax.model.candidates import JUMP
from hamid_jax.solve.pool import Pool
from hamid_jax.stats.bitstrings import Marginals
from hamid_jax.stats.blocks import Blocks
from hamid_jax.stats.information import dense
from hamid_jax.stats.likelihood import Likelihood
from hamid_jax.stats.whiteness import Whiteness

_USUAL_NOISE = 0.01  # beside which a truncation must be small, where no data tell


@dataclass(frozen=True, eq=False)
class Problem:
    """A model without its true values, and the times at which it was sampled.

    Public: `names`, `lower`, `upper`, `channels`, `times`, `settings`, `shots`, `predict`,
    `jacobian`, `model`, `terms`, `states` and `observables`.
    """

    dynamics: Dynamics = field(repr=False)
    design: Design
    likelihood: Likelihood = field(default_factory=Likelihood)
    precision: float = 1e-10  # a residual below this share of the signal is rounding
    pool: Pool | None = None
    pool_only: bool = False
    many_trials: bool = False  # whether it is to be solved for many traces, as in a sweep
    own_priors: bool = False  # whether its traces bring priors of their own

    @property
    def times(self) -> np.ndarray:
        return self.design.times

    @property
    def settings(self) -> dict[str, np.ndarray]:
        return self.design.settings

    @property
    def present(self) -> np.ndarray | None:
        return self.design.present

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
            if own.bases:
                found += [{string_name(s): "1"} for s in own.parities]
            else:
                found += entry["measure"].values()
        return tuple(found)

    def predict(self, values: np.ndarray) -> np.ndarray:
        """The noiseless trace, (samples, channels), for the given parameter values. For (points,
        parameters), it is (points, samples, channels)."""
        values = np.asarray(values, float)
        if values.ndim < 2:
            return self.forward.trace(values)
        if isinstance(self.forward, LocalModel):
            return self.forward.traces(values)
        return np.array([self.forward.trace(each) for each in values])

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """The trace's derivatives, (samples, channels, parameters)."""
        values = np.asarray(values, float)
        rows = dense(self.model_near(values).linearize(values)[1])
        return np.array(rows).reshape(len(self.times), len(self.channels), -1)

    def model_near(self, values: np.ndarray) -> LocalModel:
        weights = self.forward.present / _USUAL_NOISE
        return local_model(self.forward, values, weights, sizes_at(self.forward, values))

    @property
    def shots(self) -> np.ndarray | None:
        """Behind each value, as (samples, channels); None if the noise is not that of counts."""
        if not hasattr(self.likelihood, "shots"):
            return None
        return np.round(self.likelihood.sample_weight**2 * self.forward.present)

    @cached_property
    def forward(self) -> ForwardModel:
        # Only the sparse solver selects among candidates, and sums marginals shot by shot.
        needs_host = self.dynamics.model.candidates or type(self.likelihood) is Marginals
        return forward_model(self.dynamics, self.design, self.many_trials and not needs_host)

    @property
    def compiled(self) -> CompiledModel:
        """For the steps that run in kernels."""
        if not isinstance(self.forward, CompiledModel):
            raise UnsupportedError(
                "this needs a model small enough to simulate in one kernel; use estimator=ml"
            )
        return self.forward

    @property
    def sampling(self) -> Sampling:
        return self.forward.sampling

    @cached_property
    def grid(self) -> EvenGrid:
        return EvenGrid.of(self.sampling)

    @cached_property
    def space(self) -> Space:
        return Space.of(self.dynamics)

    @property
    def is_planned(self) -> bool:
        """Whether its rows were chosen with the prior in mind. They may then be too few to stand
        alone, and leave a parameter to its bounds on purpose."""
        return self.dynamics.model.controls is not None

    @property
    def has_prior(self) -> bool:
        """Whether a search may rest on one."""
        is_stated = self.own_priors or self.space.stated is not None
        return is_stated or (self.is_planned and bool(self.space.informs.any()))

    @property
    def counted_prior(self) -> Space | None:
        """The prior, if it counts towards the Cramér–Rao bound: a stated one, or a plan's."""
        return self.space if self.has_prior else None

    @cached_property
    def residual_test(self) -> Whiteness | Blocks:
        """On the points of a kernel. Few long runs are judged by their spectrum, and the many
        short ones of bitstrings or of interacting qubits by sums over their channels."""
        present, model = self.sampling.present, self.dynamics.model
        if self.dynamics.matrices is None or model.has_bitstrings:
            blocks = Blocks.of(model, present, np.arange(present.shape[1]))
            return replace(blocks, sums=blocks.sums.toarray())
        runs = present.reshape(-1, *self.sampling.time_grid.times.shape)
        return Whiteness.of(runs, len(self.names))

    @property
    def middle_of_scan(self) -> np.ndarray:
        """For each parameter that marks a place on a scanned axis; 0 for the others."""
        settings = np.median(self.forward.combinations, axis=0, keepdims=True)
        return places_of(self.dynamics, settings, np.median(self.times, keepdims=True))[0]

    @property
    def scale_law(self) -> ScaleLaw:
        return self.forward.scale_law


@dataclass(frozen=True)
class Estimates:
    """One row a trial. A trial with NaN values failed; any other whose status is not "ok" is
    flagged. The status says why."""

    values: np.ndarray
    status: np.ndarray | None = None
    stderr: np.ndarray | None = None
    pooled: np.ndarray | None = None  # whether the trial went to the PHCpack pool


Estimator = Callable[[Problem], Callable[[np.ndarray], Estimates]]
