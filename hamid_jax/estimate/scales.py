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
from scipy.sparse.linalg import lsqr

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.estimate.origins import origins_of
from hamid_jax.model.polynomial import Polynomial, Symbols

# The quantities whose logarithms the scales are linear in. The amplitudes and the settings follow.
_ONE, _FREQUENCY, _DECAY, _DURATION, _FIRST_AMPLITUDE = range(5)
_Form = tuple[float, dict[int, float]]  # ln|number|, and the power of each variable


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaleLaw:
    exponents: np.ndarray  # (parameters, quantities)
    settings: np.ndarray  # their typical sizes

    @property
    def frequency_exponents(self) -> np.ndarray:
        return self.exponents[:, _FREQUENCY]

    def at(self, frequency: Any, decay: Any, duration: Any, amplitudes: Any, xp: Any = np) -> Any:
        sizes = [xp.stack([math.e, frequency, decay, duration]), amplitudes, self.settings]
        return xp.exp(self.exponents @ xp.log(xp.concatenate(sizes)))


def scale_law(dynamics: Dynamics, combinations: np.ndarray | None = None) -> ScaleLaw:
    """`combinations` holds the settings' values, one row each. A large device has one amplitude."""
    model, count = dynamics.model, len(dynamics.names)
    channels = 1 if dynamics.is_large else len(dynamics.channels)
    symbols = model.symbols
    equations: set[tuple[float, tuple[tuple[int, float], ...], int, float]] = set()

    def measures(polynomial: Polynomial, quantity: int, power: float = 1.0) -> None:
        for log, powers in _forms(polynomial, symbols):
            if min(powers, default=count) < count:
                equations.add((round(log, 9), tuple(sorted(powers.items())), quantity, power))

    for string, coefficient in model.hamiltonian.items():
        measures(coefficient * (2.0 * bool(string)), _FREQUENCY)  # w Z/2 turns at w
    for rate, operator in model.jumps:
        strength = sum((c * c.conjugate() for c in operator.values()), Polynomial())
        measures(rate * strength * 2.0, _DECAY)
    for experiment in model.experiments:
        measures(experiment.delay, _FREQUENCY, -1.0)
    operators = [operator for each in model.experiments for operator in each.measure.values()]
    for channel, operator in enumerate(operators):
        for coefficient in operator.values():
            measures(coefficient, _FIRST_AMPLITUDE + channel % channels)
    for function in symbols.functions:
        argument = Polynomial(function.arguments[0])
        of_time = symbols.time in symbols.variables_in(argument)
        if function.name not in ("sum", "power") or of_time:
            measures(argument, _ONE, 0.0)

    if dynamics.is_large:  # of a coupling that falls with distance, the nearest sets the pace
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
        relative, widths = origins_of(dynamics).any(axis=0), np.ptp(combinations, axis=0) / 2
        sizes = np.where(relative & (widths > 0), widths, np.abs(combinations).max(axis=0))
    if dynamics.is_large:
        exponents = np.column_stack([lsqr(left.tocsr(), column)[0] for column in right.T])
    else:
        exponents = np.linalg.lstsq(left.toarray(), right)[0]
    return ScaleLaw(exponents, np.where(sizes > 0, sizes, 1.0))


def _forms(polynomial: Polynomial, symbols: Symbols) -> Iterator[_Form]:
    """Each term as a power law. A sum in it counts as its first term, and most functions as 1."""
    for monomial, value in polynomial.items():
        log, powers = math.log(abs(value)), dict[int, float]()
        for symbol, power in monomial:
            inner: _Form = (0.0, {symbol: 1.0})
            exponent = float(power)
            if function := symbols.function(symbol):
                base, *rest = map(Polynomial, function.arguments)
                known = {"sum": 1.0, "power": rest[0].number if rest else None}.get(function.name)
                inner, exponent = next(_forms(base, symbols), (0.0, {})), power * (known or 0.0)
            log += exponent * inner[0]
            for variable, each in inner[1].items():
                powers[variable] = powers.get(variable, 0.0) + exponent * each
        yield log, {variable: power for variable, power in powers.items() if power}


class Scales:
    """For callers on the host that know only one frequency and one amplitude."""

    def __init__(self, dynamics: Dynamics, combinations: np.ndarray | None = None) -> None:
        self._law, self._channels = scale_law(dynamics, combinations), len(dynamics.channels)

    def at(self, frequency: float, amplitude: float, decay: float | None = None) -> np.ndarray:
        decay = frequency if decay is None else decay
        return self._law.at(frequency, decay, 1 / decay, np.full(self._channels, amplitude))
