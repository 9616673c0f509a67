"""The order of the starts: the cheapest that is likely to work comes first."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hamid_jax.estimate.effort import Effort
from hamid_jax.estimate.lines import has_lines
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.roles import roles_of
from hamid_jax.estimate.scales import ScaleLaw
from hamid_jax.estimate.starts import peaks
from hamid_jax.estimate.starts.inverted_gain import InvertedGain
from hamid_jax.estimate.starts.light_cone import PACES, LightCone
from hamid_jax.estimate.starts.mirrored_pair import MirroredPair
from hamid_jax.estimate.starts.polynomial_roots import PolynomialRoots
from hamid_jax.estimate.starts.random_points import RandomPoints
from hamid_jax.estimate.starts.regression import Regression
from hamid_jax.estimate.starts.spectral_lines import SpectralLines
from hamid_jax.estimate.starts.start import SLOTS, Start
from hamid_jax.estimate.starts.typical import TypicalPoint

_SPARE_POLES = 8  # in a second try of ERA; they soak up noise that would merge two lines
_MANY_FREQUENCIES = 6  # with fewer, random points are cheaper than a slow light cone
_LONG_CHAIN = 40  # sites; ERA then costs as much as a light cone, and finds few of the lines
_CONES_FROM_A_GUESS = 2  # without bounds, further paces seldom do better than random points
_EVALUATIONS_A_FIT = 40  # typical of a random start
_FITS_OF_ONE_LINE = 3  # a single frequency shows in the periodogram, so few starts go astray
_ROUNDS_BEFORE_ROOTS = 6  # the polynomial route takes seconds to set up, so it is a late resort


def plan(
    problem: Problem, typical_point: TypicalPoint, law: ScaleLaw, effort: Effort, work: float
) -> Iterator[Callable[[], Start]]:
    """Functions that build each round's start, or raise UnsupportedError where it does not apply.

    `work` is that of one evaluation.
    """
    chain, frequencies = problem.dynamics.chain, roles_of(problem.dynamics).frequency
    bounded = frequencies.any() and np.isfinite(problem.upper - problem.lower)[frequencies].all()
    cones = [partial(LightCone, problem, pace, bool(bounded)) for pace in PACES]
    if chain and has_lines(problem):
        if chain.lines <= peaks.MOST_LINES and not chain.paired:  # paired: lines come as ±λ
            yield partial(peaks.Peaks, problem)
        if bounded:
            before_lines = 2 if chain.sites > _LONG_CHAIN else 1
            yield from cones[:before_lines]
            yield partial(SpectralLines, problem)
            yield from cones[before_lines:]
            yield partial(SpectralLines, problem, _SPARE_POLES)
        else:
            yield partial(SpectralLines, problem)
            yield partial(SpectralLines, problem, _SPARE_POLES)
            yield cones[0]
    else:
        yield partial(Regression, problem)
        if frequencies.sum() >= _MANY_FREQUENCIES:
            yield from cones if bounded else cones[:_CONES_FROM_A_GUESS]

    # Then random points, twice as many every second round, until the effort is spent.
    fits_left = effort.work / (_EVALUATIONS_A_FIT * work)
    first_fits = min(effort.first_fits, _FITS_OF_ONE_LINE if frequencies.sum() <= 1 else SLOTS)
    for number in range(effort.most_rounds):
        affordable = max(fits_left / effort.agreements, 1)
        fits = int(min(first_fits * 2 ** (number // 2), SLOTS, affordable))
        if fits_left < 1 and (chain or number >= effort.agreements):
            return
        fits_left -= fits
        yield partial(RandomPoints, problem, typical_point, law, number, fits)
        if number + 1 == _ROUNDS_BEFORE_ROOTS and frequencies.sum() > 1 and not chain:
            yield partial(PolynomialRoots, problem)


def last_starts(problem: Problem) -> Iterator[Start]:
    """Symmetric counterparts of the best fit, which are tried even on settled trials."""
    chain = problem.dynamics.chain
    if chain and has_lines(problem) and not chain.paired:  # lines in pairs ±λ are their own
        if chain.lines > 2:
            yield MirroredPair(problem)
        if chain.gain_may_invert:
            yield InvertedGain(problem)
