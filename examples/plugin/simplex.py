"""An estimator outside the package: Nelder and Mead's simplex from one fixed start."""

import numpy as np
from scipy.optimize import minimize

from hamid_jax import Estimates


def simplex(problem, start=1.0):
    guess = np.full(len(problem.names), start)

    def fit(trace):
        return minimize(
            lambda x: ((problem.predict(x) - trace) ** 2).sum(), guess, method="Nelder-Mead"
        )

    def estimate(traces):
        fits = [fit(trace) for trace in traces]
        status = np.array(["ok" if found.success else "unconverged" for found in fits])
        return Estimates(np.array([found.x for found in fits]), status)

    return estimate
