"""The best fit for a chain: its lines are fitted, and repaired while the fit is in doubt."""

import numpy as np

from hamid_jax.estimate import lines
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.lines import Lines
from hamid_jax.estimate.scales import Scales, half_range
from hamid_jax.estimate.spectral import Spectral

_DOUBT = 1e-3  # a p-value; a repair costs little, so it starts well before a fit counts as poor
_WEAK = 8.0  # standard errors; a weaker line may be a peak of the noise
_RIVAL = 12.0  # in χ²
_PROPOSALS = 3
_SPARE_POLES = 8


class ChainSearch:
    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.spectral = fitter, Spectral(fitter.problem)
        self._scales = Scales(fitter.problem.dynamics)

    def __call__(self, traces: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The fits, and where a line could as well lie somewhere else."""
        even = self.spectral.even(traces)
        found = self._fit_lines(even, self.spectral.read(even).frequencies)
        fit = self._fit(traces, even, found)
        rivalled = self._repair(traces, even, found, fit, np.arange(len(traces)))
        again = np.flatnonzero(fit.p_value < _DOUBT**2)
        if len(again):  # spare poles soak up noise that had displaced or merged lines
            other = self.spectral.read(even[again], _SPARE_POLES)
            _put(found, again, self._fit_lines(even[again], other.frequencies))
            fit.improve(again, self._fit(traces[again], even[again], _take(found, again)))
            rivalled[again] = self._repair(traces, even, found, fit, again)[again]
        return fit, rivalled

    def _fit_lines(self, even: np.ndarray, frequencies: np.ndarray) -> Lines:
        return self.spectral.run(lines.fit_lines, even, frequencies)

    def _fit(self, traces: np.ndarray, even: np.ndarray, found: Lines) -> Fit:
        frequency = np.abs(found.frequencies).max(axis=1) + 1e-3 / np.ptp(self.fitter.problem.times)
        scales = self._scales.at(frequency, half_range(traces).max(axis=1))
        return self.fitter(traces, self.spectral.parameters(even, found), scales)

    def _repair(
        self, traces: np.ndarray, even: np.ndarray, found: Lines, fit: Fit, rows: np.ndarray
    ) -> np.ndarray:
        """Move the least significant line to where it helps most, while that helps."""
        rivalled, span = np.zeros(len(traces), bool), np.ptp(self.fitter.problem.times)
        movable = self.spectral.chain.lines - self.spectral.setting.zero_line
        for _ in range(3 + movable // 2):
            significance = np.nan_to_num(found.significance[rows, :movable], nan=-np.inf)
            doubtful = (fit.p_value[rows] < _DOUBT) | (significance.min(axis=1) < _WEAK)
            rows, dropped = rows[doubtful], significance[doubtful].argmin(axis=1)
            if not len(rows):
                break
            frequencies = found.frequencies[rows]
            places = self.spectral.run(
                lines.propose_lines, even[rows], frequencies, dropped, count=_PROPOSALS
            )
            moved = np.arange(frequencies.shape[1]) == dropped[:, None, None]
            starts = np.where(moved, places[:, :, None], frequencies[:, None])
            tried = self._fit_lines(even[rows.repeat(_PROPOSALS)], np.concatenate(starts))
            merit = _merit(tried).reshape(-1, _PROPOSALS)
            options = np.column_stack([merit, _merit(_take(found, rows))])
            refitted = tried.frequencies.reshape(starts.shape)
            spectra = np.sort(np.hstack([refitted, frequencies[:, None]]), axis=2)
            winner = spectra[np.arange(len(rows)), options.argmin(axis=1), None]
            close = options < options.min(axis=1, keepdims=True) * (1 + _RIVAL / even[0].size)
            rivalled[rows] = (close & (np.abs(spectra - winner).max(axis=2) * span > 3)).any(axis=1)
            gained = merit.min(axis=1) < options[:, -1] * (1 - 0.1 / even[0].size)
            best = (np.arange(len(rows)) * _PROPOSALS + merit.argmin(axis=1))[gained]
            rows = rows[gained]
            if len(rows):
                _put(found, rows, _take(tried, best))
                fit.improve(rows, self._fit(traces[rows], even[rows], _take(found, rows)))
        return rivalled


def _merit(found: Lines) -> np.ndarray:
    """The cost, raised where a weight is negative, which no chain has."""
    return np.nan_to_num(found.cost * (1 + (found.weights < 0).sum(axis=1)), nan=np.inf)


def _take(found: Lines, rows: np.ndarray) -> Lines:
    return Lines(*(part[rows] for part in found))


def _put(found: Lines, rows: np.ndarray, other: Lines) -> None:
    for whole, part in zip(found, other, strict=True):
        whole[rows] = part
