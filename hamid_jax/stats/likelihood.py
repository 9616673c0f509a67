"""How far a model's trace μ is from the data y: twice the negative log-likelihood, the deviance.

Gaussian noise gives Σ w² (y − μ)², where w is 1/deviation up to one unknown factor. That is
`Likelihood` itself, and every other kind overrides it. Each is fitted as least squares whose
weights may depend on the model (McCullagh and Nelder, Generalized Linear Models, chapters 2 and 9):

    score = Jᵀ w² (y − μ),    Fisher information = Jᵀ w² J,    with the Jacobian J = ∂μ/∂θ.

A likelihood of independent samples overrides only the methods of the first group below. A method
with `xp` runs on JAX's arrays in a kernel, and on NumPy's with `xp=np`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse

from hamid_jax.device.linalg import stored
from hamid_jax.floats import TINY_ROOT
from hamid_jax.stats.information import Matrix
from hamid_jax.stats.prior import Normal

Points = Float[Any, "channels points"]

STARTS = 8  # that one trace may bring; the number is fixed so that the kernels compile once
_FLOOR = 1e-24  # of the data's sum of squares: the least noise that any data are taken to have
_OVERDISPERSED = 3.7  # deviations of the cube root of Pearson's χ²: once in 10,000 by chance


class Data(NamedTuple):
    """A `Dataset`'s arrays, as kernels take them."""

    values: Float[Any, "*trials channels points"]
    weights: Float[Any, "*trials channels points"]  # the given ones; 0 where there is no sample
    counts: Any = None  # of bitstrings, whose parities the values are the means of
    prior: Normal | None = None  # the trace's own, in place of the model's
    starts: Any = None  # (points, parameters) at which to look first; NaN where none is given

    def means(self) -> Float[Any, "*trials channels 1"]:
        """Each channel's, weighted."""
        squares = self.weights**2
        return (squares * self.values).sum(-1, keepdims=True) / squares.sum(-1, keepdims=True)


class Misfit(NamedTuple):
    deviance: Points  # each point's share
    residual: Points  # in deviations, up to the unknown factor
    weights: Any  # as `weighted` takes them; 0 with no sample


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Independent Gaussian noise of unknown size."""

    noise_is_known: ClassVar[bool] = False  # whether the weights are 1/deviation with no factor
    knows_correlations: ClassVar[bool] = False  # between channels, so that none are estimated

    # One sample.

    @property
    def sample_weight(self) -> Any:
        """The given weight of a sample, or of each channel's, where all samples count alike."""
        return 1.0

    def weights(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """1/deviation at the model's trace. It is finite for any trace, and 0 where `given` is."""
        return given

    def deviance(self, values: Points, given: Points, model: Points, xp: Any = jnp) -> Points:
        """Each point's share. Its derivative by the model is −2 weights² (values − model)."""
        return (given * (values - model)) ** 2

    def tempered(self) -> Self:
        """For tests: with no weight so large that a single stray count would decide them."""
        return self

    def check(self, name: str, values: np.ndarray) -> None:
        """Raises InputError if a measured channel has values that this noise cannot give."""

    def log_densities(self, values: np.ndarray, given: np.ndarray, model: np.ndarray) -> np.ndarray:
        """Of each point that has a value, with all constants, on the host. Unless a likelihood
        knows better, the constant is that of a normal distribution about the value."""
        used, weights = given > 0, self.weights(values, given, values, np)
        deviance = self.deviance(values, given, model, np)[used]
        return np.log(weights[used] / np.sqrt(2 * np.pi)) - deviance / 2

    # A whole trace.

    def log_likelihood(self, data: Data, model: Points) -> float:
        """With all constants. Noise of an unknown size gets its most likely one."""
        if self.noise_is_known:
            return float(self.log_densities(data.values, data.weights, model).sum())
        count, weights = self.observations(data), data.weights[data.weights > 0]
        variance = max(self.cost(data, model) / count, TINY_ROOT)
        return float(np.log(weights).sum() - count / 2 * (np.log(2 * np.pi * variance) + 1))

    def observations(self, data: Data) -> int:
        """The independent numbers in the data."""
        return int((data.weights > 0).sum())

    def plain_weights(self, data: Data) -> Points:
        """Those that no model changes, for fits that are still far off."""
        with np.errstate(invalid="ignore"):
            level = np.nan_to_num(data.means()) + 0 * data.values
        return self.tempered().weights(data.values, data.weights, level, np)

    def variance(self, squares: Any, freedom: Any, energy: Any, xp: Any = jnp) -> Any:
        """Of the weighted noise, from the residual's and the data's sums of squares. A known one
        is 1, unless the residual plainly objects (Wilson and Hilferty's form of χ²)."""
        if not self.noise_is_known:
            return xp.maximum(squares, _FLOOR * energy + TINY_ROOT) / freedom
        spread = 2 / (9 * freedom)
        most = (1 - spread + _OVERDISPERSED * xp.sqrt(spread)) ** 3
        return xp.where(squares / freedom > most, squares / freedom, 1.0)

    def misfit(self, data: Data, model: Points, xp: Any = jnp) -> Misfit:
        weights = self.weights(data.values, data.weights, model, xp)
        deviance = self.deviance(data.values, data.weights, model, xp)
        return Misfit(deviance, (data.values - model) * weights, weights)

    def together(self, glitches: Any, xp: Any = jnp) -> Any:
        """The samples that must be left out with these."""
        return glitches

    # Derivatives in a kernel.

    def weighted(self, rows: Float[Array, "rows channels points"], weights: Any) -> Array:
        """Derivatives in deviations of independent noise, by a Misfit's weights."""
        return rows * weights

    def whitened(self, rows: Array, data: Data, misfit: Misfit, inside: Array) -> Array:
        """From a trace stacked on its derivatives: minus the residual, stacked on those, all
        weighted, and 0 outside the points `inside`."""
        is_first = (np.arange(len(rows)) == 0)[:, None, None] * 1.0
        return self.weighted(rows - is_first * data.values, stored(misfit.weights * inside))

    # Derivatives on the host. A Jacobian has a row for each channel of each sample in turn.

    def cost(self, data: Data, model: Points) -> float:
        return float(self.misfit(data, model, np).deviance.sum())

    def pull(self, data: Data, model: Points) -> Points:
        """The derivative of the log-likelihood by the model's trace."""
        return self.weights(data.values, data.weights, model, np) ** 2 * (data.values - model)

    def whiten(self, data: Data, model: Points, jacobian: Matrix) -> Matrix:
        """Rows whose sum of outer products is the Fisher information."""
        weights = self.weights(data.values, data.weights, model, np).T.ravel()
        return sparse.diags_array(weights).tocsr() @ jacobian

    def covariance_of(self, data: Data, model: Points, maps: Matrix) -> Matrix:
        """Of mapsᵀ × the whitened residual. Only for a likelihood that `knows_correlations`."""
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownErrors(Likelihood):
    """Independent Gaussian noise whose deviations are 1/weights, with no factor."""

    noise_is_known: ClassVar = True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Autoregressive(Likelihood):
    """Gaussian noise with a known correlation ρ between neighbouring points. Then
    (eₖ − ρ eₖ₋₁)/√(1 − ρ²) is white."""

    correlation: Any

    def misfit(self, data: Data, model: Points, xp: Any = jnp) -> Misfit:
        residual = self.weighted(data.values - model, data.weights, xp)
        return Misfit(residual**2, residual, data.weights)

    def log_likelihood(self, data: Data, model: Points) -> float:
        later = (data.weights[:, 1:] > 0).sum()
        return super().log_likelihood(data, model) - later / 2 * np.log(1 - self.correlation**2)

    def weighted(self, rows: Any, weights: Any, xp: Any = jnp) -> Any:
        rows, rho = rows * weights, self.correlation
        fresh = (rows[..., 1:] - rho * rows[..., :-1]) / (1 - rho**2) ** 0.5
        return xp.concatenate([rows[..., :1], fresh], axis=-1) * (weights > 0)

    def pull(self, data: Data, model: Points) -> Points:
        residual = self.misfit(data, model, np).residual
        return (self._matrix(data).T @ residual.T.ravel()).reshape(model.T.shape).T

    def whiten(self, data: Data, model: Points, jacobian: Matrix) -> Matrix:
        return self._matrix(data) @ jacobian

    def _matrix(self, data: Data) -> sparse.csr_array:
        """`weighted`, for the rows of a Jacobian."""
        weights, channels = data.weights.T.ravel(), len(data.weights)
        gain = np.where(np.arange(len(weights)) < channels, 1, (1 - self.correlation**2) ** -0.5)
        before = -self.correlation * (gain * (weights > 0))[channels:] * weights[:-channels]
        return sparse.diags_array([gain * weights, before], offsets=[0, -channels]).tocsr()
