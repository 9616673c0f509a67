"""What is known of the parameters before the data: their bounds, and any stated prior.

Two bounds are prior knowledge. A value uniform between them has the deviation width/√12, so a fit
is pulled towards their middle by precision × (θ − mean)², with precision = 12/width². That is
negligible for a parameter which the data fix, and keeps one that they do not fix near the middle,
with that deviation as its error.

A stated prior, from the model file or an earlier result, takes the place of that pull. It adds

    dᵀ Λ d,    with d = θ − mean, or d = ln θ − mean for a lognormal one,

to χ². A method with `xp` runs on NumPy's arrays, and in a kernel with `xp=jnp`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from hamid_jax.errors import InputError, number, suggest
from hamid_jax.floats import TINY_ROOT
from hamid_jax.model.model import Model

_UNIFORM_PRECISION = 12.0  # of a value that is uniform over a width of 1
_FROM_PRIOR = 0.5  # of the prior's variance: a larger one owes more to the prior than to the data
_LEAST_EIGENVALUE = 1e-12  # of a correlation matrix, which rounding may have made singular
_FALSE_CONFLICT = 1e-3  # the chance that data contradict a prior that is right
# Data that add less than this share to the prior's precision cannot test it: what remains of a
# fit's convergence would decide.
_LEAST_TESTED = 1e-2

Vector = Float[Any, " parameters"]
Square = Float[Any, "parameters parameters"]


class Normal(NamedTuple):
    """A stated prior. The matrices have zeros for the parameters that it does not cover."""

    mean: Vector
    precision: Square
    root: Square  # of the covariance, which is root × rootᵀ
    logarithmic: Bool[Any, " parameters"]

    @staticmethod
    def of(mean: np.ndarray, covariance: np.ndarray, logarithmic: np.ndarray) -> "Normal":
        """It covers the parameters that have a variance."""
        deviations = np.sqrt(np.diag(covariance))
        block, own = np.ix_(deviations > 0, deviations > 0), deviations[deviations > 0]
        values, axes = np.linalg.eigh(covariance[block] / own / own[:, None])
        values = np.maximum(values, _LEAST_EIGENVALUE)
        precision, root = np.zeros((2, *covariance.shape))
        precision[block] = (axes / values) @ axes.T / own / own[:, None]
        root[block] = own[:, None] * (axes * np.sqrt(values)) @ axes.T
        return Normal(np.where(deviations > 0, mean, 0.0), precision, root, logarithmic)

    @staticmethod
    def nothing(count: int) -> "Normal":
        precision, root = np.zeros((2, count, count))
        return Normal(np.zeros(count), precision, root, np.zeros(count, bool))

    @staticmethod
    def stated_in(model: Model) -> "Normal | None":
        if not any(each.prior for each in model.parameters):
            return None
        median, deviation, is_log = np.array([p.prior or (0, 0, 0) for p in model.parameters]).T
        mean = np.where(is_log, np.log(np.where(is_log, median, 1)), median)
        return Normal.of(mean, np.diag(deviation**2), is_log > 0)

    @property
    def covers(self) -> Any:
        return self.precision.diagonal() > 0

    def values(self, coordinates: Any, xp: Any = np) -> Any:
        """The parameters, from themselves or their logarithms."""
        return xp.where(self.logarithmic, xp.exp(coordinates * self.logarithmic), coordinates)


class Expansion(NamedTuple):
    """A stated prior near one point, in the manner of Gauss and Newton."""

    penalty: Any  # in χ²
    pull: Vector  # the gradient of its logarithm
    precision: Square


@dataclass(frozen=True)
class Prior:
    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    precision: np.ndarray  # 1/variance; 0 without two bounds
    period: np.ndarray  # of an angle whose bounds hold a whole turn, which gets no pull; else 0
    stated: Normal | None = field(default=None, kw_only=True)

    @staticmethod
    def between(lower: np.ndarray, upper: np.ndarray, period: np.ndarray) -> "Prior":
        bounded = np.isfinite(upper - lower) & (period == 0)
        mean = np.where(bounded, np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2, 0.0)
        precision = bounded * _UNIFORM_PRECISION / (upper - lower) ** 2
        return Prior(lower, upper, mean, precision, period)

    def given(self, stated: Normal | None) -> Self:
        """With one trace's own prior, if it has one, in place of the model's."""
        return self if stated is None else replace(self, stated=stated)

    @property
    def is_stated(self) -> Any:
        return np.zeros(len(self.mean), bool) if self.stated is None else self.stated.covers

    @property
    def informs(self) -> Any:
        """Which parameters would have a finite error with no data."""
        return (self.precision > 0) | self.is_stated

    @property
    def uniform_precision(self) -> Any:
        """That of the bounds, where no stated prior replaces it."""
        return self.precision if self.stated is None else self.precision * ~self.is_stated

    def expansion(self, theta: Any, xp: Any = np) -> Expansion:
        assert self.stated is not None
        is_log, positive = self.stated.logarithmic, xp.maximum(abs(theta), TINY_ROOT**0.5)
        offsets = xp.where(is_log, xp.log(positive), theta) - self.stated.mean
        turns = xp.round(offsets / xp.where(self.period > 0, self.period, 1))
        offsets, slopes = offsets - turns * self.period, xp.where(is_log, 1 / positive, 1.0)
        pull = -self.stated.precision @ offsets
        precision = self.stated.precision * slopes * slopes[:, None]
        return Expansion(-offsets @ pull, slopes * pull, precision)

    def stated_penalty(self, theta: Any, xp: Any = np) -> Any:
        return 0.0 if self.stated is None else self.expansion(theta, xp).penalty

    def penalty(self, theta: Any, xp: Any = np) -> Any:
        """In χ²."""
        return self.uniform_precision @ (theta - self.mean) ** 2 + self.stated_penalty(theta, xp)

    def pull(self, theta: Any, xp: Any = np) -> Any:
        """The gradient of the prior's logarithm."""
        pull = self.uniform_precision * (self.mean - theta)
        return pull if self.stated is None else pull + self.expansion(theta, xp).pull

    def precision_at(self, theta: Any, diagonal: Any = 0.0, xp: Any = np) -> Any:
        """Plus a `diagonal`. It is a vector, unless a stated prior makes it a matrix."""
        own = self.uniform_precision + diagonal
        return own if self.stated is None else xp.diag(own) + self.expansion(theta, xp).precision

    def precision_matrix(self, theta: Any, xp: Any = np) -> Any:
        found = self.precision_at(theta, xp=xp)
        return xp.diag(found) if found.ndim == 1 else found

    def centre(self, otherwise: Any, xp: Any = np) -> Any:
        """The median, or `otherwise` for a parameter of which nothing is known."""
        found = xp.where(self.precision > 0, self.mean, otherwise)
        if self.stated is not None:
            found = xp.where(self.is_stated, self.stated.values(self.stated.mean, xp), found)
        return xp.clip(found, self.lower, self.upper)

    def deviations(self, xp: Any = np) -> Any:
        """To first order for a lognormal prior, and ∞ where nothing is known."""
        found = xp.where(self.precision > 0, (self.upper - self.lower), np.inf)
        found = xp.where(self.period > 0, self.period, found) / _UNIFORM_PRECISION**0.5
        if self.stated is None:
            return found
        own = xp.linalg.norm(self.stated.root, axis=1)
        own *= xp.where(self.stated.logarithmic, self.stated.values(self.stated.mean, xp), 1.0)
        return xp.where(self.is_stated, own, found)

    def draws(self, uniform: Any, otherwise: Any, xp: Any = np) -> Any:
        """From (…, parameters) numbers between 0 and 1. A normal draw is reflected at a bound."""
        is_finite = xp.isfinite(self.upper - self.lower)
        first = xp.where(is_finite, self.lower, -self.period / 2)
        width = xp.where(is_finite, self.upper - self.lower, self.period)
        found = xp.where(width > 0, first + width * uniform, otherwise)
        if self.stated is not None:
            normal = ndtri(uniform) if xp is np else jax.scipy.special.ndtri(uniform)
            drawn = self.stated.values(self.stated.mean + normal @ self.stated.root.T, xp)
            found = xp.where(self.is_stated, drawn, found)
        return self.reflected(found, xp)

    def reflected(self, points: Any, xp: Any = np) -> Any:
        inside = xp.clip(points, self.lower, self.upper)
        return xp.clip(2 * inside - points, self.lower, self.upper)

    def outweighs_data(self, stderr: Any) -> Any:
        """For the bounds. A stated prior is meant to."""
        return stderr**2 * self.uniform_precision > _FROM_PRIOR

    def tension(self, theta: Any, covariance: Any, xp: Any = np) -> Any:
        """In standard deviations, between a stated prior and the data, from their joint fit.

        If the prior is right, its pull there has the covariance Λ − Λ × covariance × Λ. That tests
        each parameter for a jump of its own (Baarda's w-test). The penalty tests all together.
        """
        if self.stated is None:
            return xp.zeros(())
        penalty, pull, precision = self.expansion(theta, xp)
        own, count = xp.diag(precision), xp.maximum(self.is_stated.sum(), 1)
        variances = own - (precision @ covariance * precision).sum(axis=1)
        alone = abs(pull) / xp.sqrt(xp.maximum(variances, _LEAST_TESTED * own) + TINY_ROOT)
        spread = 2 / (9 * count)  # Wilson and Hilferty's form of χ²
        together = (xp.cbrt(penalty / count) - 1 + spread) / xp.sqrt(spread)
        return xp.maximum(xp.nan_to_num(alone).max(), together)

    @property
    def most_tension(self) -> float:
        """That chance explains, among so many tests."""
        return float(-ndtri(_FALSE_CONFLICT / (2 * len(self.mean) + 1)))


def drift_of(model: Model, drift: Any) -> np.ndarray:
    """A deviation for each parameter."""
    names = [each.name for each in model.parameters]
    if drift is not None and not isinstance(drift, Mapping):
        raise InputError("drift gives a deviation for some parameters, as in {'f': 0.01}")
    for name in (drift or {}).keys() - set(names):
        raise InputError(f"drift names {name!r}, which is no parameter; {suggest(name, names)}")
    return np.array([number(f"drift of {n}", (drift or {}).get(n, 0), least=0) for n in names])
