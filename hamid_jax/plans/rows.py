"""A model at any rows, inside a kernel. Their number is fixed, so that new rows never compile."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.fit.batched.loop import Attempt, Loop, Setup
from hamid_jax.fit.space import Space
from hamid_jax.forward.compiled import AnyResponse
from hamid_jax.plans.information import compiled_on, outcomes_of_prior
from hamid_jax.plans.menu import Menu
from hamid_jax.stats.binomial import Binomial
from hamid_jax.stats.likelihood import Data

_TOLERANCE = 1e-5  # of time steps and quadrature
_CONVERGED = 0.01  # in χ²
GROWTH = 1.6  # of a window
_PROBES = 3.0 / 3.0 ** np.arange(5)  # in standard errors, of which the first should add 9 to χ²
_STEEP = 16.0  # in χ²
_SAMPLES = 32  # by which the cheapest evolution is chosen
_WIDTH = 12**0.5  # of a uniform distribution, in its deviations


class Rows(NamedTuple):
    """What was measured. A row that is not in use has no shots."""

    times: Float[Any, " rows"]
    settings: Float[Any, "rows settings"]  # all the model's, also those that an experiment fixes
    shots: Float[Any, "channels rows"]
    values: Float[Any, "channels rows"]

    def taken(self, order: Any) -> "Rows":
        return Rows(
            self.times[order], self.settings[order], self.shots[:, order], self.values[:, order]
        )

    @property
    def used(self) -> Any:
        return (self.shots > 0).any(axis=0)

    @property
    def data(self) -> Data:
        return Data(self.values, self.shots**0.5)


class Fit(NamedTuple):
    theta: Float[Any, " parameters"]
    covariance: Float[Any, "parameters parameters"]
    cost: Float[Any, ""]  # the deviance, with a stated prior's penalty; ∞ if the fit failed
    pearson: Float[Any, ""]  # χ², which unlike the deviance has its nominal mean with few shots


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowModel:
    response: AnyResponse
    likelihood: Binomial
    scales: np.ndarray  # of the parameters
    options: np.ndarray  # (options, channels)
    fixed: np.ndarray  # (options, settings): those of its experiment, and NaN for the open ones
    is_pulsed: bool = field(metadata={"static": True})
    size: int = field(metadata={"static": True})  # about how many numbers evolve for each row

    @staticmethod
    def applies(menu: Menu) -> bool:
        """The others have too many channels or parameters, or no matrices."""
        return menu.dynamics.matrices is not None and not menu.dynamics.model.has_bitstrings

    @staticmethod
    def of(menu: Menu) -> "RowModel":
        dynamics, options = menu.dynamics, menu.options.toarray()
        forward = compiled_on(dynamics, menu.samples(_SAMPLES))
        experiments = [dynamics.experiments[channel] for channel in options.argmax(axis=1)]
        fixed = [
            [e.settings.get(name, np.nan) for name in dynamics.model.settings] for e in experiments
        ]
        return RowModel(
            forward.response,
            Binomial(1.0, *outcomes_of_prior(menu)),
            _WIDTH * menu.units,
            options,
            np.array(fixed).reshape(len(options), -1),
            dynamics.model.is_pulsed,
            dynamics.small_system.size * len(dynamics.small_system.delays)
            + forward.cost.bytes // forward.sampling.times.size // 16,
        )

    def time_grid(self, times: Array, settings: Array) -> TimeGrid:
        """For increasing times. With settings, each row is a group of its own."""
        if settings.shape[1]:
            grid = TimeGrid(times[:, None], settings, even=False, from_zero=False)
        else:
            grid = TimeGrid(times[None], settings[:1], even=False, from_zero=False)
        if not self.is_pulsed:
            return grid
        return replace(grid, end=grid.times[:, -1], tolerance=jnp.full(len(grid.times), _TOLERANCE))

    def means(self, theta: Array, times: Array, settings: Array) -> Float[Array, "channels rows"]:
        """At increasing times."""
        return self.response.trace(theta, self.time_grid(times, settings))

    @property
    def widths(self) -> Float[Any, "channels 1"]:
        """Between the two outcomes."""
        return (self.likelihood.high - self.likelihood.low)[:, None]

    def shots_of(self, rows: Rows) -> Float[Array, " rows"]:
        """Channels that one shot gives together count once."""
        return (self.options[:, :, None] * rows.shots).max(axis=1).sum(axis=0)

    def cost(self, prior: Space, rows: Rows, theta: Array) -> Array:
        """As in `Fit`."""
        means = self.means(theta, rows.times, rows.settings)
        deviance = self.likelihood.deviance(*rows.data[:2], means).sum()
        return deviance + prior.stated_penalty(theta, jnp)

    def probed(self, prior: Space, rows: Rows, fit: Fit) -> Fit:
        """Where a parameter acts only in second order, as a frequency near 0 does, Fisher's matrix
        misses what the data say. Steps of each parameter alone tell, and narrow the covariance."""
        information = inverse_information(fit.covariance)
        own, inward = jnp.diag(information), jnp.where(fit.theta > prior.mean, -1.0, 1.0)
        steps = _PROBES[:, None] * own**-0.5
        points = fit.theta + (steps * inward)[:, :, None] * np.eye(len(own))
        points = jnp.clip(points, prior.lower, prior.upper).reshape(-1, len(own))
        rises = jax.vmap(partial(self.cost, prior, rows))(points).reshape(steps.shape) - fit.cost
        is_steep = rises > _STEEP
        needed = jnp.where(is_steep, (_PROBES[0] / steps) ** 2, 0.0).max(axis=0)
        widened = information + jnp.diag(jnp.maximum(needed - own, 0))
        return fit._replace(covariance=inverse_information(widened))

    def fit(self, prior: Space, rows: Rows, start: Array, window: Any, evaluations: Any) -> Fit:
        """To rows with increasing times, through windows that grow from `window`."""
        grid, data = self.time_grid(rows.times, rows.settings), rows.data
        setup = Setup(self.response, grid, self.likelihood, None, prior, None, 0.0)  # type: ignore[arg-type]
        features = TraceFeatures(0, 0, 0, jnp.ones(()), 0, 0, self.scales)
        attempt = Attempt(
            start,
            jnp.zeros(len(start), bool),
            window,
            GROWTH,
            1.0,
            evaluations,
            _CONVERGED,
            np.inf,
        )
        loop = Loop.of(setup, data, features, attempt)
        last = replace(loop, power=jnp.nan_to_num(loop.power)).run()  # a channel may have no row
        best, tempered = last.best, self.likelihood.tempered()
        cost = best.deviance + prior.stated_penalty(best.theta, jnp)
        usable = jnp.isfinite(best.quadratic.cost) & (last.horizon >= loop.end)
        return Fit(
            prior.folded(best.theta),
            inverse_information(
                best.quadratic.information + jnp.diag(~prior.informs / self.scales**2)
            ),
            jnp.where(usable, cost, jnp.inf),
            (tempered.misfit(data, best.trace).residual ** 2).sum(),
        )
