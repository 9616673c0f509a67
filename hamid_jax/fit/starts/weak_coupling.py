"""A start for spins whose own frequencies exceed their couplings, as in most NMR spectra.

Each spin then shows as a multiplet about its own frequency, and all hold the same area. So the
spins' frequencies start at equal steps of the spectrum's integral, and the couplings near Fourier's
resolution. The fit's growing window narrows the lines, until the multiplets resolve (Cheshkov,
Sheberstov, Sinitsyn and Chertkov, Magn. Reson. Chem. 56, 449).

Most draws of the couplings give multiplets of the wrong shape, from which no fit recovers. A trace
costs far less than a fit, so many are drawn, and only those whose spectrum has the size of the
data's at each frequency are fitted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.fit.batched.fitter import row_bytes_of
from hamid_jax.fit.even_grid import Resampling
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.light_cone import evaluations_for
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, Start, proposal
from hamid_jax.forward.compiled import AnyResponse

_ABOVE_NOISE = 2.0  # times the median of the spectrum's size: what is lower is no line
# In Fourier's resolution 2π/duration: the largest couplings that are drawn, and a centre's error.
_LARGEST_COUPLINGS, _OFF_CENTRE = (5.0, 10.0, 20.0), 1.0
DRAWS = 768
_FEWEST_SPINS = 3  # random points solve fewer
_QUADRATURES = 2
_FIRST_WINDOWS = np.array([0.5, 0.25])  # of the trace
_GROWTH = 1.5


class _Spins(NamedTuple):
    response: AnyResponse
    time_grid: TimeGrid
    resampling: Resampling
    is_own: Any  # (parameters,): whether it is a spin's own frequency
    is_coupling: Any
    units: Any  # each parameter's value for a line at the frequency 1
    steps: Any  # (parameters,): where on the integral each own frequency lies
    draws: Any  # (draws, parameters): couplings, and errors of the centres, as frequencies
    span: Any


class WeakCoupling(Start):
    route = "weak coupling"
    fits = SLOTS // 2

    def __init__(self, problem: Problem, number: int) -> None:
        """`number` counts the rounds."""
        is_own, is_coupling = _spin_roles(problem.dynamics)
        rng, span = np.random.default_rng(number), float(np.ptp(problem.times))
        shape, compiled = (DRAWS, len(is_own)), problem.compiled
        couplings = rng.choice(_LARGEST_COUPLINGS, (DRAWS, 1)) * rng.random(shape)
        couplings *= np.where(problem.upper <= 0, -1, 1)
        spins = _Spins(
            compiled.response,
            compiled.time_grid,
            problem.grid.resampling,
            is_own,
            is_coupling,
            problem.scale_law.at(1.0, 1.0, 1.0, np.ones(len(problem.channels))),
            (np.cumsum(is_own) - 0.5) / is_own.sum(),
            2 * np.pi / span * np.where(is_own, _OFF_CENTRE * rng.normal(size=shape), couplings),
            span,
        )
        self._shared, self._row_bytes = to_device(spins), row_bytes_of(problem)

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data.values, progress.typical)
        return map_rows(
            from_multiplets, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def is_of_spins(problem: Problem) -> bool:
    """Whether the trace is one spectrum, in which several coupled spins show themselves."""
    dynamics, (is_own, is_coupling) = problem.dynamics, _spin_roles(problem.dynamics)
    seen = {site for each in dynamics.measurements.observables for s, _ in each for site, _ in s}
    one_spectrum = problem.sampling.groups == 1 and len(problem.channels) <= _QUADRATURES
    return one_spectrum and any(is_coupling) and min(int(is_own.sum()), len(seen)) >= _FEWEST_SPINS


def _spin_roles(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies that act on single sites alone, and those that couple sites."""
    terms = dynamics.model.hamiltonian.items()
    couples = dynamics.used_in(entry for string, entry in terms if len(string) > 1)
    frequency = roles_of(dynamics).frequency
    return frequency & ~couples, frequency & couples


def from_multiplets(spins: _Spins, values: Array, typical: Array) -> Proposal:
    time_grid, sizes = spins.resampling.time_grid, _sizes(spins, values)
    lines = jnp.maximum(sizes - _ABOVE_NOISE * jnp.median(sizes), 0)
    # One channel shows no signs, so its spectrum is symmetric and its upper half serves.
    steps = spins.steps if len(values) > 1 else (1 + spins.steps) / 2
    places = (jnp.cumsum(lines) < steps[:, None] * lines.sum()).sum(axis=1) - time_grid.points // 2
    centres = 2 * np.pi * places / (time_grid.points * time_grid.step[0])
    # The model may turn either way for a positive frequency.
    frequencies = spins.draws + np.resize([1, -1], (DRAWS, 1)) * centres * spins.is_own
    points = jnp.where(spins.is_own | spins.is_coupling, spins.units * frequencies, typical)

    def likeness(theta: Array) -> Array:
        own = _sizes(spins, spins.response.trace(theta, spins.time_grid))
        return jnp.nan_to_num(own @ lines / jnp.linalg.norm(own), nan=-jnp.inf)

    best = jnp.argsort(-jax.lax.map(likeness, points))[: WeakCoupling.fits]
    window = spins.span * np.resize(_FIRST_WINDOWS, len(best))
    evaluations = evaluations_for(window, _GROWTH, spins.span)
    return proposal(points[best], window=window, growth=_GROWTH, evaluations=evaluations)


def _sizes(spins: _Spins, values: Array) -> Array:
    """Of the spectrum, from the lowest frequency up. Channels are taken in turn for I and Q."""
    trusted, even = spins.resampling.trusted[:, 0], spins.resampling.apply(values)[:, 0]
    even = (even - (even * trusted).sum(1, keepdims=True) / trusted.sum(1, keepdims=True)) * trusted
    return jnp.fft.fftshift(jnp.abs(jnp.fft.fft(1j ** (np.arange(len(even)) % 2) @ even)))
