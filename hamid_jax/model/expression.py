"""Parsing a coefficient's text into a polynomial in symbols. Nothing is ever executed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.model.evaluate import apply
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Function, Polynomial, Symbols

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# How each is called.
FUNCTIONS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs"), "x") | {
    "min": "a, b",
    "max": "a, b",
    "gaussian": "x, centre, width",
    "drag": "x, centre, width",
    "flattop": "x, duration, rise",
}
_LARGEST = 1e60  # products of a few such numbers still fit in a float
_FROM_0_TO_1 = ((0.0, 1.0), (0.0, 1.0))  # as a waveform's times and values


@dataclass(frozen=True)
class Waveform:
    between: str  # linear or step
    times: tuple[float, ...]
    values: tuple[Polynomial, ...]


class Parser:
    """Recursive descent over + − * / ^, brackets and functions. Any declared name is a token.

    A declared name wins over `t`, `clock` and `s`, and over a function's name.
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
        self._late = Polynomial()
        self._may_use_clock = False
        self.waveforms: dict[str, Waveform] = {}

    @property
    def symbols(self) -> Symbols:
        """Those of everything parsed so far."""
        return Symbols(*self._counts, tuple(self._functions))

    def define(self, name: str, meaning: Polynomial) -> None:
        self._names[name] = meaning

    def draw(self, kind: str) -> Polynomial:
        """A new random number."""
        return self._symbol(Function(kind, (), (len(self.symbols.draws),)))

    def clock(self) -> Polynomial:
        return self._symbol(Function(CLOCK))

    def phase_factor(self, angle: Polynomial) -> Polynomial:
        """exp(i angle). Opposite angles share their cosine and sine."""
        sign = -1.0 if angle and angle.frozen()[0][1].real < 0 else 1.0
        cosine, sine = (self._function(name, angle * sign) for name in ("cos", "sin"))
        return cosine + sine * (1j * sign)

    def parse(
        self,
        text: str,
        *,
        may_use_time: bool = False,
        may_use_clock: bool = False,
        late: Polynomial | None = None,
    ) -> Polynomial:
        """`late` is added to the time t."""
        self._late, self._may_use_clock = late or Polynomial(), may_use_clock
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
                "it uses the time t, which only coefficients of `measure` and a `sequence` may; "
                "write `clock` for the time during an evolution, or declare t as a parameter"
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
        if (token in FUNCTIONS or token in self.waveforms) and self._take("("):
            arguments = [self._sum(depth + 1)]
            while self._take(","):
                arguments.append(self._sum(depth + 1))
            self._close()
            return self._call(token, arguments)
        if token in self._names:
            is_time = self._names[token] == Polynomial.symbol(sum(self._counts))
            return self._names[token] + self._late if is_time else self._names[token]
        if token in (CLOCK, ELAPSED) and self._may_use_clock:
            return self._symbol(Function(token))
        if token == "(":
            inside = self._sum(depth + 1)
            self._close()
            return inside
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise InputError(f"{token[:30]} is too large; use another unit of time")
            return _checked(Polynomial.constant(float(token)))
        if self._tokens[-1] == "(":
            known = ", ".join([*FUNCTIONS, *self.waveforms])
            raise InputError(f"it calls {token!r}; the functions are {known}")
        if token in self.waveforms:
            raise InputError(f"{token} is a waveform; call it, as in {token}(clock)")
        if token in (CLOCK, ELAPSED):
            raise InputError(
                f"{token!r} is not in `parameters`, and is a time only in `hamiltonian`, `jumps` "
                "and `drive`; declare it, or write t"
            )
        raise InputError(f"{token!r} is not in `parameters`; {suggest(token, self._names)}")

    def _close(self) -> None:
        if not self._take(")"):
            raise InputError("a bracket is not closed; add ')' or the missing operator")

    def _call(self, name: str, arguments: list[Polynomial]) -> Polynomial:
        form, (x, *others) = FUNCTIONS.get(name, "x"), arguments
        if name in ("min", "max") and others:
            return reduce(lambda a, b: self._function(name, a, b), arguments)
        if len(others) != form.count(","):
            raise InputError(f"{name} gets {len(arguments)} arguments; write {name}({form})")
        if name in self.waveforms:
            return self._waveform(self.waveforms[name], x)
        if name == "sqrt":
            return self._function("power", x, Polynomial.constant(0.5))
        if name in ("gaussian", "drag"):  # exp(−z²/2), and its slope
            per_width = self._inverse(others[1])
            z = _times(x - others[0], per_width)
            bell = self._function("exp", _times(z, z) * -0.5)
            return bell if name == "gaussian" else _times(_times(z, per_width), bell) * -1.0
        if name == "flattop":  # rises and falls as sin²
            edges = [_times(each, self._inverse(others[1])) for each in (x, others[0] - x)]
            shares = [self._function("linear", each, data=_FROM_0_TO_1) for each in edges]
            up, down = (self._function("sin", share * (math.pi / 2)) for share in shares)
            return _times(_times(up, up), _times(down, down))
        return self._function(name, x)

    def _waveform(self, waveform: Waveform, x: Polynomial) -> Polynomial:
        """Σ monomial × a known shape, so that unknown values stand as plain factors."""
        total = Polynomial()
        for monomial in dict.fromkeys(m for value in waveform.values for m in value):
            values = np.array([value.get(monomial, 0.0).real for value in waveform.values])
            used, size = np.flatnonzero(values), float(np.abs(values).max())
            near = slice(max(used[0] - 1, 0), used[-1] + 2)  # beyond these it stays 0
            data = (waveform.times[near], tuple((values[near] / size).tolist()))
            total += self._function(waveform.between, x, data=data) * Polynomial({monomial: size})
        return _checked(total)

    def _function(self, name: str, *arguments: Polynomial, data: tuple = ()) -> Polynomial:
        """A number if the arguments are numbers, and otherwise a symbol."""
        function = Function(name, tuple(argument.frozen() for argument in arguments), data)
        numbers = [argument.number for argument in arguments]
        if None in numbers:
            return self._symbol(function)
        try:
            known = getattr(math, "pow" if name == "power" else name, None)
            value = known(*numbers) if known else float(apply(function, np, *numbers))
        except (ValueError, OverflowError):
            raise InputError(f"a {name} in it is not a finite real number; correct it") from None
        is_zero = name in ("sin", "cos") and abs(value) < 1e-15 * abs(numbers[0] or 0)
        return _checked(Polynomial.constant(0.0 if is_zero else value))  # as cos(pi/2) is

    def _symbol(self, function: Function) -> Polynomial:
        if function not in self._functions:
            if len(self._functions) == limits.EXPRESSION_FUNCTIONS:
                raise InputError(
                    f"the model has over {limits.EXPRESSION_FUNCTIONS} different functions; make "
                    "their values the parameters"
                )
            self._functions[function] = sum(self._counts) + 1 + len(self._functions)
        return Polynomial.symbol(self._functions[function])

    def thermal_weights(self, text: str, levels: int) -> list[Polynomial]:
        """qᵏ/Σ qᵏ for each level k, where q = n̄/(1 + n̄)."""
        mean, one = self.parse(text), Polynomial.constant(1.0)
        if (mean.number or 0) < 0:
            raise InputError("a thermal state's mean number is negative; give 0 or more")
        ratio = _times(mean, self._inverse(one + mean))
        if (known := ratio.number) is not None:
            shares = known ** np.arange(levels)
            return [Polynomial.constant(float(share)) for share in shares / shares.sum()]
        powers, ratio = [one], self._function("sum", ratio)
        for _ in range(levels):
            powers.append(powers[-1] * ratio)
        lowest = self._function("sum", (one - ratio) * self._inverse(one - powers.pop()))
        return [lowest * power for power in powers]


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
