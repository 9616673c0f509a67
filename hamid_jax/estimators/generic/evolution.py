"""The estimator `scipy-de`: SciPy's differential evolution of χ², and then least squares.

Storn and Price, J. Global Optim. 11, 341 (1997). A population of points within the bounds
breeds new ones from the differences of its members. Each generation is simulated as one batch.
"""

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.errors import UnsupportedError, number
from hamid_jax.estimators.generic.curve_fit import Baseline, Fit
from hamid_jax.fit.problem import Problem

_FEWEST_GENERATIONS, _MOST_GENERATIONS = 10, 1000  # the most is SciPy's default
_MEMBER_WORK = 6e5  # that takes as long as SciPy's breeding of one member
_CONVERGED = 0.01  # the spread of the members' χ² over its mean; SciPy's default


class Evolution(Baseline):
    def __init__(self, problem: Problem, effort: float = 1.0, population: int = 8) -> None:
        """`population` is the number of members for each parameter."""
        super().__init__(problem, effort)
        self._population = int(number("population", population, least=1, whole=True))
        members = self._population * len(problem.names)
        generations = self.work / (members * (self.trace_work + _MEMBER_WORK))
        if generations < _FEWEST_GENERATIONS:
            raise UnsupportedError(
                f"the work does not pay for {_FEWEST_GENERATIONS} generations of this model; raise "
                "its effort, or use estimator=ml"
            )
        self._generations = int(min(generations, _MOST_GENERATIONS * effort))

    def search(self, data: Dataset) -> Fit:
        from scipy.optimize import differential_evolution  # slow to import

        def chi2(members: np.ndarray) -> np.ndarray:
            residuals = (self.traces(members.T) - data.values) * data.plain_weights
            return np.nan_to_num((residuals**2).sum(axis=(1, 2)), nan=np.inf)

        found = differential_evolution(
            chi2,
            np.column_stack([self.lower, self.upper]),
            popsize=self._population,
            maxiter=self._generations,
            tol=_CONVERGED,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return self.finish(data, found.x)
