"""Whole states and sums over clusters, against QuTiP and against matrix-product states."""

import numpy as np
import pytest

from hamid_jax.data.design import Design
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.dynamics import derive, without_matrices
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.outcomes import circuits_of
from hamid_jax.model.interacting import rydberg, xxz
from hamid_jax.model.model import load_model
from tests.dynamics.documents import rich_model
from tests.mps import mps_trace
from tests.oracles import Reference, linearized, qutip, qutip_derivatives, qutip_trace, random_model

TIMES = np.array([0.0, 0.04, 0.47, 1.1, 2.9])
slow = pytest.mark.slow


def predictor_of(document, times):
    model = load_model(document)
    return ClusterModel(without_matrices(derive(model)), Design(times)), model.truth()


def solved(document, times, theta):
    """By QuTiP's integrator, for a document with sums."""
    model = load_model(document)
    reference = Reference(
        model.document, {p.name: x for p, x in zip(model.parameters, theta, strict=True)}
    )
    (experiment,) = model.document["experiments"]
    kets = {"x+": (1, 1), "x-": (1, -1), "y+": (1, 1j), "y-": (1, -1j), "0": (1, 0), "1": (0, 1)}
    state = qutip.tensor(
        [qutip.Qobj(np.array(kets[w])).unit() for w in experiment["state"].split()]
    )
    found = qutip.mesolve(
        reference.operator(model.document["hamiltonian"]).to("CSR"),
        state,
        times,
        [
            reference.number(j["rate"]) ** 0.5 * reference.operator(j["operator"]).to("CSR")
            for j in model.document.get("jumps", [])
        ],
        e_ops=[reference.operator(each) for each in experiment["measure"].values()],
        options={"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6},
    )
    return np.real(found.expect).T


def assert_matches(forward, theta, method, reference, tolerance):
    """The trace, and its derivative in a random direction."""
    step = 1e-4 * np.random.default_rng(0).normal(size=len(theta))
    trace, derivatives = linearized(forward, theta, method)
    np.testing.assert_allclose(trace, reference(theta), atol=tolerance, rtol=0)
    slope = (reference(theta + step) - reference(theta - step)) / 2e-4
    assert np.abs(slope).max() > 20 * tolerance
    np.testing.assert_allclose(
        np.tensordot(step / 1e-4, derivatives, 1), slope, atol=5 * tolerance, rtol=0
    )


@pytest.mark.parametrize(
    "document",
    [
        random_model(5),
        *(pytest.param(d, marks=slow) for d in (random_model(4), rich_model(0), rich_model(3))),
    ],
)
def test_whole_states_and_their_derivatives_are_qutips(document):
    forward, theta = predictor_of(document, TIMES)
    trace, derivatives = linearized(forward, theta)
    np.testing.assert_allclose(trace, qutip_trace(document, TIMES), atol=1e-10, rtol=0)
    np.testing.assert_allclose(derivatives, qutip_derivatives(document, TIMES), atol=1e-6, rtol=0)


def test_a_long_chain_is_the_matrix_product_states():
    document = xxz(30, disorder=0.4, states=1)
    forward, theta = predictor_of(document, 0.1 * np.arange(5))

    def reference(values):
        named = dict(zip(document["parameters"], values, strict=True))
        terms = {product: named[name] for product, name in document["hamiltonian"].items()}
        return mps_trace(terms, document["experiments"][0]["state"], 0.1, 5)

    assert_matches(forward, theta, Method(6), reference, 3e-5)


@slow
def test_the_stated_error_is_over_the_true_one():
    document = xxz(24, disorder=0.4, states=1)
    forward, theta = predictor_of(document, 0.15 * np.arange(9))
    terms = {
        p: document["parameters"][name]["value"] for p, name in document["hamiltonian"].items()
    }
    found = forward.predict(theta, 0.01)
    error = np.sqrt(
        ((found.values - mps_trace(terms, document["experiments"][0]["state"], 0.15, 9)) ** 2).mean(
            axis=1
        )
    )
    assert found.error / 30 < error.max() < found.error


JUMPS = [{"operator": "L_i", "rate": "h/3"}, {"operator": "Z_i", "rate": "U/4"}]


@slow
@pytest.mark.parametrize(
    ("changes", "diameter"),
    [
        ({"qubits": 12, "graph": {"grid": [2, 6]}}, 4),
        ({"qubits": 12, "graph": {"grid": [3, 4]}}, 3),
        ({"qubits": 9, "graph": "ring"}, 4),
        ({"qubits": 7, "jumps": JUMPS}, 4),
    ],
)
def test_clusters_are_qutips_to_half_their_difference_from_smaller_ones(changes, diameter):
    document = {
        "graph": "chain",
        "parameters": {"h": {"value": 0.6}, "J": {"value": 0.5}, "U": {"value": 0.4}},
        "hamiltonian": {"Z_i": "h*cos(i)", "X_i X_j": "J", "Y_i Y_j": "J", "Z_i Z_j": "U"},
        "experiments": [{"state": "x+ 1 y- 0 y+ ...", "measure": {"x_i": "X_i", "zz": "Z2 Z3"}}],
    } | changes
    times = 0.1 * np.arange(4)
    forward, theta = predictor_of(document, times)
    own, smaller = (forward.values(theta, Method(each)) for each in (diameter, diameter - 1))
    tolerance = np.abs(own - smaller).max() / 2
    assert_matches(
        forward, theta, Method(diameter), lambda x: solved(document, times, x), tolerance
    )


@slow
def test_a_blockade_with_clipped_energies_is_qutips():
    document, times = rydberg(7), 0.2 * np.arange(6)
    document["parameters"]["V"]["value"] = 400
    forward, theta = predictor_of(document, times)
    assert forward.work(theta, Method(cap=1.3)) < forward.work(theta, Method())
    assert_matches(forward, theta, Method(cap=1.3), lambda x: solved(document, times, x), 1e-3)


@pytest.mark.parametrize("jumps", [[], pytest.param([{"operator": "L2", "rate": 0.3}], marks=slow)])
def test_the_probabilities_of_bitstrings_are_qutips(jumps):
    document = xxz(3) | {"jumps": jumps, "experiments": [{"state": "y+ 1 x-", "bases": ["YZX"]}]}
    forward, theta = predictor_of(document | {"readout": {"flip0": 0.02, "flip1": 0.1}}, TIMES)
    (found,) = circuits_of(forward, theta)
    # Site 1 is read as 1, and the others as 0.
    factors = [{"I": 0.46, "Y1": -0.44}, {"I": 0.54, "Z2": 0.44}, {"I": 0.54, "X3": 0.44}]
    projector = {
        f"{a} {b} {c}".replace("I", "").strip() or "I": x * y * z
        for a, x in factors[0].items()
        for b, y in factors[1].items()
        for c, z in factors[2].items()
    }
    document["experiments"] = [{"state": "y+ 1 x-", "measure": {"p": projector}}]
    np.testing.assert_allclose(
        found.probabilities[:, 1], qutip_trace(document, TIMES)[:, 0], atol=1e-10
    )


@slow
def test_short_series_give_a_blockades_derivatives_too():
    document = rydberg(7)
    document["parameters"] |= {"V": {"value": 1000}, "edge": {"value": 0.05}}
    document["experiments"][0]["delay"] = "edge"
    forward, theta = predictor_of(document, 0.2 * np.arange(6))
    exact, short = (
        linearized(forward, theta, each)[1] for each in (Method(), Method(tolerance=1e-4))
    )
    assert (np.abs(short - exact).max(axis=(1, 2)) < 0.01 * np.abs(exact).max(axis=(1, 2))).all()
