"""A chain's trace as lines:  y_c(t) = offset_c + Σ wₖ Re(phase_c exp(iλₖt)) exp(−γt),  wₖ > 0.

A long chain's parameters depend on its lines so nonlinearly that Gauss–Newton crawls in them. In
(λ, w, γ) the fit is nearly linear, and the weights can be solved for exactly at each step.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.device.linalg import solve_positive, stored
from hamid_jax.dynamics.time_grid import TimeGrid, exponentials, real_of_product
from hamid_jax.fit.chains.jacobi import ChainMap, Spectrum
from hamid_jax.fit.even_grid import Resampling
from hamid_jax.fit.problem import Problem
from hamid_jax.floats import TINY
from hamid_jax.realize.modes import Modes
from hamid_jax.stats.whiteness import Whiteness

Even = Float[Array, "channels points"]

_PIN = 1e4  # times a line's energy: holds the weights' sum to a known gain, yet rounds nothing away
RIDGE = 1e-13  # times a line's energy: keeps two equal lines from making a matrix singular
NO_DECAY = 1e-9  # e-foldings that stand in for none, where (eˣ − 1)/x would be 0/0
_TURNS = 1e-6  # radians over the trace, or short of Nyquist: a pole with less is real
_SLOW_LINES = 0.7 + np.arange(5) / 7  # radians over the trace, all different and under a period
_MOST_GROWTH = 30  # e-foldings of a pole that fits noise, past which its energy would overflow


class Lines(NamedTuple):
    frequencies: Float[Any, " lines"]
    weights: Float[Any, " lines"]
    decay: Float[Any, ""]
    significance: Float[Any, " lines"]  # each weight in standard errors
    cost: Float[Any, ""]
    p_value: Float[Any, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineModel:
    resampling: Resampling
    whiteness: Whiteness
    chain: ChainMap
    known_offsets: np.ndarray
    gain: float  # if it is known
    pin: float  # how hard the weights' sum is held to it
    energy: float  # about an undamped line's sum of squares
    span: float
    phases: tuple[complex, ...] = field(metadata={"static": True})
    centred: tuple[bool, ...] = field(metadata={"static": True})  # channels of unknown offset
    count: int = field(metadata={"static": True})
    zero_line: bool = field(metadata={"static": True})  # whether the last line is fixed at 0
    damped: bool = field(metadata={"static": True})

    @staticmethod
    def of(problem: Problem) -> "LineModel":
        chain, grid, chain_map = problem.dynamics.chain, problem.grid, ChainMap.of(problem.dynamics)
        assert chain
        energy = len(grid.times) * float((np.abs(chain.phases) ** 2).sum()) / 2
        gain = chain.gain.number
        return LineModel(
            grid.resampling,
            Whiteness.of(grid.resampling.trusted > 0, 2 * chain.lines),
            chain_map,
            np.array([offset.number or 0.0 for offset in chain.offsets]),
            abs(gain or 0.0),
            0.0 if gain is None else _PIN * energy,
            energy,
            float(np.ptp(grid.times)),
            tuple((chain.phases * chain_map.signs[chain_map.gain_row]).tolist()),
            tuple(offset.number is None for offset in chain.offsets),
            chain.lines,
            chain.paired and chain.sites % 2 == 1,
            any(chain.decays),
        )

    @property
    def time_grid(self) -> TimeGrid:
        return jax.tree.map(lambda array: array[0], self.resampling.time_grid)

    @property
    def sees_signs(self) -> bool:
        """Whether the channels tell λ from −λ, which one phase alone does not."""
        squares = np.array(self.phases) ** 2
        return bool(abs(squares.sum()) < abs(squares).sum() / 2)

    @property
    def trusted(self) -> Even:
        return self.resampling.trusted[:, 0]

    def even(self, values: Float[Array, "channels all"]) -> Even:
        """A fit's values on the even grid, less the known offsets."""
        return self.resampling.apply(values)[:, 0] - self.known_offsets[:, None]

    def mean(self, rows: Float[Array, "*rest channels points"]) -> Float[Array, "*rest channels"]:
        return (rows * self.trusted).sum(axis=-1) / self.trusted.sum(axis=-1)

    def flatten(self, rows: Float[Array, "*rest channels points"]) -> Float[Array, "*rest values"]:
        """Without what a fit must not see: untrusted points and unknown offsets."""
        if any(self.centred):
            rows -= (np.array(self.centred) * self.mean(rows))[..., None]
        return stored(rows * self.trusted).reshape(*rows.shape[:-2], -1)

    def shapes(
        self, frequencies: Spectrum, decay: Array, phases: Any
    ) -> Float[Array, "*kinds lines channels points"]:
        """Re(phase × exp((iλ − γ)t)), for `phases` of the shape (*kinds, channels).

        With t = a + b, that takes only 2√points exponentials a line.
        """
        poles = 1j * frequencies - (decay if self.damped else 0.0)
        far, near = (exponentials(poles, times)[:, None] for times in self.time_grid.split())
        far = far * np.asarray(phases)[..., None, :, None]
        table = stored(real_of_product(far[..., None], near[:, :, None]))
        return stored(table.reshape(*table.shape[:-2], -1))

    def parameters(self, even: Even, lines: Lines, typical: Array) -> Float[Array, " parameters"]:
        offsets = jnp.asarray(self.known_offsets)
        if any(self.centred):
            signal = jnp.tensordot(
                lines.weights, self.shapes(lines.frequencies, lines.decay, self.phases), 1
            )
            offsets += np.array(self.centred) * self.mean(even - signal)
        return self.chain.parameters(
            lines.frequencies, lines.weights, lines.decay, offsets, typical
        )


def read_lines(model: LineModel, values: Array, modes: Modes) -> Lines:
    """ERA's strongest oscillating poles, with signs and weights by linear least squares."""
    frequencies, decay = _strongest_poles(model, *modes)
    # The odd part of a line changes sign with λ and the even part does not.
    odd, even = tuple(1j * z.imag for z in model.phases), tuple(z.real for z in model.phases)
    parts = [model.shapes(frequencies, decay, phases) for phases in (odd, even) if any(phases)]
    shapes, data = model.flatten(jnp.concatenate(parts)), model.flatten(model.even(values))
    eye = jnp.eye(len(shapes))
    inverse = solve_positive(shapes @ shapes.T + RIDGE * model.energy * eye, eye)
    amplitudes = inverse @ (shapes @ data)
    cost = ((data - amplitudes @ shapes) ** 2).sum()
    if any(odd):
        frequencies *= jnp.where(amplitudes[: model.count] < 0, -1, 1)
    precision = 1 / jnp.diag(inverse).reshape(-1, model.count)
    weights = (jnp.abs(amplitudes).reshape(-1, model.count) * precision).sum(0) / precision.sum(0)
    significance = weights * jnp.sqrt(precision.sum(0) * model.trusted.sum() / cost)
    return Lines(frequencies, weights, decay, significance, cost, jnp.zeros(()))


def _strongest_poles(
    model: LineModel, poles: Complex[Array, " order"], residues: Complex[Array, "order channels"]
) -> tuple[Spectrum, Array]:
    """Their frequencies, which are not negative, and their mean decay."""
    growth = jnp.minimum(2 * poles.real * model.span, _MOST_GROWTH) + NO_DECAY
    energy = (residues.real**2 + residues.imag**2).sum(axis=1) * jnp.expm1(growth) / growth
    oscillates = (poles.imag * model.span > _TURNS) & (
        poles.imag * model.time_grid.step < np.pi - _TURNS
    )
    # Oscillating poles by their energy, then real ones, then the conjugates.
    rank = jnp.where(oscillates, energy, jnp.where(poles.imag * model.span > -_TURNS, -1.0, -2.0))
    strongest = jnp.argsort(-jnp.nan_to_num(rank, nan=-3.0))[: model.count]
    # Noise turns a line of under a period into two real poles.
    slow = np.resize(_SLOW_LINES, len(poles)) / model.span
    frequencies = jnp.where(oscillates, poles.imag, slow)[strongest]
    if model.zero_line:
        frequencies = frequencies.at[-1].set(0.0)
    shares = jnp.where(oscillates, jnp.nan_to_num(energy), 0.0) + TINY
    decay = jnp.maximum(-shares @ jnp.nan_to_num(poles.real) / shares.sum(), 0) * model.damped
    return frequencies, decay
