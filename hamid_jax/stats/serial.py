"""How a residual r is correlated in time, and a p-value that is uniform on right models.

A fit takes the part h = J δθ out of the noise, where δθ is its own error. So with S the step to the
previous sample of a run, white noise leaves

    E[rᵀ S r] = −E[hᵀ S h],    E[rᵀ r] = Σ variances − E[hᵀ h]

(Durbin and Watson, Biometrika 37, 409). Each sum is compared with that, in units of the scatter of
its terms. Channels may share their noise, so those of one sample form one term.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from hamid_jax.floats import TINY
from hamid_jax.stats.information import Matrix, scaled_rows

_FEWEST_TERMS = 24  # with fewer samples, each experiment's channels form a term of their own
# In standard deviations: white noise is as smooth as the first once in ten, and as the second once
# in seventy. Between them, a correlation comes to count in full.
_BY_CHANCE, _REAL = 1.3, 2.2
_LARGEST = 0.9  # correlation that is allowed for
_ITERATIONS = 4
_NEGLIGIBLE = 0.005  # a correlation that changes no error by a percent


class Serial(NamedTuple):
    correlation: float  # of neighbouring samples, corrected for the fit
    smoothness: float  # that in standard deviations
    excess: float | None  # of the squares, likewise; None if the noise is not known

    @property
    def p_value(self) -> float:
        """The two are independent, so the smaller p-value is corrected as by Šidák."""
        scores = [self.smoothness] if self.excess is None else [self.smoothness, self.excess]
        return float(1 - ndtr(max(scores)) ** len(scores))

    @property
    def credible_correlation(self) -> float:
        """The one that errors allow for. The errors of white noise so seldom change.

        An error grows faster with ρ than it falls, so ρ's own error adds to it.
        """
        if self.smoothness <= _BY_CHANCE:
            return 0.0
        rho, share = (
            min(self.correlation, _LARGEST),
            (self.smoothness - _BY_CHANCE) / (_REAL - _BY_CHANCE),
        )
        return min(share, 1.0) * min(rho + (rho / self.smoothness) ** 2 / (1 - rho), _LARGEST)


def predecessors(used: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """For (samples, channels) in the order of their times within each of the `runs`: the previous
    sample that is used, or −1."""
    latest = np.maximum.accumulate(np.where(used, np.arange(len(used))[:, None], -1))
    before = np.vstack([np.full_like(latest[:1], -1), latest[:-1]])
    return np.where(used & (runs[before] == runs[:, None]), before, -1)


def serial_of(
    residual: np.ndarray,
    variances: np.ndarray | None,
    absorbed: np.ndarray,
    before: np.ndarray,
    experiments: np.ndarray,
) -> Serial:
    """`absorbed`: draws of h, as (draws, samples, channels). `experiments`: each channel's."""

    def products(values: np.ndarray) -> np.ndarray:
        return values * values[..., before, np.arange(before.shape[1])] * (before >= 0)

    def terms(values: np.ndarray) -> np.ndarray:
        if len(values) >= _FEWEST_TERMS:
            return values.sum(axis=1)
        return np.add.reduceat(values, np.flatnonzero(np.diff(experiments, prepend=-1)), axis=1)

    lagged = terms(products(residual) + products(absorbed).mean(axis=0))
    smoothness = lagged.sum() / np.sqrt((lagged**2).sum() + TINY)
    squares = residual**2 + (absorbed**2).mean(axis=0)
    # Of correlated noise, a smooth model absorbs (1 + ρ)/(1 − ρ) times as much as of white noise.
    own, taken, correlation = (
        squares[before >= 0].sum(),
        products(absorbed).sum() / len(absorbed),
        0.0,
    )
    for _ in range(_ITERATIONS):
        rho = np.clip(correlation, 0, _LARGEST)
        more = max(taken, 0) * 2 * rho / (1 - rho)
        correlation = (lagged.sum() + more) / (own + more + TINY)
    correlation *= 1 + 2 / max((before >= 0).sum(), 2)  # its own bias (Marriott and Pope)
    if variances is None:
        return Serial(float(correlation), float(smoothness), None)
    excesses = terms(squares - variances)
    # The cube root makes a sum of squares nearly normal, as it does χ².
    ratio, spread = (
        squares.sum() / variances.sum(),
        np.sqrt((excesses**2).sum()) / squares.sum() / 3,
    )
    return Serial(
        float(correlation), float(smoothness), float((np.cbrt(ratio) - 1) / spread + spread)
    )


def coloured(maps: Matrix, before: np.ndarray, correlation: float) -> Matrix:
    """Lᵀ maps, where L turns white noise into eₖ = ρ eₖ₋₁ + √(1 − ρ²) × fresh noise."""
    has, size, correlation_left = (before >= 0).ravel(), before.size, correlation
    earlier = (before * before.shape[1] + np.arange(before.shape[1])).ravel()[has]
    step = sparse.csr_array((np.ones(has.sum()), (earlier, np.flatnonzero(has))), (size, size))
    # Σ (ρ S)ᵏ is the product of 1 + (ρ S)ᵐ over the powers of two m.
    while correlation_left > _NEGLIGIBLE:
        maps = maps + correlation_left * (step @ maps)
        step, correlation_left = step @ step, correlation_left**2
    return scaled_rows(maps, np.where(has, np.sqrt(1 - correlation**2), 1.0))
