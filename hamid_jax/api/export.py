"""A fitted model as other libraries' operators. They are imported only when asked for."""

import cmath
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.errors import InputError, number, suggest
from hamid_jax.model.evaluate import Point
from hamid_jax.model.frame import by_frequency, energies_of
from hamid_jax.model.model import load_model
from hamid_jax.model.operators import Operator, String, basis_matrix
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Monomial, Polynomial
from hamid_jax.model.sequence import Repeat, Sequence, Step

Sum = dict[String, complex]
# Strings with their weights, and the function of the clock that multiplies them, if any.
Part = tuple[Sum, Callable[[float], complex] | None]

_MOST_STEPS = 10_000  # of a sequence, with its repeats written out


class Operators:
    """At the fitted values, in the model's frame, with every `average` at its middle."""

    def __init__(
        self, fit: FittedModel, settings: Mapping[str, float] | None, experiment: Any, t: Any
    ) -> None:
        self._model = load_model({k: v for k, v in fit.document.items() if k != "frame"})
        self._theta, self._steps, fixed = fit.theta, tuple[Any, ...](), dict[str, float]()
        if experiment is not None:
            most = len(self._model.experiments) - 1
            own = self._model.experiments[int(number("experiment", experiment, least=0, most=most))]
            self._steps, fixed = own.sequence or (), own.settings
        for name in (settings or {}).keys() - self._model.settings.keys():
            raise InputError(f"there is no setting {name!r}; {suggest(name, self._model.settings)}")
        given = fixed | {k: number(k, value) for k, value in (settings or {}).items()}
        self._settings = [given.get(name, np.nan) for name in self._model.settings]
        self._t, self.levels = np.nan if t is None else number("t", t, least=0), self._model.levels
        framed = load_model(fit.document) if "frame" in fit.document else self._model
        point = Point(framed.symbols, self._theta, self._settings)
        self._frame = {string: self._finite(point, own) for string, own in framed.frame.items()}

    def hamiltonian(self) -> list[Part]:
        parts = [*self._parts(self._model.hamiltonian, turned=True)]
        parts.append(({string: -value for string, value in self._frame.items()}, None))
        spans: dict[int, tuple[Step, list[tuple[float, float]]]] = {}
        clock = 0.0
        for count, step in enumerate(self._written_out(self._steps)):
            if count == _MOST_STEPS:
                raise InputError(f"the sequence has over {_MOST_STEPS} steps; export a shorter one")
            span = (clock, clock := clock + self._number(step.duration).real)
            spans.setdefault(id(step), (step, []))[1].append(span)
        for step, own in spans.values():
            parts += self._parts(step.drive, spans=np.array(own))
        return parts

    def jumps(self) -> Iterator[list[Part]]:
        """Each times the root of its rate."""
        for rate, operator in self._model.jumps:
            parts = list(self._parts(operator, turned=True, any_phase=True))
            if self._model.symbols.is_timed(rate):
                yield [(own, partial(self._with_rate, rate, factor)) for own, factor in parts]
            else:
                root = cmath.sqrt(self._number(rate))
                yield [({s: root * w for s, w in own.items()}, factor) for own, factor in parts]

    def _with_rate(self, rate: Polynomial, factor: Any, clock: float) -> complex:
        return cmath.sqrt(self._number(rate, clock, clock)) * (factor(clock) if factor else 1)

    def _written_out(self, steps: Sequence) -> Iterator[Step]:
        for step in steps:
            if isinstance(step, Repeat):
                for _ in range(round(self._number(step.count).real)):
                    yield from self._written_out(step.steps)
            elif step.waits:
                yield step
            else:
                raise InputError(
                    f"{step.key}: a rotation takes no time, so no Hamiltonian holds it; export "
                    "without `experiment`, and apply the pulses yourself"
                )

    def _parts(
        self, operator: Operator, turned: bool = False, any_phase: bool = False, spans: Any = None
    ) -> Iterator[Part]:
        frame = {string: Polynomial.constant(own) for string, own in self._frame.items() if turned}
        lines = by_frequency(operator, energies_of(frame, self.levels)) if frame else []
        if not lines or (any_phase and len(lines) == 1):
            lines = [(Polynomial(), operator)]
        for frequency, part in lines:
            sums: dict[Monomial, Sum] = {}
            for string, coefficient in part.items():
                for monomial, value in coefficient.items():
                    timed = tuple(f for f in monomial if self._model.symbols.is_timed([(f,)]))
                    steady = Polynomial({tuple(f for f in monomial if f not in timed): value})
                    own = sums.setdefault(timed, {})
                    own[string] = own.get(string, 0) + self._number(steady)
            for timed, own in sums.items():
                factor = partial(self._factor, Polynomial({timed: 1}), frequency.number or 0, spans)
                factor(0.0 if spans is None else spans[0, 0])  # names any setting that it lacks
                yield own, factor if timed or frequency or spans is not None else None

    def _factor(self, shape: Polynomial, frequency: float, spans: Any, clock: float) -> complex:
        start = 0.0
        if spans is not None:
            start, end = spans[max(np.searchsorted(spans[:, 0], clock, "right") - 1, 0)]
            if not start <= clock <= end:
                return 0.0
        return self._number(shape, clock, clock - start) * cmath.exp(1j * frequency * clock)

    def _number(self, polynomial: Polynomial, clock: float = 0.0, elapsed: float = 0.0) -> complex:
        instant = {CLOCK: clock, ELAPSED: elapsed}
        point = Point(self._model.symbols, self._theta, self._settings, self._t, instant=instant)
        return self._finite(point, polynomial)

    def _finite(self, point: Point, polynomial: Polynomial) -> complex:
        if cmath.isnan(value := complex(point.polynomial(polynomial))):
            pairs = zip(self._model.settings, self._settings, strict=True)
            lacking = [f"settings={{{name!r}: …}}" for name, own in pairs if np.isnan(own)]
            raise InputError(f"the operators depend on more; give {' and '.join(lacking) or 't=…'}")
        return value


def _library(name: str, package: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this export needs {package}; run `pip install {package}`") from None


def to_qutip(operators: Operators) -> tuple[Any, list[Any]]:
    qutip, levels = _library("qutip", "qutip"), list(operators.levels)

    def matrix(weights: Sum) -> Any:
        total = qutip.qzero(levels)
        for string, weight in weights.items():
            factors = [basis_matrix(n, dict(string).get(site, 0)) for site, n in enumerate(levels)]
            total += weight * qutip.tensor([qutip.Qobj(each).to("csr") for each in factors])
        return total

    def joined(parts: list[Part]) -> Any:
        constant = sum((matrix(own) for own, factor in parts if not factor), matrix({}))
        timed = [[matrix(own), lambda t, f=factor: f(t)] for own, factor in parts if factor]
        return qutip.QobjEvo([constant, *timed]) if timed else constant

    return joined(operators.hamiltonian()), [joined(parts) for parts in operators.jumps()]


def to_qiskit(operators: Operators, clock: float | None) -> Any:
    if max(operators.levels) > 2:
        raise InputError("Qiskit's Pauli operators are for qubits; use to_qutip()")
    terms = []
    for weights, factor in operators.hamiltonian():
        if factor and clock is None:
            raise InputError("the Hamiltonian changes in time; give clock=…, or use to_qutip()")
        scale = factor(number("clock", clock, least=0)) if factor else 1
        terms += [
            ("".join("IXYZ"[k] for _, k in string), [site for site, _ in string], weight * scale)
            for string, weight in weights.items()
        ]
    kind = _library("qiskit.quantum_info", "qiskit").SparsePauliOp
    return kind.from_sparse_list(terms, len(operators.levels)).simplify(atol=0, rtol=0)
