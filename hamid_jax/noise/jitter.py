"""Each value is taken off time, and then gets Gaussian noise.

The signal is computed on a fine lattice, and read between its points by Lagrange's interpolation.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.model import ForwardModel
from hamid_jax.noise.gaussian import Gaussian, Samples

# With 16 nodes, a line that turns 0.5 rad a step is interpolated to 1e-10. A quarter of a radian
# leaves room for an ensemble's faster members.
_NODES, _TURN_A_STEP = 16, 0.25
_LATEST = 8  # in rms jitters after the last sample


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jitter(Gaussian):
    jitter: float = 0.05  # rms, in sampling periods
    positions: Any = field(default=None, repr=False)  # of the samples, in lattice steps
    firsts: Any = field(default=None, repr=False)  # where the lattice of each one's settings starts
    spread: Any = field(default=None, repr=False)  # in lattice steps
    points: int = field(default=0, repr=False, metadata={"static": True})  # of the lattice

    bounded: ClassVar = False
    ranges: ClassVar = {"jitter": (0, 10)}

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        times = np.unique(forward.times)  # a scan of settings repeats them
        columns = np.reshape(list(forward.settings.values()), (-1, len(forward.times)))
        combinations, run_of = np.unique(columns.T, axis=0, return_inverse=True)
        runs, spread = len(combinations), self.jitter * float(np.median(np.diff(times)))
        end = times[-1] + _LATEST * spread
        fastest = rate_bound(forward.dynamics, theta, forward.combinations)
        points = 1 << max(int(fastest * end / _TURN_A_STEP), 2 * _NODES).bit_length()
        if points * runs > limits.JITTER_LATTICE:
            raise UnsupportedError("the trace spans too many periods for jitter; shorten it")
        step = end / (points - 1)
        settings = dict(zip(forward.settings, combinations.T.repeat(points, axis=1), strict=True))
        fine = forward.on(Design(np.tile(step * np.arange(points), runs), settings))
        places = {"positions": forward.times / step, "firsts": points * run_of.ravel()}
        return replace(self, spread=spread / step, points=points, **places), fine

    def draw(self, key: Array, clean: Samples) -> Samples:
        clock, detector = jax.random.split(key)
        errors = self.spread * jax.random.normal(clock, (clean.shape[1], len(self.positions)))
        # Nothing is measured before the preparation.
        positions = jnp.clip(self.positions + errors, 0, self.points - 1)
        return super().draw(detector, jax.vmap(self._interpolate)(clean.T, positions).T)

    def _interpolate(self, lattices: Float[Array, " points"], positions: Array) -> Array:
        nodes, others = np.arange(_NODES), ~np.eye(_NODES, dtype=bool)
        first = jnp.floor(positions).astype(int) - _NODES // 2 + 1
        first = jnp.clip(first, 0, self.points - _NODES)
        distances = (positions - first)[:, None, None] - nodes
        spans = np.where(others, nodes[:, None] - nodes, 1).prod(axis=1)
        weights = jnp.where(others, distances, 1.0).prod(axis=2) / spans
        return (weights * lattices[(self.firsts + first)[:, None] + nodes]).sum(axis=1)
