"""The distinct points that fit a trace equally well."""

import itertools
from dataclasses import dataclass

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.signs import free_symmetries
from hamid_jax.estimate.searching.candidates import AS_GOOD, ROUNDING
from hamid_jax.estimate.searching.verdict import DISTINCT
from hamid_jax.inference.fitted import Fitted
from hamid_jax.inference.uncertainty import Uncertainty

_MOST_IMAGES = 256
_FEW_SAMPLES = 8  # ÷ degrees of freedom: how much more χ² scatters when the noise is estimated


@dataclass(frozen=True)
class Solutions:
    points: list[np.ndarray]  # the best first
    complete: bool  # False if there were too many changes of sign to list


def solutions_of(fitted: Fitted, found: Uncertainty) -> Solutions:
    """Only fits that have converged count, and parameters that get no value make no difference."""
    fits, space = fitted.candidates, fitted.fitter.space
    good = fits.converged & (fitted.rise(fits) <= AS_GOOD * (1 + _FEW_SAMPLES / fitted.freedom))
    good[0] = False
    apart = np.where(
        found.unidentifiable, np.inf, DISTINCT * found.stderr + ROUNDING * fitted.scales
    )
    points: list[np.ndarray] = []

    def is_new(point: np.ndarray, reach: np.ndarray) -> bool:
        gaps = space.distance(point, np.reshape(points, (-1, len(point))), np)
        return bool((gaps > reach).any(axis=1).all())

    complete = True
    for solution, own in [
        (found.theta, found.stderr),
        *zip(fits.values[good], fits.stderr[good], strict=True),
    ]:
        # Two solutions are distinct if either lies outside the other's errors.
        reach = np.where(
            found.unidentifiable,
            np.inf,
            np.minimum(apart, DISTINCT * own + ROUNDING * fitted.scales),
        )
        reach = apart if fitted.verdict.uncertain_line or found.unidentifiable.any() else reach
        if is_new(solution, reach):
            images, listed = mirror_images(fitted.problem.dynamics, solution)
            complete &= listed
            for image in images:
                points += [image] * is_new(image, reach)
    return Solutions(points, complete)


def mirror_images(dynamics: Dynamics, theta: np.ndarray) -> tuple[list[np.ndarray], bool]:
    """`theta` under the changes of sign that stay in bounds, the most positive first, and whether
    that is all of them."""
    masks = np.array(free_symmetries(dynamics), int).reshape(-1, len(theta))
    choices = list(itertools.islice(itertools.product((0, 1), repeat=len(masks)), _MOST_IMAGES))
    images = theta * (1 - 2 * (np.array(choices, int) @ masks % 2))
    inside = ((images >= dynamics.lower) & (images <= dynamics.upper)).all(axis=1)
    inside[0] = True
    return sorted(images[inside], key=lambda x: ((x < 0).sum(), tuple(x < 0))), len(
        choices
    ) == 2 ** len(masks)
