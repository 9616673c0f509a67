"""The lines of a trace at any times, found one by one.

    y(t) = c + Σ (aₖ cos ωₖt + bₖ sin ωₖt) exp(−γt),    with a, b and c for each channel.

Each new line is the highest peak of the periodogram of what the others leave, after which all the
frequencies are fitted again (Ferraz-Mello, Astron. J. 86, 619; Foster, Astron. J. 109, 1889).
Uneven times have no Nyquist limit, so this sees lines far above their mean rate.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hamid_jax.device.linalg import solve_positive
from hamid_jax.device.trigonometry import cos_and_sin
from hamid_jax.floats import TINY

_REFITS = 4  # steps of Gauss and Newton's method after each new line
_NOISE_PEAK = 6.0  # in χ², beside 2 ln(frequencies) and 2 for each channel: a line must gain more
_RIDGE = 1e-9  # of the number of samples: keeps a line that is absent, or an alias of another, at 0
_LONGEST_STEP = 1.0  # radians over the trace


class Lines(NamedTuple):
    frequencies: Float[Array, " lines"]
    decay: Float[Array, ""]
    found: Float[Array, " lines"]  # 1 for those that are there, and 0 for the others


def shapes(lines: Lines, times: Array) -> Float[Array, "1+2*lines points"]:
    cosine, sine = cos_and_sin(lines.frequencies[:, None] * times)
    envelope = lines.found[:, None] * jnp.exp(-lines.decay * times)
    return jnp.concatenate([jnp.ones((1, len(times))), cosine * envelope, sine * envelope])


def _coefficients(rows: Float[Array, "shapes points"], weights: Array, targets: Array) -> Array:
    """Of one channel: by least squares, for each of the `targets` (…, points)."""
    weighted = rows * weights**2
    ridge = _RIDGE * (weights**2).sum() * jnp.eye(len(rows)) + TINY
    return solve_positive(weighted @ rows.T + ridge, weighted @ targets.T).T


def amplitudes(lines: Lines, times: Array, values: Array, weights: Array) -> tuple[Array, Array]:
    """(channels, shapes), and the weighted residual."""
    rows = shapes(lines, times)
    found = jax.vmap(_coefficients, (None, 0, 0))(rows, weights, values)
    return found, weights * (values - found @ rows)


def greedy_lines(
    places: Float[Array, " places"],
    times: Float[Array, " points"],
    values: Float[Array, "channels points"],
    weights: Float[Array, "channels points"],
    damped: Array,
    most: int,
) -> Lines:
    """`places` are the frequencies that are tried. Times count from the first sample."""
    waves, span = jnp.stack(cos_and_sin(places[:, None] * times)), times.max()
    samples, channels = (weights > 0).sum(), (weights > 0).any(axis=1).sum()

    def cost(lines: Lines) -> Array:
        return (amplitudes(lines, times, values, weights)[1] ** 2).sum()

    def refitted(_: Array, lines: Lines) -> Lines:
        """By variable projection: the amplitudes follow the frequencies (Kaufman's form)."""
        rows, (own, residual) = shapes(lines, times), amplitudes(lines, times, values, weights)
        (a, b), (cosine, sine) = jnp.split(own[:, 1:, None], 2, axis=1), jnp.split(rows[1:], 2)
        by_decay = -damped * (own[:, 1:] @ rows[1:])[:, None]
        changes = times * jnp.concatenate([b * cosine - a * sine, by_decay], axis=1)
        changes -= jax.vmap(_coefficients, (None, 0, 0))(rows, weights, changes) @ rows
        jacobian = (changes * weights[:, None]).swapaxes(0, 1).reshape(most + 1, -1)
        information = jacobian @ jacobian.T
        ridge = (_RIDGE * jnp.diag(information).max() + TINY) * jnp.eye(most + 1)
        step = solve_positive(information + ridge, jacobian @ residual.ravel())
        step = jnp.clip(step, -_LONGEST_STEP / span, _LONGEST_STEP / span)
        moved = Lines(
            lines.frequencies + step[:-1], jnp.maximum(lines.decay + step[-1], 0), lines.found
        )
        return _either(cost(moved) < (residual**2).sum(), moved, lines)

    def add(k: Array, carried: tuple[Lines, Lines, Array]) -> tuple[Lines, Lines, Array]:
        lines, best, least = carried
        residual, envelope = (
            amplitudes(lines, times, values, weights)[1],
            jnp.exp(-lines.decay * times),
        )
        overlaps = waves @ (residual * weights * envelope).T
        energies = waves**2 @ ((weights * envelope) ** 2).T
        power = (overlaps**2 / (energies + _RIDGE * energies.sum(axis=0) + TINY)).sum(axis=(0, 2))
        lines = Lines(
            lines.frequencies.at[k].set(places[power.argmax()]),
            lines.decay,
            lines.found.at[k].set(1),
        )
        lines = jax.lax.fori_loop(0, _REFITS, refitted, lines)
        # Strong lines hide each other, so the number of lines is chosen only at the end.
        price = (k + 1) * (_NOISE_PEAK + 2 * jnp.log(len(places)) + 2 * channels)
        merit = samples * jnp.log(cost(lines) + TINY) + price
        return lines, _either(merit < least, lines, best), jnp.minimum(merit, least)

    none = Lines(jnp.zeros(most), jnp.zeros(()), jnp.zeros(most))
    return jax.lax.fori_loop(0, most, add, (none, none, jnp.array(jnp.inf)))[1]


def _either(condition: Array, first: Lines, second: Lines) -> Lines:
    return jax.tree.map(partial(jnp.where, condition), first, second)
