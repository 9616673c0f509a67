"""Progress of a search that turns out to be long. A quick one shows nothing and imports nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

Report = Callable[[str, int, int], None]  # what is going on, steps done, and steps in all

QUIET_SECONDS = 3.0  # about as long as a user waits without wondering
LINE_SECONDS = 15.0  # between lines, where stderr is a log
_REDRAW_SECONDS = 0.1


@dataclass(frozen=True)
class _Step:
    text: str = "searching"
    done: int = 0
    total: int = 0


@contextmanager
def search_progress() -> Iterator[Report]:
    """Yield `report(text, done, total)`, which any thread may call as often as it likes.

    After `QUIET_SECONDS`, a terminal's stderr gets a bar and any other an occasional line. A thread
    draws them, so they also appear while the search compiles and reports nothing.
    """
    step, ended, began = _Step(), threading.Event(), time.monotonic()

    def report(text: str, done: int, total: int) -> None:
        nonlocal step
        step = _Step(text, done, total)

    def watch() -> None:
        if not ended.wait(QUIET_SECONDS):
            show = _show_bar if sys.stderr.isatty() else _show_lines
            show(lambda: (step, time.monotonic() - began), ended)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield report
    finally:
        ended.set()
        watcher.join()


def _show_lines(latest: Callable[[], tuple[_Step, float]], ended: threading.Event) -> None:
    while True:
        step, seconds = latest()
        count = f": {step.done} of {step.total}" if step.total else ""
        print(f"{step.text}{count} ({seconds:.0f} s)", file=sys.stderr, flush=True)
        if ended.wait(LINE_SECONDS):
            return


def _show_bar(latest: Callable[[], tuple[_Step, float]], ended: threading.Event) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[seconds]:.0f} s"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,  # results stay on stdout
    ) as bar:
        task = bar.add_task("", total=None, seconds=latest()[1])
        while True:
            step, seconds = latest()
            bar.update(
                task,
                description=step.text,
                completed=step.done,
                total=step.total or None,
                seconds=seconds,
                refresh=True,
            )
            if ended.wait(_REDRAW_SECONDS):
                return
