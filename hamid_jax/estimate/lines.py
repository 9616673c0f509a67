"""Kernels on a chain's spectral lines: frequencies λ, signed, and positive weights w.

A long chain's parameters depend on its lines so nonlinearly that Gauss–Newton crawls in them.
In (λ, w) the fit is nearly linear, and the weights can be solved for exactly at each step.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import inverse_root, solve_positive
from hamid_jax.estimate.least_squares import Effort, Linearization, minimise
from hamid_jax.realize.hankel import fast_length
from hamid_jax.traces.chain_response import line_shapes
from hamid_jax.traces.sampling import Sampling, oscillations

Frequencies = Float[Array, " lines"]
Trace = Float[Array, "size channels"]

_EFFORT = Effort(evaluations=25, damping=1e-9, gain=1e-3)
_OVERSAMPLING = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setting:
    sampling: Sampling
    trusted: np.ndarray | None  # (size, channels); None if all are
    pin: float  # how hard the weights are held to a sum of 1; 0 if the gain is unknown
    phases: tuple[complex, ...] = field(metadata={"static": True})
    centred: tuple[bool, ...] = field(metadata={"static": True})  # channels of unknown offset
    zero_line: bool = field(metadata={"static": True})  # whether the last line is fixed at 0

    def flatten(self, rows: Float[Array, "*rest size channels"]) -> Float[Array, "*rest values"]:
        """Drop what the fit must not see: untrusted points and unknown offsets."""
        mask = np.ones(rows.shape[-2:]) if self.trusted is None else self.trusted
        if any(self.centred):
            rows -= np.array(self.centred) * (rows * mask).sum(-2, keepdims=True) / mask.sum(0)
        return (rows if self.trusted is None else rows * mask).reshape(*rows.shape[:-2], -1)

    @property
    def energy(self) -> float:
        """About a line's squared norm."""
        return self.sampling.size * sum(abs(z) ** 2 for z in self.phases) / 2


class Lines(NamedTuple):
    frequencies: Float[Any, " lines"]
    weights: Float[Any, " lines"]
    significance: Float[Any, " lines"]  # each weight in standard errors
    cost: Float[Any, ""]


def read_lines(
    setting: Setting,
    trace: Trace,
    poles: Complex[Array, " order"],
    residues: Complex[Array, "order channels"],
    *,
    count: int,
) -> Lines:
    """The `count` strongest oscillating poles, with signs and weights by linear least squares."""
    step, size = setting.sampling.step, setting.sampling.size
    span = step * size
    decay = jnp.clip(2 * poles.real * span, -1e6, 30) + 1e-9
    energy = (residues.real**2 + residues.imag**2).sum(axis=1) * jnp.expm1(decay) / decay
    turning = (poles.imag * span > 1e-6) & (poles.imag * step < np.pi - 1e-6)
    rank = jnp.where(turning, energy, jnp.where(poles.imag * span > -1e-6, -1.0, -2.0))
    strongest = jnp.argsort(-jnp.nan_to_num(rank, nan=-3.0))[:count]
    # Noise turns a line of under a period into two real poles.
    slow = (0.7 + np.arange(len(poles)) % 5 / 7) / span
    frequencies = jnp.where(turning, poles.imag, slow)[strongest]
    if setting.zero_line:
        frequencies = frequencies.at[-1].set(0.0)

    # The odd part of a line changes sign with λ and the even part does not.
    odd, even = tuple(1j * z.imag for z in setting.phases), tuple(z.real for z in setting.phases)
    parts = [oscillations(frequencies, p, setting.sampling) for p in (odd, even) if any(p)]
    shapes, data = setting.flatten(jnp.concatenate(parts).swapaxes(1, 2)), setting.flatten(trace)
    eye = jnp.eye(len(shapes))
    inverse = solve_positive(shapes @ shapes.T + 1e-13 * setting.energy * eye, eye)
    amplitudes = inverse @ (shapes @ data)
    cost = ((data - amplitudes @ shapes) ** 2).sum()
    if any(odd):
        frequencies *= jnp.where(amplitudes[:count] < 0, -1, 1)
    precision = 1 / jnp.diag(inverse).reshape(-1, count)
    weights = (jnp.abs(amplitudes).reshape(-1, count) * precision).sum(0) / precision.sum(0)
    return Lines(
        frequencies, weights, weights * jnp.sqrt(precision.sum(0) * len(data) / cost), cost
    )


def _columns(setting: Setting, frequencies: Frequencies) -> Float[Array, "2*lines values"]:
    return setting.flatten(
        jnp.concatenate(line_shapes(frequencies, setting.phases, setting.sampling))
    )


def fit_lines(setting: Setting, trace: Trace, start: Frequencies) -> Lines:
    """Variable projection, with Kaufman's approximation of the curvature."""
    data, count = setting.flatten(trace), len(start)
    pin, eye = setting.pin * setting.energy, jnp.eye(count)

    def linearize(frequencies: Frequencies) -> Linearization:
        columns = _columns(setting, frequencies)
        gram, overlaps = columns @ columns.T, columns @ data
        inverse = solve_positive(gram[:count, :count] + 1e-14 * setting.energy * eye, eye)
        # Sherman–Morrison: adding the large `pin` to the Gram matrix would round away weak lines.
        weights, pull = inverse @ overlaps[:count], inverse.sum(axis=1)
        share = pin / (1 + pin * pull.sum())
        weights += pull * share * (1 - weights.sum())
        inverse -= share * jnp.outer(pull, pull)
        residual = data - jnp.append(weights, jnp.zeros(count)) @ columns
        cross = gram[count:, :count]
        curvature = (gram[count:, count:] - cross @ inverse @ cross.T) * weights * weights[:, None]
        descent = weights * (overlaps[count:] - cross @ weights)
        cost = residual @ residual + pin * (weights.sum() - 1) ** 2
        return Linearization(cost, descent, curvature, (weights, jnp.diag(inverse)))

    limit = np.pi / setting.sampling.step * (jnp.arange(count) < count - setting.zero_line)
    frequencies, at = minimise(
        linearize, start, -limit, limit, jnp.ones(count), _EFFORT, len(data), 1e-26 * (data @ data)
    )
    weights, variances = at.extra
    return Lines(frequencies, weights, weights / jnp.sqrt(variances * at.cost / len(data)), at.cost)


def propose_lines(
    setting: Setting, trace: Trace, frequencies: Frequencies, dropped: Array, *, count: int
) -> Float[Array, " count"]:
    """The best frequencies for a line to replace number `dropped`.

    A candidate is scored by the fall in cost once every other weight and frequency has adjusted
    to first order. So it sees a lone peak in the residual, and equally a partner of opposite
    sign hidden within a line, closer than Fourier's resolution.
    """
    lines, size = len(frequencies), setting.sampling.size
    root = jnp.sqrt(setting.pin * setting.energy)
    kept = jnp.tile(jnp.arange(lines) != dropped, 2)
    columns = _columns(setting, frequencies) * kept[:, None]
    totals = root * kept * (np.arange(2 * lines) < lines)  # the row that pins the weights' sum
    gram = columns @ columns.T + jnp.outer(totals, totals)
    ridge = jnp.where(jnp.diag(gram) > 0, 1e-13 * jnp.diag(gram), 1.0)
    unmix = inverse_root(gram + jnp.diag(ridge))
    basis, totals, data = unmix @ columns, unmix @ totals, setting.flatten(trace)
    shares = basis @ data + totals * root
    vectors = jnp.vstack([basis, data - shares @ basis]).reshape(-1, size, len(setting.phases))
    ends = jnp.append(totals, root - shares @ totals)

    length = fast_length(_OVERSAMPLING * size)
    grid = 2 * np.pi * np.fft.fftfreq(length) / setting.sampling.step
    delay = jnp.exp(1j * grid * setting.sampling.start)
    phases = np.array(setting.phases)
    overlaps = (delay * length * jnp.fft.ifft(vectors @ phases, length)).real + root * ends[:, None]
    mask = jnp.ones(trace.shape) if setting.trusted is None else setting.trusted * 1.0
    doubled = (length * jnp.fft.ifft(mask @ phases**2, length))[2 * np.arange(length) % length]
    norms = (mask.sum(axis=0) @ abs(phases) ** 2 + (delay**2 * doubled).real) / 2 + root**2
    fresh = jnp.maximum(norms - (overlaps[:-1] ** 2).sum(axis=0), 0) + 1e-6 * setting.energy
    score = jnp.maximum(overlaps[-1], 0) ** 2 / fresh
    peaks = (score >= jnp.roll(score, 1)) & (score > jnp.roll(score, -1))
    if not phases.imag.any():
        peaks &= grid > 0
    return grid[jax.lax.top_k(jnp.where(peaks, score, -1.0), count)[1]]


def jacobi_entries(
    _: None, frequencies: Frequencies, weights: Frequencies, *, sites: int, paired: bool
) -> Float[Array, " 2*sites-1"]:
    """The diagonal and the couplings of the one Jacobi matrix with this spectrum, by Lanczos."""
    weights = jnp.abs(weights) + 1e-30
    if paired:
        half = sites // 2
        frequencies = jnp.append(frequencies, -frequencies[:half])
        weights = jnp.append(weights.at[:half].divide(2), weights[:half] / 2)

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        basis, v = state
        basis = basis.at[k].set(v)
        w = frequencies * v
        diagonal = w @ v
        for _ in range(2):
            w -= (basis @ w) @ basis
        coupling = jnp.sqrt(w @ w)
        return (basis, w / (coupling + 1e-150)), jnp.stack([diagonal, coupling])

    first = (jnp.zeros((sites, sites)), jnp.sqrt(weights / weights.sum()))
    return jax.lax.scan(extend, first, jnp.arange(sites))[1].T.ravel()[:-1]
