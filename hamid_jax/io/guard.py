"""Running other libraries' parsers in a child process, under caps on memory and time.

They allocate whatever a file claims, and damage can make them crash or loop for ever. The child
serves one call after another, and is replaced when it dies.
"""

import atexit
import os
import pickle
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.table import too_large

_COPIES = 3  # of the unpacked bytes, which a parser holds at once
_LEAST_SECONDS, _SECONDS_A_BYTE = 8, 4e-6  # of a core; workbooks are the slowest, at half this
# Each of these would otherwise reserve memory for every core, which counts against the cap.
_FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}

_lock = threading.Lock()
_child: Any = None


def guarded(
    function: Callable[..., Any], arguments: tuple[Any, ...], names: str, file_bytes: int
) -> Any:
    """`function(*arguments)`, which parses the files `names`, of so many bytes in all."""
    global _child
    request = pickle.dumps((function, arguments, file_bytes))
    with _lock:
        if _child is None or _child.poll() is not None:
            _child = _start()
        try:
            _child.stdin.write(request)
            _child.stdin.flush()
            answer = pickle.load(_child.stdout)
        except BaseException as error:
            _stop()
            if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise
            raise InputError(
                f"{names}: the library that reads it crashed or never finished, so it is damaged "
                "or far too large when unpacked; save or copy it again"
            ) from None
    if isinstance(answer, MemoryError):
        raise InputError(
            f"{names}: {too_large('bytes when unpacked', limits.TRACE_UNPACKED_BYTES)}"
        )
    if isinstance(answer, Exception):
        raise answer
    return answer


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _FRUGAL | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


@atexit.register
def _stop() -> None:
    global _child
    if _child is not None:
        _child.kill()
        with suppress(OSError):
            _child.communicate()
        _child = None


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not reach the answers
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        _cap_memory(None)
        function, arguments, file_bytes = pickle.load(sys.stdin.buffer)
        _cap_memory(_COPIES * limits.TRACE_UNPACKED_BYTES)
        # This signal ends the process even inside a library's own loop.
        signal.setitimer(signal.ITIMER_PROF, _LEAST_SECONDS + _SECONDS_A_BYTE * file_bytes)
        try:
            answer = function(*arguments)
        except MemoryError:
            answer = MemoryError()
        except Exception as error:
            answer = error.with_traceback(None)
        signal.setitimer(signal.ITIMER_PROF, 0)
        pickle.dump(answer, answers)
        answers.flush()


def _cap_memory(further_bytes: int | None) -> None:
    """Beyond what the process holds now. Only Linux tells that."""
    with suppress(OSError, ValueError):
        most = hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        if further_bytes is not None:
            data_pages = int(Path("/proc/self/statm").read_text().split()[-2])
            most = data_pages * resource.getpagesize() + further_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (most, hard))


if __name__ == "__main__":
    _serve()
