"""What models are compared by: the log-likelihood of the data alone, and

    AIC = 2k − 2 ln L,    BIC = k ln n − 2 ln L,

for n independent values and k parameters, among which a noise of unknown size counts as one.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.stats.bitstrings import Marginals
from hamid_jax.stats.likelihood import KnownErrors

_DIGITS = 16  # of a digest


class Evidence(NamedTuple):
    log_likelihood: float
    observations: int
    parameters: int  # the model's own that the data fix, alone or in combination
    noise_is_known: bool
    is_composite: bool  # local marginals, whose product is no probability of the data
    digest: str  # equal for the same data, whatever the model

    @property
    def aic(self) -> float:
        return 2 * self._fitted - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self._fitted * float(np.log(self.observations)) - 2 * self.log_likelihood

    @property
    def _fitted(self) -> int:
        return self.parameters + (not self.noise_is_known)


def evidence_of(data: Dataset, trace: np.ndarray, parameters: int) -> Evidence:
    likelihood = data.likelihood
    return Evidence(
        likelihood.log_likelihood(data.arrays, trace.T),
        likelihood.observations(data.arrays),
        parameters,
        likelihood.noise_is_known,
        type(likelihood) is Marginals,
        _digest(data),
    )


def _digest(data: Dataset) -> str:
    """Of the values in use, in any order. Counts have a probability and other values a density,
    which cannot be compared, so the shots belong to it."""
    is_counted = data.likelihood.noise_is_known and not isinstance(data.likelihood, KnownErrors)
    times = np.broadcast_to(data.times[:, None], data.values.shape)
    rows = np.array([each[data.used] for each in (times, data.values, data.weights * is_counted)])
    rows = rows.astype(np.float32) + np.float32(0)  # a file's last digit, and −0, do not count
    return hashlib.sha256(rows[:, np.lexsort(rows)].tobytes()).hexdigest()[:_DIGITS]
