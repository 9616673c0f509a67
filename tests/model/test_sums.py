"""Sums over sites and edges, and candidates."""

import pytest

from hamid_jax.errors import InputError
from hamid_jax.model.model import load_model


def test_a_sum_is_its_terms_written_out():
    short = {
        "qubits": 3,
        "graph": "all",
        "parameters": {"J": {"value": 2}, "h_i": {"value": [1, 2, 3]}},
        "hamiltonian": {"Z_i": "h_i*i", "X_i X_j": "J/r^2"},
        "experiments": [{"state": "0 1 ...", "measure": {"z_i": "Z_i"}}],
    }
    long = {
        "qubits": 3,
        "parameters": {"J": {"value": 2}, **{f"h_{k}": {"value": k} for k in (1, 2, 3)}},
        "hamiltonian": {f"Z{k}": f"{k}*h_{k}" for k in (1, 2, 3)}
        | {"X1 X2": "J", "X1 X3": "J/4", "X2 X3": "J"},
        "experiments": [{"state": "0 1 0", "measure": {f"z_{k}": f"Z{k}" for k in (1, 2, 3)}}],
    }
    first, second = load_model(short), load_model(long)
    for part in ("parameters", "hamiltonian", "experiments"):
        assert getattr(first, part) == getattr(second, part)


@pytest.mark.parametrize(
    ("graph", "edges"),
    [
        ("chain", "12 23 34"),
        ("ring", "12 14 23 34"),
        ({"grid": [2, 2]}, "12 13 24 34"),
        ([[4, 1]], "14"),
    ],
)
def test_a_family_has_a_member_on_each_edge(graph, edges):
    model = load_model(
        {
            "qubits": 4,
            "graph": graph,
            "parameters": {"U_ij": {}},
            "hamiltonian": {"Z_i Z_j": "U_ij"},
        }
    )
    assert [p.name for p in model.parameters] == [f"U_{i}_{j}" for i, j in edges.split()]


def test_names_that_were_parameters_stay_so():
    names = ["r", "i", "j", "h_i"]
    model = load_model(
        {
            "qubits": 1,
            "parameters": {n: {} for n in names},
            "hamiltonian": {"Z1": "r + i + j + h_i"},
        }
    )
    assert [p.name for p in model.parameters] == names


def test_candidates_are_connected_strings_less_the_models_own():
    known = {
        "qubits": 3,
        "graph": "chain",
        "hamiltonian": {"Z1": 1},
        "jumps": [{"operator": "L2", "rate": 1}],
    }
    candidates = load_model(known | {"candidates": {"weight": 2, "jumps": ["L"]}}).candidates
    assert len(candidates) == 9 + 18 + 3 - 2
    assert {"Z1", "X1 X3", "jump L2"}.isdisjoint(candidates)


def test_too_many_candidates_are_refused_with_their_number():
    with pytest.raises(InputError, match="there are 44,850"):
        load_model({"qubits": 100, "graph": "all", "candidates": {"weight": 2}})
