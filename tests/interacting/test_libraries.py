"""Other libraries' operators and counts, with the real packages."""

import itertools
import warnings

import numpy as np
import pytest

import hamid_jax
from hamid_jax.io.long.read import read_long
from hamid_jax.model.model import load_model
from tests.oracles import qutip, qutip_trace

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
PARAMETERS = {"w": {"value": 0.9}, "J": {"value": 0.6}, "g": {"value": 0.1, "min": 0}}
PLAIN = {
    "qubits": 3,
    "parameters": PARAMETERS,
    "hamiltonian": {"Z1": "w", "X3": "w/2", "X1 Y2": "J"},
    "jumps": [{"operator": "L2", "rate": "g"}],
    "experiments": [{"state": "x+ 1 0", "measure": {"m": "Y1 Z3"}}],
}


def maker(library):
    """A function from letters such as "XYI", site 1 first, to that library's operator."""
    matrices = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
    if library in ("qutip", "numpy"):
        convert = qutip.Qobj.full if library == "numpy" else qutip.Qobj
        return lambda word: convert(qutip.tensor([matrices[letter] for letter in word]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if library == "qiskit":
            from qiskit.quantum_info import SparsePauliOp

            return lambda word: SparsePauliOp(word[::-1])
        if library == "openfermion":
            from openfermion import QubitOperator

            return lambda word: QubitOperator([(k, p) for k, p in enumerate(word) if p != "I"])
        from pennylane.pauli import string_to_pauli_word

        return string_to_pauli_word


@pytest.mark.parametrize("library", ["qutip", "numpy", "qiskit", "openfermion", "pennylane"])
def test_operators_give_the_plain_models_traces(library):
    op = maker(library)
    model = PLAIN | {
        "hamiltonian": [(op("ZII") + 0.5 * op("IIX"), "w"), (op("XYI"), "J")],
        "jumps": [(0.5 * op("IXI") + 0.5j * op("IYI"), "g")],
        "experiments": [{"state": "x+ 1 0", "measure": {"m": op("YIZ")}}],
    }
    trace = hamid_jax.simulate(model, dt=0.3, samples=8).to_numpy()
    np.testing.assert_allclose(trace[:, 1:], qutip_trace(PLAIN, trace[:, 0]), atol=1e-10)


@pytest.mark.parametrize("kind", ["Pauli", "Operator"])
def test_all_of_qiskits_operators_have_qubit_0_on_site_1(kind):
    from qiskit import quantum_info

    operator = getattr(quantum_info, kind)(quantum_info.Pauli("-IYX"))
    ((string, coefficient),) = load_model(
        PLAIN | {"hamiltonian": [(operator, 2)]}
    ).hamiltonian.items()
    assert (string, coefficient.number) == (((0, 1), (1, 2)), -2)


def outcomes_in(counts, **options):
    circuits = [{"state": "0 0 0", "basis": "ZZZ", "t": 1, "counts": counts}]
    reading = dict.fromkeys(["time", "dt", "errors", "columns", "rows"])
    table = read_long(circuits, (2, 2, 2), [], reading, options.get("bit_order"))
    return table.counts.outcomes.tolist()


def test_counts_keep_their_order_and_meaning():
    from qiskit.primitives import BitArray

    assert (
        outcomes_in({6: 5}) == outcomes_in({(1, 1, 0): 5}) == outcomes_in({"rrg": 5}) == [[1, 1, 0]]
    )
    bits = BitArray.from_samples(["011"] * 5, num_bits=3)
    assert outcomes_in(bits) == outcomes_in(bits, bit_order="qiskit") == [[1, 1, 0]]
    for counts, cause in [
        ({"10": 5}, "2 digits"),
        ({10: 5}, "4 digits"),
        ({"reg": 5}, "empty site"),
    ]:
        with pytest.raises(hamid_jax.InputError, match=cause):
            outcomes_in(counts)


def test_a_matrix_of_the_wrong_size_is_refused():
    with pytest.raises(hamid_jax.InputError, match="hamiltonian"):
        load_model(PLAIN | {"hamiltonian": [(np.eye(4), "w")]})


def test_qiskits_counts_of_an_asymmetric_model_give_the_right_sites():
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import HamiltonianGate
    from qiskit.primitives import StatevectorSampler
    from qiskit.quantum_info import SparsePauliOp

    hamiltonian = SparsePauliOp.from_sparse_list(
        [("Z", [0], 0.8), ("XY", [0, 1], 0.5), ("X", [2], -0.6)], 3
    )
    labels = {"0": "0", "1": "1", "x+": "+", "x-": "-", "y+": "r", "y-": "l"}
    states = ["x+ 0 y+", "0 y- 1", "y+ x+ 0", "1 1 x-", "x- y+ y-"]
    sampler, records = StatevectorSampler(seed=np.random.default_rng(0)), []
    for state, basis, t in itertools.product(
        states, ["XXX", "YYY", "ZZZ", "XYZ", "ZXY"], [0.3, 0.6, 1.0]
    ):
        circuit = QuantumCircuit(3)
        circuit.prepare_state("".join(labels[word] for word in state.split()[::-1]))
        circuit.append(HamiltonianGate(hamiltonian.to_matrix(), t), range(3))
        for qubit, letter in enumerate(basis[::-1]):
            if letter == "Y":
                circuit.sdg(qubit)
            if letter != "Z":
                circuit.h(qubit)
        circuit.measure_all()
        counts = sampler.run([circuit], shots=300).result()[0].data.meas.get_counts()
        records.append({"state": state, "basis": basis, "t": t, "counts": counts})
    model = {"qubits": 3, "graph": "chain", "candidates": {"weight": 2}}
    found = hamid_jax.identify(records, model, bit_order="qiskit")
    assert found.status == "ok"
    values = {name: own.value for name, own in found.terms.items()}
    assert values == pytest.approx({"Z1": 0.8, "X1 Y2": 0.5, "X3": -0.6}, abs=0.05)
