"""Evolving the state of a cluster of qubits, with no matrix.

A ket, or a density matrix laid out as one, is a real vector: bit 0 of the index x tells the real
part from the imaginary, and the other bits are the qubits. Every Pauli string then flips some bits
and changes some signs, so the generator of any Hamiltonian and any jumps acts as

    (G ψ)[x] = Σ_m d_m[x] ψ[x ⊕ m],    d_m[x] = Σ_w c_mw (−1)^|x ∧ z_mw|.

A step is Chebyshev's series (Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967), for any R ≥ ‖G‖ Δt:

    exp(G Δt) ψ = Σ_k (2 − δ_k0) J_k(R) φ_k,    φ_0 = ψ,    φ_k+1 = 2 (G Δt/R) φ_k + φ_k−1.

Several *variants* of the coefficients evolve side by side, and share R and the number of terms. So
their differences are smooth, and give the derivatives.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from hamid_jax.device.linalg import stored
from hamid_jax.device.trigonometry import cos_and_sin
from hamid_jax.floats import TINY

States = Float[Array, "amplitudes states variants"]

MOST_TURN = 32.0  # R of one series; a longer step is cut up, and takes 1.5 terms for each unit of R
_MOST_DECAY = 2.0  # e-foldings in one series, past which its terms would cancel to many digits
_MOST_PIECES = 10_000  # of one step; a trial point that needs more gets no finite trace
_TERMS = 80  # at most; J_80(32) is 1e-24
_NODES = 80  # of Bessel's integral, which is then exact to rounding for those terms
_ONE_LOOP = (
    128  # numbers: a CPU compiles a loop over so few as one piece, which can hold no barrier
)
_ROWS_AT_ONCE = 4  # of a probe's sum, which then writes so many times less to memory
MASKS_AT_ONCE = 16  # in one loop over the state. More only lengthen the compilation


class Strings(NamedTuple):
    """Terms of the generator, with a row for each mask m. Unused places have the coefficient 0."""

    masks: Int[Any, " masks"]
    signs: Int[Any, "masks width"]  # z
    coefficients: Float[Any, "generators masks width variants"]


class Cluster(NamedTuple):
    """One row of work."""

    diagonal: Strings  # the masks 1 and, with jumps, 0: energies and rates, which have many terms
    flips: Strings
    sites: Complex[Any, "sites states variants entries"]  # each site's ket, or its density matrix
    probes: Int[Any, "probes 2"]  # the masks x and z of each Pauli string to read, then −1
    durations: Float[Any, "steps variants"]


class Programme(NamedTuple):
    """What all clusters do. Past `count`, the steps are padding."""

    count: Int[Any, ""]
    generator: Int[Any, " steps"]  # which of the coefficients each step takes
    sample: Int[Any, " steps"]  # which is read after it; past the last for none
    resumes: Bool[Any, " steps"]  # whether it starts from the state that was kept
    keeps: Bool[Any, " steps"]  # whether its result is kept for later steps
    tolerance: Float[Any, ""]  # of each series
    cap: Float[Any, ""]  # energies further than this from the state's are clipped; ∞ for none


def evolve_cluster(
    programme: Programme, cluster: Cluster, *, samples: int, branches: bool, whole: bool
) -> Float[Array, "samples probes states variants"]:
    """The probes at each sample, or with `whole` the states themselves."""
    first, is_ket = _product_states(cluster.sites), cluster.sites.shape[-1] == 2
    parts = (cluster.diagonal, cluster.flips)

    def tables_of(generator: Array | int) -> tuple[Array, ...]:
        return stored(tuple(_table(part, generator, len(first)) for part in parts))

    constant = tables_of(0) if len(cluster.flips.coefficients) == 1 else None
    reach = None if constant is None else _reach(constant[1])

    def read(psi: States) -> Array:
        def one(k: Array, found: Array) -> Array:
            return found.at[k].set(
                _expectation(psi, cluster.probes[k, 0], cluster.probes[k, 1], is_ket)
            )

        if whole:
            return psi
        empty = jnp.zeros((len(cluster.probes), *psi.shape[1:]))
        return jax.lax.fori_loop(0, (cluster.probes[:, 0] >= 0).sum(), one, empty)

    def step(k: Array, carried: tuple[States, Any, Array]) -> tuple[States, Any, Array]:
        psi, kept, found = carried
        psi = jnp.where(programme.resumes[k], kept, psi) if branches else psi
        diagonal, flips = constant or tables_of(programme.generator[k])
        diagonal = _centred(diagonal, psi, programme.cap, is_ket)
        norm = _reach(flips) if reach is None else reach
        psi = _advance(
            cluster, diagonal, flips, norm, psi, cluster.durations[k], programme.tolerance
        )
        at = programme.sample[k]
        row = jax.lax.cond(at < samples, read, lambda _: jnp.zeros(found.shape[1:]), psi)
        kept = jnp.where(programme.keeps[k], psi, kept) if branches else None
        return psi, kept, found.at[at].set(row, mode="drop")

    empty = jnp.zeros((samples, len(first if whole else cluster.probes), *first.shape[1:]))
    return jax.lax.fori_loop(0, programme.count, step, (first, first if branches else None, empty))[
        2
    ]


def _product_states(sites: Array) -> States:
    """A site's bit, or its two bits of a density matrix, lie above those of the sites before it."""

    def extend(state: Array, site: Array) -> Array:
        site = jnp.moveaxis(site, -1, 0)
        return (site[:, None] * state).reshape(-1, *state.shape[1:])

    state = jnp.ones((1, *sites.shape[1:3]), complex)
    for site in sites:
        state = stored(extend(state, site))
    return jnp.stack([state.real, state.imag], axis=1).reshape(-1, *state.shape[1:])


def _parity_signs(bits: Array) -> Array:
    return 1.0 - 2.0 * (jax.lax.population_count(bits) & 1)


def _table(
    strings: Strings, generator: Any, size: int
) -> Float[Array, "masks amplitudes variants"]:
    """d. A sign is that of x's high bits times that of its low bits, so it is a matrix product."""
    low = 1 << size.bit_length() // 2
    signs = strings.signs[:, :, None]
    of_high = _parity_signs(signs & jnp.arange(0, size, low, dtype=jnp.int32))
    of_low = _parity_signs(signs & jnp.arange(low, dtype=jnp.int32))
    weighted = of_low[..., None] * strings.coefficients[generator][:, :, None]
    return jnp.einsum("mwh,mwlv->mhlv", of_high, weighted).reshape(len(signs), size, -1)


def _reach(table: Array) -> Float[Array, " variants"]:
    """Gershgorin's bound on the norm."""
    return jnp.abs(table).sum(axis=0).max(axis=0)


def _centred(diagonal: Array, psi: States, cap: Array, is_ket: bool) -> Array:
    """With the energies clipped, and for a ket measured from their middle, which halves R.

    In a blockade, states far from the populated ones' energy stay empty however far they are.
    """
    real_or_imaginary = _parity_signs(jnp.arange(len(psi), dtype=jnp.int32) & 1)[:, None]
    energies, weights = diagonal[0] * real_or_imaginary, (psi[:, :, 0] ** 2).sum(axis=1)
    own = weights @ energies[:, 0] / (weights.sum() + TINY)
    energies = jnp.clip(energies, own - cap, own + cap)
    if is_ket:
        energies -= (energies[:, 0].max() + energies[:, 0].min()) / 2
    return stored(diagonal.at[0].set(energies * real_or_imaginary))


def _advance(
    cluster: Cluster,
    diagonal: Array,
    flips: Array,
    norm: Array,
    psi: States,
    duration: Array,
    tolerance: Array,
) -> States:
    sizes = jnp.abs(diagonal).max(axis=1) * jnp.abs(duration)
    decay = sizes[1:].sum(axis=0).max()
    turn = (sizes[0] + norm * jnp.abs(duration)).max() + 2 * decay
    pieces = jnp.ceil(jnp.maximum(turn / MOST_TURN, decay / _MOST_DECAY))
    feasible = pieces <= _MOST_PIECES
    weights, pairs = _series(turn / jnp.maximum(pieces, 1), decay / (turn + TINY), tolerance)
    factor = 2 * duration / (turn + TINY)

    def following(phi: States, before: States) -> States:
        total = _times(cluster.diagonal.masks, diagonal, phi)
        if len(flips) <= MASKS_AT_ONCE:
            return before + factor * (total + _times(cluster.flips.masks, flips, phi))
        masks = cluster.flips.masks.reshape(-(-len(flips) // MASKS_AT_ONCE), -1)

        def add(k: Array, so_far: States) -> States:
            return so_far + factor * _times(masks[k], flips, phi, k * masks.shape[1])

        return jax.lax.fori_loop(0, len(masks), add, before + factor * total)

    def apart(phi: States) -> States:
        """Fused with the sum, the gathers would have two users, and each would go to memory."""
        return stored(phi) if phi.size > _ONE_LOOP else phi

    def two_terms(k: Array, carried: tuple[States, ...]) -> tuple[States, ...]:
        odd, even, total = carried
        odd = apart(following(even, odd) * jnp.where(k == 0, 0.5, 1.0))
        even = apart(following(odd, even))
        return odd, even, total + weights[2 * k + 1] * odd + weights[2 * k + 2] * even

    def piece(_: Array, start: States) -> States:
        return jax.lax.fori_loop(0, pairs, two_terms, (0 * start, start, weights[0] * start))[2]

    count = jnp.where(feasible, pieces, 0).astype(int)
    return jnp.where(feasible, jax.lax.fori_loop(0, count, piece, psi), jnp.nan)


def _times(masks: Array, table: Array, psi: States, first: Any = 0) -> States:
    """Σ_m d_m[x] ψ[x ⊕ m], where the masks' d are the rows of `table` from `first` on."""
    x = jnp.arange(len(psi), dtype=jnp.int32)
    return sum(
        _row(table, first + m)[:, None] * _row(psi, x ^ mask) for m, mask in enumerate(masks)
    )  # type: ignore[return-value]


def _row(array: Array, index: Any) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _series(turn: Array, damping: Array, tolerance: Array) -> tuple[Float[Array, " terms"], Array]:
    """The terms' weights, and how many pairs of them matter. Damping makes the φ_k grow."""
    orders, angles = np.arange(_TERMS + 1), np.pi * (np.arange(_NODES) + 0.5) / _NODES
    cosine, sine = cos_and_sin(turn * np.sin(angles))
    phases = np.outer(orders, angles)
    bessel = (np.cos(phases) @ cosine + np.sin(phases) @ sine) / _NODES
    # Past where rounding hides them, (R/2)^k/k! still bounds the J_k.
    bound = jnp.cumprod(jnp.append(1.0, turn / 2 / orders[1:]))
    sizes = jnp.minimum(jnp.abs(bessel), bound) * jnp.exp(orders * jnp.sqrt(2 * damping))
    negligible = (orders > turn) & ((sizes < tolerance) | (jnp.abs(bessel) < np.finfo(float).eps))
    last = jnp.where(negligible, orders, _TERMS).min()
    return bessel * np.where(orders > 0, 2, 1), jnp.maximum(last // 2, 1)


def _expectation(
    psi: States, flips: Array, signs: Array, is_ket: bool
) -> Float[Array, "states variants"]:
    """Of (−i)^y Z^signs X^flips, where y counts the sites that are in both masks."""
    turns = jax.lax.population_count(flips & signs)
    odd, sign = turns & 1, _parity_signs(turns & 2)
    if is_ket:
        x = jnp.arange(len(psi), dtype=jnp.int32).reshape(min(_ROWS_AT_ONCE, len(psi)), -1)
        terms = sum(
            _parity_signs(own & (2 * signs + odd))[:, None, None]
            * rows
            * _row(psi, own ^ (2 * flips + odd))
            for own, rows in zip(x, psi.reshape(*x.shape, *psi.shape[1:]), strict=True)
        )
        return sign * jnp.tensordot(jnp.ones(x.shape[1]), terms, 1)
    # The trace takes ρ[b ⊕ flips, b], whose row and column have a site's lower and upper bit.
    sites = (len(psi).bit_length() - 2) // 2
    b, shifts = jnp.arange(1 << sites, dtype=jnp.int32), np.arange(sites, dtype=np.int32)
    rows, columns = (
        ((each[:, None] >> shifts & 1) << 2 * shifts).sum(axis=1) for each in (b ^ flips, b)
    )
    return sign * jnp.tensordot(
        _parity_signs(b & signs), _row(psi, 2 * rows + 4 * columns + odd), 1
    )
