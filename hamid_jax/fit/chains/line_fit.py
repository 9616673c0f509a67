"""Fitting a chain's lines, and finding a better place for one of them.

The fit is Golub and Pereyra's variable projection (SIAM J. Numer. Anal. 10, 413): for given
frequencies and decay, the weights follow by linear least squares. The information is Kaufman's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import inverse_root, solve_positive, stored
from hamid_jax.fit.batched.fitter import CONVERGED
from hamid_jax.fit.batched.least_squares import (
    HOPELESS_DAMPING,
    Quadratic,
    damped_step,
    next_damping,
    pressed,
)
from hamid_jax.fit.chains.jacobi import Spectrum
from hamid_jax.fit.chains.lines import RIDGE, Even, LineModel, Lines
from hamid_jax.floats import TINY

_MOST_EVALUATIONS = 25
_FIRST_DAMPING = 1e-8
_ROUNDING = 1e-26  # of the data's sum of squares
_EXACT = 1e-20  # of the same: a residual this small is rounding, however it looks
_OVERSAMPLING = 4  # of the spectrum in which a new line is sought
_HIDDEN = 1e-6  # of a line's energy: what is left of a candidate that coincides with a line


class _Projection(NamedTuple):
    quadratic: Quadratic
    weights: Spectrum
    variances: Spectrum  # of the weights, for a unit of noise
    residual: Array


def line_columns(
    model: LineModel, frequencies: Spectrum, decay: Array
) -> Float[Array, "2*lines values"]:
    """The lines' shapes, then their derivatives by λ."""
    both = model.shapes(frequencies, decay, np.outer([1, 1j], model.phases))
    one_and_time = stored(jnp.stack([jnp.ones(model.time_grid.points), model.time_grid.times]))
    return model.flatten(both * one_and_time[:, None, None]).reshape(2 * model.count, -1)


def _decay_column(model: LineModel, fitted: Float[Array, " values"]) -> Float[Array, " values"]:
    """The derivative of the fitted trace by γ."""
    return model.flatten(-model.time_grid.times * fitted.reshape(len(model.phases), -1))


def refine_lines(model: LineModel, even: Even, lines: Lines) -> Lines:
    """Two steps of Gauss and Newton's method, for lines that are nearly right and well apart.

    The trace is linear in each δw, each w δλ and δγ. The second step is so short that it can use
    the information of the first, which is most of a step's work.
    """
    count, data = model.count, model.flatten(even)
    is_weight = np.arange(2 * count + model.damped) < count
    frequencies, weights, decay = lines.frequencies, lines.weights, lines.decay
    for step in range(2):
        columns = line_columns(model, frequencies, decay)
        fitted = jnp.append(weights, jnp.zeros(count)) @ columns
        if model.damped:
            columns = jnp.vstack([columns, _decay_column(model, fitted)])
        if step == 0:
            information = columns @ columns.T + model.pin * np.outer(is_weight, is_weight)
        residual = data - fitted
        descent = columns @ residual + model.pin * (model.gain - weights.sum()) * is_weight
        change = solve_positive(information, descent)
        weights += change[:count]
        frequencies += change[count : 2 * count] / weights
        decay = jnp.maximum(decay + change[-1], 0) if model.damped else decay
    return Lines(frequencies, weights, decay, None, residual @ residual, None)


def _project(model: LineModel, data: Array, unknowns: Array) -> _Projection:
    """`unknowns` holds the frequencies and then the decay."""
    count, eye = model.count, jnp.eye(model.count)
    columns = line_columns(model, unknowns[:-1], unknowns[-1])
    gram, overlaps = columns @ columns.T, columns @ data
    inverse = solve_positive(gram[:count, :count] + RIDGE / 10 * model.energy * eye, eye)
    # Sherman–Morrison: adding the large `pin` to the Gram matrix would round away weak lines.
    weights, pull = inverse @ overlaps[:count], inverse.sum(axis=1)
    share = model.pin / (1 + model.pin * pull.sum())
    weights += pull * share * (model.gain - weights.sum())
    inverse -= share * jnp.outer(pull, pull)
    fitted = jnp.append(weights, jnp.zeros(count)) @ columns
    residual = data - fitted

    by_decay = _decay_column(model, fitted) * model.damped
    with_decay = columns @ by_decay if model.damped else jnp.zeros(2 * count)
    cross = jnp.vstack([gram[count:, :count] * weights[:, None], with_decay[:count]])
    edge = with_decay[count:] * weights
    own = jnp.block(
        [
            [gram[count:, count:] * weights * weights[:, None], edge[:, None]],
            [edge, by_decay @ by_decay],
        ]
    )
    descent = jnp.append(weights * overlaps[count:] - cross[:-1] @ weights, by_decay @ residual)
    cost = residual @ residual + model.pin * (weights.sum() - model.gain) ** 2
    quadratic = Quadratic(cost, descent, own - cross @ inverse @ cross.T)
    return _Projection(quadratic, weights, jnp.diag(inverse), residual)


class _State(NamedTuple):
    point: Array
    here: _Projection
    trial: Array
    damping: Array
    evaluations: Array
    finished: Array


def fit_lines(model: LineModel, values: Array, frequencies: Spectrum, decay: Array) -> Lines:
    data, samples = model.flatten(model.even(values)), model.trusted.sum()
    nyquist = np.pi / model.time_grid.step
    upper = nyquist * np.append(
        np.arange(model.count) < model.count - model.zero_line, model.damped
    )
    lower = -upper * np.append(np.ones(model.count), 0)

    def advance(state: _State) -> _State:
        there = _project(model, data, state.trial)
        better = there.quadratic.cost < state.here.quadratic.cost
        point, here = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (state.trial, there),
            (state.point, state.here),
        )
        damping, fixed = (
            next_damping(state.damping, better),
            pressed(point, here.quadratic.descent, lower, upper),
        )
        step, gain = damped_step(here.quadratic, damping, jnp.ones(len(point)), fixed)
        negligible = CONVERGED * here.quadratic.cost / samples + _ROUNDING * (data @ data)
        finished = (gain <= negligible) | (damping > HOPELESS_DAMPING)
        return _State(
            point,
            here,
            jnp.clip(point + step, lower, upper),
            damping,
            state.evaluations + 1,
            finished,
        )

    start, size = jnp.clip(jnp.append(frequencies, decay), lower, upper), model.count + 1
    nothing = Quadratic(jnp.array(jnp.inf), jnp.zeros(size), jnp.eye(size))
    blank = _Projection(nothing, jnp.zeros(model.count), jnp.ones(model.count), data)
    first = _State(start, blank, start, jnp.array(_FIRST_DAMPING), jnp.array(0), jnp.array(False))
    last = jax.lax.while_loop(
        lambda s: (s.evaluations < _MOST_EVALUATIONS) & ~s.finished, advance, first
    )

    cost, weights = last.here.quadratic.cost, last.here.weights
    p_value = model.whiteness.p_value(last.here.residual.reshape(len(model.phases), -1))
    return Lines(
        last.point[:-1],
        weights,
        last.point[-1],
        weights / jnp.sqrt(last.here.variances * cost / samples),
        cost,
        jnp.where(cost < _EXACT * (data @ data), 1.0, p_value),
    )


def propose_lines(
    model: LineModel, values: Array, lines: Lines, *, count: int
) -> Float[Array, "count lines"]:
    """The frequencies, with the least significant line moved to each of its `count` best places.

    A place is scored by the fall in cost once every other weight and frequency has adjusted to
    first order. So it sees a lone peak in the residual, and equally a partner of opposite sign
    hidden within a line, closer than Fourier's resolution.
    """
    time_grid, phases, numbers = model.time_grid, np.array(model.phases), np.arange(model.count)
    dropped = numbers == weakest_line(model, lines)[0]
    kept = jnp.tile(~dropped, 2)
    columns = line_columns(model, lines.frequencies, lines.decay) * kept[:, None]
    # The pin on the weights' sum is one more sample, to which every line adds `root`.
    root = jnp.sqrt(model.pin)
    pinned = root * kept * np.repeat([1, 0], model.count)
    gram = columns @ columns.T + jnp.outer(pinned, pinned)
    unmix = inverse_root(
        gram + jnp.diag(jnp.where(jnp.diag(gram) > 0, RIDGE * jnp.diag(gram), 1.0))
    )
    basis, pinned, data = unmix @ columns, unmix @ pinned, model.flatten(model.even(values))
    shares = basis @ data + pinned * root * model.gain
    # An orthonormal basis of what the other lines can do, and then the residual that they leave.
    vectors = jnp.vstack([basis, data - shares @ basis]).reshape(-1, len(phases), time_grid.points)
    at_pin = jnp.append(pinned, root * model.gain - shares @ pinned)

    length = _OVERSAMPLING * time_grid.points
    places = 2 * np.pi * np.fft.fftfreq(length) / time_grid.step
    late, envelope = (
        jnp.exp(1j * places * time_grid.times[0]),
        jnp.exp(-lines.decay * time_grid.times),
    )
    spectra = length * jnp.fft.ifft(jnp.einsum("c,vcp->vp", phases, vectors) * envelope, length)
    overlaps = (late * spectra).real + root * at_pin[:, None]
    reach = model.trusted * envelope**2
    doubled = (length * jnp.fft.ifft(phases**2 @ reach, length))[2 * np.arange(length) % length]
    norms = (abs(phases) ** 2 @ reach.sum(axis=1) + (late**2 * doubled).real) / 2 + root**2
    fresh = jnp.maximum(norms - (overlaps[:-1] ** 2).sum(axis=0), 0) + _HIDDEN * model.energy
    score = jnp.maximum(overlaps[-1], 0) ** 2 / fresh
    if not phases.imag.any():
        score = jnp.where(places > 0, score, 0.0)
    return jnp.where(dropped, places[highest_peaks(score, count)][:, None], lines.frequencies)


def weakest_line(model: LineModel, lines: Lines) -> tuple[Array, Array]:
    """The number and the significance of the least significant line that can move."""
    significance = jnp.nan_to_num(lines.significance[: model.count - model.zero_line], nan=-jnp.inf)
    return significance.argmin(), significance.min()


def highest_peaks(score: Float[Array, " places"], count: int) -> Array:
    """The places of the highest local maxima of a periodic function."""
    wrapped = stored(jnp.concatenate([score[-1:], score, score[:1]]))
    is_peak = (score >= wrapped[:-2]) & (score > wrapped[2:])
    # Only in float32 does a CPU find the largest few without sorting them all.
    heights = (score / (jnp.abs(score.max()) + TINY)).astype(jnp.float32)
    return jax.lax.top_k(jnp.where(is_peak, heights, -jnp.inf), count)[1]
