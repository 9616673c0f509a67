"""Whole states as one kernel, the trials that run on it, and the signs that they hide."""

import itertools

import numpy as np
import pytest

import hamid_jax
from bench.cards import A100
from bench.residency import recording
from hamid_jax.data.design import Design
from hamid_jax.device.placement import on_device
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.dynamics.periods import common_step
from hamid_jax.dynamics.signs import sign_symmetries
from hamid_jax.forward.choice import forward_model
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from tests.oracles import linearized, qutip_trace

TIMES = np.array([0.0, 0.3, 0.5, 1.2])
OPEN = {
    "qubits": 2,
    "parameters": {
        "w": {"value": 0.9},
        "J": {"value": 0.6},
        "g": {"value": 0.1},
        "e": {"value": 0.05},
    },
    "hamiltonian": {"Z1": "w", "X2": "w*J", "X1 Y2": "J"},
    "jumps": [{"operator": "L2", "rate": "g"}],
    "experiments": [
        {
            "state": "x+ 1",
            "preparation_error": "e",
            "measure": {"a": {"I": "e", "Y1 Z2": "J", "X1": 2}},
        },
        {"state": "y- mixed", "measure": {"b": "Z2"}},
    ],
}


@pytest.mark.parametrize("document", [pytest.param(xxz(3, states=2), marks=pytest.mark.slow), OPEN])
def test_the_kernel_gives_qutips_trace_and_the_hosts_derivatives(document):
    model = load_model(document)
    dynamics = derive(model, matrices=False)
    forward = forward_model(dynamics, Design(TIMES), batched=True)
    assert isinstance(forward, CompiledModel)
    with on_device("cpu"):
        trace, derivatives = linearized(forward, model.truth())
        expected = linearized(ClusterModel(dynamics, Design(TIMES)), model.truth())[1]
    np.testing.assert_allclose(trace, qutip_trace(document, TIMES), atol=1e-9)
    np.testing.assert_allclose(derivatives, expected, atol=2e-6)


def test_an_accelerator_takes_larger_states_in_batches_than_a_cpu():
    dynamics, design = derive(load_model(xxz(11, states=2))), Design(TIMES)
    assert isinstance(forward_model(dynamics, design, batched=True), ClusterModel)
    with on_device("gpu", A100.memory):
        assert isinstance(forward_model(dynamics, design, batched=True), CompiledModel)
        assert isinstance(forward_model(dynamics, design), ClusterModel)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [3, 1000])
def test_trials_of_bitstrings_are_batches_at_their_bound(shots, tmp_path):
    keys = {
        "model": {"name": "xxz", "bitstrings": True},
        "noise": {"name": "shots", "shots": shots},
    }
    with recording() as record:
        table = hamid_jax.sweep(
            tmp_path, estimator="ml", n=3, ensemble=0.3, trials=256, figures=False, **keys
        )
    assert table[["failed", "wrong_ok", "missed"]].max().max() == 0
    assert table["flagged"].max() <= 2
    assert 0.93 < table["rmse_over_crb"].mean() < 1.1
    assert 0.93 < table["coverage"].mean() < 0.97
    assert "evolve_cluster" not in {call.kernel.__name__ for call in record.calls}


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["correlated", "jitter"])
@pytest.mark.parametrize("qubits", [7, 10])
def test_interacting_qubits_take_every_noise(noise, qubits, tmp_path):
    keys = {"n": qubits, "sigma": 0.02, "dt": 0.1, "samples": 10, "trials": 6, "figures": False}
    table = hamid_jax.sweep(tmp_path, model="xxz", estimator="ml", noise=noise, **keys)
    assert table[["failed", "wrong_ok", "flagged"]].max().max() == 0
    assert table["coverage"].mean() > 0.88
    if noise == "correlated":
        assert 0.8 < np.sqrt((table["rmse_over_crb"] ** 2).mean()) < 1.2


@pytest.mark.parametrize("seed", range(12))
def test_every_gauge_of_a_drawn_model_leaves_qutips_trace_as_it_is(seed):
    rng = np.random.default_rng(seed)
    strings = [f"{a}{k} {b}{k + 1}" for k in (1, 2) for a, b in itertools.product("XYZ", repeat=2)]
    terms = rng.choice([*strings, "X1", "Y2", "Z3", "Z1"], 4, replace=False)
    state = " ".join(rng.choice(["0", "1", "x+", "y-"], 3))

    def document(values):
        return {
            "qubits": 3,
            "parameters": {f"c{k}": {"value": value} for k, value in enumerate(values)},
            "hamiltonian": {str(term): f"c{k}" for k, term in enumerate(terms)},
            "jumps": [{"operator": "L2", "rate": 0.2}] * (seed % 2),
            "experiments": [{"state": state, "measure": {"z": "Z2", "x": "X1"}}],
        }

    values = rng.uniform(0.3, 1, 4)
    masks = sign_symmetries(derive(load_model(document(values)), matrices=False))
    trace = qutip_trace(document(values), TIMES)
    for mask in masks:
        np.testing.assert_allclose(
            qutip_trace(document(values * (1 - 2 * mask)), TIMES), trace, atol=1e-9
        )


def test_a_long_chain_from_neels_state_hides_each_couplings_sign_and_that_of_h():
    dynamics = derive(load_model(xxz(30, states=0, measure="Z")))
    sizes = sorted(int(mask.sum()) for mask in sign_symmetries(dynamics))
    assert sizes == [1] * 29 + [30 + 29]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([0.6, 1.0, 1.6], 0.2),
        (np.round(np.arange(9) / 3, 5), 1 / 3),
        ([1, 2**0.5, np.pi, np.e], None),
    ],
)
def test_the_common_step_of_times(times, step):
    assert common_step(np.array(times)) == (step and pytest.approx(step, rel=1e-4))
