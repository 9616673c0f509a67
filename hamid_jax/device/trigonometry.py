"""Cosines and sines in float64, by Taylor's series after removing whole turns.

    cos x = Σ (−x²)ᵏ/(2k)!,    sin x = x Σ (−x²)ᵏ/(2k + 1)!,    for |x| ≤ π

On a CPU, XLA asks the C library for one sine at a time, whereas it takes these sums for several
angles at once. The error is about 1e-15, plus the rounding of the angle itself.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hamid_jax.device.linalg import stored

_TERMS = 14  # the first one left out, π²⁸/28!, is 3e-16


@jax.jit  # so that the sums are traced once for each shape
def cos_and_sin(angles: Float[Array, "*shape"]) -> tuple[Array, Array]:
    turns = angles / (2 * math.pi)
    x = 2 * math.pi * (turns - jnp.round(turns))
    square = -x * x
    cosine = sine = jnp.zeros_like(x)
    for k in reversed(range(_TERMS)):  # Horner's rule
        cosine = cosine * square + 1 / math.factorial(2 * k)
        sine = sine * square + 1 / math.factorial(2 * k + 1)
    return stored((cosine, sine * x))
