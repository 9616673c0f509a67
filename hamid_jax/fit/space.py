"""Where a fit may go: the prior with its bounds, and the points that are the same."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.signs import free_symmetries, sign_symmetries
from hamid_jax.fit.verdict import AS_GOOD
from hamid_jax.stats.prior import Normal, Prior

Vector = Float[Array, " parameters"]

_MOST_GROWTH = 10.0  # of a time constant in one step
_WHOLE_TURN = 1 - 1e-3  # of a period: bounds of ±3.14 are a whole turn


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space(Prior):
    # A bound is a trap where the trace has no slope at it, or goes on beyond it. So a parameter
    # with a hidden sign, or an angle, roams past its bounds and is folded back afterwards.
    mirrored: np.ndarray
    reciprocal: np.ndarray
    corrections: np.ndarray  # such as a delay: of equal fits, that with the smallest is plainest
    symmetries: np.ndarray  # (changes of sign, parameters) that no bound forbids

    @staticmethod
    def of(dynamics: Dynamics) -> "Space":
        lower, upper, roles = dynamics.lower, dynamics.upper, roles_of(dynamics)
        period = np.where(upper - lower >= _WHOLE_TURN * roles.period, roles.period, 0.0)
        prior = Prior.between(lower, upper, period)
        alone = np.zeros(len(lower), bool)
        for mask in sign_symmetries(dynamics):
            alone |= mask & (mask.sum() == 1)
        return Space(
            lower,
            upper,
            prior.mean,
            prior.precision,
            period,
            alone & (lower == 0) & np.isinf(upper) & ~roles.reciprocal,
            roles.reciprocal,
            roles.correction,
            np.array(free_symmetries(dynamics), float).reshape(-1, len(lower)),
            stated=Normal.stated_in(dynamics.model),
        )

    def limits(self) -> tuple[Vector, Vector]:
        """Those that hold during a fit."""
        roams = self.mirrored | (self.period > 0)
        return jnp.where(roams, -jnp.inf, self.lower), jnp.where(roams, jnp.inf, self.upper)

    def moved(self, theta: Vector, step: Vector) -> Vector:
        """A trace is far more linear in 1/T2 than in T2, so that is where such a step is taken."""
        inverse = theta / jnp.maximum(1 - step / theta, 1 / _MOST_GROWTH)
        return jnp.clip(jnp.where(self.reciprocal, inverse, theta + step), *self.limits())

    def folded(self, theta: Vector) -> Vector:
        """The equivalent point within the bounds whose free signs are positive."""
        theta = jnp.where(self.mirrored, jnp.abs(theta), theta)
        if len(self.symmetries):
            leading = self.symmetries.argmax(axis=1)
            image = theta * (1 - 2 * ((theta[leading] < 0) @ self.symmetries % 2))
            is_as_likely = self.stated_penalty(image, jnp) <= self.stated_penalty(theta, jnp)
            theta = jnp.where(self.holds(image) & is_as_likely, image, theta)
        first = jnp.where(
            jnp.isfinite(self.lower),
            self.lower,
            jnp.minimum(self.upper - self.period, -self.period / 2),
        )
        wrapped = first + (theta - first) % jnp.where(self.period > 0, self.period, 1.0)
        return jnp.where(self.period > 0, jnp.minimum(wrapped, self.upper), theta)

    def fits_with(self, points: Any, theta: Any, xp: Any = jnp) -> Any:
        """Whether a stated prior leaves each of these equivalents of `theta` as good as that."""
        if self.stated is None:
            return np.ones(len(points), bool)
        if xp is np:
            penalties = np.array([self.stated_penalty(point) for point in points])
        else:
            penalties = jax.vmap(lambda point: self.stated_penalty(point, jnp))(points)
        return penalties <= self.stated_penalty(theta, xp) + AS_GOOD

    def holds(self, theta: Array) -> Array:
        lower, upper = self.limits()
        return ((theta >= lower) & (theta <= upper)).all(axis=-1)

    def distance(self, a: Any, b: Any, xp: Any = jnp) -> Any:
        """|a − b|, the short way round for an angle. `xp` is NumPy outside a kernel."""
        gap = abs(a - b)
        return xp.where(self.period > 0, xp.minimum(gap, abs(self.period - gap)), gap)
