from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hamid_jax.dynamics.pauli import Pauli, anticommute, multiply, pauli_of
from hamid_jax.model.operators import parse_product

MATRICES = {
    "I": [[1, 0], [0, 1]],
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
}
strings = st.builds(Pauli, st.integers(0, 7), st.integers(0, 7))


def matrix(string, qubits=3):
    letters = dict(string.letters())
    return reduce(np.kron, [np.array(MATRICES[letters.get(q, "I")]) for q in range(qubits)])


def parse_string(text, qubits):
    return [(weight, pauli_of(string)) for weight, string in parse_product(text, [2] * qubits)]


@given(strings, strings)
def test_products_are_those_of_the_matrices(a, b):
    phase, product = multiply(a, b)
    np.testing.assert_array_equal(matrix(a) @ matrix(b), phase * matrix(product))
    assert anticommute(a, b) == (not (matrix(a) @ matrix(b) + matrix(b) @ matrix(a)).any())


@given(strings)
def test_a_string_reads_back(string):
    assert parse_string(str(string), 3) == [(1, string)]


def test_l_takes_one_to_zero():
    lowering = sum(weight * matrix(string, 1) for weight, string in parse_string("L1", 1))
    np.testing.assert_array_equal(lowering, [[0, 1], [0, 0]])
