"""Numbers for polynomials. The same code runs on NumPy's arrays and, in kernels, on JAX's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols


class Point:
    """Values of all symbols. `time` may be an array, and then so is all that depends on it."""

    def __init__(
        self, symbols: Symbols, theta: Any, settings: Any = (), time: Any = 0.0, xp: Any = np
    ) -> None:
        self._symbols, self._xp = symbols, xp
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
        if index not in self._functions:
            arguments = [self.polynomial(dict(terms)) for terms in function.arguments]
            self._functions[index] = self._apply(function.name, *arguments)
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

    def _apply(self, name: str, argument: Any, exponent: Any = None) -> Any:
        xp = self._xp
        if name == "sum":
            return argument
        if name == "power":  # as in (t/T)^n at t = 0, where the derivatives would be 0 × ∞
            safe = xp.where(argument == 0, 1.0, argument)
            return xp.where(argument == 0, 0.0, safe**exponent)
        return getattr(xp, name)(argument)
