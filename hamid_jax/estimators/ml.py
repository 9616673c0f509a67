"""The estimator `ml`: the most likely parameters, by a search and its verdict."""

from hamid_jax.device.batch import Batch
from hamid_jax.errors import InputError
from hamid_jax.fit.effort import Effort, effort_of
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.solvers import solver_for


class MaximumLikelihood(DeviceEstimator):
    version = 5  # part of a cell's key, so that no cell mixes the trials of two versions

    def __init__(
        self, problem: Problem, effort: str | Effort = "quick", robust: bool = False
    ) -> None:
        if not isinstance(robust, bool):
            raise InputError(f"robust is {robust!r}; give true or false")
        effort = effort if isinstance(effort, Effort) else effort_of(effort)
        self.problem, self.solver = problem, solver_for(problem, effort, robust)

    def estimate(self, batch: Batch) -> Estimates:
        return self.solver.estimates(batch)
