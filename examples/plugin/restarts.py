"""An estimator for the suite: the best of several least-squares fits from random points."""

import numpy as np
from scipy.optimize import least_squares

from hamid_jax import Estimates, InputError


def restarts(problem, starts=20):
    bounds = (problem.lower, problem.upper)
    if not np.isfinite(bounds).all() or len(problem.names) > 6:
        raise InputError("it needs a few parameters with bounds")  # the board says so
    points = np.random.default_rng(0).uniform(*bounds, (starts, len(problem.names)))

    def fit(trace):
        def residual(x):
            return (problem.predict(x) - trace).ravel()

        fits = [least_squares(residual, x, bounds=bounds, max_nfev=30) for x in points]
        best = min(fits, key=lambda found: found.cost)
        covariance = np.linalg.pinv(best.jac.T @ best.jac) * np.mean(best.fun**2)
        return best.x, np.sqrt(np.diag(covariance))

    def estimate(traces):
        values, stderr = zip(*map(fit, traces), strict=True)
        return Estimates(np.array(values), stderr=np.array(stderr))

    return estimate
