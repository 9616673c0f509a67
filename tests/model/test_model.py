import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamid_jax import InputError, simulate
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.model.evaluate import Point
from hamid_jax.model.expression import Parser
from hamid_jax.model.model import load_model

TEXT = """\
qubits: 2
parameters:
  w: {value: 2.0}
  g: {value: 1e-3, min: 0}
hamiltonian: {Z1: w/2, X1 X2: 0.3}
jumps:
  - {operator: L1, rate: g}
experiments:
  - state: x+ 0
    measure: {on: X1}
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.yaml").write_text(text, encoding)
    return load_model(tmp_path / "model.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yamls_odd_scalars_mean_what_they_say(tmp_path, encoding):
    model = load(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    assert model.truth().tolist() == [2.0, 0.001]
    assert derive(model).channels == ("on",)
    assert load_model(model.document).document == model.document


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hamiltonian", "hamiltonain", "hamiltonain: unknown key; did you mean 'hamiltonian'"),
        ("min: 0", "mim: 0", r"parameters\.g\.mim: unknown key; did you mean 'min'"),
        ("w/2", "ww/2", r"hamiltonian\.Z1: 'ww' is not in `parameters`; did you mean 'w'"),
        ("w/2", "w*t", "measure"),
        ("w/2", "tan(w)", "calls 'tan'"),
        ("w/2", "\"__import__('os').getcwd()\"", "calls '__import__'"),
        ("w/2", "2 w", "unexpected 'w'"),
        ("X1 X2", "X1 X3", "no qubit 3"),
        ("X1 X2", "X1 Y1", "not Hermitian"),
        ("X1 X2", "Z1", "'Z1' is given twice"),
        ("X1 X2", "L1", "not Hermitian"),
        ("x+ 0", "x+", r"experiments\[0\]\.state: 1 words for 2 qubits"),
        ("x+ 0", "up 0", "'up' is not a state"),
        ("rate: g", "rate: -1", r"jumps\[0\]\.rate: it is negative"),
        ("1e-3", "-1", "outside min and max"),
        ("{value: 2.0}", "{value: 2.0", "line .*not valid YAML"),
        ("{value: 2.0}", "!!python/object/apply:os.getcwd []", "tags are not read"),
        ("qubits: 2", "qubits: 100000", "qubits: .*2048"),
        ("w/2", "w^99", "degree limit"),
        ("w/2", "(" * 200 + "w" + ")" * 200, "nests over"),
        ("w/2", "9^9^9", "not a finite real number"),
        ("qubits: 2", "qubits: 2 #" + "x" * 2**20, "over 1048576 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_nested_aliases_are_refused(tmp_path):
    levels = [f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(15)]
    with pytest.raises(InputError, match="aliases"):
        load(tmp_path, "\n".join(["a0: &a0 [x]", *levels]))


def test_an_exponential_accessible_set_needs_no_matrix():
    fields = {f"{axis}{q}": "w" for q in range(1, 31) for axis in "XZ"}
    model = {
        "qubits": 30,
        "parameters": {"w": {}},
        "hamiltonian": fields | {f"Z{q} Z{q + 1}": 1 for q in range(1, 30)},
        "experiments": [{"state": "0 " * 30, "measure": {"z": "Z1"}}],
    }
    assert derive(load_model(model)).matrices is None


expressions = st.recursive(
    st.sampled_from(
        ["a", "b", "pi", "2", "0.5", "1e-1", "a**2", "1/b", "sqrt(a)", "log(a)", "exp(-b)"]
    ),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "*-", "/4+"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("cos({})".format),
    ),
    max_leaves=4,
)


@given(expressions)
def test_expressions_mean_what_they_do_in_python(text):
    parser = Parser(["a", "b"])
    polynomial = parser.parse(text)
    found = Point(parser.symbols, np.array([0.7, -1.3])).polynomial(polynomial)
    assert found == pytest.approx(eval(text, {"a": 0.7, "b": -1.3, **vars(math)}))


def test_a_parameter_named_like_the_time_or_a_function_stays_a_parameter(tmp_path):
    for name in ("t", "exp"):
        model = load(tmp_path, TEXT.replace("w:", f"{name}:").replace("w/2", f"{name}/2"))
        pd.testing.assert_frame_equal(simulate(model), simulate(load(tmp_path, TEXT)))


def test_a_legacy_code_page_only_matters_outside_comments(tmp_path):
    assert load(tmp_path, f"# µs\n{TEXT}", "cp1252").qubits == 2
    with pytest.raises(InputError, match="line 10 is not UTF-8"):
        load(tmp_path, TEXT.replace("{on:", "{µ:"), "cp1252")
