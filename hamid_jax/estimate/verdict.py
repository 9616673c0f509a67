"""The one verdict on what a search found: standard errors, and the reasons to doubt the values."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hamid_jax.device.rows import map_rows
from hamid_jax.estimate.candidates import AS_GOOD, ROUNDING, Candidates, best_of
from hamid_jax.estimate.features import TraceFeatures
from hamid_jax.estimate.fit import Fitter
from hamid_jax.estimate.goodness import POOR
from hamid_jax.estimate.lines import has_lines
from hamid_jax.estimate.space import Space
from hamid_jax.estimate.starts.start import Progress
from hamid_jax.estimate.weak_lines import WeakLine, WeakLines

DISTINCT = 4.5  # standard errors: closer to a solution, a fit is as good by lying in its valley
_UNSEEN = 1e3  # an error of so many times its parameter's scale belongs to no direction in the data
_FROM_BOUNDS = 0.7  # of the prior's deviation: a larger error owes more to the bounds than the data


class Verdict(NamedTuple):
    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    no_fit: Bool[Any, ""]
    poor_fit: Bool[Any, ""]
    uncertain_line: Bool[Any, ""]  # a chain's line is no stronger than a peak of the noise
    unseen: Bool[Any, " parameters"]
    from_bounds: Bool[Any, " parameters"]
    alternatives: Bool[Any, " candidates"]  # other points that fit as well
    mirrored: Bool[Any, ""]  # a change of signs within the bounds fits as well


class Judge:
    def __init__(self, fitter: Fitter) -> None:
        self._space, self._row_bytes = fitter.setup.space, fitter.row_bytes // 4
        self._weak_lines = WeakLines(fitter) if has_lines(fitter.problem) else None

    def __call__(self, progress: Progress) -> Verdict:
        weak = self._weak_lines(progress) if self._weak_lines else None
        rows = (progress.features, progress.candidates, weak)
        return map_rows(
            judge_trial, self._space, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def judge_trial(
    space: Space, features: TraceFeatures, found: Candidates, line: WeakLine | None
) -> Verdict:
    best, fits = best_of(found), found.fits
    weak, stderr = (jnp.array(False), best.stderr) if line is None else line

    def distinct(points: Array) -> Array:
        return (
            space.distance(points, best.values) > DISTINCT * stderr + ROUNDING * features.scales
        ).any(axis=1)

    images = best.values * (1 - 2 * space.symmetries)
    return Verdict(
        values=best.values,
        stderr=stderr,
        no_fit=~jnp.isfinite(best.cost),
        poor_fit=~(best.p_value >= POOR),
        uncertain_line=weak,
        unseen=~(stderr < _UNSEEN * (features.scales + jnp.abs(best.values))),
        from_bounds=stderr * space.stiffness > _FROM_BOUNDS,
        alternatives=(fits.cost <= best.cost + AS_GOOD * best.variance) & distinct(fits.values),
        mirrored=(space.holds(images) & distinct(images)).any(),
    )
