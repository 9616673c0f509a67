"""The estimator `esprit`: a lattice's hopping matrix h, from every site prepared and measured.

    y_mn(t) = ⟨X_m + i Y_m⟩ from x+ on site n = exp(−i h t)_mn = Σₖ exp(−i λₖ t) vₖ vₖᵀ

The frequencies λ come from the shift invariance of a block Hankel matrix (tensorESPRIT). Dividing
by y at an earlier time removes any fault of the preparation. The eigenvectors are then fitted over
the orthogonal matrices, with a penalty on entries that h should not have (Hangleiter et al., arXiv
2108.08319).

Departures: the quotients of equal lag are averaged, not listed. The shift matrix is taken to be
unitary, so that a Hermitian eigenproblem gives its phases. The fit takes Gauss and Newton's steps
from ESPRIT's own vectors, in place of conjugate gradients from random ones, with a fixed penalty.
No final ramp is estimated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device import linalg
from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows
from hamid_jax.dynamics.kets import ket_space
from hamid_jax.dynamics.pauli import Pauli
from hamid_jax.dynamics.sampling import lattice_positions
from hamid_jax.dynamics.system import TooLarge
from hamid_jax.errors import number
from hamid_jax.estimators.literature.linear import LinearModel, Unknowns
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.model.states import EQUATOR

_MOST_ROWS = 320  # of the Hankel matrix, whose Gram matrix is diagonalised
_FEWEST_SAMPLES, _STEPS = 6, 4
_RIDGE = 1e-9  # of the curvature: equal frequencies leave their vectors free
_NEEDS = "X and Y of every site, from x+ or y+ on each site in turn"


class _Shared(NamedTuple):
    channels: Any  # (2, sites, sites): those of X and of Y
    gains: Any
    offsets: Any
    phases: Any  # (sites,) of the preparations
    step: Any
    outside: Any  # (sites, sites): the penalty's root, where h has no entry
    known: Any  # (sites²,)
    solution: Any  # (parameters, sites²)
    unknowns: Unknowns


class Esprit(DeviceEstimator):
    def __init__(self, problem: Problem, penalty: float = 10.0) -> None:
        """With a `penalty` of 1, a stray entry of h counts as much as the data say of any."""
        model, times = LinearModel(problem, "esprit"), problem.times
        sites, places = problem.dynamics.model.qubits, lattice_positions(times)
        channels, (at, phases) = model.channels(), _layout(model)
        is_even = places is not None and places[-1] == len(times) - 1 >= _FEWEST_SAMPLES - 1
        model.require(is_even, f"{_FEWEST_SAMPLES} or more evenly spaced samples")
        design, unknowns = _hopping(model)
        model.require_full_rank(design[:, 1:], "entries of the hopping matrix")
        numbers = len(times) * sites**4 + _MOST_ROWS**2
        model.require_room(numbers + (len(times) * sites) ** 2)
        root = number("penalty", penalty, least=0) ** 0.5 * len(times) * np.ptp(times) / 2**0.5
        self._shared = to_device(
            _Shared(
                at,
                np.array([each.gain for each in channels]),
                np.array([each.offset for each in channels]),
                phases,
                times[1] - times[0],
                root * ~design.any(axis=1).reshape(sites, sites) / len(times),
                design[:, 0],
                np.linalg.pinv(design[:, 1:]),
                unknowns,
            )
        )
        self._row_bytes = 32 * (numbers + (len(times) * sites) ** 2)

    def estimate(self, batch: Batch) -> Estimates:
        found = map_rows(
            by_subspace, self._shared, batch.traces, where=batch.rows, row_bytes=self._row_bytes
        )
        return Estimates(fetch_rows(found, batch.rows.count))


def _layout(model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    sites, experiments = (
        model.problem.dynamics.model.qubits,
        model.problem.dynamics.model.experiments,
    )
    at, phases = np.full((2, sites, sites), -1), np.ones(sites, complex)
    for k, channel in enumerate(model.channels()):
        ((_, words),) = experiments[channel.experiment].mixture
        excited = [(site, word) for site, word in enumerate(words) if word != "0"]
        if len(excited) == 1 and excited[0][1] in EQUATOR:
            for site in range(sites):
                for part, string in enumerate((Pauli(1 << site, 0), Pauli(1 << site, 1 << site))):
                    if channel.string == string:
                        at[part, site, excited[0][0]] = k
                        phases[excited[0][0]] = EQUATOR[excited[0][1]]
    model.require(sites > 1 and (at >= 0).all(), _NEEDS)
    return at, phases


def _hopping(model: LinearModel) -> tuple[np.ndarray, Unknowns]:
    """h as (sites², 1 + parameters), in which it is linear."""
    dynamics, sites = model.problem.dynamics, model.problem.dynamics.model.qubits
    try:
        space = ket_space(dynamics.model, dynamics.measurements.preparations, sites + 1)
    except TooLarge:
        space = None
    model.require(space and not any(space.vacuum in at for at in space.no_jump), "one excitation")
    assert space is not None
    site_of = {number: ket.index(1) for ket, number in space.index.items() if any(ket)}
    entries = {(site_of[i], site_of[j]): entry * 1j for (i, j), entry in space.no_jump.items()}
    model.require(not any(entry.imag for entry in entries.values()), "real hopping, and no jumps")
    place, unknowns = model.unknowns(list(entries.values()))
    design = np.zeros((sites, sites, 1 + len(dynamics.names)))
    for (i, j), entry in entries.items():
        for monomial, value in entry.items():
            design[i, j, place[monomial]] = value.real
    return design.reshape(sites**2, -1), unknowns


def by_subspace(shared: _Shared, trace: Array) -> Array:
    x, y = ((trace - shared.offsets) / shared.gains)[:, shared.channels].swapaxes(0, 1)
    series = (x + 1j * y) / shared.phases
    frequencies, vectors = _lines(series, shared.step)
    vectors = _fitted(shared, _quotients(series), frequencies, vectors)
    found = shared.solution @ (((vectors * frequencies) @ vectors.T).ravel() - shared.known)
    return shared.unknowns.at(found, 0 * found)[0]


def _lines(series: Complex[Array, "samples sites sites"], step: Array) -> tuple[Array, Array]:
    """The frequencies, and real orthogonal vectors near theirs."""
    samples, sites = series.shape[:2]
    rows = max(min(samples // 2, _MOST_ROWS // sites), 2)
    blocks = series[np.arange(rows)[:, None] + np.arange(samples - rows + 1)]
    hankel = blocks.swapaxes(1, 2).reshape(rows * sites, -1)
    signal = linalg.eigh(hankel @ hankel.conj().T)[1][:, -sites:]
    upper, lower, eye = signal[:-sites], signal[sites:], jnp.eye(sites)
    shift = linalg.solve(upper.conj().T @ upper, upper.conj().T @ lower)
    # Cayley's transform of exp(−iλ Δt) is −tan(λ Δt/2).
    cayley = 1j * linalg.solve(eye + shift, eye - shift)
    tangents, mixing = linalg.eigh((cayley + cayley.conj().T) / 2)
    vectors = signal[:sites] @ mixing
    vectors = (vectors * jnp.exp(-0.5j * jnp.angle((vectors**2).sum(axis=0)))).real
    sizes, axes = linalg.eigh(vectors.T @ vectors)
    return -2 * jnp.arctan(tangents) / step, vectors @ (axes / jnp.sqrt(sizes)) @ axes.T


def _quotients(series: Complex[Array, "samples sites sites"]) -> Array:
    """For each lag, the mean of y(t + lag) y(t)⁻¹."""
    count = len(series)
    inverses = jax.vmap(linalg.solve, (0, None))(series, jnp.eye(series.shape[1], dtype=complex))
    later = jnp.pad(series, ((0, count), (0, 0), (0, 0)))[
        np.arange(count)[:, None] + np.arange(count)
    ]
    return jnp.einsum("dtij,tjk->dik", later, inverses) / (count - np.arange(count))[:, None, None]


def _fitted(shared: _Shared, quotients: Array, frequencies: Array, first: Array) -> Array:
    count, eye = len(quotients), jnp.eye(len(first))
    lines = jnp.exp(-1j * shared.step * np.arange(count)[:, None] * frequencies)
    shares = np.sqrt(1 - np.arange(count) / count)[:, None, None]  # a long lag has few quotients
    above = np.triu_indices(len(first), 1)

    def generator(angles: Array) -> Array:
        half = jnp.zeros(first.shape).at[above].set(angles)
        return half - half.T

    def residual(angles: Float[Array, " pairs"], vectors: Array) -> Array:
        turned = vectors @ (eye + generator(angles))
        misfit = (((turned * lines[:, None]) @ turned.T - quotients) * shares).ravel()
        stray = ((turned * frequencies) @ turned.T * shared.outside).ravel()
        return jnp.concatenate([misfit.real, misfit.imag, stray])

    def improved(_: Array, vectors: Array) -> Array:
        none = jnp.zeros(len(above[0]))
        slopes = jax.jacfwd(residual)(none, vectors)
        curvature = slopes.T @ slopes + _RIDGE * count * jnp.eye(len(none))
        turn = generator(-linalg.solve_positive(curvature, slopes.T @ residual(none, vectors)))
        return vectors @ linalg.solve(eye - turn / 2, eye + turn / 2)

    return jax.lax.fori_loop(0, _STEPS, improved, first)
