"""The estimator `ml`: the most likely parameters, by the one search and its verdict."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from hamid_jax.device.batch import Batch
from hamid_jax.device.rows import Selection, fetch_rows
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.estimate.estimator import DeviceEstimator
from hamid_jax.estimate.fitting.data import Data, data_of
from hamid_jax.estimate.large.estimate import QUANTILE, estimate_of
from hamid_jax.estimate.large.means import Means, means_of
from hamid_jax.estimate.problem import Estimates, Problem, statuses
from hamid_jax.estimate.searching.effort import Effort, effort_of
from hamid_jax.estimate.searching.robust import robust_search
from hamid_jax.estimate.searching.search import Outcome, Search
from hamid_jax.estimate.searching.verdict import Judge, Verdict


class MaximumLikelihood(DeviceEstimator):
    version = 4  # part of a cell's key, so that no cell mixes the trials of two versions

    def __init__(
        self, problem: Problem, effort: str | Effort = "quick", robust: bool = False
    ) -> None:
        if not isinstance(robust, bool):
            raise InputError(f"robust is {robust!r}; give true or false")
        self.problem, self._robust = problem, robust
        self._effort = effort if isinstance(effort, Effort) else effort_of(effort)
        if not problem.dynamics.is_large:
            self.search = Search(problem, self._effort)
            self._judge = Judge(self.search.fitter, self.search.structure)

    def __call__(self, traces: np.ndarray) -> Estimates:
        if not self.problem.dynamics.is_large:
            return super().__call__(traces)
        return self.of_large([means_of(self.problem, own) for own in traces])

    def of_large(self, data: Sequence[Means]) -> Estimates:
        """A candidate that is not found is 0, with the error whose interval ends at its limit."""
        values, stderr = np.full((2, len(data), len(self.problem.names)), np.nan)
        status = np.full(len(data), "out_of_reach")
        for k, own in enumerate(data):
            with suppress(UnsupportedError):
                found = estimate_of(self.problem, own, self._effort, self._robust)
                values[k], status[k] = found.fit.theta, found.status
                stderr[k] = np.where(found.kept, found.stderr, found.limits / QUANTILE)
        return Estimates(values, status, stderr)

    def run(self, data: Data, trials: Selection) -> tuple[Outcome, Verdict]:
        """On the device. `identify` starts from this too."""
        search = partial(robust_search, self.search) if self._robust else self.search
        outcome = search(data, trials)
        return outcome, self._judge(outcome.progress)

    def estimate(self, batch: Batch) -> Estimates:
        judged = self.run(data_of(self.problem, batch), batch.rows)[1]
        return estimates_of(fetch_rows(judged, batch.rows.count))


def estimates_of(verdict: Verdict) -> Estimates:
    """From the verdicts on the host."""
    status = statuses(
        no_fit=verdict.no_fit,
        poor_fit=verdict.poor_fit,
        uncertain_line=verdict.uncertain_line,
        partial=verdict.no_dynamics | verdict.unseen.any(axis=1),
        ambiguous=verdict.alternatives.any(axis=1)
        | verdict.mirrored
        | verdict.unconfirmed
        | verdict.from_bounds.any(axis=1),
    )
    values = np.where(verdict.no_fit[:, None], np.nan, verdict.values)
    return Estimates(values, status, verdict.stderr)
