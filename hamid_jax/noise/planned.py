"""The shots of a plan, which differ from row to row. Another noise may disturb the signal first."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax import limits
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.model import ForwardModel
from hamid_jax.model.model import Model
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.noise.shots import Shots


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlannedShots(Shots):
    """σ is that of the row with the most shots, beside which a truncated trace must be accurate."""

    table: Any = field(default=None, repr=False)  # (samples, channels or bases)

    @property
    def shots(self) -> Any:
        return self.table

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        noise, forward = super().prepare(forward, theta, clean)
        if has_too_many_outcomes(forward.dynamics.model):
            pooled, outcomes = noise.bitstrings.shots, (noise.low, noise.high)
            noise = replace(noise, table=pooled, bitstrings=None, stated=outcomes)
        return noise, forward

    def deviation(self, clean: Samples) -> Samples:
        if self.bitstrings is None:
            return super().deviation(clean)
        return replace(self, table=self.bitstrings.shots, bitstrings=None).deviation(clean)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DisturbedShots(PlannedShots):
    """The estimator is told of the shots alone, as in a laboratory that knows of nothing else."""

    disturbance: Any = None  # a noise

    bounded: ClassVar = False

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        if forward.dynamics.model.has_bitstrings:
            raise UnsupportedError(
                "planned bitstrings have the noise of their shots alone; leave out `noise` and "
                "`sigma`, and use a defect, or a `readout` in truth_file"
            )
        noise, forward = super().prepare(forward, theta, clean)
        disturbance, forward = self.disturbance.prepare(forward, theta, clean)
        return replace(noise, disturbance=disturbance), forward

    def draw(self, key: Array, clean: Samples) -> Samples:
        first, second = jax.random.split(key)
        disturbed = jnp.clip(self.disturbance.draw(first, clean), self.low, self.high)
        return super().draw(second, disturbed)


def planned_noise(table: np.ndarray, disturbance: Gaussian | None = None) -> PlannedShots:
    sigma = float(table.max()) ** -0.5
    if disturbance is None:
        return PlannedShots(sigma, table=table)
    return DisturbedShots(sigma, table=table, disturbance=disturbance)


def has_too_many_outcomes(model: Model) -> bool:
    """For whole states to give its bitstrings. Each local parity is then drawn on its own, with the
    shots of all bases that give it, which leaves out only their correlations."""
    bits = model.qubits * (2 if model.jumps else 1)
    return model.has_bitstrings and bits > limits.CLUSTER_BITS
