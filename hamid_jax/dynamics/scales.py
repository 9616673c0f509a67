"""The size that each parameter must have for the model to move and read as the data do.

This is dimensional analysis. Each term of the model gives an equation in logarithms,

    ln|number| + Σ power × ln θ = ln(what the term measures),

where terms of H measure a frequency, terms of jumps a decay rate, terms of an observable its
channel's amplitude, and the arguments of functions 1. Least squares solves them all at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import sparse

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.origins import origins_of
from hamid_jax.model.model import Model
from hamid_jax.model.polynomial import CLOCK, ELAPSED, SWITCH, Function, Polynomial, Symbols
from hamid_jax.model.sequence import Repeat, walk

# The quantities whose logarithms the scales are linear in. The amplitudes and the settings follow.
_ONE, _FREQUENCY, _DECAY, _DURATION, _FIRST_AMPLITUDE = range(5)
_Form = tuple[float, dict[int, float]]  # ln|number|, and the power of each variable
_MOST_AMPLITUDES = 64
_MOST_DENSE = 500  # parameters, whose equations are solved as a dense matrix
_UNITY: _Form = (0.0, {})
_LIKE_FIRST = ("sum", "abs", "min", "max")  # functions that have the size of their first argument


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaleLaw:
    exponents: np.ndarray  # (parameters, quantities)
    settings: np.ndarray  # their typical sizes

    @property
    def frequency_exponents(self) -> np.ndarray:
        return self.exponents[:, _FREQUENCY]

    def at(self, frequency: Any, decay: Any, duration: Any, amplitudes: Any, xp: Any = np) -> Any:
        if self.exponents.shape[1] == _FIRST_AMPLITUDE + 1 + len(self.settings):
            amplitudes = xp.asarray(amplitudes).max(keepdims=True)
        sizes = [xp.stack([math.e, frequency, decay, duration]), amplitudes, self.settings]
        return xp.exp(self.exponents @ xp.log(xp.concatenate(sizes)))


def scale_law(dynamics: Dynamics, combinations: np.ndarray | None = None) -> ScaleLaw:
    """`combinations` holds the settings' values, a row each. Many channels share one amplitude."""
    model, count = dynamics.model, len(dynamics.names)
    channels = len(dynamics.channels) if len(dynamics.channels) <= _MOST_AMPLITUDES else 1
    symbols = model.symbols
    equations: set[tuple[float, tuple[tuple[int, float], ...], int, float]] = set()

    def measures(polynomial: Polynomial, quantity: int, power: float = 1.0) -> None:
        for form in _forms(polynomial, symbols):
            add(form, quantity, power)

    def add(form: _Form, quantity: int, power: float = 1.0) -> None:
        if min(form[1], default=count) < count:
            equations.add((round(form[0], 9), tuple(sorted(form[1].items())), quantity, power))

    terms = [(c * (2.0 * bool(s)), _FREQUENCY) for s, c in model.hamiltonian.items()]  # w Z/2
    for rate, operator in model.jumps:
        strength = sum((c * c.conjugate() for c in operator.values()), Polynomial())
        terms.append((rate * strength * 2.0, _DECAY))
    if model.has_sequences:
        for equation in _of_sequences(model, terms):
            add(*equation)
    else:
        for term in terms:
            measures(*term)
    for experiment in model.experiments:
        measures(experiment.delay, _FREQUENCY, -1.0)
    operators = [operator for each in model.experiments for operator in each.measure.values()]
    for channel, operator in enumerate(operators):
        for coefficient in operator.values():
            measures(coefficient, _FIRST_AMPLITUDE + channel % channels)
    for function in symbols.functions:
        if not symbols.is_timed(m for terms in function.arguments for m, _ in terms):
            for form in _of_arguments(function, symbols, _UNITY):
                add(form, _ONE, 0.0)

    # Of terms that differ only in their number, as a coupling that falls with distance does, the
    # largest sets the scale.
    equations = set({each[1:]: each for each in sorted(equations)}.values())
    left = sparse.lil_array((len(equations), count))
    right = np.zeros((len(equations), _FIRST_AMPLITUDE + channels + symbols.settings))
    for row, (log, powers, quantity, power) in enumerate(sorted(equations)):
        right[row, _ONE] = -log
        right[row, quantity] += power
        for variable, exponent in powers:
            if variable < count:
                left[row, variable] = exponent
            elif variable == symbols.time:
                right[row, _DURATION] -= exponent
            else:
                right[row, _FIRST_AMPLITUDE + channels + variable - count] -= exponent
    sizes = np.ones(symbols.settings)
    if combinations is not None:
        relative, widths = (
            origins_of(dynamics)[:, :-1].any(axis=0),
            np.ptp(combinations, axis=0) / 2,
        )
        sizes = np.where(relative & (widths > 0), widths, np.abs(combinations).max(axis=0))
    if count > _MOST_DENSE:
        from scipy.sparse.linalg import lsqr  # slow to import, and small models do without

        exponents = np.column_stack([lsqr(left.tocsr(), column)[0] for column in right.T])
    else:
        exponents = np.linalg.lstsq(left.toarray(), right)[0]
    return ScaleLaw(exponents, np.where(sizes > 0, sizes, 1.0))


def _of_sequences(
    model: Model, terms: list[tuple[Polynomial, int]]
) -> Iterator[tuple[_Form, int, float]]:
    """A term times the time that it acts is the data's frequency or decay times t, where it grows
    with t. A parameter that is in no such product turns the state by about a radian."""
    symbols, growing, fixed = model.symbols, [], []
    for experiment in model.experiments:
        for step, repeats in walk(experiment.sequence or ()):
            if isinstance(step, Repeat):
                continue
            lengths = sorted(_forms(step.duration, symbols), key=lambda f: symbols.time not in f[1])
            instant = lengths[0] if lengths else _UNITY
            own = [(c * (2.0 * bool(s)), _FREQUENCY) for s, c in step.drive.items()]
            own += terms * step.waits
            for term, quantity in own:
                for log, powers in _forms(term * step.duration * repeats, symbols, instant):
                    if powers.get(symbols.time, 0) > 0:
                        powers[symbols.time] -= 1
                        growing.append(((log, powers), quantity, 1.0))
                    else:
                        fixed.append((log, powers))
            for function in symbols.functions_in(m for term, _ in own for m in term):
                if not symbols.is_timed(m for each in function.arguments for m, _ in each):
                    continue
                for log, powers in _of_arguments(function, symbols, instant):
                    if function.name not in ("sin", "cos"):
                        yield (log, powers), _ONE, 0.0
                    elif powers.get(symbols.time, 0) == 1:  # a modulation, which shows as lines
                        growing.append(((log, powers | {symbols.time: 0}), _FREQUENCY, 1.0))
                    else:
                        fixed.append((log, powers))
    yield from growing
    known = {variable for (_, powers), *_ in growing for variable in powers}
    for form in fixed:
        if any(variable < symbols.parameters for variable in form[1].keys() - known):
            yield form, _ONE, 0.0


def _of_arguments(function: Function, symbols: Symbols, instant: _Form) -> Iterator[_Form]:
    """Power laws that are about 1."""
    if not function.arguments or function.name.startswith((SWITCH, "abs")):
        return
    x, *others = map(Polynomial, function.arguments)
    forms, is_timed = _forms(x, symbols, instant), symbols.is_timed([*x, *sum(others, x)])
    if function.name in ("min", "max"):  # the two cross somewhere
        for other in _forms(others[0], symbols, instant) if is_timed else ():
            yield from (_product(form, other, -1.0) for form in _forms(x, symbols, instant))
    elif function.name in ("linear", "step"):
        reach = (math.log(np.abs(function.data[0]).max()), dict[int, float]())
        yield from (_product(form, reach, -1.0) for form in forms)
    elif (
        function.name not in ("sum", "power") or is_timed or symbols.time in symbols.variables_in(x)
    ):
        yield from forms


def _forms(polynomial: Polynomial, symbols: Symbols, instant: _Form = _UNITY) -> Iterator[_Form]:
    """Each term as a power law. A sum in it counts as its first term, and most functions as 1.

    `instant` stands for `clock` and `s`.
    """
    for monomial, value in polynomial.items():
        form: _Form = (math.log(abs(value)), {})
        for symbol, power in monomial:
            inner: _Form = (0.0, {symbol: 1.0})
            exponent = float(power)
            if (function := symbols.function(symbol)) and not function.arguments:
                inner = instant if function.name in (CLOCK, ELAPSED) else _UNITY
            elif function:
                base, *rest = map(Polynomial, function.arguments)
                known = rest[0].number if function.name == "power" else function.name in _LIKE_FIRST
                inner, exponent = (
                    next(_forms(base, symbols, instant), _UNITY),
                    power * (known or 0.0),
                )
            form = _product(form, inner, exponent)
        yield form


def _product(form: _Form, other: _Form, exponent: float) -> _Form:
    powers = dict(form[1])
    for variable, power in other[1].items():
        powers[variable] = powers.get(variable, 0.0) + exponent * power
    return form[0] + exponent * other[0], {k: power for k, power in powers.items() if power}


class Scales:
    """For callers on the host that know only one frequency and one amplitude."""

    def __init__(self, dynamics: Dynamics, combinations: np.ndarray | None = None) -> None:
        self._law, self._channels = scale_law(dynamics, combinations), len(dynamics.channels)

    def at(self, frequency: float, amplitude: float, decay: float | None = None) -> np.ndarray:
        decay = frequency if decay is None else decay
        return self._law.at(frequency, decay, 1 / decay, np.full(self._channels, amplitude))
