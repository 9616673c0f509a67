"""Random starts for any model, sized by the features of each trial's own trace.

All trials use the same random numbers, which depend on the round alone, so a search repeats.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.origins import origins_of, places_of
from hamid_jax.dynamics.poles import generator_at
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.scales import ScaleLaw
from hamid_jax.dynamics.tables import linear_probes
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space
from hamid_jax.fit.starts.light_cone import evaluations_for, shortest_window
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal
from hamid_jax.fit.starts.typical import CORRECTION, TypicalPoint

# First windows, in radians of the data's rms frequency. Short ones suit many lines, and long ones
# a weak signal.
_FIRST_WINDOWS = np.array([2.5, 1.5, 3.5, 2.0, np.inf, 6.0, 12.0])
_GROWTHS = np.array([1.8, 1.4, 1.8])
_SMALLEST_TERM = 0.1  # of the largest in the Hamiltonian
_RATE_SPREAD = 0.8  # in e-foldings about the trace's decay
_FREQUENCY_BIAS, _FREQUENCY_SPREAD = (
    0.15,
    0.3,
)  # in e-foldings: a periodogram misses weak fast lines
_ON_STRONGEST = 4  # one start in so many puts the model's frequency right on the strongest line
_NEAR_BEST = 3  # one round in so many varies the best point, in place of drawing afresh
_FLIPPED, _REDRAWN = 0.35, 0.15  # the chance of each parameter in such a round
_BESIDE_A_SETTING = 0.5  # of its scale: how far a resonance starts from one of the scanned values
_MOST_STATES = 300  # a larger system takes the frequency of a chain, 2


class _Draws(NamedTuple):
    """One row for each slot."""

    factors: Any  # of the parameters' scales
    origins: Any  # from which those are measured
    exponents: Any  # of the frequency in each scale
    detuning: Any  # the model's frequency over the trace's; 0 takes the strongest line
    anywhere: Any  # uniform numbers, for a draw that misses its bounds
    window: Any
    growth: Any
    wanted: Any
    # A variation takes mix × one of the best point's values + partner_mix × another.
    varied: Any
    partners: Any
    mix: Any
    partner_mix: Any


class RandomPoints(Start):
    route = "multi-start"

    def __init__(
        self, problem: Problem, typical_point: TypicalPoint, number: int, fits: int
    ) -> None:
        """`number` counts the rounds."""
        self.fits = fits
        shortest = shortest_window(problem, 2 * int((~roles_of(problem.dynamics).offset).sum()))
        draws = _draw(problem, problem.scale_law, number, fits)
        self._shared = (typical_point, to_device((draws, shortest, np.ptp(problem.times))))

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.features, progress.minima)
        return map_rows(random_points, self._shared, *rows, where=progress.pending, row_bytes=2**14)


def _draw(problem: Problem, law: ScaleLaw, number: int, fits: int) -> _Draws:
    rng, roles = np.random.default_rng(number), roles_of(problem.dynamics)
    shape, turn = (SLOTS, len(problem.names)), number + np.arange(SLOTS)
    signs = np.where(
        problem.lower >= 0, 1, np.where(problem.upper <= 0, -1, rng.choice([-1, 1], shape))
    )
    factors = np.select(
        [roles.frequency, roles.rate, roles.angle, roles.correction, roles.offset],
        [
            signs * rng.uniform(_SMALLEST_TERM, 1, shape),
            np.where(problem.upper <= 0, -1, 1) * np.exp(rng.normal(0, _RATE_SPREAD, shape)),
            rng.uniform(-np.pi, np.pi, shape),
            signs * CORRECTION,
            0.0,
        ],
        signs * 1.0,
    )
    exponents = law.frequency_exponents * roles.frequency
    factors[:fits] /= _rms_frequencies(problem, law, factors[:fits])[:, None] ** exponents
    detuning = np.exp(rng.normal(_FREQUENCY_BIAS, _FREQUENCY_SPREAD, SLOTS))
    anywhere = rng.random(shape)
    variations = _variations(problem, rng, number % _NEAR_BEST == _NEAR_BEST - 1)
    combinations, origins = problem.sampling.time_grid.settings, origins_of(problem.dynamics)
    places = places_of(
        problem.dynamics, combinations[rng.integers(len(combinations), size=SLOTS)], np.zeros(SLOTS)
    )
    return _Draws(
        np.where(origins.any(axis=1), _BESIDE_A_SETTING * rng.uniform(-1, 1, shape), factors),
        places,
        np.broadcast_to(exponents, shape),
        np.where(turn % _ON_STRONGEST == 0, 0.0, detuning),
        anywhere,
        _FIRST_WINDOWS[turn % len(_FIRST_WINDOWS)],
        _GROWTHS[turn % len(_GROWTHS)],
        np.arange(SLOTS) < fits,
        *variations,
    )


def _variations(problem: Problem, rng: np.random.Generator, wanted: bool) -> tuple[np.ndarray, ...]:
    """Wrong minima often have two terms swapped or mixed, or some signs changed."""
    roles, shape = roles_of(problem.dynamics), (SLOTS, len(problem.names))
    partners, mix, partner_mix = (
        np.tile(np.arange(shape[1]), (SLOTS, 1)),
        np.ones(shape),
        np.zeros(shape),
    )
    frequencies, half = np.flatnonzero(roles.frequency), np.sqrt(0.5)
    kinds = {"keep": ([1, 1], 0), "swap": ([0, 0], 1), "rotate": ([half, -half], half)}
    for slot in range(SLOTS * (len(frequencies) > 1)):
        pair = rng.choice(frequencies, 2, replace=False)
        partners[slot, pair] = pair[::-1]
        own, partner = kinds[rng.choice(["keep", "swap", "swap", "rotate"])]
        mix[slot, pair], partner_mix[slot, pair] = np.array(own), partner
    flips = np.where(rng.random(shape) < _FLIPPED, -1, 1)
    varied = (
        wanted
        & (rng.random(shape) > _REDRAWN)
        & ~roles.rate
        & (roles.frequency | (rng.random((SLOTS, 1)) < 0.5))
    )
    return varied, partners, mix * flips, partner_mix * flips


def _rms_frequencies(problem: Problem, law: ScaleLaw, factors: np.ndarray) -> np.ndarray:
    """‖A²c‖/‖Ac‖ for the unknown terms of H at the unit frequency: exact for a single line."""
    dynamics, roles = problem.dynamics, roles_of(problem.dynamics)
    system, settings = dynamics.matrices, problem.sampling.time_grid.settings[0]
    if system is None or system.size > _MOST_STATES:
        return np.full(len(factors), 2.0)
    unit = law.at(1.0, 1.0, 1.0, np.ones(len(problem.channels)))
    known = generator_at(dynamics, np.where(roles.frequency, 0.0, unit), settings)
    probes = system.initial.T if system.quadratic else linear_probes(system)
    found = []
    for row in factors:
        turn = generator_at(dynamics, unit * np.where(roles.frequency, row, 1), settings) - known
        first = probes @ turn if (probes @ turn).any() else turn
        found.append(np.linalg.norm(first @ turn) / np.linalg.norm(first) if turn.any() else 1)
    return np.maximum(np.array(found), _SMALLEST_TERM)


def random_points(
    shared: tuple[TypicalPoint, tuple[_Draws, Array, Array]],
    features: TraceFeatures,
    found: Minima,
) -> Proposal:
    typical_point, (draws, shortest, span) = shared
    space, best = typical_point.space, best_of(found)
    detuning = jnp.where(
        draws.detuning > 0, draws.detuning, features.strongest / features.frequency
    )
    points = draws.origins + draws.factors * features.scales * detuning[:, None] ** draws.exponents
    near = draws.mix * best.values + draws.partner_mix * best.values[draws.partners]
    points = jnp.where(draws.varied & jnp.isfinite(best.cost), near, points)

    points = within_bounds(space, points, draws.anywhere, features.scales)
    points = jax.vmap(typical_point.levelled, (0, None))(points, features)

    window = jnp.maximum(draws.window / features.frequency, shortest)
    evaluations = evaluations_for(window, draws.growth, span)
    return proposal(
        points, draws.wanted, window=window, growth=draws.growth, evaluations=evaluations
    )


def within_bounds(space: Space, points: Array, anywhere: Array, scales: Array) -> Array:
    """By a change of sign if that does it, and otherwise by the uniform numbers `anywhere`."""

    def outside(values: Array) -> Array:
        return (values < space.lower) | (values > space.upper)

    points, width = jnp.where(outside(points), -points, points), space.upper - space.lower
    reach = anywhere * jnp.where(jnp.isfinite(width), width, jnp.abs(points) + scales)
    drawn = jnp.where(jnp.isfinite(space.lower), space.lower + reach, space.upper - reach)
    return jnp.where(outside(points), drawn, points)
