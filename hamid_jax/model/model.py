"""A model: a checked model file, with its operators expanded in strings."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.model.bases import as_read, is_whole, parities, parse_basis, string_name
from hamid_jax.model.candidates import candidate_terms, with_terms
from hamid_jax.model.evaluate import Point
from hamid_jax.model.expression import Parser
from hamid_jax.model.graph import Graph, graph_of
from hamid_jax.model.operators import Operator, parse_product
from hamid_jax.model.polynomial import Polynomial, Symbols, add_to
from hamid_jax.model.schema import (
    ExperimentEntry,
    ModelDocument,
    ParameterEntry,
    ReadoutEntry,
    validate,
)
from hamid_jax.model.states import Words, parse_state
from hamid_jax.model.sums import written_out
from hamid_jax.model.yaml_file import read_yaml

_MOST_PAIRS_A_SITE = 3  # in the local marginals: a grid has 2, and ions have as many as they are
_WEIGHTS_TOLERANCE = 1e-6  # of their sum: three weights of 0.3333333 are a mixture


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float | None
    min: float
    max: float


@dataclass(frozen=True)
class Experiment:
    mixture: tuple[tuple[Polynomial, Words], ...]  # product states with their weights
    preparation_error: Polynomial  # the probability that a qubit is in the orthogonal state
    delay: Polynomial
    settings: dict[str, float]  # those that do not come from the trace
    measure: dict[str, Operator]  # as the detector reads them
    bases: tuple[str, ...] = ()  # if it records bitstrings
    ideal: dict[str, Operator] | None = None  # `measure` with no readout error, if it has one
    sequence: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` returns. `qubits` and `parameters` are public."""

    levels: tuple[int, ...]
    parameters: tuple[Parameter, ...]
    settings: dict[str, tuple[float, ...]] = field(repr=False)  # each with the values to simulate
    symbols: Symbols = field(repr=False)
    hamiltonian: Operator = field(repr=False)
    jumps: tuple[tuple[Polynomial, Operator], ...] = field(repr=False)  # rates and operators
    experiments: tuple[Experiment, ...] = field(repr=False)
    derived: dict[str, Polynomial] = field(repr=False)
    document: dict[str, Any] = field(repr=False)  # with its sums written out
    candidates: tuple[str, ...] = field(repr=False)  # the last parameters, which may well be 0
    flips: tuple[tuple[Polynomial, Polynomial], ...] = field(repr=False)  # the readout's, by site
    graph: Graph | None = field(repr=False)

    @property
    def has_bitstrings(self) -> bool:
        return any(experiment.bases for experiment in self.experiments)

    @property
    def qubits(self) -> int:
        return len(self.levels)

    def moving_polynomials(self) -> list[Polynomial]:
        """All that the evolution depends on, as against the preparation and the detector."""
        jumps = [entry for rate, operator in self.jumps for entry in (rate, *operator.values())]
        return [*self.hamiltonian.values(), *jumps, *(each.delay for each in self.experiments)]

    def truth(self) -> np.ndarray:
        if self.candidates:
            raise InputError(
                "candidates: they have no values to simulate with; take them out, or use the "
                "model that `hamid identify --write-model` saves"
            )
        if missing := [p.name for p in self.parameters if p.value is None]:
            raise InputError(
                f"parameters.{missing[0]}: no value to simulate with; give every parameter one, "
                f"as in `{missing[0]}: {{value: 1.0}}`"
            )
        values = np.array([p.value for p in self.parameters])
        point = Point(self.symbols, values, np.full(len(self.settings), np.nan))
        positive = {f"jumps[{k}].rate": [rate] for k, (rate, _) in enumerate(self.jumps)}
        for k, experiment in enumerate(self.experiments):
            positive[f"experiments[{k}].state"] = [weight for weight, _ in experiment.mixture]
        with np.errstate(all="ignore"):
            for key, polynomials in positive.items():
                if any(point.polynomial(polynomial) < 0 for polynomial in polynomials):
                    raise InputError(f"{key}: the values make it negative; correct them")
        return values


ModelSource = str | os.PathLike[str] | Mapping[str, Any] | Model


def load_model(source: ModelSource) -> Model:
    """Read and check a model file, or a dict of the same shape."""
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        return _build(validate(source))
    with _at(f"model file {source}"):
        return _build(validate(read_yaml(Path(source))))


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _build(given: ModelDocument) -> Model:
    written = written_out(given.model_dump(exclude_defaults=True))
    document, candidates = validate(written), []
    levels = tuple(document.levels or [2] * (document.qubits or 0))
    if document.candidates is not None:
        with _at("hamiltonian"):
            known = {
                s for product in document.hamiltonian for _, s in parse_product(product, levels)
            }
        candidates = candidate_terms(written, known)
        document = validate(with_terms(written, dict.fromkeys(candidates)))
    parameters = tuple(_parameter(*item) for item in document.parameters.items())
    settings = _settings(document)
    reader = _Reader(Parser(list(document.parameters), list(settings)), levels, tuple(settings))
    jumps = []
    for k, jump in enumerate(document.jumps):
        with _at(f"jumps[{k}].rate"):
            rate = reader.parser.parse(jump.rate)
            if (rate.number or 0) < 0:
                raise InputError("it is negative; a rate is 0 or more")
        jumps.append((rate, reader.operator(jump.operator, f"jumps[{k}].operator")))
    experiments, channels = [], set(settings)
    for k, entry in enumerate(document.experiments):
        for name in channels.intersection(entry.measure):
            raise InputError(
                f"experiments[{k}].measure.{name}: the name is taken; each names its own column"
            )
        channels.update(entry.measure)
        experiments.append(reader.experiment(entry, f"experiments[{k}]"))
    hamiltonian = reader.hermitian(document.hamiltonian, "hamiltonian")
    derived = {name: reader.derived(name, text) for name, text in document.derived.items()}
    flips = reader.flips(document.readout)
    has_graph = document.graph is not None or document.positions is not None
    return Model(
        levels,
        parameters,
        settings,
        reader.parser.symbols,
        hamiltonian,
        tuple(jumps),
        _as_detected(experiments, hamiltonian, flips),
        derived,
        written,
        tuple(candidates),
        flips,
        graph_of(document.graph or "all", len(levels), document.positions) if has_graph else None,
    )


def _as_detected(
    experiments: list[Experiment],
    hamiltonian: Operator,
    flips: tuple[tuple[Polynomial, Polynomial], ...],
) -> tuple[Experiment, ...]:
    """With channels for those that record bitstrings, and with the readout's errors."""
    if bases := [each.bases for each in experiments if each.bases]:
        if len(bases) < len(experiments):
            raise InputError("experiments: some have `bases` and some `measure`; keep one kind")
        sites, terms = len(bases[0][0]), max((len(e0 + e1) + 1 for e0, e1 in flips), default=1)
        pairs = sorted({(s[0][0], s[1][0]) for s in hamiltonian if len(s) == 2})
        if len(pairs) > _MOST_PAIRS_A_SITE * sites:
            pairs = [(i, j) for i, j in pairs if j - i <= _MOST_PAIRS_A_SITE]
        for k, each in enumerate(experiments):
            own = tuple(parities(each.bases, None if is_whole(bases, sites, terms) else pairs))
            measure = {f"{string_name(s)} ({k + 1})": {s: Polynomial.constant(1.0)} for s in own}
            experiments[k] = replace(each, measure=measure)
    if not flips:
        return tuple(experiments)
    known: dict[str, Operator] = {}

    def read(operator: Operator) -> Operator:
        if (key := repr(operator)) not in known:  # most experiments measure the same
            known[key] = as_read(operator, flips)
        return known[key]

    return tuple(
        replace(
            each,
            measure={name: read(own) for name, own in each.measure.items()},
            ideal=each.measure,
        )
        for each in experiments
    )


def _check_name(name: str, section: str) -> None:
    if name == "pi" or name != name.strip() or re.fullmatch(r"[-+*/^(). 0-9]*|[0-9.]+e\d+", name):
        raise InputError(f"{section}: {name!r} reads as a number or an operator; rename it")


def _parameter(name: str, entry: ParameterEntry) -> Parameter:
    _check_name(name, "parameters")

    def number(key: str, default: Any) -> Any:
        text = getattr(entry, key)
        if text is None or (key != "value" and re.fullmatch(r"[-+]?\.?inf", text.lower())):
            return default
        with _at(f"parameters.{name}.{key}"):
            return Parser([]).number(text)

    value, low, high = number("value", None), number("min", -math.inf), number("max", math.inf)
    if low >= high:
        raise InputError(
            f"parameters.{name}: min must be below max; write a known value as a plain number "
            "in the coefficients"
        )
    if value is not None and not low <= value <= high:
        raise InputError(f"parameters.{name}.value: {value} is outside min and max; change either")
    return Parameter(name, value, low, high)


def _settings(document: ModelDocument) -> dict[str, tuple[float, ...]]:
    for name in document.derived.keys() & document.parameters.keys():
        raise InputError(f"derived.{name}: a parameter has that name; rename one")
    settings = {}
    for name, texts in document.settings.items():
        _check_name(name, "settings")
        if name in document.parameters:
            raise InputError(f"settings: {name!r} is a parameter too; rename one")
        with _at(f"settings.{name}"):
            settings[name] = tuple(Parser([]).number(text) for text in texts)
    return settings


@dataclass(frozen=True)
class _Reader:
    """Turns the text of a document's entries into polynomials and operators."""

    parser: Parser
    levels: tuple[int, ...]
    settings: tuple[str, ...]

    def operator(self, entry: dict[str, str], key: str, may_use_time: bool = False) -> Operator:
        operator: Operator = {}
        for product, text in entry.items():
            with _at(f"{key}.{product[:60]}"):
                coefficient = self.parser.parse(text, may_use_time=may_use_time)
                for weight, string in parse_product(product, self.levels):
                    add_to(operator, string, coefficient, weight)
                if len(operator) > limits.MODEL_STRINGS:
                    raise InputError(f"over {limits.MODEL_STRINGS} strings in all; use fewer terms")
        return operator

    def hermitian(self, entry: dict[str, str], key: str, may_use_time: bool = False) -> Operator:
        operator = self.operator(entry, key, may_use_time)
        if any(coefficient.imag for coefficient in operator.values()):
            raise InputError(
                f"{key}: not Hermitian; add the conjugate of each term with L, R, A, Ad or E"
            )
        return operator

    def experiment(self, entry: ExperimentEntry, key: str) -> Experiment:
        with _at(f"{key}.state"):
            mixture = self._mixture(entry.state)
        with _at(f"{key}.preparation_error"):
            error = self.parser.parse(entry.preparation_error)
            if error and max(self.levels) > 2:
                raise InputError("it is for qubits; write the state as a mixture")
            if not 0 <= (error.number or 0) <= 1:
                raise InputError("it is a probability; give 0 to 1")
        with _at(f"{key}.delay"):
            delay = self.parser.parse(entry.delay)
        settings = {}
        for name, text in entry.settings.items():
            with _at(f"{key}.settings.{name}"):
                if name not in self.settings:
                    raise InputError(f"it is not in `settings`; {suggest(name, self.settings)}")
                settings[name] = Parser([]).number(text)
        measure = {
            name: self.hermitian(operator, f"{key}.measure.{name}", may_use_time=True)
            for name, operator in entry.measure.items()
        }
        with _at(f"{key}.bases"):
            if entry.bases and max(self.levels) > 2:
                raise InputError("they are for qubits; write `measure` in their place")
            bases = tuple(
                dict.fromkeys(parse_basis(text, len(self.levels)) for text in entry.bases)
            )
        return Experiment(mixture, error, delay, settings, measure, bases)

    def flips(self, entry: ReadoutEntry | None) -> tuple[tuple[Polynomial, Polynomial], ...]:
        if entry is None:
            return ()
        with _at("readout"):
            if max(self.levels) > 2:
                raise InputError("it is for qubits; write the detector into `measure`")
            sides = [
                [texts] * len(self.levels) if isinstance(texts, str) else texts
                for texts in (entry.flip0, entry.flip1)
            ]
            if {len(side) for side in sides} != {len(self.levels)}:
                raise InputError(
                    f"give one probability, or one for each of {len(self.levels)} qubits"
                )
            flips = tuple(
                (self.parser.parse(e0), self.parser.parse(e1))
                for e0, e1 in zip(*sides, strict=True)
            )
            if not all(0 <= (flip.number or 0) <= 1 for pair in flips for flip in pair):
                raise InputError("a flip is a probability; give 0 to 1")
        return flips

    def _mixture(self, state: str | dict[str, str]) -> tuple[tuple[Polynomial, Words], ...]:
        weights = {state: "1"} if isinstance(state, str) else state
        mixture = tuple(
            (self.parser.parse(weight), parse_state(words, self.levels))
            for words, weight in weights.items()
        )
        total = sum((weight for weight, _ in mixture), Polynomial()).number
        if total is not None and abs(total - 1) > _WEIGHTS_TOLERANCE:
            raise InputError(f"the weights add up to {total:g}; make that 1")
        if any((weight.number or 0) < 0 for weight, _ in mixture):
            raise InputError("a weight is negative; give 0 to 1")
        return mixture

    def derived(self, name: str, text: str) -> Polynomial:
        with _at(f"derived.{name}"):
            polynomial = self.parser.parse(text)
            symbols = self.parser.symbols
            if max(symbols.variables_in(polynomial), default=0) >= symbols.parameters:
                raise InputError("it uses a setting, which has no one value; use parameters alone")
        return polynomial
