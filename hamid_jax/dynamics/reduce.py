"""Choosing the basis and the way to evolve it that cost least.

No basis always wins. Pauli strings follow the observables and ignore the state; matrix units and
amplitudes follow the state. Each is grown only as far as it could still be the cheapest, so the
choice costs little even where the losers are exponentially large.
"""

from contextlib import suppress

from hamid_jax import limits
from hamid_jax.dynamics.amplitudes import amplitude_system, stays_pure
from hamid_jax.dynamics.chain import jacobi_form
from hamid_jax.dynamics.eigen import EigenKets, LineSum
from hamid_jax.dynamics.kets import ket_space
from hamid_jax.dynamics.measurements import Measurements
from hamid_jax.dynamics.powers import Powers
from hamid_jax.dynamics.stepping import Stepping
from hamid_jax.dynamics.strings import string_system
from hamid_jax.dynamics.system import LinearSystem, TooLarge, with_constant_state
from hamid_jax.dynamics.units import unit_system
from hamid_jax.errors import InputError
from hamid_jax.model.model import Model

Evolution = LineSum | EigenKets | Powers | Stepping
EVOLUTIONS: tuple[type[Evolution], ...] = (LineSum, EigenKets, Powers, Stepping)

_KET_LADDER = (32, 600, limits.KETS)  # most models end on the first rung, long chains on the second
_UNITS_A_KET = 8  # a density matrix with more entries than this for each ket loses to amplitudes
_TYPICAL_POINTS = 300


def cheapest_evolution(
    system: LinearSystem, parameters: int, points: int
) -> tuple[type[Evolution], float]:
    """With its work for one trace's derivatives, in operations of a matrix product."""
    works = {kind: kind.work(system, parameters, points) for kind in EVOLUTIONS}
    return min(works.items(), key=lambda pair: pair[1])


def cheapest_system(model: Model, measurements: Measurements) -> tuple[LinearSystem, bool]:
    """The system, and whether it is in Jacobi's form."""
    for most_kets in _KET_LADDER:
        found = []
        with suppress(TooLarge):
            space = ket_space(model, measurements.preparations, most_kets)
            most_units = limits.MATRIX_UNITS
            if stays_pure(space):
                found.append(amplitude_system(space, measurements))
                most_units = _UNITS_A_KET * len(space.index)
            found.append(unit_system(space, measurements, most_units))
        if found and (chain := jacobi_form(found[-1])):
            return chain, True
        with suppress(TooLarge):  # a string is a real number, and other states may be complex
            rival = 2 * min((system.size for system in found), default=most_kets) + _KET_LADDER[0]
            found.append(string_system(model, measurements, min(rival, limits.ACCESSIBLE_SET)))
            if chain := jacobi_form(found[-1]):
                return chain, True
        if found:
            parameters = len(model.parameters)
            found = [system if system.probes else with_constant_state(system) for system in found]
            return min(
                found, key=lambda s: cheapest_evolution(s, parameters, _TYPICAL_POINTS)[1]
            ), False
    raise InputError(
        f"the model is too large: its states reach over {limits.KETS} kets or "
        f"{limits.MATRIX_UNITS} entries of the density matrix, and its observables over "
        f"{limits.ACCESSIBLE_SET} Pauli strings; "
        "model fewer sites, excitations or kinds of coupling"
    )


def smallest_linear_system(model: Model, measurements: Measurements) -> LinearSystem | None:
    """One with linear probes, for the facts that need them. None if every such is too large."""
    found = []
    with suppress(TooLarge):
        space = ket_space(model, measurements.preparations, _KET_LADDER[1])
        found.append(unit_system(space, measurements, limits.ACCESSIBLE_SET))
    with suppress(TooLarge):
        found.append(string_system(model, measurements, limits.ACCESSIBLE_SET))
    return min(found, key=lambda system: system.size * (2 - system.is_real), default=None)
