"""From a chain's lines to its parameters: the Jacobi inverse eigenvalue problem.

One symmetric tridiagonal matrix with positive couplings has the eigenvalues λ and the squared first
components w. Lanczos's recurrence on diag(λ), started from √w, gives its entries (de Boor and
Golub, Linear Algebra Appl. 21, 245). Those are linear in the model's monomials.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import eigh
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.tables import coefficient_table, monomials_in
from hamid_jax.fit.starts.inversion import Inversion
from hamid_jax.floats import TINY_ROOT
from hamid_jax.model.evaluate import Point

Spectrum = Float[Array, " lines"]

_SMALL = 0.01  # a correction, such as a preparation error, is taken to leave the gain's sign alone
_NO_WEIGHT = 1e-30  # in place of 0, at which Lanczos's recurrence would end early


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainMap:
    """The entries are J's diagonal, its couplings, the mean decay, the gain and the offsets."""

    table: np.ndarray  # (entries, monomials)
    inverse: np.ndarray  # its pseudo-inverse, for all monomials but the constant
    signs: Any  # the data fix couplings and the gain up to signs, which the bounds choose
    inversion: Inversion
    sites: int = field(metadata={"static": True})
    paired: bool = field(metadata={"static": True})

    @staticmethod
    def of(dynamics: Dynamics) -> "ChainMap":
        chain = dynamics.chain
        assert chain
        decay = sum(chain.decays[1:], chain.decays[0]) * (1 / chain.sites)
        entries = [*chain.diagonal, *chain.couplings, decay, chain.gain, *chain.offsets]
        monomials = monomials_in(entries)
        table = coefficient_table(entries, monomials)
        inverse = np.vstack([np.zeros(len(entries)), np.linalg.pinv(table[:, 1:])])
        # Unequal values, so that a difference of two parameters has a sign too.
        inside = np.clip(np.linspace(2, 1, len(dynamics.names)), dynamics.lower, dynamics.upper)
        inside = np.where(
            dynamics.upper <= 0, np.maximum(dynamics.lower, dynamics.upper - 1), inside
        )
        inside = np.where(
            np.isfinite(dynamics.upper - dynamics.lower),
            np.nan_to_num(dynamics.lower) / 4 + np.nan_to_num(dynamics.upper) * 0.75,
            inside,
        )
        small = np.clip(_SMALL, dynamics.lower, dynamics.upper)
        inside = np.where(roles_of(dynamics).correction, small, inside)
        with np.errstate(all="ignore"):
            signs = np.where(
                table @ Point(dynamics.model.symbols, inside).monomials(monomials) < 0, -1.0, 1.0
            )
        signs[: chain.sites] = signs[2 * chain.sites - 1] = signs[2 * chain.sites + 1 :] = 1
        return ChainMap(
            table, inverse, signs, Inversion.of(dynamics, monomials), chain.sites, chain.paired
        )

    @property
    def gain_row(self) -> int:
        return 2 * self.sites

    def parameters(
        self, frequencies: Spectrum, weights: Spectrum, decay: Array, offsets: Array, typical: Array
    ) -> Float[Array, " parameters"]:
        """The weights include the gain. What the lines leave open stays near `typical`."""
        jacobi = jacobi_entries(frequencies, weights, self.sites, self.paired)
        gain = jnp.abs(weights).sum()
        entries = jnp.concatenate([jacobi, jnp.stack([decay, gain]), offsets]) * self.signs
        usual = self.inversion.values(typical)
        return self.inversion.parameters(
            usual + self.inverse @ (entries - self.table @ usual), typical
        )

    def lines(self, theta: Float[Array, " parameters"]) -> tuple[Spectrum, Spectrum, Any, Any]:
        """The frequencies, the weights with the gain, the decay and the offsets."""
        entries, n = self.table @ self.inversion.values(theta), self.sites
        frequencies, vectors = eigh(jnp.diag(entries[:n]) + jnp.diag(entries[n : 2 * n - 1], -1))
        return (
            frequencies,
            jnp.abs(entries[2 * n]) * vectors[0] ** 2,
            entries[2 * n - 1],
            entries[2 * n + 1 :],
        )


def jacobi_entries(
    frequencies: Spectrum, weights: Spectrum, sites: int, paired: bool
) -> Float[Array, " 2*sites-1"]:
    """The diagonal, then the couplings. A paired line stands for both λ and −λ."""
    weights = jnp.abs(weights) + _NO_WEIGHT
    if paired and len(frequencies) < sites:
        half = sites // 2
        frequencies = jnp.append(frequencies, -frequencies[:half])
        weights = jnp.concatenate([weights[:half] / 2, weights[half:], weights[:half] / 2])

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        basis, v = state
        basis = jnp.where(np.arange(sites)[:, None] == k, v, basis)
        w = frequencies * v
        diagonal = w @ v
        for _ in range(2):  # twice is enough to keep the basis orthogonal (Parlett)
            w -= ((basis * w).sum(axis=1)[:, None] * basis).sum(axis=0)
        coupling = jnp.sqrt(w @ w)
        return (basis, w / (coupling + TINY_ROOT)), jnp.stack([diagonal, coupling])

    first = (jnp.zeros((sites, sites)), jnp.sqrt(weights / weights.sum()))
    return jax.lax.scan(extend, first, jnp.arange(sites))[1].T.ravel()[:-1]
