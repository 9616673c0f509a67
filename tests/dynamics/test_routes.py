"""Every basis, evolved in every way that applies to it, against QuTiP."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hamid_jax.data.design import Design
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.dynamics.amplitudes import amplitude_system, stays_pure
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.dynamics.eigen import EigenKets, LineSum
from hamid_jax.dynamics.kets import ket_space
from hamid_jax.dynamics.powers import Powers
from hamid_jax.dynamics.response import response_of
from hamid_jax.dynamics.sampling import sampling_of
from hamid_jax.dynamics.stepping import Stepping
from hamid_jax.dynamics.strings import string_system
from hamid_jax.dynamics.system import TooLarge
from hamid_jax.dynamics.units import unit_system
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.model.builtin import ising, xx, xx_no_field
from hamid_jax.model.model import load_model
from tests.dynamics.documents import rich_model
from tests.oracles import linearized, qutip_derivatives, qutip_trace, random_model

TIMES = {
    "even": 0.25 * np.arange(12),
    "late with gaps": 0.5 + 0.25 * np.array([0, 1, 2, 5, 6, 9]),
    "uneven": np.array([0.003, 0.04, 0.47, 1.1, 2.9]),
}
CLOSE = {"atol": 1e-10, "rtol": 0}


def every_basis(document):
    dynamics = derive(load_model(document))
    space = ket_space(dynamics.model, dynamics.measurements.preparations, 100)
    systems = {"units": unit_system(space, dynamics.measurements, 1000)}
    if stays_pure(space):
        systems["amplitudes"] = amplitude_system(space, dynamics.measurements)
    with suppress(TooLarge):
        systems["strings"] = string_system(dynamics.model, dynamics.measurements, 1000)
    return {name: replace(dynamics, matrices=system) for name, system in systems.items()}


@cache
def expected(seed, times):
    document = rich_model(seed)
    return qutip_trace(document, TIMES[times]), qutip_derivatives(document, TIMES[times])


@pytest.mark.parametrize(
    ("seed", "basis", "kind", "times"),
    [
        (0, "strings", LineSum, "even"),
        (113, "units", LineSum, "uneven"),
        (104, "units", LineSum, "late with gaps"),
        (0, "amplitudes", EigenKets, "uneven"),
        (1, "amplitudes", EigenKets, "even"),
        (24, "amplitudes", EigenKets, "late with gaps"),
        (3, "strings", Powers, "even"),
        (7, "units", Powers, "uneven"),
        (2, "amplitudes", Powers, "late with gaps"),
        (6, "strings", Stepping, "uneven"),
        (9, "units", Stepping, "even"),
        (14, "amplitudes", Stepping, "even"),
    ],
)
def test_traces_and_derivatives_are_qutips(seed, basis, kind, times):
    dynamics, theta = every_basis(rich_model(seed))[basis], load_model(rich_model(seed)).truth()
    sampling = sampling_of(dynamics, TIMES[times])
    assert kind.work(dynamics.system, 1, 1) < np.inf

    def both(response, theta, time_grid):
        return response.trace(theta, time_grid), *response.linearize(theta, time_grid)

    found = to_host(call(both, response_of(dynamics, sampling, kind), theta, sampling.time_grid))
    trace, derivatives = expected(seed, times)
    for mine, theirs in zip(found, (trace, trace, derivatives), strict=True):
        np.testing.assert_allclose(sampling.to_samples(mine), theirs, **CLOSE)


@pytest.mark.parametrize("document", [random_model(3), xx(4, 0.2), xx_no_field(3), ising(3)])
def test_the_chosen_route_is_qutips(document):
    model, times = load_model(document), TIMES["even"]
    trace, derivatives = linearized(CompiledModel(derive(model), Design(times)), model.truth())
    np.testing.assert_allclose(trace, qutip_trace(document, times), **CLOSE)
    np.testing.assert_allclose(derivatives, qutip_derivatives(document, times), **CLOSE)


@pytest.mark.newest
def test_equal_eigenvalues_have_finite_derivatives():
    """A ring with no disorder has degenerate pairs, which a change of one field splits."""
    document = xx(4)
    document["hamiltonian"] |= {"X1 X4": "d1/2", "Y1 Y4": "d1/2"}
    for name, entry in document["parameters"].items():
        entry["value"] = 1.0 if name.startswith("w") else 2.0
    model, times = load_model(document), TIMES["even"]
    found = linearized(CompiledModel(derive(model), Design(times)), model.truth())[1]
    np.testing.assert_allclose(found, qutip_derivatives(document, times), **CLOSE)
