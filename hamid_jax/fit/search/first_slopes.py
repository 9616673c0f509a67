"""Whether a model's first samples leave room for only one solution.

From known states, d⟨O⟩/dt at t = 0 is linear in the coefficients of the Hamiltonian and the jumps.
If those are linear in the parameters, and that map has full rank, the slopes alone fix them all.
"""

import numpy as np

from hamid_jax.fit.problem import Problem

_NEAR_ZERO = 1e-6  # in radians over the whole trace: there only the first order shows
_FULL_RANK = 1e-3  # of the largest singular value


def slopes_fix_all(problem: Problem) -> bool:
    dynamics, count = problem.dynamics, len(problem.names)
    symbols, present = dynamics.model.symbols, problem.sampling.present
    monomials = [monomial for each in dynamics.model.moving_polynomials() for monomial in each]
    for monomial in monomials:
        unknown = [
            (s, power)
            for s, power in monomial
            if min(symbols.variables_in([((s, 1),)]), default=count) < count
        ]
        if len(unknown) > 1 or any(s >= count or power != 1 for s, power in unknown):
            return False
    if len(present) * problem.sampling.groups < count or not dynamics.calibrated:
        return False
    theta = np.random.default_rng(0).uniform(1, 2, count) * _NEAR_ZERO / np.abs(problem.times).max()
    rows = problem.compiled.linearize(theta)[1][problem.compiled.present.ravel()]
    sizes = np.linalg.svd(rows, compute_uv=False)
    return bool(len(sizes) == count and sizes[-1] > _FULL_RANK * sizes[0])
