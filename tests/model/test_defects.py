from copy import deepcopy

import pytest

from hamid_jax import InputError
from hamid_jax.model.builtin import lattice, xx
from hamid_jax.model.defects.delay import delay
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.far_coupling import far_coupling
from hamid_jax.model.defects.loss import loss
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.defects.zz import zz
from hamid_jax.model.model import load_model

QUTRIT = {
    "levels": [3, 2],
    "hamiltonian": {"Ad1 A2": "g", "A1 Ad2": "g"},
    "experiments": [{"state": "1 0", "measure": {"p": {"E1_11": "1"}}}],
}


@pytest.fixture
def chain():
    return load_model(xx(3)).document


def added(before, after):
    return {s: c for s, c in after["hamiltonian"].items() if before["hamiltonian"].get(s) != c}


@pytest.mark.parametrize("defect", [loss, dephasing, zz, far_coupling, preparation, delay])
def test_a_defect_leaves_its_argument_alone(chain, defect):
    before = deepcopy(chain)
    assert defect(chain, "s") != before
    assert chain == before


def test_jumps_join_those_that_there_are(chain):
    assert dephasing(loss(chain, "a"), "b")["jumps"] == [
        {"operator": {f"{letter}{k}": "1"}, "rate": rate}
        for letter, rate in (("L", "a"), ("Z", "b/2"))
        for k in (1, 2, 3)
    ]


def test_zz_is_on_each_coupled_pair_and_adds_to_one_that_is_there(chain):
    assert added(chain, zz(chain, "s")) == {"Z1 Z2": "s/2", "Z2 Z3": "s/2"}
    assert zz(zz(chain, "a"), "b")["hamiltonian"]["Z1 Z2"] == "a/2 + b/2"


def test_two_sites_apart_follows_the_couplings(chain):
    assert added(chain, far_coupling(chain, "s")) == {"X1 X3": "s/2", "Y1 Y3": "s/2"}
    square = load_model(lattice(4)).document
    assert set(added(square, far_coupling(square, "s"))) == {"X1 X4", "Y1 Y4", "X2 X3", "Y2 Y3"}


def test_delays_add_and_preparation_errors_compound():
    square = load_model(lattice(4)).document
    assert [e["delay"] for e in delay(delay(square, "a"), "b")["experiments"]] == ["a + b"] * 2
    once = preparation(square, "0.1")
    assert [e["preparation_error"] for e in once["experiments"]] == ["0.1"] * 2
    twice = preparation(once, "0.2")["experiments"][0]["preparation_error"]
    assert eval(twice) == pytest.approx(0.1 * 0.8 + 0.9 * 0.2)


@pytest.mark.parametrize("defect", [loss, dephasing, zz, far_coupling, preparation])
def test_only_a_delay_applies_beyond_qubits(defect):
    with pytest.raises(InputError, match="site 1 has 3 levels"):
        defect(QUTRIT, "s")
    assert delay(QUTRIT, "s")["experiments"][0]["delay"] == "s"
