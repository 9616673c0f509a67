"""The estimator `mended`: `ml` for a user who does what the warnings of `identify` advise.

Glitches are left out. If the residual shows one of the usual omissions, the answer is that of the
fit with the omission, and is flagged `mended`, since the model was not the one given.
"""

import numpy as np

from hamid_jax.device.batch import Batch
from hamid_jax.device.rows import fetch_rows
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.estimator import DeviceEstimator
from hamid_jax.estimate.fitting.data import data_of
from hamid_jax.estimate.ml import MaximumLikelihood, estimates_of
from hamid_jax.estimate.problem import Estimates, Problem
from hamid_jax.inference.fitted import fitted_traces
from hamid_jax.inference.omissions import find_omissions
from hamid_jax.inference.residual import variances


class Mended(DeviceEstimator):
    version = MaximumLikelihood.version

    def __init__(self, problem: Problem, effort: str = "quick") -> None:
        if problem.dynamics.is_large:
            raise UnsupportedError("omissions are tried on small models only; use ml")
        self._ml = MaximumLikelihood(problem, effort, robust=True)

    def estimate(self, batch: Batch) -> Estimates:
        outcome, verdict = self._ml.run(data_of(self._ml.problem, batch), batch.rows)
        found = estimates_of(fetch_rows(verdict, batch.rows.count))
        traces = fetch_rows(batch.traces, batch.rows.count)
        answers = list(zip(found.values, found.status, found.stderr, strict=True))  # type: ignore[arg-type]
        for k, fitted in enumerate(fitted_traces(self._ml.search.fitter, outcome, verdict, traces)):
            if fitted.verdict.no_fit or fitted.verdict.no_dynamics or fitted.exact:
                continue
            # A further line names no cause, and fitting it would take signal from the model.
            named = [o for o in find_omissions(fitted, variances(fitted)) if o.extension.is_named]
            if named:
                answers[k] = named[0].theta, "mended", named[0].stderr
        return Estimates(*map(np.array, zip(*answers, strict=True)))
