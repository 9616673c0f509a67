"""The errors that users are meant to see."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class UnsupportedError(InputError):
    """An estimator or a noise cannot handle this model or this sampling."""


class RunError(RuntimeError):
    """A run could not go on. What it had stored is kept."""


def cannot_write(folder: object, error: OSError) -> RunError:
    return RunError(
        f"cannot write to {folder} ({error.strerror or error}); make room or fix the rights, "
        "then run the same command to resume"
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its likely spelling, or what there is."""
    known = list(choices)
    close = get_close_matches(word, known, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    more = ", ..." if len(known) > 12 else ""
    return f"choose from {', '.join(known[:12])}{more}" if known else "none is defined"


def number(
    name: str,
    value: object,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = 1e100,
    whole: bool = False,
) -> float:
    """`value` if it is a finite number in the range, else an InputError that states the range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        given = int(value) if isinstance(value, Integral) else float(value)
        if least <= given <= most and given > above and not (whole and given % 1):
            return given if whole else float(given)
    low = f"above {above:g}" if above > -math.inf else f"from {least:g}"
    high = f" to {most:g}" if most < 1e100 else "" if above > -math.inf else " up"
    raise InputError(f"{name} is {value!r}; give a {'whole ' * whole}number {low}{high}")


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Name the place in a file at which an error arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None
