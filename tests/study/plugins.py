"""Estimators as a user would write them."""

import numpy as np

from hamid_jax import Estimates

seen = []


def first_samples(problem, fail_above=np.inf):
    """Returns each trace's first samples, which shows the noise that it was given."""

    def estimate(traces):
        seen.append(len(traces))
        if traces.std() > fail_above:
            raise ArithmeticError("too noisy")
        return Estimates(traces[:, : len(problem.names), 0])

    return estimate


def unreliable(problem):
    def estimate(traces):
        kind = np.arange(len(traces)) % 4
        values = np.where(kind == 0, np.nan, kind)[:, None] * np.ones(len(problem.names))
        return Estimates(values, np.where(kind == 1, "doubtful", "ok"))

    return estimate
