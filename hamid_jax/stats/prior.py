"""What is known of the parameters before the data: their bounds, and a mean with its precision.

Two bounds are prior knowledge. A value uniform between them has the deviation width/√12, so a fit
is pulled towards their middle by precision × (θ − mean)², with precision = 12/width². That is
negligible for a parameter which the data fix, and keeps one that they do not fix near the middle,
with that deviation as its error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

_UNIFORM_PRECISION = 12.0  # of a value that is uniform over a width of 1
_FROM_PRIOR = 0.5  # of the prior's variance: a larger one owes more to the prior than to the data


@dataclass(frozen=True)
class Prior:
    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    precision: np.ndarray  # 1/variance; 0 without two bounds

    @staticmethod
    def between(lower: np.ndarray, upper: np.ndarray, flat: np.ndarray) -> "Prior":
        """The parameters `flat` get no pull, as an angle whose bounds hold a whole turn."""
        bounded = np.isfinite(upper - lower) & ~flat
        mean = np.where(bounded, np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2, 0.0)
        return Prior(lower, upper, mean, bounded * _UNIFORM_PRECISION / (upper - lower) ** 2)

    def penalty(self, theta: Any) -> Any:
        """In χ²."""
        return self.precision @ (theta - self.mean) ** 2

    def outweighs_data(self, stderr: Any) -> Any:
        return (self.precision > 0) & (stderr**2 * self.precision > _FROM_PRIOR)
