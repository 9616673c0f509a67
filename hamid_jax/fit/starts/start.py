"""What a start is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.rows import Selection
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.fitter import CONVERGED
from hamid_jax.fit.batched.loop import Attempt
from hamid_jax.fit.batched.minima import Minima
from hamid_jax.stats.likelihood import Data

SLOTS = 16  # fits of one trial in one round. The number is fixed so that the fit compiles once.
POLISH_EVALUATIONS = 60


@dataclass(frozen=True)
class Progress:
    """A search under way. Every array has a row for each trial, and no trial sees another's."""

    data: Data
    features: TraceFeatures
    typical: Float[Array, "trials parameters"]
    minima: Minima
    pending: Selection  # the trials that are not yet settled


class Proposal(NamedTuple):
    attempts: Attempt  # with an axis of SLOTS
    wanted: Bool[Any, " slots"]


class Start(ABC):
    route: str  # its name in results
    fits: int = 1  # about how many it asks for, for each trial

    @abstractmethod
    def propose(self, progress: Progress) -> Proposal:
        """For the pending trials, on the device."""


def proposal(
    points: Float[Array, "count parameters"],
    wanted: Any = True,
    *,
    window: Any = np.inf,
    growth: Any = 2.0,
    pull: Any = 1.0,
    evaluations: Any = POLISH_EVALUATIONS,
    tolerance: Any = CONVERGED,
) -> Proposal:
    """One trial's, inside a kernel. The options are those of `Attempt`, for all points or each."""
    count = len(points)

    def padded(option: Any, dtype: type = float) -> Array:
        return jnp.pad(jnp.broadcast_to(jnp.asarray(option, dtype), count), (0, SLOTS - count))

    starts = jnp.pad(points, ((0, SLOTS - count), (0, 0)))
    options = map(padded, (window, growth, pull, evaluations, tolerance, np.inf))
    usable = wanted & jnp.isfinite(points).all(axis=1)
    return Proposal(Attempt(starts, jnp.zeros(starts.shape, bool), *options), padded(usable, bool))
