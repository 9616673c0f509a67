"""Numbers as a reader wants them."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

_TWO_DIGITS_UNDER = 3.55


def significant(value: float, digits: int = 3) -> str:
    return "" if pd.isna(value) else f"{value:z.{digits}g}"


def measured(value: float, error: float, finer: bool = False) -> str:
    """`0.0178(2)` for 0.0178 ± 0.0002. With `finer`, an error that starts with 10 to 35 keeps both
    of those digits, as in the Particle Data Group's rule."""
    if pd.isna(value) or pd.isna(error) or not (math.isfinite(value) and 0 < error < math.inf):
        return significant(value)
    last = int(f"{error:.0e}".partition("e")[2])
    if finer:
        digits, _, power_of_ten = f"{error:.2e}".partition("e")
        last = int(power_of_ten) - (float(digits) < _TWO_DIGITS_UNDER)
    first = max(math.floor(math.log10(max(abs(value), error))), last)
    if first - last > 5:  # an error at the level of rounding says nothing
        return significant(value)
    power = 0 if -4 <= first <= 4 else first
    decimals = max(power - last, 0)
    in_brackets = round(error / 10.0 ** (power - decimals))
    return f"{value / 10.0**power:z.{decimals}f}({in_brackets})" + (
        f"e{power:+03d}" if power else ""
    )


def percent(count: float, total: float = 1) -> str:
    """A share in whole per cent, which reads 0 or 100 only if it is exactly that."""
    if pd.isna(count) or not total:
        return ""
    share = 100 * count / total
    return "<1" if 0 < share < 1 else ">99" if 99 < share < 100 else f"{share:.0f}"


def ratio(value: float) -> str:
    """Such as `1.00`, `4.13` or `250`."""
    return (
        f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 1e4 else significant(value, 2)
    )


def span(values: pd.Series, text: Callable[[float], str] = ratio) -> str:
    """Such as `0.98 to 1.06`."""
    return " to ".join(dict.fromkeys([text(values.min()), text(values.max())]))


def listed(items: Sequence[str], joint: str = "and", most: int = 8) -> str:
    """Such as `a, b and c`."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {joint} {items[-1]}" if len(items) > 1 else "".join(items)
