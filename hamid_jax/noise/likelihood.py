"""How far a model's trace μ is from the data y: twice the negative log-likelihood, the deviance.

Gaussian noise gives Σ w² (y − μ)², where w is 1/deviation up to one unknown factor. That is
`Likelihood` itself, and every other kind overrides it. Each is fitted as least squares whose
weights may depend on the model (McCullagh and Nelder, Generalized Linear Models, chapters 2 and 9).
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.floats import TINY_ROOT

Points = Float[Any, "channels points"]

_FLOOR = 1e-24  # of the data's sum of squares: the least noise that any data are taken to have


class Misfit(NamedTuple):
    deviance: Points  # each point's share
    residual: Points  # in deviations, up to the unknown factor
    weights: Points  # 1/deviation; 0 with no sample


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Independent Gaussian noise of unknown size. A method with `xp` also runs on NumPy."""

    noise_is_known: ClassVar[bool] = False  # whether the weights are 1/deviation with no factor

    @property
    def sample_weight(self) -> float:
        """The given weight of a sample, where all count alike."""
        return 1.0

    def weights(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """1/deviation at the model's trace."""
        return given

    def heaviest(self, values: Points, given: Points) -> Points:
        """The largest weight at which a sample's residual is still about normal."""
        return np.full(given.shape, np.inf)

    def misfit(self, values: Points, given: Points, model: Points) -> Misfit:
        residual = self.weighted(values - model, given)
        return Misfit(residual**2, residual, given)

    def deviance(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """Each point's share, as if the points were independent."""
        return (given * (values - model)) ** 2

    def weighted(self, rows: Float[Any, "*rest channels points"], weights: Points) -> Any:
        """A residual or derivatives, in deviations of independent noise, by a Misfit's weights."""
        return rows * weights

    def variance(self, squares: Any, freedom: Any, energy: Any, xp: Any = jnp) -> Any:
        """Of the noise, from the weighted residual's and the weighted data's sums of squares."""
        return xp.maximum(squares, _FLOOR * energy + TINY_ROOT) / freedom


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Autoregressive(Likelihood):
    """Gaussian noise with a known correlation between neighbouring points."""

    correlation: Any

    def weighted(self, rows: Float[Array, "*rest channels points"], weights: Points) -> Any:
        return whiten(rows * weights, self.correlation) * (weights > 0)


def whiten(values: Any, correlation: Any, xp: Any = jnp) -> Any:
    """Undo first-order autoregressive correlation along the last axis."""
    fresh = (values[..., 1:] - correlation * values[..., :-1]) / (1 - correlation**2) ** 0.5
    return xp.concatenate([values[..., :1], fresh], axis=-1)
