"""The one place where a solver is chosen, by what it costs."""

from hamid_jax.fit.batched_solver import BatchedSolver
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.result import Solver
from hamid_jax.fit.sparse.solver import SparseSolver
from hamid_jax.forward.compiled import CompiledModel

# Of one Jacobian. The batched search takes hundreds of them, and is the more thorough for it. The
# sparse one takes a few tens, but needs many channels, whose first samples lead it.
_DEAR_WORK = 1e9


def solver_for(problem: Problem, effort: Effort, robust: bool = False) -> Solver:
    """The batched solver keeps dense normal equations on the device, so it needs the trace as one
    kernel. Where `forward/choice.py` found that too dear, the host steers sparse ones."""
    forward = problem.forward
    if not isinstance(forward, CompiledModel):
        return SparseSolver(problem, effort, robust)
    is_alone = problem.dynamics.model.has_bitstrings and not problem.many_trials
    kind = SparseSolver if is_alone and forward.work > _DEAR_WORK else BatchedSolver
    return kind(problem, effort, robust)
