import numpy as np
import pytest

from hamid_jax import InputError, check, simulate
from hamid_jax.model.builtin import xx
from tests.commands import ROOT
from tests.oracles import qutip_trace


def qubit(hamiltonian, **values):
    return {
        "qubits": 1,
        "parameters": {name: {"value": value} for name, value in values.items()},
        "hamiltonian": hamiltonian,
        "experiments": [{"state": "0", "measure": {"z": "Z1"}}],
    }


def test_the_published_chain():
    found = check(xx(3), dt=0.0598, samples=335, sigma=0.1)
    assert (len(found.accessible_set), found.order, found.unidentifiable) == (6, 6, [])
    assert found.sign_ambiguities == [["d1"], ["d2"]]
    assert found.nyquist_dt == pytest.approx(0.3598, abs=1e-4)
    assert found.planned.bound["w3"] == pytest.approx(0.10931, rel=1e-3)
    assert found.recommended.dt < found.nyquist_dt
    assert "past the Nyquist limit" in check(xx(3), dt=0.4, samples=335).warnings[0]


@pytest.mark.parametrize(
    ("hamiltonian", "formula"),
    [({"X1": "a", "Y1": "b"}, "a^2 + b^2"), ({"X1": "a - 2*b"}, "a - 2*b"), ({"X1": "a*b"}, "a*b")],
)
def test_what_survives_of_lost_parameters_is_named(hamiltonian, formula):
    found = check(qubit(hamiltonian, a=1.0, b=0.3))
    assert (found.unidentifiable, found.combinations) == (["a", "b"], [formula])


def test_a_model_without_values_is_analysed_without_sampling():
    found = check(ROOT / "tests/cases/ising3-blind/model.yaml")
    assert found.unidentifiable == ["j2"]
    bare = check(qubit({"X1": "a"}, a=None))
    assert (bare.identifiable, bare.recommended) == (["a"], None)


def test_the_recommended_duration_follows_the_decay():
    """With N shots at one time t, a decay e^(−gt) is best measured near t = 1/g."""
    decay = qubit({}, g=0.01) | {"jumps": [{"operator": "R1", "rate": "g"}]}
    assert 100 < check(decay, shots=30_000).recommended.duration < 600


def test_the_parameter_that_decides_the_recommendation_is_named():
    """A frequency and a rate have about equal bounds, so the smaller value is less certain."""
    ramsey = qubit({"X1": "a"}, a=2.0, g=0.01) | {"jumps": [{"operator": "R1", "rate": "g"}]}
    found = check(ramsey)
    assert found.least_certain == "g"
    assert "favours g," in str(found)


def test_simulate_gives_qutips_trace_and_seeded_noise():
    clean = simulate(xx(3), dt=0.0598, samples=335)
    np.testing.assert_allclose(clean[["sx"]], qutip_trace(xx(3), clean.t.to_numpy()), atol=1e-10)
    a, b, c = (simulate(xx(3), dt=0.0598, samples=335, sigma=0.1, seed=s) for s in (1, 1, 2))
    assert a.equals(b)
    assert not a.equals(c)
    assert (a - clean).sx.std() == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "sigma is -1"),
        ({"sigma": 0.1, "shots": 10}, "keep one"),
        ({"times": [2, 1]}, "increasing"),
        ({"times": [[1, 2], [3, 4]]}, r"shape \(2, 2\)"),
        ({"samples": 10**9}, "to 200000"),
    ],
)
def test_simulate_refuses_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        simulate(xx(3), **options)
