"""The estimator `local`: what a laboratory does with lmfit or `curve_fit`.

It is one fit by Levenberg and Marquardt's method, of the whole trace at once, from the design
values. Those are the middle of the bounds; a contrast, an offset or a rate without bounds is read
off the trace. As with those libraries, the status only says whether the fit converged.

Departures: the derivatives are exact, and the descent is that of `ml`, with its likelihoods.
"""

from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows, select
from hamid_jax.errors import UnsupportedError, number
from hamid_jax.estimate.estimator import DeviceEstimator
from hamid_jax.estimate.fitting.data import Data, data_of
from hamid_jax.estimate.fitting.features import FeatureExtractor, TraceFeatures, extract_features
from hamid_jax.estimate.fitting.fit import Fitter
from hamid_jax.estimate.large.errors import covariance_of
from hamid_jax.estimate.large.means import Means, means_of
from hamid_jax.estimate.large.search import Search
from hamid_jax.estimate.problem import Estimates, Problem, statuses
from hamid_jax.estimate.roles import roles_of
from hamid_jax.estimate.searching.effort import effort_of
from hamid_jax.estimate.starts.start import Proposal, proposal
from hamid_jax.estimate.starts.typical import TypicalPoint


class Local(DeviceEstimator):
    def __init__(self, problem: Problem, evaluations: int = 200) -> None:
        self._problem, dynamics = problem, problem.dynamics
        self._bounded = np.isfinite(problem.upper - problem.lower)
        if (lacking := roles_of(dynamics).frequency & ~self._bounded).any():
            raise UnsupportedError(
                f"local starts from design values, and {problem.names[lacking.argmax()]} has no "
                "`min` and `max` to give one; add them, or use estimator=ml"
            )
        most = number("evaluations", evaluations, least=1, whole=True)
        if not dynamics.is_large:
            self._fitter = Fitter(problem)
            typical = TypicalPoint.of(dynamics, self._fitter.space, problem.sampling.clock.settings)
            self._shared = to_device((FeatureExtractor.of(problem), typical, float(most)))

    def __call__(self, traces: np.ndarray) -> Estimates:
        if not self._problem.dynamics.is_large:
            return super().__call__(traces)
        return self.of_large([means_of(self._problem, each) for each in traces])

    def estimate(self, batch: Batch) -> Estimates:
        data, row_bytes = data_of(self._problem, batch), 64 * self._problem.sampling.present.size
        features, proposed = map_rows(
            from_design, self._shared, data, where=batch.rows, row_bytes=row_bytes
        )
        fits = self._fitter(data, features, proposed.attempts, select(proposed.wanted))
        fit = jax.tree.map(lambda array: array[:, 0], fetch_rows(fits, batch.rows.count))
        values = np.where(np.isfinite(fit.cost)[:, None], fit.values, np.nan)
        return Estimates(values, statuses(unconverged=~fit.converged), fit.stderr)

    def of_large(self, data: list[Means]) -> Estimates:
        problem = self._problem
        values, stderr = np.full((2, len(data), len(problem.names)), np.nan)
        status = np.full(len(data), "out_of_reach")
        middle = np.nan_to_num(problem.lower) / 2 + np.nan_to_num(problem.upper) / 2
        for k, own in enumerate(data):
            with suppress(UnsupportedError), np.errstate(over="ignore", invalid="ignore"):
                search, fit = Search(problem, own, effort_of("quick")), None
                theta = np.where(self._bounded, middle, search.plain)
                for final in (False, True):
                    fit = search.descent(theta, problem.times.max(), search.everything, fit, final)
                    theta = fit.theta
                assert fit is not None
                values[k], status[k] = theta, statuses(unconverged=np.bool_(not fit.converged))
                stderr[k] = np.sqrt(np.diag(covariance_of(search, fit, search.everything)))
        return Estimates(values, status, stderr)


def from_design(
    shared: tuple[FeatureExtractor, TypicalPoint, Array], data: Data
) -> tuple[TraceFeatures, Proposal]:
    extractor, typical_point, evaluations = shared
    features, space = extract_features(extractor, data), typical_point.space
    start = jnp.where(space.stiffness > 0, space.middle, typical_point.typical(features))
    return features, proposal(start[None], evaluations=evaluations)
