"""Random numbers that no library's release can change: the output of SHAKE-256 (FIPS 202).

NumPy and JAX promise neither their streams nor their ways of drawing from a distribution.
"""

import hashlib
import math

import numpy as np

_DIGITS = 2  # that a noisy value keeps below the first of σ


class Stream:
    def __init__(self, *label: object) -> None:
        self._label, self._draws = "/".join(map(str, label)), 0

    def uniform(self, *shape: int) -> np.ndarray:
        """Strictly between 0 and 1."""
        self._draws += 1
        content = hashlib.shake_256(f"{self._label}/{self._draws}".encode()).digest(
            4 * math.prod(shape)
        )
        return ((np.frombuffer(content, "<u4") + 0.5) / 2**32).reshape(shape)

    def normal(self, *shape: int) -> np.ndarray:
        from scipy.special import ndtri  # which a list of the tasks does without

        return ndtri(self.uniform(*shape))

    def successes(self, shots: int, chances: np.ndarray) -> np.ndarray:
        """For (samples, channels), shot by shot."""
        return np.array([(self.uniform(shots, len(row)) < row).sum(axis=0) for row in chances])

    def binomial(self, shots: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """By the inverse of the distribution, since a row may have millions of shots."""
        from scipy.stats import binom  # slow to import

        return binom.ppf(self.uniform(*shots.shape), shots, chances)

    def multinomial(self, shots: int, probabilities: np.ndarray) -> np.ndarray:
        """The counts of each row's outcomes, shot by shot."""
        ends, draws = np.cumsum(probabilities, axis=1), self.uniform(len(probabilities), shots)
        outcomes = [np.searchsorted(end[:-1], own) for end, own in zip(ends, draws, strict=True)]
        return np.array([np.bincount(each, minlength=ends.shape[1]) for each in outcomes])


def rounded(values: np.ndarray, sigma: float) -> np.ndarray:
    """So that the last digits of a simulation, which differ between machines, do not show."""
    unit = 10 ** (_DIGITS - math.floor(math.log10(sigma) + 1e-9))
    return np.round(values * unit) / unit + 0.0
