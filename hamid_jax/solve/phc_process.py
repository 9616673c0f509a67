"""Finding a Python that has phcpy, and talking to one worker under it."""

import json
import os
import selectors
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

MISSING = (
    "PHCpack was not found; run `sudo apt-get install python3-phcpy`, or set HAMID_PHC_PYTHON "
    "to a Python that imports phcpy"
)
_START_SECONDS = 60.0


class WorkerLost(Exception):
    """The worker crashed or gave no answer in time, and is gone."""


class Worker:
    def __init__(self, python: str) -> None:
        # Run as a script, its folder would come first on the path and shadow other modules.
        script = Path(__file__).with_name("phc_worker.py")
        launch = "import runpy, sys; del sys.path[0]; runpy.run_path(sys.argv[1], None, '__main__')"
        try:
            self.process = subprocess.Popen(
                [python, "-c", launch, str(script)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,  # Ctrl-C is the parent's to handle
            )
        except OSError as error:
            raise WorkerLost from error
        assert self.process.stdin and self.process.stdout
        self._requests, self._answers = self.process.stdin, self.process.stdout
        os.set_blocking(self._requests.fileno(), False)
        self.version: str = self._exchange(b"", _START_SECONDS)
        self._first_bytes = 0

    def ask(self, request: dict[str, Any], seconds: float) -> Any:
        answer = self._exchange(json.dumps(request).encode() + b"\n", seconds)
        self._first_bytes = self._first_bytes or self._resident_bytes()
        return answer

    def grown_bytes(self) -> int:
        """How much more memory the worker holds than after its first answer."""
        return self._resident_bytes() - self._first_bytes

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._requests.close()
        self._answers.close()

    def _resident_bytes(self) -> int:
        with suppress(OSError):
            pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
            return int(pages) * os.sysconf("SC_PAGE_SIZE")
        return 0

    def _exchange(self, request: bytes, seconds: float) -> Any:
        deadline, answer = time.monotonic() + seconds, b""
        with suppress(OSError, ValueError), selectors.DefaultSelector() as selector:
            selector.register(self._answers, selectors.EVENT_READ)
            selector.register(self._requests, selectors.EVENT_WRITE)
            while ready := selector.select(deadline - time.monotonic()):
                if ready[0][0].fileobj is self._requests:
                    request = request[os.write(self._requests.fileno(), request) :]
                    if not request:
                        selector.unregister(self._requests)
                elif part := os.read(self._answers.fileno(), 1 << 16):
                    answer += part
                    if answer.endswith(b"\n"):
                        return json.loads(answer)
                else:
                    break
        self.close()
        raise WorkerLost


def find_phcpack() -> tuple[str, str] | None:
    """The first Python that can run a worker, and PHCpack's version."""
    chosen = os.environ.get("HAMID_PHC_PYTHON")
    usual = (sys.executable, "/usr/bin/python3", shutil.which("python3") or "python3")
    return _first_working((chosen,) if chosen else tuple(dict.fromkeys(usual)))


@cache
def _first_working(pythons: tuple[str, ...]) -> tuple[str, str] | None:
    for python in pythons:
        with suppress(WorkerLost):
            worker = Worker(python)
            worker.close()
            return python, worker.version
    return None
