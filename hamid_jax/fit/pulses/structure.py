"""The structure of a model with sequences or averages.

Its windows grow in t, whatever that is: a time, an amplitude or a number of repeats. While t is
small the steps have turned the state by little, so there the cost has few minima.
"""

from collections.abc import Iterator
from functools import cached_property, partial

from hamid_jax.dynamics.response import evolution_cost
from hamid_jax.fit.batched.minima import Exchanges
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.pulses.screening import BROOD, MOST_GENERATIONS, WINDOWS, Screening
from hamid_jax.fit.pulses.symmetric import SymmetricPoints, exchanges_of
from hamid_jax.fit.pulses.undisturbed import Undisturbed
from hamid_jax.fit.search.structure import CLEAR_WITHIN, Plan, Structure
from hamid_jax.fit.starts.light_cone import LightCone, Schedule
from hamid_jax.fit.starts.start import Start
from hamid_jax.fit.starts.typical import TypicalPoint

_SCHEDULE = Schedule(growth=2.0, pull=2.0)
_EVALUATIONS_A_FIT = 15  # typical of a start that was screened
_FEWEST_ROUNDS = 8  # that a fit which stays poor gets, whatever they cost
_FIRST_GENERATIONS = 2


class PulsedStructure(Structure):
    clear_within = CLEAR_WITHIN

    @cached_property
    def unique(self) -> bool:
        return False

    @cached_property
    def exchanges(self) -> Exchanges:
        return exchanges_of(self.problem.dynamics)

    @cached_property
    def may_alias(self) -> bool:
        """Bounds seldom stop at one turn of a pulse."""
        return True

    def least_rounds(self, effort: Effort, work: float) -> int:
        return min(super().least_rounds(effort, work), len(self._generations(effort, work)))

    def starts(self, typical_point: TypicalPoint, effort: Effort, work: float) -> Plan:
        yield partial(Undisturbed, self.problem)
        yield partial(LightCone, self.problem, _SCHEDULE, self.bounded)
        affordable = self._generations(effort, work)
        for number in range(max(len(affordable), _FEWEST_ROUNDS)):
            generations = affordable[number] if number < len(affordable) else MOST_GENERATIONS
            yield partial(Screening, self.problem, typical_point, number, generations)

    def counterparts(self) -> Iterator[Start]:
        yield from super().counterparts()
        if (images := SymmetricPoints(self.problem)).fits:
            yield images

    def _generations(self, effort: Effort, work: float) -> list[int]:
        """Of each round that the effort allows. Later rounds screen more points."""
        trace = evolution_cost(self.problem.dynamics, self.problem.sampling, derivatives=False).work
        found, left = list[int](), effort.work
        while left > 0 and len(found) < effort.most_rounds:
            found.append(min(_FIRST_GENERATIONS + len(found), MOST_GENERATIONS))
            left -= found[-1] * BROOD * trace + WINDOWS * _EVALUATIONS_A_FIT * work
        return found
