import numpy as np
import pytest
import scipy.linalg
from hamid_jax.model.chain import find_chain
from hamid_jax.model.dynamics import derive
from hamid_jax.model.exact import minimal_order, sign_symmetries

from hamid_jax.model.builtin import ising, xx, xx_no_field
from hamid_jax.model.model import load_model
from tests.oracles import qutip_trace, random_model, values_of


@pytest.mark.parametrize("seed", range(30))
def test_the_linear_system_is_qutips_evolution(seed):
    model, times = load_model(random_model(seed)), np.array([0.3, 1.7])
    dynamics = derive(model)
    generator, readout = dynamics.matrices(model.truth())
    start = dynamics.initial[:, dynamics.experiment]
    found = [np.diag(readout @ scipy.linalg.expm(generator * t) @ start) for t in times]
    np.testing.assert_allclose(found, qutip_trace(random_model(seed), times), atol=1e-12)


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
    for alone in np.eye(len(values), dtype=bool)[dynamics.used_in(dynamics.generator) & ~rates]:
        assert unchanged(alone) == any((alone == mask).all() for mask in symmetries)


@pytest.mark.parametrize(("build", "order"), [(xx, 200), (xx_no_field, 100), (ising, 200)])
def test_chains_of_100_qubits_are_recognised(build, order):
    dynamics = derive(load_model(build(100)))
    assert minimal_order(dynamics) == order
    assert find_chain(dynamics) is not None


def test_a_chain_probed_in_the_middle_is_no_jacobi_problem():
    document = xx(3) | {"experiments": [{"state": "0 y+ 0", "measure": {"sx": "X2"}}]}
    assert find_chain(derive(load_model(document))) is None


def test_disorder_is_seeded_and_a_longer_chain_extends_a_shorter():
    short, long, other = (values_of(xx(n, 0.1, seed)) for n, seed in ((3, 1), (5, 1), (3, 2)))
    assert short.items() <= long.items()
    assert short != other
