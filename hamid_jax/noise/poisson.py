"""Each value y is the mean number of photons in N = 1/σ² shots, so k = N y is Poisson.

With the model's rate μ, and so m = N μ expected photons,

    deviance = 2 Σ [k ln(k/m) − (k − m)],

whose Gauss–Newton step is that of least squares with w² = N/μ. The variance comes from the model
and never from the data, so a value with no photon gets no undue weight.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import gammaln, xlogy

from hamid_jax.errors import InputError
from hamid_jax.forward.model import ForwardModel
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.stats.likelihood import Likelihood, Points

# Under this many expected photons the variance stops falling, and the deviance goes on as a
# parabola. That keeps it finite where a trial model's rate is 0 or negative.
_FEWEST_PHOTONS = 0.1
_NORMAL_PHOTONS = 2.0  # a value that expects fewer has a lopsided residual
# JAX draws Poisson counts in float32, and their variance is 2% off at a mean of 1e6 and 46% at 1e8.
# Past this mean, a normal draw with Poisson's skew (Cornish and Fisher) takes their place.
_MANY_PHOTONS = 1e4
_FEWEST_SIGMA = 1e-7  # more shots than 1e14 cannot be counted in a float
_ROUNDING = 1e-9  # photons a shot: a dark state's computed rate may lie this far under 0
_DARK = 1e-12  # a rate of 0 has no variance; this keeps its 0/0 in the information finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Poisson(Likelihood):
    """A point's given weight is the square root of its number of shots."""

    shots: Any  # of each value, where all have the same
    fewest: Any = _FEWEST_PHOTONS

    noise_is_known: ClassVar = True

    @property
    def sample_weight(self) -> Any:
        return np.sqrt(self.shots)

    def weights(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        shots = given**2
        return shots / xp.sqrt(xp.maximum(shots * model, self.fewest))

    def deviance(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """Twice the integral of (k − u) / max(u, fewest) from the expected count to the seen."""
        seen, expected = given**2 * values, given**2 * model
        k, m = xp.maximum(seen, self.fewest), xp.maximum(expected, self.fewest)
        # As log1p, since with many photons ln(k/m) would lose the digits that the difference needs.
        above = seen * xp.sign(k - m) * xp.log1p(xp.abs(k - m) / xp.minimum(k, m)) - (k - m)
        below = (m - expected) * (2 * seen - m - expected) + (seen - k) ** 2
        return xp.where(given > 0, 2 * above + below / self.fewest, 0.0)

    def log_densities(self, values: np.ndarray, given: np.ndarray, model: np.ndarray) -> np.ndarray:
        seen, expected = ((given**2 * each)[given > 0] for each in (values, model))
        return xlogy(seen, np.maximum(expected, _DARK)) - expected - gammaln(seen + 1)

    def tempered(self) -> Self:
        return replace(self, fewest=_NORMAL_PHOTONS)

    def check(self, name: str, values: np.ndarray) -> None:
        if (values < 0).any():
            raise InputError(
                f"{name} has the value {np.nanmin(values):g}, and no mean of photon counts is "
                "negative; give the counts with their background, and put that into the model"
            )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Photons(Gaussian):
    """The clean trace is the rate, in photons a shot."""

    bounded: ClassVar = True

    def check(self) -> None:
        if not _FEWEST_SIGMA <= self.sigma <= 1:
            raise InputError(
                f"noise=poisson takes 1/sigma² shots, and sigma is {self.sigma}; give 1e-7 to 1"
            )

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        if (clean < -_ROUNDING).any():
            raise InputError(
                "noise=poisson needs observables that are photon rates, and one falls to "
                f"{np.nanmin(clean):.3g}; measure one such as {{I: 0.02, N1: 0.01}}"
            )
        return self, forward

    def draw(self, key: Array, clean: Samples) -> Samples:
        shots = jnp.round(self.sigma**-2)
        mean = shots * jnp.maximum(clean, 0)
        few_key, many_key = jax.random.split(key)
        few = jax.random.poisson(few_key, jnp.minimum(mean, _MANY_PHOTONS))
        z = jax.random.normal(many_key, clean.shape)
        many = jnp.round(mean + jnp.sqrt(mean) * z + (z**2 - 1) / 6)
        counts = jnp.where(mean > _MANY_PHOTONS, many, few)
        # An ensemble can draw a negative rate, which no count could have.
        return jnp.where(clean >= -_ROUNDING, counts / shots, jnp.nan)

    def deviation(self, clean: Samples) -> Samples:
        return (clean.clip(min=_DARK) / jnp.round(self.sigma**-2)) ** 0.5

    def likelihood(self) -> Poisson:
        return Poisson(float(round(self.sigma**-2)))
