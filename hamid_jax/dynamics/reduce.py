"""Choosing the basis and the way to evolve it that cost least.

No basis always wins. Pauli strings follow the observables and ignore the state; matrix units and
amplitudes follow the state. Each is grown only as far as it could still be the cheapest, so the
choice costs little even where the losers are exponentially large.
"""

from contextlib import suppress

import numpy as np

from hamid_jax import limits
from hamid_jax.dynamics.amplitudes import amplitude_system, stays_pure
from hamid_jax.dynamics.chain import jacobi_form
from hamid_jax.dynamics.eigen import EigenKets, LineSum
from hamid_jax.dynamics.kets import ket_space, reaches_at_most
from hamid_jax.dynamics.measurements import Measurements
from hamid_jax.dynamics.powers import Powers
from hamid_jax.dynamics.pulses.plan import block_labels
from hamid_jax.dynamics.stepping import Stepping
from hamid_jax.dynamics.strings import string_system
from hamid_jax.dynamics.system import LinearSystem, TooLarge, with_constant_state
from hamid_jax.dynamics.units import unit_system
from hamid_jax.errors import InputError
from hamid_jax.model.model import Model
from hamid_jax.model.sequence import Repeat

Evolution = LineSum | EigenKets | Powers | Stepping
EVOLUTIONS: tuple[type[Evolution], ...] = (LineSum, EigenKets, Powers, Stepping)

_KET_LIMITS = (
    32,
    600,
    limits.KETS,
)  # most models end at the first limit, long chains on the second
_UNITS_A_KET = 8  # a density matrix with more entries than this for each ket loses to amplitudes
_TYPICAL_POINTS = 300
_MOST_KETS_OF_QUBITS = 100  # past this, whole states with no matrix are faster than decompositions
_SPARSE_SHARE = 64  # kets that are under one in so many of all are cheaper as a matrix
_SLOW_WORK = 3e9  # of one evaluation: a tenth of a second, of which a search needs thousands
_WHOLE_STATE_WORK = 2e4  # for each amplitude, qubit and state of a typical trace, in the same unit
# Of a sequence on qubits. Only matrices can be squared, so a repeat makes larger ones worthwhile.
_MOST_IN_A_BLOCK = {False: 32, True: 256}
_MOST_BITSTRING_QUBITS = {False: 2, True: 3}  # by whether the state is mixed or pulsed
_MOST_CHANNELS = 1024  # a system's tables are dense, and grow as their square


def cheapest_evolution(
    system: LinearSystem, parameters: int, points: int
) -> tuple[type[Evolution], float]:
    """With its work for one trace's derivatives, in operations of a matrix product."""
    works = {kind: kind.work(system, parameters, points) for kind in EVOLUTIONS}
    return min(works.items(), key=lambda pair: pair[1])


def _is_cheaper_as_states(model: Model) -> bool:
    """Candidates fill every basis. So do the parities of bitstrings, which cost a matrix far more
    to read than a state, unless the qubits are few or each step of the state is dear."""
    if not model.has_bitstrings or model.candidates:
        return bool(model.candidates)
    if max(model.levels) > 2:
        return False
    is_mixed = model.jumps or any(each.preparation_error for each in model.experiments)
    return model.qubits > _MOST_BITSTRING_QUBITS[bool(is_mixed or model.is_pulsed)]


def cheapest_system(model: Model, measurements: Measurements) -> tuple[LinearSystem | None, bool]:
    """The system, and whether it is in Jacobi's form. None where no matrix is as cheap as none."""
    if _is_cheaper_as_states(model):
        return None, False
    of_qubits = max(model.levels) == 2
    fills_its_space = of_qubits and _fills_its_space(model, measurements)
    for most_kets in _KET_LIMITS[:1] if fills_its_space else _KET_LIMITS:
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
            rival = 2 * min((system.size for system in found), default=most_kets) + _KET_LIMITS[0]
            found.append(string_system(model, measurements, min(rival, limits.ACCESSIBLE_SET)))
            if chain := jacobi_form(found[-1]):
                return chain, True
        if found:
            found = [system if system.probes else with_constant_state(system) for system in found]
            best = min(found, key=lambda system: _work(system, model))
            return (None if of_qubits and _is_dearer(best, model) else best), False
    if of_qubits:
        return _free_fermions(model, measurements) if fills_its_space else (None, False)
    raise InputError(
        f"the model is too large: its states reach over {limits.KETS} kets or "
        f"{limits.MATRIX_UNITS} entries of the density matrix, and its observables over "
        f"{limits.ACCESSIBLE_SET} Pauli strings; "
        "model fewer sites, excitations or kinds of coupling"
    )


def _work(system: LinearSystem, model: Model) -> float:
    """For sequences, only in proportion to that of one product of propagators."""
    if model.has_sequences:
        sizes = _block_sizes(system)
        return float((sizes**2 * (sizes + len(system.delays))).sum() * (1 if system.is_real else 3))
    return cheapest_evolution(system, len(model.parameters), _TYPICAL_POINTS)[1]


def _block_sizes(system: LinearSystem) -> np.ndarray:
    return np.bincount(block_labels(system.size, system.generator))


def _fills_its_space(model: Model, measurements: Measurements) -> bool:
    """Whether the states reach too many kets for a matrix, and a fair share of all that there are.

    Only the kets' connections are followed, which takes far less time than the algebra on them.
    """
    most = _MOST_KETS_OF_QUBITS if not model.jumps else _KET_LIMITS[0]
    # A few excitations on many sites reach few kets, and their matrix is then the cheaper.
    most = int(min(max(most, 2**model.qubits // _SPARSE_SHARE), limits.KETS))
    return not reaches_at_most(model, measurements.preparations, most)


def _free_fermions(model: Model, measurements: Measurements) -> tuple[LinearSystem | None, bool]:
    """The Pauli strings, if they are few although the kets are many."""
    with suppress(TooLarge):
        system = string_system(model, measurements, min(4 * model.qubits**2, limits.ACCESSIBLE_SET))
        if chain := jacobi_form(system):
            return chain, True
        if system.probes and not _is_dearer(system, model):
            return system, False
    return None, False


def _is_dearer(system: LinearSystem, model: Model) -> bool:
    """Whether a search with this system would take minutes, where whole states take seconds."""
    parameters, channels = len(model.parameters), sum(len(e.measure) for e in model.experiments)
    if model.has_sequences:
        has_repeats = any(
            isinstance(s, Repeat) for e in model.experiments for s in e.sequence or ()
        )
        return (
            _block_sizes(system).max() > _MOST_IN_A_BLOCK[has_repeats] or channels > _MOST_CHANNELS
        )
    whole = (
        _WHOLE_STATE_WORK * 2.0 ** min(model.qubits * (1 + bool(model.jumps)), 99) * model.qubits
    )
    work = _work(system, model)
    slow = work > _SLOW_WORK and work > whole * len(model.experiments) * (parameters + 1)
    return slow or channels > _MOST_CHANNELS


def smallest_linear_system(model: Model, measurements: Measurements) -> LinearSystem | None:
    """One with linear probes, for the facts that need them. None if every such is too large."""
    found = []
    with suppress(TooLarge):
        space = ket_space(model, measurements.preparations, _KET_LIMITS[1])
        found.append(unit_system(space, measurements, limits.ACCESSIBLE_SET))
    with suppress(TooLarge):
        found.append(string_system(model, measurements, limits.ACCESSIBLE_SET))
    return min(found, key=lambda system: system.size * (2 - system.is_real), default=None)
