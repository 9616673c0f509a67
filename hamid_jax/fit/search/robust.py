"""A search that leaves glitches out.

A glitch is a sample far outside the noise, whose level the median residual gives whatever the
glitches do. At first the residual is taken from a running median, and then from the best fit. Every
sample is judged anew each time, so one that a poor fit condemned comes back.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from hamid_jax.device.rows import Selection, map_batch, map_rows, select
from hamid_jax.fit.batched.loop import Setup
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.search.search import Outcome, Search
from hamid_jax.stats.likelihood import Data, Likelihood
from hamid_jax.stats.residual_noise import MEDIAN_SIZE

GLITCH = 4.5  # deviations: Gaussian noise is so far off once in 150,000 samples
_BY_NEIGHBOURS = 8.0  # deviations; a running median also misses the tops of a fast signal
_NEIGHBOURS = np.arange(-2, 3)
_MOST_PASSES = 5


class _Cleaned(NamedTuple):
    data: Data  # a glitch has the weight 0, and a value that does not disturb the starts
    changed: Bool[Array, ""]


def robust_search(search: Search, data: Data, trials: Selection) -> Outcome:
    setup, row_bytes = search.fitter.setup, search.fitter.row_bytes
    cleaned = map_rows(without_spikes, setup.likelihood, data, where=trials, row_bytes=row_bytes)
    outcome = search(cleaned.data, trials)
    for _ in range(_MOST_PASSES):
        rows = (data, cleaned.data, outcome.progress.minima)
        cleaned = map_rows(without_glitches, setup, *rows, where=trials, row_bytes=row_bytes)
        if not (again := select(cleaned.changed)):
            break
        old, new = outcome.progress, search(cleaned.data, again).progress
        parts = [(each.data, each.features, each.typical, each.minima) for each in (new, old)]
        kept, features, typical, minima = map_batch(_either, None, again.mask, *parts)
        progress = replace(old, data=kept, features=features, typical=typical, minima=minima)
        outcome = replace(outcome, progress=progress)
    return outcome


def _either(_: None, mask: Array, chosen: tuple, otherwise: tuple) -> tuple:
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(mask, a, b), chosen, otherwise)


def _far(residual: Array, present: Array, deviations: float) -> Bool[Array, "channels points"]:
    sizes = jnp.where(present, jnp.abs(residual), jnp.nan)
    by_median = jnp.nanmedian(sizes, axis=1, keepdims=True) / MEDIAN_SIZE
    # The median of few samples is noisy. The rms of those that it lets pass is less so.
    passed = jnp.where(sizes <= deviations * by_median, sizes, jnp.nan)
    deviation = jnp.sqrt(jnp.nanmean(passed**2, axis=1, keepdims=True))
    return (sizes > deviations * deviation) & (deviation > 0)


def without_spikes(likelihood: Likelihood, data: Data) -> _Cleaned:
    present, points = data.weights > 0, data.values.shape[1]
    around = np.clip(np.arange(points)[:, None] + _NEIGHBOURS, 0, points - 1)
    smooth = jnp.nan_to_num(
        jnp.nanmedian(jnp.where(present, data.values, jnp.nan)[:, around], axis=2)
    )
    residual = data.weights * (data.values - smooth)
    spikes = likelihood.together(_far(residual, present & (residual != 0), _BY_NEIGHBOURS))
    values = jnp.where(spikes, smooth, data.values)
    return _Cleaned(data._replace(values=values, weights=data.weights * ~spikes), spikes.any())


def without_glitches(setup: Setup, data: Data, last: Data, found: Minima) -> _Cleaned:
    best = best_of(found)
    model = setup.response.trace(best.values, setup.time_grid)
    # The deviance's root is about normal even where few shots make the residual lopsided.
    residual = jnp.sqrt(jnp.abs(setup.likelihood.deviance(*data[:2], model)))
    rounding = setup.precision * jnp.abs(data.weights * data.values).max()
    glitches = _far(residual, data.weights > 0, GLITCH) & (residual > rounding)
    if setup.likelihood.noise_is_known:
        glitches &= residual > GLITCH
    glitches = setup.likelihood.together(glitches)
    weights = data.weights * ~glitches
    return _Cleaned(
        data._replace(values=jnp.where(glitches, model, data.values), weights=weights),
        (weights != last.weights).any(),
    )
