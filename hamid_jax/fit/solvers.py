"""The one place where a solver is chosen."""

from hamid_jax.fit.batched_solver import BatchedSolver
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.result import Solver
from hamid_jax.fit.sparse.solver import SparseSolver
from hamid_jax.forward.compiled import CompiledModel


def solver_for(problem: Problem, effort: Effort, robust: bool = False) -> Solver:
    """The batched solver keeps dense normal equations on the device, so it needs the trace as one
    kernel. Where `forward/choice.py` found that too dear, the host steers sparse ones."""
    kind = BatchedSolver if isinstance(problem.forward, CompiledModel) else SparseSolver
    return kind(problem, effort, robust)
