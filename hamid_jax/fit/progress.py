"""Telling a caller what a search is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Reporter = Callable[[str, int], None]  # the route under way, and the rounds done
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    """Tell `reporter` of every round of this thread's searches."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def report_progress(route: str, done: int) -> None:
    if reporter := _reporter.get():
        reporter(route, done)
