"""The errors of a large fit, and other solutions that changes of sign give.

The covariance is gram⁻¹ scatter gram⁻¹, where scatter is the covariance of the gradient. It is
widened for approximate derivatives, and by the shift that the truncation of the clusters may cause.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hamid_jax.estimate.large.algebra import Curvature
from hamid_jax.estimate.large.descent import Fit
from hamid_jax.estimate.large.search import Search
from hamid_jax.estimate.searching.candidates import AS_GOOD
from hamid_jax.estimate.searching.verdict import DISTINCT

BLIND = 3.0  # in scales: a parameter with a larger error is not seen
_FEW_IMAGES = 4  # are cheaper as traces of their own than as one Jacobian
_OWN_ERROR = 0.4  # of the difference from the rougher method: the most that the finer one is off


def widening_of(search: Search, fit: Fit, free: np.ndarray) -> float:
    return float(np.sqrt(search.goodness(fit, free.sum()).dispersion) * fit.accuracy.widening)


def covariance_of(search: Search, fit: Fit, free: np.ndarray) -> np.ndarray:
    curvature = Curvature(fit.gram, ridge := search.descent.ridge(fit), free)
    covariance = curvature.inverse()
    if (scatter := fit.data.scatter(fit.trace, fit.jacobian)) is not None:
        covariance = curvature.solve((scatter + sparse.diags_array(ridge)) @ covariance)
    variance = 1.0 if fit.data.likelihood.noise_is_known else fit.variance
    covariance *= variance * widening_of(search, fit, free) ** 2
    pull = fit.data.gradient(fit.trace - _OWN_ERROR * fit.accuracy.difference, fit.jacobian)
    covariance[np.diag_indices(len(free))] += curvature.solve(pull - fit.gradient) ** 2
    return covariance


def alternatives_of(
    search: Search, fit: Fit, others: list[Fit], stderr: np.ndarray, signs: bool
) -> list[np.ndarray]:
    """Distinct points that fit as well: other minima, and with `signs` the mirror images."""
    problem, accuracy = search.problem, fit.accuracy
    most, found = fit.cost + AS_GOOD * fit.variance, [fit.theta]

    def is_new(theta: np.ndarray) -> bool:
        allowed = ((problem.lower <= theta) & (theta <= problem.upper)).all()
        return bool(allowed) and all(
            (np.abs(theta - each) > DISTINCT * stderr).any() for each in found
        )

    for other in others:
        if other.cost <= most and is_new(other.theta):
            found.append(other.theta)
    for image in filter(is_new, _images(search, fit) if signs else ()):
        if fit.data.cost(search.computer.trace(image, accuracy.method, accuracy.until)) <= most:
            found.append(image)
    return found[1:]


def _images(search: Search, fit: Fit) -> Iterator[np.ndarray]:
    """All of H negated, all that the first slopes leave open, and each such one that may do."""
    theta, unfixed, accuracy = fit.theta, search.unfixed & (fit.theta != 0), fit.accuracy
    for flipped in (search.frequencies, unfixed):
        yield np.where(flipped, -theta, theta)
    unfixed = unfixed & (search.problem.lower < 0)
    if unfixed.sum() > _FEW_IMAGES:
        steps = np.where(unfixed, -2 * theta, search.scales)
        secants = search.computer.slopes(theta, accuracy.slopes_method, accuracy.until, steps)
        unfixed &= (
            fit.data.gram(fit.trace, secants).diagonal() * steps**2 < AS_GOOD**2 * fit.variance
        )
    for k in np.flatnonzero(unfixed):
        yield np.where(np.arange(len(theta)) == k, -theta, theta)
