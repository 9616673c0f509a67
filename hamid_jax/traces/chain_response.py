"""The trace of a chain probed at one end, from the spectrum of its tridiagonal matrix."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import eigh
from hamid_jax.model.chain import Chain
from hamid_jax.traces.sampling import Sampling, oscillations


def line_shapes(
    frequencies: Float[Array, " lines"], phases: tuple[complex, ...], sampling: Sampling
) -> tuple[Float[Array, "lines size channels"], Float[Array, "lines size channels"]]:
    """Re(phase × exp(iλt)) on the lattice, and its derivative by λ."""
    both = oscillations(frequencies, (*phases, *(1j * z for z in phases)), sampling).swapaxes(1, 2)
    times = sampling.start + sampling.step * np.arange(sampling.size)
    return both[:, :, : len(phases)], both[:, :, len(phases) :] * times[:, None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainResponse:
    matrix: np.ndarray
    constant: np.ndarray
    sites: int = field(metadata={"static": True})
    phases: tuple[complex, ...] = field(metadata={"static": True})

    @staticmethod
    def of(chain: Chain) -> "ChainResponse":
        phases = tuple(chain.phases.tolist())
        return ChainResponse(chain.matrix, chain.constant, chain.sites, phases)

    def entries(self, parameters: int, sampling: Sampling) -> int:
        """About how many numbers `linearize` holds at once."""
        return (parameters + 2 * self.sites) * sampling.size * len(self.phases)

    def work(self, parameters: int, sampling: Sampling) -> float:
        """About the cost of `linearize`, in floating-point operations of a matrix product."""
        return 4e5 + self.entries(parameters, sampling) * (2 * parameters + 100)

    def trace(
        self, theta: Float[Array, " parameters"], sampling: Sampling
    ) -> Float[Array, "samples channels"]:
        return self.linearize(theta, sampling)[0]  # XLA drops the unused derivatives

    def linearize(
        self, theta: Float[Array, " parameters"], sampling: Sampling
    ) -> tuple[Float[Array, "samples channels"], Float[Array, "parameters samples channels"]]:
        n = self.sites
        entries = self.matrix @ theta + self.constant
        couplings, gain, offsets = entries[n : 2 * n - 1], entries[2 * n - 1], entries[2 * n :]
        frequencies, vectors = eigh(jnp.diag(entries[:n]) + jnp.diag(couplings, -1))
        weights = vectors[0] ** 2

        def by_theta(u: Array, v: Array) -> Array:
            """uₖᵀ (∂J/∂θ) vₖ for every line k."""
            by_entry = jnp.concatenate([u * v, u[:-1] * v[1:] + u[1:] * v[:-1]])
            return jnp.matmul(self.matrix[: 2 * n - 1].T, by_entry)

        # First-order perturbation theory for the eigenvalues and the first components.
        gaps = frequencies - frequencies[:, None]
        mixed = vectors @ (vectors[0][:, None] / jnp.where(gaps == 0, jnp.inf, gaps))
        by_weight = 2 * gain * vectors[0] * by_theta(mixed, vectors)
        by_weight += jnp.outer(self.matrix[2 * n - 1], weights)
        by_frequency = gain * weights * by_theta(vectors, vectors)

        shapes, slopes = line_shapes(frequencies, self.phases, sampling)
        mixture = jnp.concatenate([by_weight, by_frequency], axis=1)
        jacobian = jnp.tensordot(mixture, jnp.concatenate([shapes, slopes]), 1)
        jacobian += self.matrix[2 * n :].T[:, None]
        trace = jnp.tensordot(gain * weights, shapes, 1) + offsets
        return sampling.at_samples(trace), jax.vmap(sampling.at_samples)(jacobian)
