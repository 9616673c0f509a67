import numpy as np
import pytest

from hamid_jax import InputError, check
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.dynamics.signs import sign_symmetries
from hamid_jax.model.builtin import ising, xx, xx_no_field
from hamid_jax.model.defects.editing import with_jumps
from hamid_jax.model.model import load_model
from tests.oracles import qutip_trace, random_model, values_of


@pytest.mark.parametrize(("first", "observable", "most"), [("y+", "X1", 100), ("1", "Z25", 2501)])
def test_a_lossy_chains_cost_follows_its_excitations(first, observable, most):
    document = with_jumps(xx(50), "L", "0.02")
    document["experiments"] = [{"state": first + " 0" * 49, "measure": {"y": observable}}]
    assert derive(load_model(document)).system.size <= most


def test_a_heated_chain_of_qutrits_is_refused_with_its_size_and_the_cure():
    document = {
        "levels": [3] * 12,
        "graph": "chain",
        "parameters": {"g": {}},
        "hamiltonian": {"Ad_i A_j": "g", "A_i Ad_j": "g"},
        "jumps": [{"operator": "Ad_i", "rate": 0.01}],
        "experiments": [{"state": "0 ...", "measure": {"n": "N1"}}],
    }
    with pytest.raises(InputError, match=r"over \d+.*fewer sites"):
        check(document)


@pytest.mark.parametrize("seed", range(2, 12))
def test_sign_symmetries_leave_qutips_trace_alone_and_other_flips_do_not(seed):
    document, times = random_model(seed), np.array([0.4, 1.1, 2.3])
    dynamics, values = derive(load_model(document)), values_of(document)
    symmetries, plain = sign_symmetries(dynamics), qutip_trace(document, times)

    def unchanged(mask):
        flipped = {n: -v if m else v for (n, v), m in zip(values.items(), mask, strict=True)}
        return np.allclose(qutip_trace(document, times, flipped), plain, atol=1e-10, rtol=0)

    rates = np.array([name.startswith("g") for name in values])
    assert all(unchanged(mask) for mask in symmetries if not (mask & rates).any())
    for alone in np.eye(len(values), dtype=bool)[dynamics.moving & ~rates]:
        assert unchanged(alone) == any((alone == mask).all() for mask in symmetries)


@pytest.mark.parametrize(("build", "order"), [(xx, 200), (xx_no_field, 100), (ising, 200)])
def test_chains_of_100_qubits_are_recognised(build, order):
    dynamics = derive(load_model(build(100)))
    assert minimal_order(dynamics) == order
    assert dynamics.chain is not None


def test_a_chain_probed_in_the_middle_is_no_jacobi_problem():
    document = xx(3) | {"experiments": [{"state": "0 y+ 0", "measure": {"sx": "X2"}}]}
    assert derive(load_model(document)).chain is None


def test_disorder_is_seeded_and_a_longer_chain_extends_a_shorter():
    short, long, other = (values_of(xx(n, 0.1, seed)) for n, seed in ((3, 1), (5, 1), (3, 2)))
    assert short.items() <= long.items()
    assert short != other
