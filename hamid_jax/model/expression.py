"""Parsing a coefficient's text into a polynomial in symbols. Nothing is ever executed."""

import math
import re
from collections.abc import Sequence

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.model.polynomial import Function, Polynomial, Symbols

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")
_LARGEST = 1e60  # products of a few such numbers still fit in a float


class Parser:
    """Recursive descent over + − * / ^, brackets and functions. Any declared name is a token.

    A declared name wins over `t` and over a function's name.
    """

    def __init__(self, parameters: Sequence[str], settings: Sequence[str] = ()) -> None:
        names = [*parameters, *settings]
        self._counts = (len(parameters), len(settings))
        self._functions: dict[Function, int] = {}
        self._names = {"pi": Polynomial.constant(math.pi), "t": Polynomial.symbol(len(names))}
        self._names.update((name, Polynomial.symbol(k)) for k, name in enumerate(names))
        odd = sorted((name for name in names if not name.isidentifier()), key=len, reverse=True)
        words = [rf"{re.escape(name)}(?!\w)" for name in odd]
        self._pattern = "|".join([*words, _NUMBER, r"\w+", r"\*\*", r"\S"])
        self._tokens: list[str] = []

    @property
    def symbols(self) -> Symbols:
        """Those of everything parsed so far."""
        return Symbols(*self._counts, tuple(self._functions))

    def parse(self, text: str, *, may_use_time: bool = False) -> Polynomial:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"it is over {limits.EXPRESSION_LENGTH} characters long; shorten it")
        # Thousands of candidates' names make the pattern slow, and each is a coefficient alone.
        self._tokens = [
            "",
            *([text] if text in self._names else re.findall(self._pattern, text)[::-1]),
        ]
        result = self._sum(0)
        if self._tokens[-1]:
            raise InputError(
                f"unexpected {self._tokens[-1]!r} in {text[:60]!r}; join numbers, parameters "
                "and pi with + - * / ^, as in 2*pi*f"
            )
        symbols = self.symbols
        if not may_use_time and symbols.time in symbols.variables_in(result):
            raise InputError(
                "it uses the time t, which only coefficients of `measure` may; put an envelope "
                "or a drift there, or declare t as a parameter"
            )
        return result

    def number(self, text: str) -> float:
        value = self.parse(text).number
        if value is None:
            raise InputError("it must be a plain number; write it out")
        return value

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in choices else ""

    def _sum(self, depth: int) -> Polynomial:
        total = self._product(depth)
        while sign := self._take("+", "-"):
            total = _checked(total + self._product(depth) * (1 if sign == "+" else -1))
        return total

    def _product(self, depth: int) -> Polynomial:
        total = self._power(depth)
        while operator := self._take("*", "/"):
            factor = self._power(depth)
            if operator == "/" and factor.number:  # 3/10 is 0.3, and 3 × (1/10) is not
                divisor = factor.number
                total = _checked(Polynomial({m: value / divisor for m, value in total.items()}))
            else:
                total = _times(total, factor if operator == "*" else self._inverse(factor))
        return total

    def _inverse(self, divisor: Polynomial) -> Polynomial:
        if not divisor:
            raise InputError("it divides by zero; correct the divisor")
        if len(divisor) > 1:
            divisor = self._function("sum", divisor)
        ((monomial, value),) = divisor.items()
        return Polynomial({tuple((symbol, -power) for symbol, power in monomial): 1 / value})

    def _power(self, depth: int) -> Polynomial:
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"it nests over {limits.EXPRESSION_DEPTH} deep; flatten it")
        if sign := self._take("+", "-"):
            return self._power(depth + 1) * (1 if sign == "+" else -1)
        base = self._atom(depth)
        return self._raised(base, self._power(depth + 1)) if self._take("^", "**") else base

    def _raised(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        whole = exponent.number
        if base.number is not None or whole is None or whole % 1:
            return self._function("power", base, exponent)
        if abs(whole) > limits.EXPRESSION_DEGREE:
            raise InputError(
                f"an exponent is past the degree limit, {limits.EXPRESSION_DEGREE}; make the "
                "power itself the parameter"
            )
        factor, result = base if whole > 0 else self._inverse(base), Polynomial.constant(1.0)
        for _ in range(abs(int(whole))):
            result = _times(result, factor)
        return result

    def _atom(self, depth: int) -> Polynomial:
        if not self._tokens[-1]:
            raise InputError("it ends where a number or a parameter should follow; complete it")
        token = self._tokens.pop()
        if token in _FUNCTIONS and self._take("("):
            argument = self._bracket(depth)
            if token == "sqrt":
                return self._function("power", argument, Polynomial.constant(0.5))
            return self._function(token, argument)
        if token in self._names:
            return self._names[token]
        if token == "(":
            return self._bracket(depth)
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise InputError(f"{token[:30]} is too large; use another unit of time")
            return _checked(Polynomial.constant(float(token)))
        if self._tokens[-1] == "(":
            raise InputError(f"it calls {token!r}; the functions are {', '.join(_FUNCTIONS)}")
        raise InputError(f"{token!r} is not in `parameters`; {suggest(token, self._names)}")

    def _bracket(self, depth: int) -> Polynomial:
        inside = self._sum(depth + 1)
        if not self._take(")"):
            raise InputError("a bracket is not closed; add ')' or the missing operator")
        return inside

    def _function(self, name: str, *arguments: Polynomial) -> Polynomial:
        """A number if the arguments are numbers, and otherwise a symbol."""
        numbers = [argument.number for argument in arguments]
        if None not in numbers:
            try:
                value = getattr(math, "pow" if name == "power" else name)(*numbers)
            except (ValueError, OverflowError):
                raise InputError(
                    f"a {name} in it is not a finite real number; correct it"
                ) from None
            is_zero = name in ("sin", "cos") and abs(value) < 1e-15 * abs(numbers[0] or 0)
            return _checked(Polynomial.constant(0.0 if is_zero else value))  # as cos(pi/2) is
        function = Function(name, tuple(argument.frozen() for argument in arguments))
        if function not in self._functions:
            if len(self._functions) == limits.EXPRESSION_FUNCTIONS:
                raise InputError(
                    f"the model has over {limits.EXPRESSION_FUNCTIONS} different functions; make "
                    "their values the parameters"
                )
            self._functions[function] = sum(self._counts) + 1 + len(self._functions)
        return Polynomial.symbol(self._functions[function])


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > 20 * limits.EXPRESSION_TERMS:  # before the work, which merges some
        raise InputError(f"it expands to over {limits.EXPRESSION_TERMS} terms; simplify it")
    product = _checked(a * b)
    if product.degree > limits.EXPRESSION_DEGREE:
        raise InputError(f"its degree is over {limits.EXPRESSION_DEGREE}; lower it")
    return product


def _checked(polynomial: Polynomial) -> Polynomial:
    if len(polynomial) > limits.EXPRESSION_TERMS:
        raise InputError(f"it expands to over {limits.EXPRESSION_TERMS} terms; simplify it")
    if any(not 1 / _LARGEST < abs(value) < _LARGEST for value in polynomial.values()):
        raise InputError("a number in it is outside 1e-60 to 1e60; use another unit of time")
    return polynomial
