"""A model: a checked model file, with its operators expanded in strings."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, at_key
from hamid_jax.model.candidates import candidate_terms, with_terms
from hamid_jax.model.controls import Controls, controls_of
from hamid_jax.model.detector import Detector, confusions_of
from hamid_jax.model.evaluate import Point
from hamid_jax.model.expression import Parser
from hamid_jax.model.frame import Frame, Framed
from hamid_jax.model.graph import Graph, graph_of
from hamid_jax.model.operators import Operator, parse_product
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Polynomial, Symbols
from hamid_jax.model.reader import Experiment, Reader
from hamid_jax.model.schema import (
    ModelDocument,
    ParameterEntry,
    PriorEntry,
    validate,
)
from hamid_jax.model.sequence import Repeat, Step, define_names, walk
from hamid_jax.model.sums import written_out
from hamid_jax.model.yaml_file import parse_yaml, read_text


class StatedPrior(NamedTuple):
    median: float
    deviation: float  # of the logarithm, if it is `logarithmic`
    logarithmic: bool


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float | None
    min: float
    max: float
    prior: StatedPrior | None = None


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
    frame: Operator = field(repr=False)  # all the above have it applied already
    controls: Controls | None = field(repr=False)  # what a plan may choose

    @property
    def has_bitstrings(self) -> bool:
        return any(experiment.bases for experiment in self.experiments)

    @property
    def qubits(self) -> int:
        return len(self.levels)

    @property
    def has_sequences(self) -> bool:
        """If one experiment has a sequence, all do."""
        return any(each.sequence is not None for each in self.experiments[:1])

    @property
    def is_pulsed(self) -> bool:
        """Whether the trace is anything but that of one constant generator."""
        return self.has_sequences or bool(self.symbols.draws)

    @cached_property
    def steps(self) -> list[Step]:
        """Of all sequences."""
        found = (step for each in self.experiments for step, _ in walk(each.sequence or ()))
        return [step for step in found if isinstance(step, Step)]

    @cached_property
    def counts_repeats(self) -> bool:
        """Whether t does, and so has no values between whole numbers."""
        found = (step for each in self.experiments for step, _ in walk(each.sequence or ()))
        counts = [m for step in found if isinstance(step, Repeat) for m in step.count]
        return self.symbols.time in self.symbols.variables_in(counts)

    def jump_polynomials(self) -> list[Polynomial]:
        return [entry for rate, operator in self.jumps for entry in (rate, *operator.values())]

    def moving_polynomials(self) -> list[Polynomial]:
        """All that the evolution depends on, as against the preparation and the detector."""
        steps = [entry for step in self.steps for entry in (step.duration, *step.drive.values())]
        delays = [each.delay for each in self.experiments]
        return [*self.hamiltonian.values(), *self.jump_polynomials(), *steps, *delays]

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
    with at_key(f"model file {source}"):
        return _model_of_text(read_text(Path(source)))


@lru_cache(maxsize=16)
def _model_of_text(text: str) -> Model:
    """Parsing takes longer than a small fit, and a loop over traces names one file each time."""
    return _build(validate(parse_yaml(text)))


def _build(given: ModelDocument) -> Model:
    written = written_out(given.model_dump(exclude_defaults=True))
    document, candidates = validate(written), []
    levels = tuple(document.levels or [2] * (document.qubits or 0))
    if document.candidates is not None:
        with at_key("hamiltonian"):
            known = {
                s for product in document.hamiltonian for _, s in parse_product(product, levels)
            }
        candidates = candidate_terms(written, known)
        document = validate(with_terms(written, dict.fromkeys(candidates)))
    parameters = tuple(_parameter(*item) for item in document.parameters.items())
    settings = _settings(document)
    reader = Reader(Parser(list(document.parameters), list(settings)), levels, tuple(settings))
    define_names(document, reader.parser)
    has_sequence = any(entry.sequence is not None for entry in document.experiments)
    allowed: dict[str, Any] = {"may_use_time": has_sequence, "may_use_clock": True}
    jumps = []
    for k, jump in enumerate(document.jumps):
        with at_key(f"jumps[{k}].rate"):
            rate = reader.parser.parse(jump.rate, **allowed)
            if (rate.number or 0) < 0:
                raise InputError("it is negative; a rate is 0 or more")
        jumps.append((rate, reader.operator(jump.operator, f"jumps[{k}].operator", **allowed)))
    hamiltonian = reader.hermitian(document.hamiltonian, "hamiltonian", **allowed)
    is_pulsed = has_sequence or any(
        each.name in (CLOCK, ELAPSED) for each in reader.parser.symbols.functions
    )
    experiments, channels = [], set(settings)
    for k, entry in enumerate(document.experiments):
        for name in channels.intersection(entry.measure):
            raise InputError(
                f"experiments[{k}].measure.{name}: the name is taken; each names its own column"
            )
        channels.update(entry.measure)
        experiments.append(reader.experiment(entry, f"experiments[{k}]", is_pulsed))
    if sum(1 for each in experiments for _ in walk(each.sequence or ())) > limits.SEQUENCE_STEPS:
        raise InputError(f"experiments: over {limits.SEQUENCE_STEPS} steps in all; use `repeat`")
    derived = {name: reader.derived(name, text) for name, text in document.derived.items()}
    with at_key("readout"):
        detector = Detector(levels, confusions_of(document.readout, levels, reader.parser))
    framed = Framed(hamiltonian, tuple(jumps), detector.applied(experiments, hamiltonian))
    if frame := reader.hermitian(document.frame, "frame"):
        framed = Frame(frame, levels, reader.parser, framed).applied()
    has_graph = document.graph is not None or document.positions is not None
    return Model(
        levels,
        parameters,
        settings,
        reader.parser.symbols,
        *framed,
        derived,
        written,
        tuple(candidates),
        detector.flips,
        graph_of(document.graph or "all", len(levels), document.positions) if has_graph else None,
        frame,
        None if document.controls is None else controls_of(document.controls, levels, settings),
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
        with at_key(f"parameters.{name}.{key}"):
            return Parser([]).number(text)

    value, low, high = number("value", None), number("min", -math.inf), number("max", math.inf)
    if entry.prior and entry.prior.lognormal:
        low = max(low, 0.0)
    if low >= high:
        raise InputError(
            f"parameters.{name}: min must be below max; write a known value as a plain number "
            "in the coefficients"
        )
    if value is not None and not low <= value <= high:
        raise InputError(f"parameters.{name}.value: {value} is outside min and max; change either")
    with at_key(f"parameters.{name}.prior"):
        prior = _prior(entry.prior, low, high) if entry.prior else None
    return Parameter(name, value, low, high, prior)


def _prior(entry: PriorEntry, low: float, high: float) -> StatedPrior:
    if (entry.normal is None) == (entry.lognormal is None):
        raise InputError(
            "give either `normal: [MEAN, DEVIATION]` or `lognormal: [MEDIAN, DEVIATION]`"
        )
    median, deviation = map(Parser([]).number, entry.normal or entry.lognormal or ())
    if deviation <= 0:
        raise InputError("its deviation must be above 0; write a known value as a plain number")
    if entry.lognormal and median <= 0:
        raise InputError("a lognormal prior is for positive values; give a median above 0")
    if not low <= median <= high:
        raise InputError(f"its middle, {median:g}, is outside min and max; change either")
    return StatedPrior(median, deviation, entry.lognormal is not None)


def _settings(document: ModelDocument) -> dict[str, tuple[float, ...]]:
    for name in document.derived.keys() & document.parameters.keys():
        raise InputError(f"derived.{name}: a parameter has that name; rename one")
    settings = {}
    for name, texts in document.settings.items():
        _check_name(name, "settings")
        if name in document.parameters:
            raise InputError(f"settings: {name!r} is a parameter too; rename one")
        with at_key(f"settings.{name}"):
            settings[name] = tuple(Parser([]).number(text) for text in texts)
    return settings
