"""What all realizations of one trace share: transfer-function coefficients and Markov parameters.

    Σₖ residuesₖ / (s − polesₖ) = Q(s) / P(s) = Σⱼ mⱼ / sʲ⁺¹,   mⱼ = Σₖ residuesₖ polesₖʲ = C Aʲ x₀.

This is the data's side of Eq. 9 in Zhang and Sarovar, Phys. Rev. Lett. 113, 080401 (2014).
`solve.equations` lists the model's polynomials in the same order.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float


def powers_of_frequency(kind: str, order: int, channels: int) -> np.ndarray:
    """Each invariant's dimension in frequency."""
    if kind == "markov":
        return np.repeat(np.arange(2 * order), channels)
    return np.concatenate([np.arange(1, order + 1), np.repeat(np.arange(order), channels)])


def powers_of_amplitude(kind: str, order: int, channels: int) -> np.ndarray:
    """Every invariant is proportional to the signal, except the denominator's coefficients."""
    if kind == "markov":
        return np.ones(2 * order * channels, int)
    return np.repeat([0, 1], [order, order * channels])


def invariants(
    start: Array,
    poles: Complex[Array, " order"],
    residues: Complex[Array, "order channels"],
    *,
    kind: str,
) -> Float[Array, " invariants"]:
    """`markov`: C Aᵏ x₀ for k < 2 × order. `transfer`: the monic denominator's other coefficients,
    then the numerators', highest power of s first. `start` is the time of the first sample.

    A noisy pole on the negative real axis has no real logarithm; real parts are kept.
    """
    order = len(poles)
    count = 2 * order if kind == "markov" else order
    powers = [jnp.exp(-poles * start)]
    for _ in range(count - 1):
        powers.append(powers[-1] * poles)
    markov = jnp.stack(powers) @ residues
    if kind == "markov":
        return markov.real.ravel()
    denominator = jnp.zeros(order + 1, complex).at[0].set(1)
    for pole in poles:
        denominator -= pole * jnp.roll(denominator, 1)
    # Q(s) = P(s) Σ mₖ s^(−k−1), whose negative powers cancel.
    lag = np.arange(order)[:, None] - np.arange(order)
    numerators = jnp.where(lag >= 0, denominator[np.abs(lag)], 0) @ markov
    return jnp.concatenate([denominator[1:], numerators.ravel()]).real
