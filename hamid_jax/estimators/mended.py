"""The estimator `mended`: `ml` for a user who does what the warnings of `identify` advise.

Glitches are left out. If the residual shows one of the usual omissions, the answer is that of the
fit with the omission, and is flagged `mended`, since the model was not the one given.
"""

import numpy as np

from hamid_jax.device.batch import Batch
from hamid_jax.errors import InputError
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.batched.data import datasets_of
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.result import FitResult
from hamid_jax.fit.verdict import status_of
from hamid_jax.inference.omissions import find_omissions


class Mended(DeviceEstimator):
    version = MaximumLikelihood.version

    def __init__(self, problem: Problem, effort: str = "quick") -> None:
        self._ml = MaximumLikelihood(problem, effort, robust=True)

    def estimate(self, batch: Batch) -> Estimates:
        results = self._ml.solver.results(datasets_of(self._ml.problem, batch))
        return Estimates(*map(np.array, zip(*map(self._answer, results), strict=True)))

    def _answer(self, fit: FitResult | InputError) -> tuple[np.ndarray, str, np.ndarray]:
        if isinstance(fit, InputError):
            nothing = np.full(len(self._ml.problem.names), np.nan)
            return nothing, "no_fit", nothing
        found = [] if fit.verdict.no_dynamics else find_omissions(fit).found
        # A further line names no cause, and fitting it would take signal from the model.
        for omission in (each for each in found if each.extension.is_named):
            stderr = np.where(fit.local.free, omission.stderr, fit.verdict.stderr)
            return omission.theta, "mended", stderr
        return fit.theta, str(status_of(fit.verdict)), fit.verdict.stderr
