"""Noise that channels share, as I and Q do, or observables from the same shots.

The fit treats its channels as independent, which is no bias but misstates its errors. With ρ the
correlation of the channels' noise at one sample, the covariance of the parameters is

    G (ρ ⊗ I) Gᵀ    in place of    G Gᵀ,

where G maps independent noise to parameters (Zeger and Liang, Biometrics 42, 121). Two channels
that are copies then count as one. All of this runs on NumPy's arrays and, in kernels, on JAX's.
"""

from typing import Any

from jaxtyping import Float

from hamid_jax.floats import TINY

Samples = Float[Any, "channels samples"]

# With fewer samples a correlation is too uncertain to use as it is: it counts only if two channels'
# residuals could hardly be so alike by chance, as when one column follows from another.
_ENOUGH_SAMPLES = 16
_BY_CHANCE = 1e-3  # that any pair is taken for correlated


def correlations(residual: Samples, present: Samples, xp: Any) -> Float[Any, "channels channels"]:
    """ρ, from a weighted residual. `present` is 1 where a sample is used, and else 0."""
    common = present @ present.T
    energies = (residual**2) @ present.T  # each channel's, where the other has samples too
    found = (residual @ residual.T) / xp.sqrt(energies * energies.T + TINY)
    tail = xp.maximum(1 - found**2, 0) ** (xp.maximum(common - 2, 0) / 2)
    plain = (common >= _ENOUGH_SAMPLES) | (tail * common.size < _BY_CHANCE)
    return xp.where(xp.eye(len(common)) > 0, 1.0, xp.where(plain, found, 0.0))


def shared_covariance(maps: Float[Any, "rows channels samples"], correlation: Any, xp: Any) -> Any:
    """G (ρ ⊗ I) Gᵀ."""
    mixed = xp.matmul(correlation, maps)
    return maps.reshape(len(maps), -1) @ mixed.reshape(len(maps), -1).T
