import io
import subprocess
import sys

import pytest

from hamid_jax.cli import progress
from tests.commands import wait_for


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("kind", "shown"), [(io.StringIO, "[b]: 3 of 4"), (Terminal, "75%")])
def test_a_long_search_shows_itself_even_before_it_reports(monkeypatch, kind, shown):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    with progress.search_progress() as report:
        wait_for(lambda: "searching" in stream.getvalue())
        report("[b]", 3, 4)
        wait_for(lambda: shown in stream.getvalue())
    assert "[b]" in stream.getvalue()
    assert sys.stderr is stream


def test_a_quick_search_shows_nothing_and_does_not_import_rich():
    code = (
        "import sys; from hamid_jax.cli import progress; progress.QUIET_SECONDS = 3600\n"
        "with progress.search_progress() as report: report('starts', 1, 2)\n"
        "print('rich' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("False\n", "")
