"""Turning the text of a document's entries into polynomials, operators and experiments."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hamid_jax import limits
from hamid_jax.errors import InputError, at_key, suggest
from hamid_jax.model.bases import parse_basis
from hamid_jax.model.expression import Parser
from hamid_jax.model.operators import Operator, String, parse_product
from hamid_jax.model.polynomial import Polynomial, add_to
from hamid_jax.model.schema import ExperimentEntry
from hamid_jax.model.sequence import Sequence, Step, read_sequence
from hamid_jax.model.states import Words, parse_state, thermal_mean, words_in

_WEIGHTS_TOLERANCE = 1e-6  # of their sum: three weights of 0.3333333 are a mixture


@dataclass(frozen=True)
class Experiment:
    mixture: tuple[tuple[Polynomial, Words], ...]  # product states with their weights
    preparation_error: Polynomial  # the probability that a qubit is in the orthogonal state
    delay: Polynomial
    settings: dict[str, float]  # those that do not come from the trace
    measure: dict[str, Operator]  # as the detector reads them
    bases: tuple[str, ...] = ()  # if it records bitstrings
    ideal: dict[str, Operator] | None = None  # `measure` with no readout error and no frame
    sequence: Sequence | None = None  # with the delay; None in a model that only waits
    parities: tuple[String, ...] = ()  # of bitstrings: each channel's


@dataclass(frozen=True)
class Reader:
    parser: Parser
    levels: tuple[int, ...]
    settings: tuple[str, ...]

    def operator(self, entry: dict[str, str], key: str, **allowed: Any) -> Operator:
        """`allowed` are the options of `Parser.parse`."""
        operator: Operator = {}
        for product, text in entry.items():
            with at_key(f"{key}.{product[:60]}"):
                coefficient = self.parser.parse(text, **allowed)
                for weight, string in parse_product(product, self.levels):
                    add_to(operator, string, coefficient, weight)
                if len(operator) > limits.MODEL_STRINGS:
                    raise InputError(f"over {limits.MODEL_STRINGS} strings in all; use fewer terms")
        return operator

    def hermitian(self, entry: dict[str, str], key: str, **allowed: Any) -> Operator:
        operator = self.operator(entry, key, **allowed)
        if any(coefficient.imag for coefficient in operator.values()):
            raise InputError(
                f"{key}: not Hermitian; add the conjugate of each term with L, R, A, Ad or E"
            )
        return operator

    def experiment(self, entry: ExperimentEntry, key: str, is_pulsed: bool) -> Experiment:
        with at_key(f"{key}.state"):
            mixture = self._mixture(entry.state)
        with at_key(f"{key}.preparation_error"):
            error = self.parser.parse(entry.preparation_error)
            if error and max(self.levels) > 2:
                raise InputError("it is for qubits; write the state as a mixture")
            if not 0 <= (error.number or 0) <= 1:
                raise InputError("it is a probability; give 0 to 1")
        with at_key(f"{key}.delay"):
            delay = self.parser.parse(entry.delay)
        settings = {}
        for name, text in entry.settings.items():
            with at_key(f"{key}.settings.{name}"):
                if name not in self.settings:
                    raise InputError(f"it is not in `settings`; {suggest(name, self.settings)}")
                settings[name] = Parser([]).number(text)
        measure = {
            name: self.hermitian(operator, f"{key}.measure.{name}", may_use_time=True)
            for name, operator in entry.measure.items()
        }
        with at_key(f"{key}.bases"):
            bases = tuple(
                dict.fromkeys(parse_basis(text, len(self.levels)) for text in entry.bases)
            )
        sequence: Sequence | None = None
        if entry.sequence is not None:
            own = f"{key}.sequence"
            sequence = read_sequence(entry.sequence, own, self.parser, self.hermitian, delay)
        elif is_pulsed:
            sequence = (Step(key, Polynomial.symbol(self.parser.symbols.time) + delay, {}),)
        return Experiment(mixture, error, delay, settings, measure, bases, sequence=sequence)

    def _mixture(self, state: str | dict[str, str]) -> tuple[tuple[Polynomial, Words], ...]:
        weights = {state: "1"} if isinstance(state, str) else state
        parsed = {words: self.parser.parse(weight) for words, weight in weights.items()}
        total = sum(parsed.values(), Polynomial()).number
        if total is not None and abs(total - 1) > _WEIGHTS_TOLERANCE:
            raise InputError(f"the weights add up to {total:g}; make that 1")
        if any((weight.number or 0) < 0 for weight in parsed.values()):
            raise InputError("a weight is negative; give 0 to 1")
        return tuple(each for text, weight in parsed.items() for each in self._pure(text, weight))

    def _pure(self, text: str, weight: Polynomial) -> Iterator[tuple[Polynomial, Words]]:
        """A thermal site is a mixture of its levels."""
        means = [thermal_mean(word) for word in words_in(text)]
        plain = (
            word if mean is None else "0" for word, mean in zip(words_in(text), means, strict=True)
        )
        words = parse_state(" ".join(plain), self.levels)
        options = [
            [(None, word)]
            if mean is None
            else [(w, str(k)) for k, w in enumerate(self.parser.thermal_weights(mean, count)) if w]
            for word, mean, count in zip(words, means, self.levels, strict=True)
        ]
        if math.prod(map(len, options)) > limits.KETS:
            raise InputError(
                f"it mixes over {limits.KETS} states; use fewer levels or thermal sites"
            )
        for choice in itertools.product(*options):
            shares = [share for share, _ in choice if share is not None]
            yield math.prod(shares, start=weight), tuple(word for _, word in choice)

    def derived(self, name: str, text: str) -> Polynomial:
        with at_key(f"derived.{name}"):
            polynomial = self.parser.parse(text)
            symbols = self.parser.symbols
            is_drawn = any(not each.arguments for each in symbols.functions_in(polynomial))
            if is_drawn or max(symbols.variables_in(polynomial), default=0) >= symbols.parameters:
                raise InputError(
                    "it uses a setting or an average, which has no one value; use parameters alone"
                )
        return polynomial
