"""Other libraries' operators, as a model file's products and coefficients.

They are known by their attributes, so that none of those libraries is imported. Qubit 0 of Qiskit,
Cirq, OpenFermion and PennyLane is site 1, and so is the first factor of a matrix or a QuTiP tensor.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from hamid_jax.errors import InputError

Terms = Iterator[tuple[str, complex]]

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ROUNDING = 1e-14  # beside an operator's largest term
_LARGEST_MATRIX = 1024  # rows
_MOST_LEVELS = 10  # that a matrix unit's digits can name
_OPERATOR_KEYS = ("hamiltonian", "operator", "drive", "rotate", "frame")
_KEYED_BY_NAMES = ("parameters", "settings", "derived", "state", "controls")


def with_plain_operators(document: Mapping[str, Any]) -> dict[str, Any]:
    """Anything that is not an operator of another library stays as it is, right or wrong."""

    def plain(value: Any, key: Any, is_operator: bool) -> Any:
        if is_operator:
            try:
                return _operator(value, document)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        if isinstance(value, Mapping) and key not in _KEYED_BY_NAMES:
            return {
                k: plain(v, k, key == "measure" or k in _OPERATOR_KEYS) for k, v in value.items()
            }
        if isinstance(value, list | tuple) and key in ("jumps", "experiments", "sequence", "steps"):
            return [plain(_jump(item) if key == "jumps" else item, None, False) for item in value]
        return value

    return plain(document, None, False)


def _jump(item: Any) -> Any:
    is_pair = isinstance(item, list | tuple) and len(item) == 2
    return {"operator": item[0], "rate": item[1]} if is_pair else item


def _operator(value: Any, document: Mapping[str, Any]) -> Any:
    """One operator, a list of pairs of an operator and its coefficient, or a map of them."""
    if value is None or isinstance(value, str | Real):
        return value
    if isinstance(value, Mapping) and all(isinstance(key, str | Real) for key in value):
        return value
    items = list(value.items()) if isinstance(value, Mapping) else value
    found: dict[str, str] = {}
    for item in items if isinstance(items, list) else [items]:
        operator, coefficient = (
            item if isinstance(item, list | tuple) and len(item) == 2 else (item, 1)
        )
        terms = list(_terms(operator, document))
        floor = _ROUNDING * max((abs(weight) for _, weight in terms), default=0)
        for product, weight in terms:
            for part, name in ((weight.real, product), (weight.imag, f"i {product}")):
                if abs(part) > floor:
                    text = f"{float(part)!r}*({coefficient})"
                    found[name] = f"{found[name]} + {text}" if name in found else text
    return found


def _terms(operator: Any, document: Mapping[str, Any]) -> Terms:
    if isinstance(operator, str):
        yield operator, 1.0
    elif isinstance(getattr(operator, "num_qubits", None), int):
        yield from _of_qiskit(operator, document)
    elif hasattr(operator, "from_pauli_strings"):  # Cirq's PauliSum
        for string in operator:
            yield from _terms(string, document)
    elif hasattr(operator, "coefficient") and hasattr(operator, "items"):  # and its PauliString
        factors = ((getattr(qubit, "x", qubit), str(gate)) for qubit, gate in operator.items())
        yield _product(factors), _plain_number(operator.coefficient)
    elif getattr(operator, "pauli_rep", None) is not None:  # PennyLane's
        for word, weight in operator.pauli_rep.items():
            yield _product(word.items()), _plain_number(weight)
    elif hasattr(operator, "wires"):
        yield from _of_matrix(operator.matrix(wire_order=range(len(_levels(document)))), document)
    elif isinstance(getattr(operator, "terms", None), dict):  # OpenFermion's
        for word, weight in operator.terms.items():
            if not all(letter in ("X", "Y", "Z") for _, letter in word):
                raise InputError("it is no QubitOperator; apply `jordan_wigner` or the like first")
            yield _product(word), _plain_number(weight)
    else:  # QuTiP's Qobj, and SciPy's and NumPy's matrices
        dense: Any = getattr(operator, "full", None) or getattr(
            operator, "toarray", lambda: operator
        )
        if (
            hasattr(operator, "dims")
            and len(operator.dims[0]) > 1
            and operator.dims[0] != _levels(document)
        ):
            raise InputError(
                f"its sites have {operator.dims[0]} levels, and the model's {_levels(document)}"
            )
        yield from _of_matrix(
            operator if math.prod(np.shape(operator)) > _LARGEST_MATRIX**2 else dense(),
            document,
        )


def _of_qiskit(operator: Any, document: Mapping[str, Any]) -> Terms:
    """Its labels and its matrices have qubit 0 last."""
    sites = len(_levels(document))
    if operator.num_qubits != sites:
        raise InputError(f"it acts on {operator.num_qubits} qubits; give one on all the model's")
    if hasattr(operator, "to_sparse_list"):  # SparsePauliOp
        for letters, qubits, weight in operator.to_sparse_list():
            yield _product(zip(qubits, letters, strict=True)), _plain_number(weight)
    elif hasattr(operator, "to_label"):  # Pauli
        yield _product(enumerate(operator.to_label()[: -sites - 1 : -1])), (-1j) ** operator.phase
    else:
        for product, weight in _of_matrix(operator, document):
            factors = [(sites - int(word[1:]), word[0]) for word in product.split() if word != "I"]
            yield _product(factors), weight


def _plain_number(weight: Any) -> complex:
    try:
        return complex(weight)
    except (TypeError, RuntimeError):
        raise InputError(
            "it holds a symbol; give pairs such as (operator, 'J') in its place"
        ) from None


def _product(factors: Any) -> str:
    named = []
    for qubit, letter in factors:
        if not isinstance(qubit, int | np.integer):
            raise InputError(f"it acts on the wire {qubit!r}; number the wires from 0")
        named.append((int(qubit) + 1, letter))
    return " ".join(f"{letter}{site}" for site, letter in sorted(named) if letter != "I") or "I"


def _levels(document: Mapping[str, Any]) -> list[int]:
    try:
        return [int(count) for count in document.get("levels") or [2] * int(document["qubits"])]
    except (KeyError, TypeError, ValueError):
        raise InputError("the model must first say its `qubits` or `levels`") from None


def _of_matrix(given: Any, document: Mapping[str, Any]) -> Terms:
    levels = _levels(document)
    size = math.prod(levels)
    if size > _LARGEST_MATRIX or max(levels) > _MOST_LEVELS:
        raise InputError("the model is too large for matrices; write products, or Pauli operators")
    try:
        table = np.asarray(given, complex)
    except (TypeError, ValueError):
        raise InputError(
            f"a {type(given).__name__} is no operator; write it like 'X1 X2'"
        ) from None
    if table.shape != (size, size) or not np.isfinite(table).all():
        raise InputError(f"it has the shape {table.shape}; give a finite matrix of {size} × {size}")
    table, names = table.reshape(levels * 2), []
    for site, count in enumerate(levels):  # each site's row and column become one axis, at the end
        factors, own = _site_factors(site + 1, count)
        duals = np.linalg.inv(factors.reshape(len(factors), -1)).reshape(count, count, -1)
        table = np.tensordot(table, duals, ((0, len(levels) - site), (0, 1)))
        names.append(own)
    for at in np.argwhere(np.abs(table) > _ROUNDING * np.abs(table).max()):
        words = (own[k] for own, k in zip(names, at, strict=True))
        yield " ".join(filter(None, words)) or "I", complex(table[tuple(at)])


def _site_factors(site: int, levels: int) -> tuple[np.ndarray, list[str]]:
    """A basis of one site's matrices that starts with the identity, and the factors' names."""
    if levels == 2:
        return _PAULIS, ["", *(f"{letter}{site}" for letter in "XYZ")]
    units = np.eye(levels**2).reshape(-1, levels, levels)
    names = [f"E{site}_{a}{b}" for a, b in itertools.product(range(levels), repeat=2)]
    return np.concatenate([np.eye(levels)[None], units[1:]]), ["", *names[1:]]
