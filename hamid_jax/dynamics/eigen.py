"""Evolution by an eigendecomposition, for A = iH − Γ with H Hermitian and Γ commuting with it.

With H = V λ V†, the derivative of exp(iHt) along ∂H is V (M ∘ F) V†, where M = V† ∂H V and

    Fₖₗ = (exp(iλₖt) − exp(iλₗt)) / (λₖ − λₗ),    or  i t exp(iλₖt)  where λₖ = λₗ

(Daleckii and Krein; Najfeld and Havel, Adv. Appl. Math. 16, 321). So a linear probe and each of
its derivatives is a sum of the same lines, Σ (aₖ + bₖ t) exp((iλₖ − γ) t). One decomposition
serves all parameters: each costs only its own entries of ∂H, and the final sum.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import eigh, stored
from hamid_jax.dynamics.system import Entries, LinearSystem
from hamid_jax.dynamics.tables import (
    ProbeTable,
    coefficient_table,
    entry_numbers,
    linear_probes,
    real_if_possible,
)
from hamid_jax.dynamics.time_grid import TimeGrid, exponentials, real_of_product
from hamid_jax.model.polynomial import Monomial, Polynomial

# Eigenvalues count as equal if their phases part by less than this over the whole trace. The
# error of that, 1e-11, balances the rounding error of dividing by their difference.
_EQUAL_PHASE = 1e-5
_ZERO = Polynomial()


def decays_of(system: LinearSystem) -> list[Polynomial] | None:
    """Each state's entry of Γ; None if A has another form, or a linear probe mixes rates."""
    generator = system.generator
    decays = [generator.get((k, k), _ZERO).real * -1.0 for k in range(system.size)]
    for (i, j), entry in generator.items():
        if i != j and (entry + generator.get((j, i), _ZERO).conjugate() or decays[i] - decays[j]):
            return None
    if not system.quadratic:
        for probe in system.probes:
            first, *others = (decays[state] for (state,) in probe.weights)
            if any(other - first for other in others):
                return None
    return decays


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Hermitian:
    """H as a table of its entries."""

    rows: np.ndarray
    columns: np.ndarray
    table: np.ndarray  # (entries + 1, monomials); the last row is zero
    numbers: np.ndarray  # (states, states)

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "_Hermitian":
        entries: Entries = {
            (i, j): entry.imag if i == j else entry * -1j
            for (i, j), entry in system.generator.items()
        }
        rows, columns = np.array([*entries, (0, 0)], np.int32).T
        table = coefficient_table([*entries.values(), _ZERO], monomials)
        return _Hermitian(rows, columns, table, entry_numbers(list(entries), system.size))

    def decomposed(self, values: Float[Array, " monomials"]) -> tuple[Array, Array]:
        matrix = (self.table @ values)[self.numbers]
        return (matrix[0].real, jnp.ones((1, 1))) if len(matrix) == 1 else eigh(matrix)


def _divided_differences(frequencies: Array, reach: Array) -> Float[Array, "2 states states"]:
    """Matrices G and S such that Fₖₗ = Gₖₗ (eₖ − eₗ) + i t Sₖₗ (eₖ + eₗ), with eₖ = exp(iλₖt)."""
    gaps = frequencies[:, None] - frequencies
    equal = jnp.abs(gaps) * reach < _EQUAL_PHASE
    return jnp.stack([1 / jnp.where(equal, jnp.inf, gaps), 0.5 * equal])


def _reach(time_grid: TimeGrid, delays: Array) -> Array:
    return jnp.abs(time_grid.times[np.array([0, -1])]).max() + jnp.abs(delays).max()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineSum:
    """For linear probes. Taking a phase out of each leaves a chain's arithmetic real."""

    hamiltonian: _Hermitian
    decays: np.ndarray  # (probes, monomials)
    probes: np.ndarray  # (probes, states)
    initial: np.ndarray  # (probes, states)
    phases: np.ndarray  # (probes,)
    columns: np.ndarray  # (probes,)
    delayed: bool = field(metadata={"static": True})  # whether the parameters change a delay
    damped: bool = field(metadata={"static": True})  # or a decay

    name = "an eigendecomposition"

    @staticmethod
    def work(system: LinearSystem, parameters: int, points: int) -> float:
        if system.quadratic or decays_of(system) is None:
            return np.inf
        size, entries = system.size, len(system.generator)
        # The kernels of F, the entries of ∂H, and the sum of lines; then the decomposition.
        each = 16 * size**3 + 4 * parameters * entries * size + 8 * (parameters + 1) * size * points
        return 20.0 * size**3 + len(system.probes) * each

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "LineSum":
        decays = decays_of(system)
        assert decays is not None
        columns = np.array([probe.column for probe in system.probes])
        probes, first = _without_phase(linear_probes(system))
        initial, second = _without_phase(system.initial.T[columns])
        own = [decays[min(probe.weights)[0]] for probe in system.probes]
        table = coefficient_table(own, monomials)
        delayed, damped = (any(p.number is None for p in each) for each in (system.delays, own))
        hamiltonian = _Hermitian.of(system, monomials)
        return LineSum(
            hamiltonian, table, probes, initial, first * second, columns, delayed, damped
        )

    def values(
        self, monomials: Array, delays: Array, time_grid: TimeGrid
    ) -> Float[Array, "probes points"]:
        _, _, left, right, poles = self._modes(monomials)
        terms = _real_terms((left * right)[None], 1, 0)
        return sum_lines(terms, self.phases, poles, delays[self.columns], time_grid)[0]

    def linearize(
        self,
        monomials: Array,
        by_monomial: Array,
        delays: Array,
        by_delay: Array,
        time_grid: TimeGrid,
    ) -> Float[Array, "1+parameters probes points"]:
        frequencies, vectors, left, right, poles = self._modes(monomials)
        h, bras = self.hamiltonian, vectors.conj()
        kernels = _divided_differences(frequencies, _reach(time_grid, delays))
        # The sums over l of Lₖ Mₖₗ Rₗ Kₖₗ and of Lₗ Mₗₖ Rₖ Kₖₗ, for each entry of H and K = G, S.
        to_right = jnp.einsum("pjl,fkl->fpjk", vectors * right[:, None], kernels)
        to_left = jnp.einsum("pil,fkl->fpik", bras * left[:, None], kernels)
        by_entry = left[:, None] * bras[h.rows] * to_right[:, :, h.columns]
        by_entry += right[:, None] * vectors[h.columns] * to_left[:, :, h.rows]
        steady, turning = jnp.einsum("qe,fpek->fqpk", by_monomial @ h.table.T, by_entry)

        amplitudes = left * right
        if self.delayed:
            steady = steady + by_delay[:, self.columns, None] * poles * amplitudes
        none = jnp.zeros_like(amplitudes)[None]  # the trace itself comes first
        terms = _real_terms(jnp.concatenate([amplitudes[None], steady]), 1, 0)
        terms += _real_terms(jnp.concatenate([none, turning]), 1j, 1)
        if self.damped:
            falling = (by_monomial @ self.decays.T)[:, :, None] * amplitudes
            terms += _real_terms(jnp.concatenate([none, falling]), -1, 1)
        return sum_lines(terms, self.phases, poles, delays[self.columns], time_grid)

    def _modes(self, monomials: Array) -> tuple[Any, ...]:
        frequencies, vectors = self.hamiltonian.decomposed(monomials)
        poles = 1j * frequencies - (self.decays @ monomials)[:, None]
        return frequencies, vectors, self.probes @ vectors, self.initial @ vectors.conj(), poles


def _without_phase(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    largest = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)] + 0j
    phases = largest / np.abs(largest)
    return real_if_possible(rows * phases.conj()[:, None]), phases


class _Term(NamedTuple):
    """Re(unit × Σₖ amplitudeₖ × τ^power × exp(poleₖ × τ)), for several sets of real amplitudes."""

    amplitudes: Float[Array, "sums probes lines"]
    unit: complex
    power: int


def _real_terms(amplitudes: Array, unit: complex, power: int) -> list[_Term]:
    if jnp.iscomplexobj(amplitudes):
        return [_Term(amplitudes.real, unit, power), _Term(amplitudes.imag, 1j * unit, power)]
    return [_Term(amplitudes, unit, power)]


def sum_lines(
    terms: list[_Term],
    phases: np.ndarray,
    poles: Complex[Array, "probes lines"],
    delays: Array,
    time_grid: TimeGrid,
) -> Float[Array, "sums probes points"]:
    """The sum of the terms, each probe's times its phase, at τ = time + delay.

    With τ = a + b, the table of all lines at all times needs exponentials only at each a and b.
    """
    merged: dict[tuple[complex, int], Array] = {}
    for amplitudes, unit, power in terms:
        sign = -1 if unit in (-1, -1j) else 1
        merged[sign * unit, power] = merged.get((sign * unit, power), 0) + sign * amplitudes
    units, powers = (np.array(each)[:, None, None] for each in zip(*merged, strict=True))
    far, near = time_grid.split()
    far = far + delays[:, None]
    # The axes are (probes, terms, lines, a, b).
    at_far = (phases[:, None, None] * exponentials(poles, far))[:, None] * units
    at_near = exponentials(poles, near[None])[:, None, :, None]
    times = jnp.where(powers[..., None], far[:, None, None, :, None] + near, 1.0)
    table = stored(real_of_product(at_far[..., None], at_near) * stored(times))
    mixture = stored(jnp.concatenate(list(merged.values()), axis=2).swapaxes(0, 1))
    return (mixture @ table.reshape(len(poles), -1, time_grid.points)).swapaxes(0, 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EigenKets:
    """For quadratic probes, which need the whole ket at every time."""

    hamiltonian: _Hermitian
    decays: np.ndarray  # (states, monomials)
    initial: np.ndarray  # (states, columns)
    probes: ProbeTable

    name = "an eigendecomposition"

    @staticmethod
    def work(system: LinearSystem, parameters: int, points: int) -> float:
        if not system.quadratic or decays_of(system) is None:
            return np.inf
        size, columns = system.initial.shape
        terms = len(system.probes) * max(len(probe.weights) for probe in system.probes)
        # For each parameter: V† ∂H V, the kets, and the readout; then the decomposition.
        each = 16 * size**3 + 16 * columns * size**2 * points + 40 * terms * points
        return 20.0 * size**3 + (parameters + 1) * each

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "EigenKets":
        decays = coefficient_table(decays_of(system) or [], monomials)
        hamiltonian = _Hermitian.of(system, monomials)
        return EigenKets(hamiltonian, decays, system.initial, ProbeTable.of(system))

    def values(
        self, monomials: Array, delays: Array, time_grid: TimeGrid
    ) -> Float[Array, "probes points"]:
        _, vectors, shares, waves, envelopes, _ = self._modes(monomials, delays, time_grid)
        return self.probes.read(
            jnp.einsum("ik,ckt->ict", vectors, shares[..., None] * waves) * envelopes
        )

    def linearize(
        self,
        monomials: Array,
        by_monomial: Array,
        delays: Array,
        by_delay: Array,
        time_grid: TimeGrid,
    ) -> Float[Array, "1+parameters probes points"]:
        frequencies, vectors, shares, waves, envelopes, times = self._modes(
            monomials, delays, time_grid
        )
        h = self.hamiltonian
        kets = jnp.einsum("ik,ckt->ict", vectors, shares[..., None] * waves)
        mixing = vectors.conj().T @ (by_monomial @ h.table.T)[:, h.numbers] @ vectors  # M
        weighted = mixing * _divided_differences(frequencies, _reach(time_grid, delays))[:, None]
        # In the sum over k and l, the terms with eₖ and those with eₗ, for K = G and K = S.
        own = vectors * jnp.einsum("fqkl,cl->fqck", weighted, shares)[:, :, :, None]
        other = (vectors @ weighted)[:, :, None] * shares[:, None]
        by_start = by_delay[:, :, None, None] * vectors * (1j * frequencies * shares)[:, None]
        lines = jnp.stack([own[0] - other[0] + by_start, 1j * (own[1] + other[1])])
        steady, rising = jnp.einsum("fqcik,ckt->ficqt", lines, waves)

        rates, by_rate = self.decays @ monomials, self.decays @ by_monomial.T
        exponent = by_rate[:, None, :, None] * times[:, None]
        exponent += (rates[:, None, None] * by_delay.T)[..., None]
        changes = steady + times[:, None] * rising - exponent * kets[:, :, None]
        kets, changes = kets * envelopes, changes * envelopes[:, :, None]
        by_parameter = self.probes.change(kets[:, :, None], changes).swapaxes(0, 1)
        return jnp.concatenate([self.probes.read(kets)[None], by_parameter])

    def _modes(self, monomials: Array, delays: Array, time_grid: TimeGrid) -> tuple[Any, ...]:
        frequencies, vectors = self.hamiltonian.decomposed(monomials)
        times = time_grid.times + delays[:, None]  # (columns, points)
        far, near = time_grid.split()
        waves = exponentials(1j * frequencies[None], far + delays[:, None])[..., None]
        waves = (waves * exponentials(1j * frequencies, near)[:, None]).reshape(
            *waves.shape[:2], -1
        )
        envelopes = jnp.exp(-(self.decays @ monomials)[:, None, None] * times)
        return frequencies, vectors, self.initial.T @ vectors.conj(), waves, envelopes, times
