"""The errors that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class UnsupportedError(InputError):
    """An estimator or a noise cannot handle this model or this sampling."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its likely spelling, or what there is."""
    known = list(choices)
    close = get_close_matches(word, known, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    more = ", ..." if len(known) > 12 else ""
    return f"choose from {', '.join(known[:12])}{more}" if known else "none is defined"
