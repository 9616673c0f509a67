"""A start for spins whose own frequencies exceed their couplings, as in most NMR spectra.

Each spin then shows as a multiplet about its own frequency, and all hold the same area. So the
spins' frequencies start at equal steps of the spectrum's integral, and the couplings near Fourier's
resolution. The fit's growing window narrows the lines, until the multiplets resolve (Cheshkov,
Sheberstov, Sinitsyn and Chertkov, Magn. Reson. Chem. 56, 449).

Such a fit often has the couplings' sizes right and gives them to the wrong pairs. So later rounds
exchange the best fit's couplings, and put each spin back at the centre of its multiplet.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.even_grid import Resampling
from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.roles import roles_of
from hamid_jax.estimate.searching.candidates import Candidates, best_of
from hamid_jax.estimate.starts.light_cone import evaluations_for
from hamid_jax.estimate.starts.start import SLOTS, Progress, Proposal, Start, proposal

_ABOVE_NOISE = 2.0  # times the median of the spectrum's size: what is lower is no line
_LARGEST_COUPLING = 10.0  # at the start, in Fourier's resolution 2π/duration
_FIRST_WINDOWS = np.array([0.5, 0.25, 0.1])  # of the trace
_GROWTH = 1.5
_FRESH = 4  # slots of a later round that owe nothing to the best fit


class _Spins(NamedTuple):
    resampling: Resampling
    quadratures: Any  # (slots, channels): how each slot joins the channels into one complex signal
    is_own: Any  # (parameters,): whether it is a spin's own frequency
    is_coupling: Any
    units: Any  # each parameter's value for a line at the frequency 1
    steps: Any  # (parameters,): where on the integral each own frequency lies
    couplings: Any  # (slots, parameters), as frequencies
    exchanges: Any  # (slots, parameters): where each takes its value from in the best fit
    is_fresh: Any  # (slots,)
    span: Any


class WeakCoupling(Start):
    route = "weak coupling"
    fits = SLOTS

    def __init__(self, problem: Problem, number: int) -> None:
        """`number` counts the rounds. Raises UnsupportedError unless two spins are coupled."""
        is_own, is_coupling = spin_roles(problem.dynamics)
        if is_own.sum() < 2 or not is_coupling.any() or problem.sampling.groups > 1:
            raise UnsupportedError("no coupled spins")
        rng, span = np.random.default_rng(number), float(np.ptp(problem.times))
        # Two channels may be a signal's quadratures, in either order.
        turns = np.outer(np.resize([1, -1], self.fits), np.arange(len(problem.channels)) % 2)
        sizes = rng.uniform(0, _LARGEST_COUPLING, (self.fits, len(is_own)))
        exchanges = np.tile(np.arange(len(is_own)), (self.fits, 1))
        for row in exchanges:
            moved = rng.permutation(np.flatnonzero(is_coupling))[: rng.choice([2, 2, 3])]
            row[moved] = np.roll(moved, 1)
        spins = _Spins(
            problem.grid.resampling,
            1j**turns,
            is_own,
            is_coupling,
            problem.scale_law.at(1.0, 1.0, 1.0, np.ones(len(problem.channels))),
            (np.cumsum(is_own) - 0.5) / is_own.sum(),
            2 * np.pi / span * sizes * np.where(problem.upper <= 0, -1, 1),
            exchanges,
            np.arange(self.fits) < (_FRESH if number else SLOTS),
            span,
        )
        self._shared, self._row_bytes = (
            to_device(spins),
            128 * SLOTS * problem.sampling.clock.points,
        )

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data.values, progress.typical, progress.candidates)
        return map_rows(
            from_multiplets, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def spin_roles(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies that act on single sites alone, and those that couple sites."""
    terms = dynamics.model.hamiltonian.items()
    couples = dynamics.used_in(entry for string, entry in terms if len(string) > 1)
    frequency = roles_of(dynamics).frequency
    return frequency & ~couples, frequency & couples


def from_multiplets(spins: _Spins, values: Array, typical: Array, found: Candidates) -> Proposal:
    clock, trusted = spins.resampling.clock, spins.resampling.trusted[:, 0]
    even = spins.resampling.apply(values)[:, 0]
    even = (even - (even * trusted).sum(1, keepdims=True) / trusted.sum(1, keepdims=True)) * trusted
    sizes = jnp.fft.fftshift(jnp.abs(jnp.fft.fft(spins.quadratures @ even)), axes=1)
    lines = jnp.maximum(sizes - _ABOVE_NOISE * jnp.median(sizes, axis=1, keepdims=True), 0)
    integrals = jnp.cumsum(lines, axis=1) / lines.sum(axis=1, keepdims=True)
    # One channel shows no signs, so its spectrum is symmetric and its upper half serves.
    steps = spins.steps if len(values) > 1 else (1 + spins.steps) / 2
    places = (integrals[:, None] < steps[:, None]).sum(axis=2) - clock.points // 2
    centres = 2 * np.pi * places / (clock.points * clock.step[0])
    frequencies = jnp.where(spins.is_own, centres, spins.couplings)
    fresh = jnp.where(spins.is_own | spins.is_coupling, spins.units * frequencies, typical)

    best = best_of(found).values / spins.units
    options = jnp.where(spins.is_own, centres[:2], jnp.inf).ravel()  # in both orders of channels
    nearest = options[jnp.abs(best[:, None] - options).argmin(axis=1)]
    exchanged = spins.units * jnp.where(spins.is_own, nearest, best[spins.exchanges])
    points = jnp.where(spins.is_fresh[:, None], fresh, exchanged)
    window = spins.span * np.resize(_FIRST_WINDOWS.repeat(2), len(points))
    evaluations = evaluations_for(window, _GROWTH, spins.span)
    return proposal(points, window=window, growth=_GROWTH, evaluations=evaluations)
