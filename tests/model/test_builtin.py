import pytest
import yaml

from hamid_jax import InputError
from hamid_jax.model.builtin import heisenberg, ising, lattice, xx, xx_no_field
from hamid_jax.model.model import load_model
from tests.commands import ROOT


@pytest.mark.parametrize(
    ("built", "name"), [(heisenberg(12), "heisenberg12"), (lattice(9), "grid9")]
)
def test_the_models_are_the_reference_devices(built, name):
    path = ROOT.parent / "shared" / "devices" / name / "model.yaml"
    if not path.exists():
        pytest.skip("needs the reference devices beside the checkout")
    device = yaml.safe_load(path.read_text())
    assert list(built["parameters"]) == list(device["parameters"])
    assert all(built[key] == device[key] for key in ("qubits", "hamiltonian", "experiments"))


@pytest.mark.parametrize(
    ("n", "columns", "bonds"),
    [(1, None, ""), (5, None, "12 23 45 14 25"), (5, 2, "12 34 13 24 35"), (3, 1, "12 23")],
)
def test_a_lattice_is_filled_row_by_row(n, columns, bonds):
    document = lattice(n, columns=columns)
    assert [s[1] + s[4] for s in document["hamiltonian"] if s[0] == "X"] == bonds.split()
    assert len(load_model(document).parameters) == n + len(bonds.split())


@pytest.mark.parametrize("model", [xx, xx_no_field, ising, heisenberg, lattice])
def test_tolerance_is_about_the_undisordered_values(model):
    nominal = load_model(model(6)).truth()
    bounded = load_model(model(6, disorder=0.1, tolerance=0.2))
    assert [p.min for p in bounded.parameters] == pytest.approx(0.8 * nominal)
    assert [p.max for p in bounded.parameters] == pytest.approx(1.2 * nominal)
    assert (bounded.truth() != nominal).all()


def test_a_wide_tolerance_keeps_couplings_positive():
    assert [p.min for p in load_model(xx(2, tolerance=2)).parameters] == [-1.3, -2.4, 0]


def test_disorder_beyond_the_tolerance_is_refused():
    with pytest.raises(InputError, match=r"tolerance of 0\.3 or more"):
        xx(3, disorder=0.3, tolerance=0.2)
