"""The estimator `local`: what a laboratory does with lmfit or `curve_fit`.

It is one fit by Levenberg and Marquardt's method, of the whole trace at once, from the design
values. Those are the middle of the bounds; a contrast, an offset or a rate without bounds is read
off the trace. As with those libraries, the status only says whether the fit converged.

Departures: the derivatives are exact, and the descent is that of `ml`, with its likelihoods.
"""

import numpy as np

from hamid_jax.device.batch import Batch
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import UnsupportedError, number
from hamid_jax.estimators.selection import without_faint_terms
from hamid_jax.fit.effort import effort_of
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.solvers import solver_for


class Local(DeviceEstimator):
    version = 3

    def __init__(self, problem: Problem, evaluations: int = 200) -> None:
        dynamics, bounded = problem.dynamics, np.isfinite(problem.upper - problem.lower)
        if (lacking := roles_of(dynamics).frequency & ~bounded).any():
            raise UnsupportedError(
                f"local starts from design values, and {problem.names[lacking.argmax()]} has no "
                "`min` and `max` to give one; add them, or use estimator=ml"
            )
        self._evaluations = int(number("evaluations", evaluations, least=1, whole=True))
        self._problem, self._solver = problem, solver_for(problem, effort_of("quick"))

    def estimate(self, batch: Batch) -> Estimates:
        return without_faint_terms(self._problem, self._solver.descend(batch, self._evaluations))
