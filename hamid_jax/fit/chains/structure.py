"""What the search may assume of a chain."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

from hamid_jax.dynamics.signs import sign_symmetries
from hamid_jax.fit.batched.fitter import Fitter
from hamid_jax.fit.chains import peaks
from hamid_jax.fit.chains.inverted_gain import InvertedGain
from hamid_jax.fit.chains.mirrored_pair import MirroredPair
from hamid_jax.fit.chains.spectral_lines import SpectralLines
from hamid_jax.fit.chains.weak_lines import WeakLines
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.structure import Doubt, Plan, Structure
from hamid_jax.fit.starts.start import Progress, Start

_SPARE_POLES = 8  # in a second try of ERA; they soak up noise that would merge two lines
_LONG_CHAIN = 40  # sites; ERA then costs as much as a light cone, and finds few of the lines


class ChainStructure(Structure):
    searches_widely = True  # its lines are fitted too

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.dynamics.chain
        self.chain = problem.dynamics.chain
        self._has_lines = problem.sampling.groups == 1  # they need one combination of settings

    @cached_property
    def unique(self) -> bool:
        """The lines fix the entries up to signs."""
        return self.chain.exact and not self.may_alias

    @property
    def proves_no_equivalents(self) -> bool:
        """The entries must then be linear in the parameters or their inverses, with each
        coupling's sign either hidden or fixed by a bound."""
        chain, dynamics = self.chain, self.problem.dynamics
        if not chain.exact or chain.gain_may_invert:
            return False
        monomials = {monomial for entry in chain.invariants for monomial in entry if monomial}
        count = len(dynamics.names)
        simple = all(len(m) == 1 and m[0][0] < count and abs(m[0][1]) == 1 for m in monomials)
        settled = (dynamics.lower >= 0) | (dynamics.upper <= 0)
        for mask in sign_symmetries(dynamics):
            settled |= mask & (mask.sum() == 1)
        signed = [*chain.couplings, chain.gain]
        single = (
            all(len(entry) <= 1 for entry in signed) and settled[dynamics.used_in(signed)].all()
        )
        return simple and len(monomials) == count and bool(single)

    def counterparts(self) -> Iterator[Start]:
        if self._has_lines and not self.chain.paired:  # lines in pairs ±λ are their own
            if self.chain.lines > 2:
                yield MirroredPair(self.problem)
            if self.chain.gain_may_invert:
                yield InvertedGain(self.problem)
        yield from super().counterparts()

    def doubts(self, fitter: Fitter) -> Callable[[Progress], Doubt] | None:
        return WeakLines(fitter) if self._has_lines else None

    def _own_starts(self) -> Plan:
        if not self._has_lines:
            yield from super()._own_starts()
            return
        problem, chain, cones = self.problem, self.chain, self._cones()
        if chain.lines <= peaks.MOST_LINES and not chain.paired:
            yield partial(peaks.Peaks, problem)
        before_lines = (2 if chain.sites > _LONG_CHAIN else 1) if self.bounded else 0
        yield from cones[:before_lines]
        yield partial(SpectralLines, problem)
        yield from cones[before_lines:] if self.bounded else ()
        yield partial(SpectralLines, problem, _SPARE_POLES)
        yield from () if self.bounded else cones[:1]
