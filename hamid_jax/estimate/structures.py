"""Which structure a problem has."""

from hamid_jax.estimate.chains.structure import ChainStructure
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.pulses.structure import PulsedStructure
from hamid_jax.estimate.structure import Structure


def structure_of(problem: Problem) -> Structure:
    if problem.dynamics.model.is_pulsed:
        return PulsedStructure(problem)
    return ChainStructure(problem) if problem.dynamics.chain else Structure(problem)
