"""How far a model's trace μ is from the data y: twice the negative log-likelihood, the deviance.

Gaussian noise gives Σ w² (y − μ)², where w is 1/deviation up to one unknown factor. The mean of N
shots, as a share p of the way from the low outcome to the high one, gives

    2N Σ [y ln(y/p) + (1 − y) ln((1 − y)/(1 − p))],

whose Gauss–Newton step is that of least squares with w² = N / (p (1 − p)) (McCullagh and Nelder,
Generalized Linear Models, chapters 2 and 9). The variance comes from the model and never from the
data, so a value of exactly 0 or 1 gets no more weight than it deserves.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array, Float

Points = Float[Array, "channels points"]

# Within this many counts of 0 or N the variance stops falling, and the deviance goes on as a
# parabola. That keeps it finite where a trial model leaves the range of probabilities.
FEWEST_COUNTS = 0.1


class Counting(NamedTuple):
    shots: Any  # for each value
    low: Float[Any, " channels"]  # NaN if it is 0 or −1, which each trace then shows for itself
    high: Float[Any, " channels"]


class Misfit(NamedTuple):
    deviance: Points  # each point's share
    residual: Points  # in deviations, up to the unknown factor
    weights: Points  # 1/deviation; 0 with no sample


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Under `counting`, a point's weight is the square root of its number of shots."""

    counting: Counting | None = None
    correlation: Any = None  # of the noise in neighbouring points

    def misfit(self, values: Points, weights: Points, model: Points) -> Misfit:
        present, deviance = weights > 0, None
        if self.counting is not None:
            deviance, weights = _binomial(self.counting, values, weights, model)
        weights = jnp.where(present, weights, 0.0)
        residual = self.weighted(values - model, weights)
        return Misfit(residual**2 if deviance is None else present * deviance, residual, weights)

    def weighted(self, rows: Float[Array, "*rest channels points"], weights: Points) -> Array:
        """A residual or derivatives, in deviations of independent noise, by a Misfit's weights."""
        if self.correlation is None:
            return rows * weights
        return whiten(rows * weights, self.correlation) * (weights > 0)


def _binomial(
    counting: Counting, values: Points, weights: Points, model: Points
) -> tuple[Points, Points]:
    """The deviance, and 1/deviation."""
    shown = jnp.where((values < 0).any(axis=1), -1.0, 0.0)
    low = jnp.where(jnp.isnan(counting.low), shown, counting.low)[:, None]
    width = counting.high[:, None] - low
    shots = jnp.where(weights > 0, weights**2, 1.0)
    share, predicted = jnp.clip((values - low) / width, 0, 1), (model - low) / width
    least = FEWEST_COUNTS / shots
    y, p = jnp.clip(share, least, 1 - least), jnp.clip(predicted, least, 1 - least)
    # The integral of (share − u) / variance(u) from the prediction to the data, in three pieces.
    inside = xlogy(share, y / p) + xlogy(1 - share, (1 - y) / (1 - p))
    outside = (share - predicted) ** 2 - (share - p) ** 2 + (share - y) ** 2
    deviance = shots * (2 * inside + outside / (least * (1 - least)))
    return deviance, jnp.sqrt(shots / (p * (1 - p))) / width


def whiten(values: Any, correlation: Any, xp: Any = jnp) -> Any:
    """Undo first-order autoregressive correlation along the last axis."""
    fresh = (values[..., 1:] - correlation * values[..., :-1]) / (1 - correlation**2) ** 0.5
    return xp.concatenate([values[..., :1], fresh], axis=-1)
