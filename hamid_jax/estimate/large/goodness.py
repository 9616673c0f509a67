"""Whether the residual r of a large device is noise, overall and at each site.

Runs are short, channels share shots, and a mean of a few shots is far from normal. So channels are
first summed over each *block*, one experiment at one time. Blocks are independent, and Student's
test asks whether their mean is above 0, for

    smoothness:  Σ r r′ / √(Σ r² Σ r′²), where r′ is the channel's previous residual, and
    excess:      Σ (r² − its expectation), where shots say what that is.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, stdtr

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.estimate.large.descent import Fit
from hamid_jax.floats import TINY

_TOLERATED = 1.1  # times the shots' variance: so little more only widens the errors
_MOST_COPIES = 4.0  # of each other that channels with shared shots are, in effect, taken to be


class Goodness(NamedTuple):
    p_value: float
    site: int | None  # where the misfit is, from 1, if it is in one place
    dispersion: float  # of shots: the variance over what it should be, or 1 if that is by chance


class Blocks:
    """Sums over the channels of each experiment: all of them, and those at each site."""

    def __init__(
        self, dynamics: Dynamics, settings: dict[str, np.ndarray], times: np.ndarray
    ) -> None:
        experiments, sites = dynamics.model.experiments, dynamics.model.qubits
        self._shape = (len(experiments), sites + 1)
        pairs = [
            (k, min((s[0][0] for s in operator if s), default=0))
            for k, each in enumerate(experiments)
            for operator in (each.ideal or each.measure).values()
        ]
        number, site = np.array(pairs).T
        columns = np.append(number * (sites + 1), number * (sites + 1) + site + 1)
        rows = np.tile(np.arange(len(pairs)), 2)
        self._sums = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(pairs), np.prod(self._shape))
        )
        self._order = np.lexsort([times, *settings.values()])

    def goodness(self, fit: Fit, parameters: int) -> Goodness:
        data, known = fit.data, fit.data.likelihood.noise_is_known
        weights = data.even_weights(fit.trace)
        residual = (weights * (data.values - fit.trace))[self._order]
        expected = ((weights / (data.weights(fit.trace) + TINY)) ** 2)[self._order] * known
        present = data.given[self._order] > 0
        latest = np.maximum.accumulate(np.where(present, np.arange(len(present))[:, None], -1))
        before = np.vstack([np.full_like(latest[:1], -1), latest[:-1]])
        paired = present & (before >= 0)
        previous = np.take_along_axis(residual, before, axis=0) * paired

        now, then, floor = (
            self._summed(x) for x in (residual**2 * paired, previous**2, expected * paired)
        )
        sizes = self._summed(paired * 1.0)
        scale = np.sqrt((np.maximum(now, floor) * np.maximum(then, floor)) / np.maximum(sizes, 1))
        tests = [_above_zero(self._summed(residual * previous) / (scale + TINY), sizes > 0)]
        dispersion = 1.0
        if known:
            squares, due = self._summed(residual**2), self._summed(expected)
            share = max(1 - parameters / data.count, 1 / data.count)
            tests.append(_too_large(squares, _TOLERATED * due, self._summed(expected**2)))
            if _too_large(squares, share * due, self._summed(expected**2))[0] < 1e-4:
                dispersion = float(squares[:, 0].sum() / (share * due[:, 0].sum()))
        tries = np.append(1, np.full(self._shape[1] - 1, self._shape[1] - 1))
        least = np.min(tests, axis=0) * tries * 2 * len(tests)
        return Goodness(min(float(least.min()), 1.0), int(least.argmin()) or None, dispersion)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """(blocks, 1 + sites)."""
        return (values @ self._sums).reshape(-1, self._shape[1])


def _above_zero(scores: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The p-value for each column of scores, whose variance is 1 or more for pure noise."""
    count = np.maximum(used.sum(axis=0), 1)
    mean = scores.sum(axis=0) / count
    variance = ((scores - mean) ** 2 * used).sum(axis=0) / np.maximum(count - 1, 1)
    by_scatter = stdtr(np.maximum(count - 1, 1), -mean * np.sqrt(count / np.maximum(variance, 1)))
    return np.where(count > 1, by_scatter, 1.0)


def _too_large(squares: np.ndarray, due: np.ndarray, fourth: np.ndarray) -> np.ndarray:
    """The p-value for each column, by the cube root of χ², which is nearly normal.

    Its variance is that of independent channels, or as much more as the blocks show.
    """
    total = due.sum(axis=0) + TINY
    ratio = squares.sum(axis=0) / total
    independent = 2 * fourth.sum(axis=0) + TINY
    shown = ((squares / np.maximum(ratio, 1) - due * np.minimum(ratio, 1)) ** 2).sum(axis=0)
    channels = np.maximum(total / np.maximum((due > 0).sum(axis=0), 1), _MOST_COPIES)
    spread = np.clip(shown, independent, channels * independent) / (9 * total**2 + TINY)
    return np.where(due.any(axis=0), ndtr((1 - spread - np.cbrt(ratio)) / np.sqrt(spread)), 1.0)
