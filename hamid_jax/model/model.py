"""A model: a checked model file, with its operators expanded in Pauli strings."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.model.expression import Parser, Polynomial
from hamid_jax.model.pauli import Pauli, parse_string
from hamid_jax.model.schema import ExperimentEntry, ParameterEntry, validate
from hamid_jax.model.yaml_file import read_yaml

# (weight, coefficient, string): SymPy's rings are real here, so the imaginary unit rides apart.
Terms = list[tuple[complex, Polynomial, Pauli]]
Hermitian = dict[Pauli, Polynomial]

# A qubit's state as the axis and the length of its Bloch vector.
STATES = {"0": ("Z", 1), "1": ("Z", -1), "mixed": ("Z", 0)} | {
    axis.lower() + sign: (axis, int(sign + "1")) for axis in "XYZ" for sign in "+-"
}


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float | None
    min: float
    max: float


@dataclass(frozen=True)
class Experiment:
    state: tuple[str, ...]
    measure: dict[str, Hermitian]


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` returns. `qubits` and `parameters` are public."""

    qubits: int
    parameters: tuple[Parameter, ...]
    hamiltonian: Hermitian = field(repr=False)
    jumps: tuple[tuple[Polynomial, Terms], ...] = field(repr=False)
    experiments: tuple[Experiment, ...] = field(repr=False)
    document: dict[str, Any] = field(repr=False)

    def truth(self) -> np.ndarray:
        if missing := [p.name for p in self.parameters if p.value is None]:
            raise InputError(
                f"parameters.{missing[0]}: no value to simulate with; give every parameter one, "
                f"as in `{missing[0]}: {{value: 1.0}}`"
            )
        values = np.array([p.value for p in self.parameters])
        for k, (rate, _) in enumerate(self.jumps):
            if sum(float(c) * np.prod(values**powers) for powers, c in rate.items()) < 0:
                raise InputError(f"jumps[{k}].rate: the values make it negative; correct them")
        return values


ModelSource = str | os.PathLike[str] | Mapping[str, Any] | Model


def load_model(source: ModelSource) -> Model:
    """Read and check a model file, or a dict of the same shape."""
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        return _build(source)
    with _at(f"model file {source}"):
        return _build(read_yaml(Path(source)))


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _build(raw: object) -> Model:
    document = validate(raw)
    parameters = tuple(_parameter(*item) for item in document.parameters.items())
    operators = _Operators(Parser(list(document.parameters)), document.qubits)
    jumps = []
    for k, jump in enumerate(document.jumps):
        with _at(f"jumps[{k}].rate"):
            rate = operators.parser.parse(jump.rate)
            if rate.is_ground and rate.LC < 0:
                raise InputError("it is negative; a rate is 0 or more")
        terms = operators.terms(jump.operator, f"jumps[{k}].operator")
        if len(terms) > limits.JUMP_TERMS:
            raise InputError(f"jumps[{k}].operator: over {limits.JUMP_TERMS} strings; shorten it")
        jumps.append((rate, terms))
    experiments = tuple(
        operators.experiment(entry, f"experiments[{k}]")
        for k, entry in enumerate(document.experiments)
    )
    seen = set()
    for k, experiment in enumerate(experiments):
        for name in experiment.measure:
            if name in seen:
                raise InputError(
                    f"experiments[{k}].measure.{name}: the name is taken; each names its own column"
                )
            seen.add(name)
    hamiltonian = operators.hermitian(document.hamiltonian, "hamiltonian")
    stored = document.model_dump(exclude_defaults=True)
    return Model(document.qubits, parameters, hamiltonian, tuple(jumps), experiments, stored)


def _parameter(name: str, entry: ParameterEntry) -> Parameter:
    if name == "pi" or name != name.strip() or re.fullmatch(r"[-+*/^(). 0-9]*|[0-9.]+e\d+", name):
        raise InputError(f"parameters: {name!r} reads as a number or an operator; rename it")

    def number(key: str, default: Any) -> Any:
        text = getattr(entry, key)
        if text is None or (key != "value" and re.fullmatch(r"[-+]?\.?inf", text.lower())):
            return default
        with _at(f"parameters.{name}.{key}"):
            return float(Parser([]).parse(text).LC)

    value, low, high = number("value", None), number("min", -math.inf), number("max", math.inf)
    if low >= high:
        raise InputError(
            f"parameters.{name}: min must be below max; write a known value as a plain number "
            "in the coefficients"
        )
    if value is not None and not low <= value <= high:
        raise InputError(f"parameters.{name}.value: {value} is outside min and max; change either")
    return Parameter(name, value, low, high)


@dataclass(frozen=True)
class _Operators:
    parser: Parser
    qubits: int

    def terms(self, operator: dict[str, str], key: str) -> Terms:
        terms: Terms = []
        for string, text in operator.items():
            with _at(f"{key}.{string[:60]}"):
                coefficient = self.parser.parse(text)
                terms += [(w, coefficient, p) for w, p in parse_string(string, self.qubits)]
        return terms

    def hermitian(self, operator: dict[str, str], key: str) -> Hermitian:
        terms = self.terms(operator, key)
        if collect([(weight * 1j, c, p) for weight, c, p in terms]):
            raise InputError(f"{key}: not Hermitian; add the conjugate of each term with L or R")
        return collect(terms)

    def experiment(self, entry: ExperimentEntry, key: str) -> Experiment:
        state = tuple(entry.state.lower().split())
        if len(state) != self.qubits:
            raise InputError(
                f"{key}.state: {len(state)} words for {self.qubits} qubits; give one word a "
                "qubit, with spaces between, as in `x+ 0`"
            )
        for word in state:
            if word not in STATES:
                raise InputError(f"{key}.state: {word!r} is not a state; use {', '.join(STATES)}")
        measure = {n: self.hermitian(o, f"{key}.measure.{n}") for n, o in entry.measure.items()}
        return Experiment(state, measure)


def collect(terms: Terms) -> Hermitian:
    """The Hermitian part of a sum of terms, with cancelled strings left out."""
    total: Hermitian = {}
    for weight, coefficient, string in terms:
        if weight.real:
            scaled = coefficient * coefficient.ring.domain(*float(weight.real).as_integer_ratio())
            total[string] = total[string] + scaled if string in total else scaled
    return {string: coefficient for string, coefficient in total.items() if coefficient}
