"""The likelihood of means of N shots with two outcomes.

With the data y and the model p as shares of the way from the low outcome to the high one,

    deviance = 2N Σ [y ln(y/p) + (1 − y) ln((1 − y)/(1 − p))],

whose Gauss–Newton step is that of least squares with w² = N / (p (1 − p)). The variance comes from
the model and never from the data, so a value of exactly 0 or 1 gets no undue weight.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hamid_jax.noise.likelihood import Likelihood, Misfit, Points

# Within this many counts of 0 or N the variance stops falling, and the deviance goes on as a
# parabola. That keeps it finite where a trial model leaves the range of probabilities.
FEWEST_COUNTS = 0.1
_OVERDISPERSED = 3.7  # deviations of the cube root of Pearson's χ²: once in 10,000 by chance
_NORMAL_STRAYS = 2  # a sample that expects fewer shots of one outcome has a lopsided residual


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Binomial(Likelihood):
    """A point's given weight is the square root of its number of shots."""

    shots: Any  # of each value, where all have the same
    low: Float[Any, " channels"]  # NaN if it is 0 or −1, which each trace then shows for itself
    high: Float[Any, " channels"]

    noise_is_known: ClassVar = True

    @property
    def sample_weight(self) -> float:
        return float(np.sqrt(self.shots))

    def weights(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        low, width = self._range(values, xp)
        least = FEWEST_COUNTS / xp.where(given > 0, given**2, 1.0)
        p = xp.clip((model - low) / width, least, 1 - least)
        return given / (width * xp.sqrt(p * (1 - p)))

    def middle(self, values: Points) -> np.ndarray:
        """Each channel's mean at an even chance."""
        low, width = self._range(values, np)
        return (low + width / 2)[:, 0]

    def heaviest(self, values: Points, given: Points) -> Points:
        return given**2 / np.sqrt(_NORMAL_STRAYS) / self._range(values, np)[1]

    def misfit(self, values: Points, given: Points, model: Points) -> Misfit:
        weights = self.weights(values, given, model)
        return Misfit(self.deviance(values, given, model), (values - model) * weights, weights)

    def deviance(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """The integral of (y − u) / variance(u) from the model to the data, in three pieces."""
        low, width = self._range(values, xp)
        least = FEWEST_COUNTS / xp.where(given > 0, given**2, 1.0)
        share, predicted = xp.clip((values - low) / width, 0, 1), (model - low) / width
        y, p = xp.clip(share, least, 1 - least), xp.clip(predicted, least, 1 - least)
        inside = share * xp.log(y / p) + (1 - share) * xp.log((1 - y) / (1 - p))
        outside = (share - predicted) ** 2 - (share - p) ** 2 + (share - y) ** 2
        return given**2 * (2 * inside + outside / (least * (1 - least)))

    def variance(self, squares: Any, freedom: Any, energy: Any, xp: Any = jnp) -> Any:
        """1, unless the residual plainly objects (Wilson and Hilferty's form of χ²)."""
        spread = 2 / (9 * freedom)
        most = (1 - spread + _OVERDISPERSED * xp.sqrt(spread)) ** 3
        return xp.where(squares / freedom > most, squares / freedom, 1.0)

    def _range(self, values: Points, xp: Any) -> tuple[Any, Any]:
        """Each channel's low outcome, and its distance from the high one."""
        shown = xp.where((values < 0).any(axis=1), -1.0, 0.0)
        low = xp.where(xp.isnan(self.low), shown, self.low)[:, None]
        return low, self.high[:, None] - low
