"""The trace of any model, by powers of exp(A Δt). It needs matrix products only."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.model.dynamics import Dynamics
from hamid_jax.traces.sampling import Sampling

Matrix = Float[Array, "states states"]

# Taylor's series to degree 15 is exact to rounding for a norm up to 0.65.
_TAYLOR_NORM = 0.65
_MOST_SQUARINGS = 50


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Propagator:
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    factors: np.ndarray
    initial: np.ndarray
    experiment: tuple[int, ...] = field(metadata={"static": True})

    @staticmethod
    def of(dynamics: Dynamics) -> "Propagator":
        terms, experiment = dynamics.terms, tuple(dynamics.experiment.tolist())
        return Propagator(
            terms.rows, terms.columns, terms.values, terms.factors, dynamics.initial, experiment
        )

    def entries(self, parameters: int, sampling: Sampling) -> int:
        """About how many numbers `linearize` holds at once."""
        return (parameters + 1) * (len(self.initial) ** 2 + sampling.size * len(self.experiment))

    def work(self, parameters: int, sampling: Sampling) -> float:
        """About the cost of `linearize`, in floating-point operations of a matrix product."""
        size, values = len(self.initial), sampling.size * len(self.experiment)
        products = (20 if sampling.delayed else 12) * (2 * size**3 + 20 * size**2)
        return 4e5 + (2 * parameters + 1) * (products + values * (2 * size + 150))

    def trace(
        self, theta: Float[Array, " parameters"], sampling: Sampling
    ) -> Float[Array, "samples channels"]:
        size, channels = len(self.initial), len(self.experiment)
        values = self.values * jnp.append(theta, 1.0)[self.factors].prod(axis=1)
        stacked = jnp.zeros((size + channels, size)).at[self.rows, self.columns].add(values)
        generator, left = stacked[:size], stacked[size:]
        state = jnp.asarray(self.initial)
        if sampling.delayed:
            state = expm(generator * sampling.start) @ state
        # y(a·B + b) = (C Uᵇ)(Uᵃᴮ x₀): about 2√N steps in place of N.
        power = expm(generator * sampling.step)
        doublings = max(1, math.ceil(math.log2(sampling.size) / 2) - (size > 32))
        for _ in range(doublings):
            left, power = jnp.concatenate([left, left @ power]), power @ power
        strides = -(-sampling.size // 2**doublings)
        _, states = jax.lax.scan(lambda x, _: (power @ x, x), state, length=strides)
        lattice = jnp.einsum(
            "bck,akc->abc", left.reshape(-1, channels, size), states[:, :, list(self.experiment)]
        )
        return sampling.at_samples(lattice.reshape(-1, channels)[: sampling.size])

    def linearize(
        self, theta: Float[Array, " parameters"], sampling: Sampling
    ) -> tuple[Float[Array, "samples channels"], Float[Array, "parameters samples channels"]]:
        def along(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda t: self.trace(t, sampling), (theta,), (direction,))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(theta)))


def expm(a: Matrix) -> Matrix:
    """Scaling and squaring around a Paterson–Stockmeyer Taylor polynomial.

    `jax.scipy.linalg.expm` solves a linear system, and under vmap runs every Padé branch.
    """
    norm = jax.lax.stop_gradient(jnp.abs(a).sum(axis=1).max())
    squarings = jnp.clip(
        jnp.nan_to_num(jnp.ceil(jnp.log2(norm / _TAYLOR_NORM))), 0, _MOST_SQUARINGS
    )
    a = a * 0.5**squarings
    square = a @ a
    powers, fourth = [jnp.eye(len(a)), a, square, square @ a], square @ square

    def part(first: int) -> Matrix:
        return sum((p / math.factorial(first + k) for k, p in enumerate(powers)), jnp.zeros(()))

    total = part(0) + fourth @ (part(4) + fourth @ (part(8) + fourth @ part(12)))
    return jax.lax.fori_loop(0, squarings.astype(int), lambda _, u: u @ u, total)
