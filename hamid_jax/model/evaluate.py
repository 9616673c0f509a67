"""Numbers for polynomials. The same code runs on NumPy's arrays and, in kernels, on JAX's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamid_jax.model.polynomial import DRAWS, SWITCH, Function, Monomial, Polynomial, Symbols


class Point:
    """Values of all symbols. `time` may be an array, and then so is all that depends on it.

    One shot's draws follow its settings, and are 0 if they are left out. `instant` has the values
    of `clock`, `s` and the switches, by their names.
    """

    def __init__(
        self,
        symbols: Symbols,
        theta: Any,
        settings: Any = (),
        time: Any = 0.0,
        xp: Any = np,
        instant: Mapping[str, Any] | None = None,
    ) -> None:
        self._symbols, self._xp, self._instant = symbols, xp, instant or {}
        self._theta, self._settings, self._time = theta, settings, time
        self._functions: dict[int, Any] = {}

    def symbol(self, index: int) -> Any:
        symbols = self._symbols
        if index < symbols.parameters:
            return self._theta[index]
        if index < symbols.time:
            return self._settings[index - symbols.parameters]
        if (function := symbols.function(index)) is None:
            return self._time
        if function.name in DRAWS:
            place = symbols.settings + function.data[0]
            return self._settings[place] if place < len(self._settings) else 0.0
        if not function.arguments or function.name.startswith(SWITCH):
            return self._instant.get(function.name, 0.0)
        if index not in self._functions:
            arguments = [self.polynomial(dict(terms)) for terms in function.arguments]
            self._functions[index] = apply(function, self._xp, *arguments)
        return self._functions[index]

    def monomial(self, monomial: Monomial) -> Any:
        value: Any = 1.0
        for symbol, power in monomial:
            value = value * self.symbol(symbol) ** power
        return value

    def polynomial(self, polynomial: Polynomial | dict[Monomial, complex]) -> Any:
        return sum((value * self.monomial(m) for m, value in polynomial.items()), 0.0)

    def monomials(self, monomials: Sequence[Monomial]) -> Any:
        """Many that do not depend on time, in a few array operations however many they are."""
        xp, count = self._xp, self._symbols.parameters
        others = sorted({s for m in monomials for s, _ in m if s >= count})
        values = xp.concatenate([self._theta, xp.array([*map(self.symbol, others), 1.0])])
        position = {symbol: count + k for k, symbol in enumerate(others)}

        def product(sign: int) -> Any:
            """Of the factors whose powers have this sign; the last value, 1, fills the gaps."""
            factors = [
                [position.get(s, s) for s, power in m for _ in range(sign * power)]
                for m in monomials
            ]
            total = 1.0
            for k in range(max(map(len, factors), default=0)):
                total = total * values[np.array([f[k] if k < len(f) else -1 for f in factors])]
            return total

        return xp.ones(len(monomials)) * product(1) / product(-1)


def apply(function: Function, xp: Any, x: Any, y: Any = None) -> Any:
    """Only real parts are compared, so that a step along the imaginary axis gives a derivative."""
    name = function.name
    if name == "sum":
        return x
    if name == "power":  # as in (t/T)^n at t = 0, where the derivatives would be 0 × ∞
        return xp.where(x == 0, 0.0, xp.where(x == 0, 1.0, x) ** y)
    if name in ("min", "max"):
        return xp.where((xp.real(x) < xp.real(y)) == (name == "min"), x, y)
    if name == "abs":
        return xp.where(xp.real(x) < 0, -x, x)
    if name in ("linear", "step"):  # the first value, and each change as far as it has gone
        times, values = map(np.array, function.data)
        gone = (xp.asarray(x)[..., None] - times[:-1]) / np.diff(times)
        if name == "step":
            gone = (xp.real(xp.asarray(x))[..., None] >= times[1:]) * 1.0
        shares = xp.where(xp.real(gone) < 0, 0.0, xp.where(xp.real(gone) >= 1, 1.0, gone))
        return values[0] + (shares * np.diff(values)).sum(axis=-1)
    return getattr(xp, name)(x)
