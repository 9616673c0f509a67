"""What a search may assume of a model beyond its trace: starts, counterparts and doubts.

`Structure` serves any model. A kind of model that allows better overrides it in a folder of its
own, and `batched_solver.py` says which one a problem gets.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.batched.aliases import bounds_hold_aliases
from hamid_jax.fit.batched.fitter import Fitter
from hamid_jax.fit.batched.minima import Exchanges
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.first_slopes import slopes_fix_all
from hamid_jax.fit.starts.light_cone import SCHEDULES, FirstSamples, LightCone
from hamid_jax.fit.starts.other_bound import OtherBound, cut_phases
from hamid_jax.fit.starts.plainer import Plainer
from hamid_jax.fit.starts.polynomial_roots import PolynomialRoots
from hamid_jax.fit.starts.random_points import RandomPoints
from hamid_jax.fit.starts.regression import Regression
from hamid_jax.fit.starts.start import SLOTS, Progress, Start
from hamid_jax.fit.starts.typical import TypicalPoint
from hamid_jax.fit.starts.weak_coupling import DRAWS, WeakCoupling, is_of_spins

# Builds a round's start when it is first needed, or raises UnsupportedError if it does not apply.
Plan = Iterator[Callable[[], Start]]

# Of the data's power. Sparse samples, or many pulses, make a trace as rough as noise, and so the
# residual of a wrong minimum too. A fit that leaves more than this must then be met again.
CLEAR_WITHIN = 0.03
_MANY_FREQUENCIES = 6  # with fewer, random points are cheaper than a slow light cone
_CONES_FROM_A_GUESS = 2  # without bounds, further schedules seldom do better than random points
_EVALUATIONS_A_FIT = 40  # typical of a random start
_FITS_OF_ONE_LINE = 3  # a single frequency shows in the periodogram, so few starts go astray
_ROUNDS_BEFORE_ROOTS = 6  # the polynomial route takes seconds to set up, so it is a late resort


class Doubt(NamedTuple):
    """What a structure knows against one trial's best fit, and the information does not."""

    found: Bool[Any, ""]
    stderr: Float[Any, " parameters"]


class Structure:
    searches_widely = False  # whether its own starts are nearly a global search
    clear_within = np.inf  # or `CLEAR_WITHIN`
    confirms_faint_fits = False  # whether noise may lead its first start to a wrong minimum

    def __init__(self, problem: Problem) -> None:
        self.problem, self.roles = problem, roles_of(problem.dynamics)

    @cached_property
    def unique(self) -> bool:
        """Whether one fit whose residual is noise is the only one, signs aside."""
        return self.roles.frequency.sum() >= _MANY_FREQUENCIES and slopes_fix_all(self.problem)

    @property
    def proves_no_equivalents(self) -> bool:
        """Whether no other point within the bounds has exactly the same traces, signs aside."""
        return False

    @cached_property
    def exchanges(self) -> Exchanges:
        """Those whose images its counterparts try, so that the rounds need not meet them all."""
        return np.zeros((0, len(self.problem.names)), int)

    @cached_property
    def may_alias(self) -> bool:
        return bounds_hold_aliases(self.problem)

    @property
    def bounded(self) -> bool:
        """Whether every frequency has two bounds, whose middle is then a design value."""
        frequencies, widths = self.roles.frequency, self.problem.upper - self.problem.lower
        return bool(frequencies.any() and np.isfinite(widths[frequencies]).all())

    def least_rounds(self, effort: Effort, work: float) -> int:
        """Each further frequency can often trade places with another, and so make another solution.
        So can rates, whose fewer minima take half the rounds, and aliases."""
        others = max(self.roles.frequency.sum() - 1, 0) + max(self.roles.rate.sum() - 1, 0) / 2
        return 0 if self.unique else int(effort.rounds_a_frequency * (others + self.may_alias))

    def starts(self, typical_point: TypicalPoint, effort: Effort, work: float) -> Plan:
        """The cheapest that is likely to work comes first. `work` is that of one evaluation."""
        yield from self._own_starts()
        # Then random points, twice as many every second round, until the effort is spent.
        frequencies, fits_left = (
            self.roles.frequency.sum(),
            effort.work / (_EVALUATIONS_A_FIT * work),
        )
        first_fits = min(effort.first_fits, _FITS_OF_ONE_LINE if frequencies <= 1 else SLOTS)
        is_spectrum = self.problem.dynamics.matrices is not None and is_of_spins(self.problem)
        is_spectrum &= not (self.searches_widely or self.bounded)
        for number in range(effort.most_rounds):
            affordable = max(fits_left / effort.agreements, 1)
            fits = int(min(first_fits * 2 ** (number // 2), SLOTS, affordable))
            if fits_left < 1 and (self.searches_widely or number >= effort.agreements):
                return
            if is_spectrum:  # such starts solve it, and random points seldom do
                fits = min(fits, _FITS_OF_ONE_LINE)
                fits_left -= WeakCoupling.fits + DRAWS / _EVALUATIONS_A_FIT
                yield partial(WeakCoupling, self.problem, number)
            fits_left -= fits
            yield partial(RandomPoints, self.problem, typical_point, number, fits)
            if number + 1 == _ROUNDS_BEFORE_ROOTS and frequencies > 1 and not self.searches_widely:
                yield partial(PolynomialRoots, self.problem)

    def counterparts(self) -> Iterator[Start]:
        """Symmetric images of the best fit, which are tried even on settled trials."""
        if self.roles.correction.any():
            yield Plainer(self.problem)
        if cut_phases(self.problem).any():
            yield OtherBound(self.problem)

    def doubts(self, fitter: Fitter) -> Callable[[Progress], Doubt] | None:
        return None

    def _own_starts(self) -> Plan:
        yield partial(Regression, self.problem)
        if self.roles.frequency.sum() >= _MANY_FREQUENCIES:
            yield from self._cones()[: None if self.bounded else _CONES_FROM_A_GUESS]

    def _cones(self) -> list[Callable[[], Start]]:
        return [partial(LightCone, self.problem, schedule, self.bounded) for schedule in SCHEDULES]


class InteractingStructure(Structure):
    """Qubits with no matrix. Their first samples are linear in the Hamiltonian, so a fit starts
    from H = 0 and lets its window grow."""

    confirms_faint_fits = True

    @cached_property
    def unique(self) -> bool:
        return slopes_fix_all(self.problem)

    def _own_starts(self) -> Plan:
        yield partial(FirstSamples, self.problem)
        yield from self._cones()[:_CONES_FROM_A_GUESS]
