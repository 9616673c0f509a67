"""The textbook's choice among candidate terms, for methods that have none of their own."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from hamid_jax.fit.problem import Estimates, Problem

_FALSE_TERM = 0.01  # the chance that any absent candidate passes, if the errors are right


def without_faint_terms(problem: Problem, found: Estimates) -> Estimates:
    """A candidate within a few standard errors of 0 is answered with 0 (Bonferroni's bound)."""
    candidates = problem.dynamics.model.candidates
    if not candidates or found.stderr is None:
        return found
    threshold = -ndtri(_FALSE_TERM / (2 * len(candidates)))
    is_faint = np.isin(problem.names, candidates) & (abs(found.values) < threshold * found.stderr)
    return replace(found, values=np.where(is_faint, 0.0, found.values))
