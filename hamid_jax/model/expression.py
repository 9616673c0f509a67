"""Coefficients: polynomials in the parameters with exact rational numbers. Parsed, never run."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

from sympy import QQ, Symbol
from sympy.polys.rings import PolyElement as Polynomial
from sympy.polys.rings import PolyRing

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def rational(value: float) -> object:
    """The decimal number that `value` prints as, so that 0.1 + 0.2 cancels 0.3."""
    exact = Fraction(repr(float(value)))
    return QQ(exact.numerator, exact.denominator)


def degree(polynomial: Polynomial) -> int:
    return max((sum(monomial) for monomial in polynomial), default=0)


def polynomial_ring(size: int) -> PolyRing:
    # Users' names stay out of SymPy, which would parse them.
    return PolyRing([Symbol(f"p{k}") for k in range(size)], QQ)


class Parser:
    """Recursive descent over + − * / ^ and brackets. Any declared name is a token."""

    def __init__(self, names: Sequence[str]) -> None:
        self.ring = polynomial_ring(len(names))
        self._names = {"pi": self.ring(rational(math.pi))}
        self._names.update(zip(names, self.ring.gens, strict=True))
        odd = sorted((name for name in names if not name.isidentifier()), key=len, reverse=True)
        words = [rf"{re.escape(name)}(?!\w)" for name in odd]
        self._token = re.compile("|".join([*words, _NUMBER, r"\w+", r"\*\*", r"\S"]))
        self._tokens: list[str] = []

    def parse(self, text: str) -> Polynomial:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"it is over {limits.EXPRESSION_LENGTH} characters long; shorten it")
        self._tokens = ["", *reversed(self._token.findall(text))]
        result = self._sum(0)
        if self._tokens[-1]:
            raise InputError(
                f"unexpected {self._tokens[-1]!r} in {text[:60]!r}; join numbers, parameters "
                "and pi with + - * / ^, as in 2*pi*f"
            )
        return result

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
            if operator == "*":
                total = _times(total, factor)
            elif not factor:
                raise InputError("it divides by zero; correct the divisor")
            elif degree(factor):
                raise InputError(
                    "it divides by a parameter, but must be a polynomial; make the inverse the "
                    "parameter (a rate instead of a time)"
                )
            else:
                total = _checked(total / factor.LC)
        return total

    def _power(self, depth: int) -> Polynomial:
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"it nests over {limits.EXPRESSION_DEPTH} deep; flatten it")
        if sign := self._take("+", "-"):
            return self._power(depth + 1) * (1 if sign == "+" else -1)
        base = self._atom(depth)
        if not self._take("^", "**"):
            return base
        exponent = self._power(depth + 1)
        value = math.nan if degree(exponent) else float(exponent.LC)
        if not degree(base) and not math.isnan(value):
            try:
                return _checked(self.ring(rational(math.pow(float(base.LC), value))))
            except (ValueError, OverflowError):
                raise InputError("a power in it is not a finite real number; correct it") from None
        if value not in range(limits.EXPRESSION_DEGREE + 1):
            raise InputError(
                f"a parameter's exponent must be a whole number from 0 to the degree limit, "
                f"{limits.EXPRESSION_DEGREE}; make the power itself the parameter"
            )
        result = self.ring.one
        for _ in range(int(value)):
            result = _times(result, base)
        return result

    def _atom(self, depth: int) -> Polynomial:
        if not self._tokens[-1]:
            raise InputError("it ends where a number or a parameter should follow; complete it")
        token = self._tokens.pop()
        if token in self._names:
            return self._names[token]
        if token == "(":
            inside = self._sum(depth + 1)
            if not self._take(")"):
                raise InputError("a bracket is not closed; add ')' or the missing operator")
            return inside
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise InputError(f"{token[:30]} is too large; use another unit of time")
            return _checked(self.ring(rational(float(token))))
        if self._tokens[-1] == "(":
            raise InputError(
                f"it calls {token!r}, but must be a polynomial; write the number out, or make "
                "the function's value the parameter"
            )
        raise InputError(f"{token!r} is not in `parameters`; {suggest(token, self._names)}")


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    if degree(a) + degree(b) > limits.EXPRESSION_DEGREE:
        raise InputError(f"its degree is over {limits.EXPRESSION_DEGREE}; lower it")
    if len(a) * len(b) > 20 * limits.EXPRESSION_TERMS:
        raise InputError(f"it expands to over {limits.EXPRESSION_TERMS} terms; simplify it")
    return _checked(a * b)


def _checked(polynomial: Polynomial) -> Polynomial:
    if len(polynomial) > limits.EXPRESSION_TERMS:
        raise InputError(f"it expands to over {limits.EXPRESSION_TERMS} terms; simplify it")
    if any(not QQ(1, 10**60) < abs(c) < 10**60 for c in polynomial.values()):
        raise InputError("a number in it is outside 1e-60 to 1e60; use another unit of time")
    return polynomial
