"""The likelihood of means of N shots with two outcomes.

With the data y and the model p as shares of the way from the low outcome to the high one,

    deviance = 2N Σ [y ln(y/p) + (1 − y) ln((1 − y)/(1 − p))],

whose Gauss–Newton step is that of least squares with w² = N / (p (1 − p)). The variance comes from
the model and never from the data, so a value of exactly 0 or 1 gets no undue weight.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import gammaln, xlogy

from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data, Likelihood, Points

# Within this many counts of 0 or N the variance stops falling, and the deviance goes on as a
# parabola. That keeps it finite where a trial model leaves the range of probabilities.
FEWEST_COUNTS = 0.1
NORMAL_COUNTS = 2.0  # a sample that expects fewer of one outcome has a lopsided residual
_WHOLE = 0.1  # of a count: means that were rounded for printing come this close to whole counts


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Binomial(Likelihood):
    """A point's given weight is the square root of its number of shots."""

    shots: Any  # of each value, where all have the same
    low: Float[Any, " channels"]  # NaN if it is 0 or −1, which each trace then shows for itself
    high: Float[Any, " channels"]

    fewest: Any = FEWEST_COUNTS

    noise_is_known: ClassVar = True

    @property
    def sample_weight(self) -> Any:
        return np.sqrt(self.shots)

    def weights(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        (low, width), least = self._range(values, xp), self._least(given, xp)
        p = xp.clip((model - low) / width, least, 1 - least)
        return given / (width * xp.sqrt(p * (1 - p)))

    def tempered(self) -> Self:
        return replace(self, fewest=NORMAL_COUNTS)

    def plain_weights(self, data: Data) -> Points:
        """Those of an even chance."""
        return 2 * data.weights / self._range(data.values, np)[1]

    def deviance(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """The integral of (y − u) / variance(u) from the model to the data, in three pieces."""
        (low, width), least = self._range(values, xp), self._least(given, xp)
        share, predicted = xp.clip((values - low) / width, 0, 1), (model - low) / width
        y, p = xp.clip(share, least, 1 - least), xp.clip(predicted, least, 1 - least)
        inside = share * xp.log(y / p) + (1 - share) * xp.log((1 - y) / (1 - p))
        outside = (share - predicted) ** 2 - (share - p) ** 2 + (share - y) ** 2
        return given**2 * (2 * inside + outside / (least * (1 - least)))

    def log_densities(self, values: np.ndarray, given: np.ndarray, model: np.ndarray) -> np.ndarray:
        (low, width), used = self._range(values, np), given > 0
        shots = given[used] ** 2
        high = shots * np.clip((values - low) / width, 0, 1)[used]
        high = np.where(np.abs(high - high.round()) < _WHOLE, high.round(), high)
        p, others = np.clip((model - low) / width, 0, 1)[used], np.maximum(shots - high, 0)
        arrangements = gammaln(shots + 1) - gammaln(high + 1) - gammaln(others + 1)
        return arrangements + xlogy(high, p + TINY) + xlogy(others, 1 - p + TINY)

    def _least(self, given: Points, xp: Any) -> Points:
        """The probability at which the variance stops falling."""
        return xp.minimum(self.fewest / xp.where(given > 0, given**2, 1.0), 0.5)

    def _range(self, values: Points, xp: Any) -> tuple[Any, Any]:
        """Each channel's low outcome, and its distance from the high one."""
        shown = xp.where((values < 0).any(axis=1), -1.0, 0.0)
        low = xp.where(xp.isnan(self.low), shown, self.low)[:, None]
        return low, self.high[:, None] - low
