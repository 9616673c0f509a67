"""One trace with its best fit, on the host: what every analysis in this folder starts from."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from scipy.special import stdtrit

from hamid_jax.device.blocks import trial_rows
from hamid_jax.device.placement import to_device, to_host
from hamid_jax.device.rows import select
from hamid_jax.estimate.fitting.data import Data
from hamid_jax.estimate.fitting.features import TraceFeatures
from hamid_jax.estimate.fitting.fit import Fit, Fitter
from hamid_jax.estimate.fitting.loop import Attempt
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.searching.search import Outcome
from hamid_jax.estimate.searching.verdict import Verdict
from hamid_jax.estimate.starts.start import SLOTS
from hamid_jax.inference.bound import without_rounding
from hamid_jax.noise import shared

CONFIDENCE = 0.95
_REFIT_EVALUATIONS = 25
_REFIT_TOLERANCE = 0.01  # in χ², where intervals end at about 4


@dataclass(frozen=True, eq=False)
class Fitted:
    """Arrays of samples are (samples, channels), with the weight 0 where a sample is not used."""

    fitter: Fitter
    outcome: Outcome  # of the whole batch, on the device
    row: int  # this trace's in the batch
    values: np.ndarray
    given_weights: np.ndarray  # as `Likelihood` takes them
    features: TraceFeatures
    candidates: Fit
    hits: int
    verdict: Verdict

    @property
    def problem(self) -> Problem:
        return self.fitter.problem

    @cached_property
    def best(self) -> Fit:
        return jax.tree.map(lambda array: array[0], self.candidates)

    @property
    def theta(self) -> np.ndarray:
        return self.best.values

    @cached_property
    def scales(self) -> np.ndarray:
        """How far each parameter may plausibly move."""
        return np.minimum(self.features.scales, self.problem.upper - self.problem.lower)

    @property
    def used(self) -> np.ndarray:
        return self.given_weights > 0

    @property
    def freedom(self) -> float:
        """The independent samples, less the parameters."""
        return max(self.used.sum() / self.copies - len(self.theta), 1)

    @property
    def noise_is_known(self) -> bool:
        return self.problem.likelihood.noise_is_known and self.best.variance == 1

    @cached_property
    def quantile(self) -> float:
        """A 95% interval's half-width in standard errors: Student's t, where noise is estimated."""
        level = (1 + CONFIDENCE) / 2
        freedom = np.inf if self.noise_is_known else self.freedom
        if np.count_nonzero(self.correlation) > len(self.correlation):
            # A correlation rests on the samples of one channel, however many there are.
            freedom = min(freedom, (self.used.sum() - len(self.theta)) / len(self.correlation))
        return float(stdtrit(max(freedom, 1), level))

    @cached_property
    def _linearized(self) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.predictor.linearize(self.theta)

    @property
    def trace(self) -> np.ndarray:
        return self._linearized[0]

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(parameters, samples, channels)."""
        return without_rounding(self._linearized[1], np.maximum(self.scales, np.abs(self.theta)))

    @cached_property
    def weights(self) -> np.ndarray:
        """1/deviation, up to the root of `best.variance`."""
        arrays = (self.values.T, self.given_weights.T, self.trace.T)
        return self.problem.likelihood.weights(*arrays, xp=np).T

    @cached_property
    def residual(self) -> np.ndarray:
        """Weighted."""
        return self.weights * (self.values - self.trace)

    @cached_property
    def correlation(self) -> np.ndarray:
        """Of the channels' noise. An exact fit has none to tell of."""
        if self.exact:
            return np.eye(len(self.problem.channels))
        return shared.correlations(self.residual.T, self.used.T * 1.0, np)

    @cached_property
    def copies(self) -> float:
        """Without what chance correlations add, which is one over the samples for each pair."""
        by_chance = (self.correlation != 0).sum(axis=1).mean() - 1
        return max(shared.copies(self.correlation) - by_chance / self.used.sum(axis=0).mean(), 1.0)

    @cached_property
    def signal_energy(self) -> float:
        """The weighted data's sum of squares about each channel's mean."""
        data = Data(self.values.T, self.weights.T)
        return float(((data.weights * (data.values - data.means())) ** 2).sum())

    @property
    def exact(self) -> bool:
        """Whether the residual is mere rounding, or an ODE solver's error."""
        return bool((self.residual**2).sum() <= self.problem.precision**2 * self.signal_energy)

    def refits(self, starts: np.ndarray, held: np.ndarray) -> Fit:
        """A fit from each row of `starts`, in which the `held` parameters stay as they are."""
        progress, parts = self.outcome.progress, []
        shape = (len(progress.pending.mask), SLOTS)
        for first in range(0, len(starts), SLOTS):
            count = min(len(starts) - first, SLOTS)
            points, fixed = (
                np.zeros((*shape, starts.shape[1])),
                np.zeros((*shape, starts.shape[1]), bool),
            )
            wanted, at = np.zeros(shape, bool), (self.row, slice(count))
            points[at], fixed[at], wanted[at] = starts[first:][:count], held[first:][:count], True
            options = (
                np.full(shape, value, float)
                for value in (np.inf, 2, 1, _REFIT_EVALUATIONS, _REFIT_TOLERANCE, np.inf)
            )
            where = select(to_device(wanted, by_trial=True))
            fits = self.fitter(
                progress.data, progress.features, Attempt(points, fixed, *options), where
            )
            parts.append(jax.tree.map(lambda array, at=at: array[at], to_host(fits)))
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def rise(self, fits: Fit) -> np.ndarray:
        """In χ² above the best fit."""
        return np.maximum((fits.cost - self.best.cost) / (self.best.variance * self.copies), 0)


def fitted_traces(
    fitter: Fitter, outcome: Outcome, verdict: Verdict, values: np.ndarray
) -> list[Fitted]:
    """One for each of the batch's traces, `values`."""
    progress, sampling = outcome.progress, fitter.problem.sampling
    on_host = to_host((progress.data.weights, progress.features, progress.candidates, verdict))
    found = []
    rows = trial_rows(len(values), len(progress.pending.mask))
    for row, own in zip(rows.tolist(), values, strict=True):
        weights, features, candidates, judged = jax.tree.map(
            lambda array, row=row: array[row], on_host
        )
        weights = sampling.to_samples(weights) * fitter.problem.predictor.present
        found.append(
            Fitted(
                fitter,
                outcome,
                row,
                own,
                weights,
                features,
                candidates.fits,
                int(candidates.hits),
                judged,
            )
        )
    return found
