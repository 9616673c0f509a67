"""The estimator `ml`: least squares on the trace itself, from the best start that the data give."""

import numpy as np

from hamid_jax.estimate.chain_search import ChainSearch
from hamid_jax.estimate.fit import Fitter
from hamid_jax.estimate.goodness import POOR
from hamid_jax.estimate.multistart import MultiStart
from hamid_jax.estimate.problem import Estimates, Problem, statuses
from hamid_jax.model.chain import find_chain


class MaximumLikelihood:
    def __init__(self, problem: Problem) -> None:
        fitter = Fitter(problem)
        self._search = ChainSearch(fitter) if find_chain(problem.dynamics) else MultiStart(fitter)

    def __call__(self, traces: np.ndarray) -> Estimates:
        if isinstance(self._search, ChainSearch):
            fit, rivalled = self._search(traces)
        else:
            fit, rivalled = self._search(traces), np.zeros(len(traces), bool)
        failed = ~np.isfinite(fit.cost)
        status = statuses(no_fit=failed, poor_fit=~(fit.p_value >= POOR), uncertain_line=rivalled)
        return Estimates(np.where(failed[:, None], np.nan, fit.values), status, fit.stderr)
