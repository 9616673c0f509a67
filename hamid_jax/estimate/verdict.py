"""The one verdict on what a search found: standard errors, and the reasons to doubt the values."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.estimate.candidates import AS_GOOD, Candidates, best_of
from hamid_jax.estimate.data import Data
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.goodness import POOR
from hamid_jax.estimate.jacobi import ChainMap
from hamid_jax.estimate.space import Space, Vector
from hamid_jax.estimate.starts.start import Progress
from hamid_jax.estimate.survey import Survey

DISTINCT = 4.5  # standard errors: closer to a solution, a fit is as good by lying in its valley
_UNSEEN = 1e3  # an error of so many times its parameter's scale belongs to no direction in the data
_FROM_BOUNDS = 0.7  # of the prior's deviation: a larger error owes more to the bounds than the data
# Among N frequencies, noise makes a peak of χ² = 2 ln N + this about once in a thousand traces.
_NOISE_PEAK = 16.0
_PLACES = 8  # to which a weak line is moved, to see which parameters depend on it


class Verdict(NamedTuple):
    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    no_fit: Bool[Any, ""]
    poor_fit: Bool[Any, ""]
    uncertain_line: Bool[Any, ""]  # a chain's line is no stronger than a peak of the noise
    unseen: Bool[Any, " parameters"]
    from_bounds: Bool[Any, " parameters"]
    rivals: Bool[Any, " candidates"]  # other points that fit as well
    mirrored: Bool[Any, ""]  # a change of signs within the bounds fits as well


class _Lines(NamedTuple):
    chain: ChainMap
    powers: Any  # |phase|² of each channel
    times: Any


class Judge:
    def __init__(self, fitter: Fitter) -> None:
        problem, lines = fitter.problem, None
        if chain := problem.dynamics.chain:
            lines = _Lines(ChainMap.of(problem.dynamics), np.abs(chain.phases) ** 2, problem.sampling.times)
        self._shared, self._row_bytes = (fitter.setup.space, to_device(lines)), fitter.row_bytes // 4

    def __call__(self, progress: Progress) -> Verdict:
        rows = (progress.data, progress.survey, progress.candidates)
        return map_rows(judge_trial, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes)


def judge_trial(shared: tuple[Space, _Lines | None], data: Data, survey: Survey, found: Candidates) -> Verdict:
    space, lines = shared
    best, fits = best_of(found), found.fits
    stderr, weak = best.stderr, jnp.array(False)
    if lines is not None:
        weak, spread = _weak_line(lines, data, best)
        stderr = jnp.where(weak & (space.stiffness == 0), jnp.hypot(stderr, spread), stderr)

    def distinct(points: Array) -> Array:
        return (space.distance(points, best.values) > DISTINCT * stderr + 1e-7 * survey.scales).any(axis=1)

    images = best.values * (1 - 2 * space.symmetries)
    return Verdict(
        values=best.values,
        stderr=stderr,
        no_fit=~jnp.isfinite(best.cost),
        poor_fit=~(best.p_value >= POOR),
        uncertain_line=weak,
        unseen=~(stderr < _UNSEEN * (survey.scales + jnp.abs(best.values))),
        from_bounds=stderr * space.stiffness > _FROM_BOUNDS,
        rivals=(fits.cost <= best.cost + AS_GOOD * best.variance) & distinct(fits.values),
        mirrored=(space.holds(images) & distinct(images)).any(),
    )


def _weak_line(lines: _Lines, data: Data, best: Fit) -> tuple[Array, Vector]:
    """Whether the weakest line could be noise, and how far each parameter moves if it lies elsewhere.

    The near sites of a chain hardly depend on such a line, and the far ones do entirely.
    """
    frequencies, weights, decay, offsets = lines.chain.lines(best.values)
    reach = lines.powers @ data.weights**2 @ jnp.exp(-2 * decay * lines.times) / 2
    peak = 2 * jnp.log((data.weights > 0).sum()) + _NOISE_PEAK
    weak = weights**2 * reach < peak * best.variance
    return weak.any(), jnp.zeros(len(best.values))
