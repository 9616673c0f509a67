"""The system on a pure state's amplitudes: ψ̇ = G ψ, read as ψ† O ψ.

This holds with no jumps, and also where every jump ends in a vacuum that stays put, as with loss
and one excitation. Then ρ = ψ ψ† + p |0⟩⟨0|, and observables are shifted not to see the vacuum.
"""

import numpy as np

from hamid_jax.dynamics.kets import KetSpace
from hamid_jax.dynamics.measurements import Measurements, Observable, Preparation, assemble
from hamid_jax.dynamics.system import LinearSystem, Weights
from hamid_jax.model.polynomial import Polynomial

BASIS = "amplitudes"


def stays_pure(space: KetSpace) -> bool:
    jumps = [at for _, matrix in space.jumps for at in matrix]
    vacuum = space.vacuum
    return not jumps or (
        all(after == vacuum for after, _ in jumps) and all(vacuum not in at for at in space.no_jump)
    )


def amplitude_system(space: KetSpace, measurements: Measurements) -> LinearSystem:
    """For a space that `stays_pure`."""

    def states_of(preparation: Preparation) -> list[tuple[Polynomial, np.ndarray]]:
        return [(weight, ket) for weight, kets in space.mixture(preparation) for ket in kets.T]

    def probe_of(observable: Observable) -> tuple[float, Weights]:
        constant, matrix = space.observable(observable)
        return constant, {(a, b): weight for (a, b), weight in matrix.items()}

    return assemble(BASIS, space.no_jump, measurements, states_of, probe_of)
