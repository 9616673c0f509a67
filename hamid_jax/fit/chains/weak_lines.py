"""Whether a chain's weakest line could be noise, and what that does to the errors.

Disorder can localise a mode far from the probe, and its line then lies under the noise. A fit puts
that line on a peak of the noise instead, or splits another in two, and its information knows
nothing of the other peaks. So the line is moved across the band and the chain rebuilt each time.
The near sites hardly move, and keep their small errors; the far ones get the scatter as theirs.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows, select
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.batched.fitter import Fitter
from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.chains.jacobi import jacobi_entries
from hamid_jax.fit.chains.line_fit import line_columns
from hamid_jax.fit.chains.lines import NO_DECAY, LineModel
from hamid_jax.fit.search.structure import Doubt
from hamid_jax.fit.starts.start import Progress
from hamid_jax.fit.verdict import Minimum
from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data, Likelihood

# Among N frequencies, noise makes a peak of χ² = 2 ln N + this about once in a thousand traces.
_NOISE_PEAK = 16.0
_MARGIN = 1.2  # on that, for a quick look which ignores how lines overlap
_RESOLVED = 8.0  # radians over the trace, or decay rates: lines so far apart hardly overlap
_PLACES = 6  # to which a weak line is moved
_BEYOND = -0.1  # of the band's width: a localised mode may lie a little outside the others
_FEW_SITES = 3
_GOLDEN = 0.618  # its multiples fill an interval evenly


class _Shared(NamedTuple):
    model: LineModel
    precision: Any  # of the prior
    likelihood: Likelihood


class WeakLines:
    def __init__(self, fitter: Fitter) -> None:
        model, precision = LineModel.of(fitter.problem), fitter.space.precision
        # A known gain asks for weight that the trace may not show. Unless bounds say where that
        # lies, it could be any pair of lines that cancel, so a line must be seen for itself.
        if not precision[roles_of(fitter.problem.dynamics).frequency].all():
            model = replace(model, pin=0.0)
        self._shared = to_device(_Shared(model, precision, fitter.problem.likelihood))
        self._row_bytes = fitter.row_bytes

    def __call__(self, progress: Progress) -> Doubt:
        rows, size = (progress.data, progress.minima), self._row_bytes
        lines = map_rows(
            suspect_lines, self._shared, *rows, where=progress.pending, row_bytes=size // 4
        )
        if suspects := select(lines.found):
            lines = map_rows(
                weigh_lines,
                self._shared,
                *rows,
                lines.stderr,
                where=suspects,
                row_bytes=4 * size,
                into=lines,
            )
        return lines


def _noise(shared: _Shared, data: Data, best: Minimum) -> Array:
    """The variance of a sample at its channel's mean, in the data's own units."""
    level = jnp.nan_to_num(data.means()) + 0 * data.values
    weights = shared.likelihood.tempered().weights(data.values, data.weights, level)
    return best.variance * (data.weights > 0).sum() / (weights**2).sum()


def _noise_peak(data: Data, noise: Array) -> Array:
    """The sum of squares that a line can gain from the noise alone."""
    return (2 * jnp.log((data.weights > 0).sum()) + _NOISE_PEAK) * noise


def _bends(
    model: LineModel, noise: Array, best: Minimum, frequencies: Array, weights: Array, decay: Array
) -> Array:
    """Each parameter's error of the second order in the lines' weights, Σ ∂²θ/∂w² × variance(w).

    Two equal weights give a coupling its largest value, so there its first order vanishes and the
    information of χ² understates its error. With many lines, some weight always has a first order.
    """
    if model.chain.sites > _FEW_SITES:
        return jnp.zeros(())
    chain, deviation = model.chain, jnp.sqrt(noise / _energy(model, decay))
    each = np.eye(chain.sites)
    if chain.paired:  # λ and −λ are one line, whose weight they share
        each = ((each + each[::-1]) / 2)[: (chain.sites + 1) // 2]
    steps = np.vstack([each, -each, np.zeros(chain.sites)])
    entries = jax.vmap(lambda w: jacobi_entries(frequencies, w, chain.sites, chain.paired))(
        weights + jnp.minimum(deviation, weights) * steps
    )
    bends = (entries[:-1] - entries[-1]).sum(axis=0) * chain.signs[: entries.shape[1]]
    monomials = chain.inversion.values(best.values) + chain.inverse[:, : len(bends)] @ bends
    return jnp.nan_to_num(chain.inversion.parameters(monomials, best.values) - best.values)


def _energy(model: LineModel, decay: Array) -> Array:
    """The sum of squares of a line of weight 1."""
    fading = jnp.maximum(2 * decay * model.span, NO_DECAY)
    return model.energy * -jnp.expm1(-fading) / fading


def _gaps(model: LineModel, frequencies: Array) -> Array:
    """Between lines as the channels see them."""
    seen = frequencies if model.sees_signs or model.chain.paired else jnp.abs(frequencies)
    return jnp.where(
        np.eye(len(seen), dtype=bool), jnp.abs(2 * seen), jnp.abs(seen[:, None] - seen)
    )


def suspect_lines(shared: _Shared, data: Data, found: Minima) -> Doubt:
    """A quick look, which passes every chain whose lines are all strong and well apart."""
    model, best = shared.model, best_of(found)
    frequencies, weights, decay, _ = model.chain.lines(best.values)
    noise = _noise(shared, data, best)
    stderr = jnp.hypot(best.stderr, _bends(model, noise, best, frequencies, weights, decay))
    faint = weights**2 * _energy(model, decay) < _MARGIN * _noise_peak(data, noise)
    crowded = _gaps(model, frequencies) < _RESOLVED * jnp.maximum(1 / model.span, decay)
    return Doubt(faint.any() | crowded.any(), stderr)


def weigh_lines(shared: _Shared, data: Data, found: Minima, stderr: Array) -> Doubt:
    model, best = shared.model, best_of(found)
    frequencies, weights, decay, offsets = model.chain.lines(best.values)
    if model.chain.paired:  # keep one of each pair, with the line at 0 last
        frequencies, weights = frequencies[::-1][: model.count], weights[::-1][: model.count]
        weights *= 2 - (np.arange(model.count) == model.count - 1) * model.zero_line
    count, peak = model.count, _noise_peak(data, _noise(shared, data, best))

    # Dropping a line costs w²/variance in the sum of squares, once all others have adjusted.
    columns = line_columns(model, frequencies, decay)
    is_weight = np.arange(2 * count) < count
    covariance = inverse_information(
        columns @ columns.T + model.pin * np.outer(is_weight, is_weight)
    )
    with_frequency = covariance[:, count:] / jnp.diag(covariance)[count:]
    responses = covariance[:, :count] - with_frequency * jnp.diag(
        covariance, count
    )  # its own λ held
    variances = jnp.diag(responses[:count])
    costs = jnp.where(variances > 0, weights**2 / variances, 0.0)
    weakest = np.arange(count) == costs.argmin()
    faint = weights**2 * _energy(model, decay) < peak

    # The weakest may be a half of a split line, whose other half then takes its weight over.
    removed = weights - jnp.minimum(weights, jnp.sqrt(peak / _energy(model, decay)))
    change = responses @ jnp.where(weakest & (variances > 0), -removed / variances, 0.0)
    lighter = jnp.abs(weights + change[:count])
    shifted = frequencies + change[count:] / (lighter + TINY) * ~(weakest | faint)
    low, high = (
        frequencies[jnp.where(weakest | faint, jnp.inf, frequencies).argmin()],
        frequencies[jnp.where(weakest | faint, -jnp.inf, frequencies).argmax()],
    )

    def rebuilt(place: Array) -> Array:
        spread_out = (
            place + _GOLDEN * np.arange(count)
        ) % 1  # several weak lines go to different places
        moved = jnp.where(
            weakest | faint,
            low + (high - low) * (_BEYOND + (1 - 2 * _BEYOND) * spread_out),
            shifted,
        )
        return model.chain.parameters(moved, lighter, decay, offsets, best.values)

    places = (np.arange(_PLACES) + 0.5) / _PLACES
    scatter = jnp.sqrt(((jax.lax.map(rebuilt, places) - best.values) ** 2).mean(axis=0))
    # Two bounds limit the error whatever the line does.
    scatter = jnp.minimum(jnp.nan_to_num(scatter), shared.precision**-0.5)
    is_weak = costs.min() < peak
    return Doubt(is_weak, jnp.where(is_weak, jnp.maximum(stderr, scatter), stderr))
