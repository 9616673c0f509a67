"""An entrant of the adaptive track in any language: a program that reads and writes lines of JSON.

It is started for each instance. docs/suite.md has the protocol.
"""

import json
import math
import os
import select
import shlex
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hamid_jax.errors import InputError, number
from hamid_jax.fit.problem import Estimates
from hamid_jax.study.suite.laboratory import Laboratory

_LONGEST_LINE = 2**20  # bytes
_GRACE = 2.0  # seconds in which a program may end by itself


def through_a_pipe(laboratory: Laboratory, command: str, seconds: float = 600.0) -> Estimates:
    """`seconds` is the longest that one instance may take."""
    deadline = time.monotonic() + number("seconds", seconds, above=0)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(shlex.split(command), start_new_session=True, **pipes) as process:
        try:
            return _converse(laboratory, _Program(process, deadline))
        finally:
            assert process.stdin
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)
            with suppress(ProcessLookupError):  # with any programs that it started
                os.killpg(process.pid, signal.SIGKILL)


def _converse(laboratory: Laboratory, program: "_Program") -> Estimates:
    def state() -> dict[str, Any]:
        return {"left": laboratory.left, "rounds_left": laboratory.rounds_left}

    about = {key: getattr(laboratory, key) for key in ("model", "targets", "channels", "points")}
    fixed, per_time = float(laboratory.cost(0)), float(laboratory.cost(1) - laboratory.cost(0))
    program.send(about | {"cost": {"shot": fixed, "time": per_time}} | state())
    while "measure" in (message := program.receive()):
        try:
            rows = laboratory.measure(message["measure"])
        except InputError as error:
            raise ValueError(f"its plan was refused: {error}") from None
        program.send({"rows": rows.to_dict("records")} | state())
    no_errors = dict.fromkeys(laboratory.targets, math.nan)
    try:
        values, stderr = (
            [float(own[name]) for name in laboratory.targets]
            for own in (message["values"], message.get("stderr") or no_errors)
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            "each line needs `measure`, or else `values` with a number for each target; it wrote "
            f"{json.dumps(message)[:80]}"
        ) from None
    return Estimates([values], [str(message.get("status") or "ok")], [stderr])  # type: ignore[arg-type]


@dataclass
class _Program:
    process: Any
    deadline: float
    unread: bytes = b""

    def send(self, message: dict[str, Any]) -> None:
        """All that one instance sends fits the pipe, so this never waits for the program."""
        with suppress(BrokenPipeError):  # `receive` then tells how it ended
            self.process.stdin.write(json.dumps(message).encode() + b"\n")

    def receive(self) -> dict[str, Any]:
        output = self.process.stdout
        while b"\n" not in self.unread:
            if len(self.unread) > _LONGEST_LINE:
                raise ValueError("the program wrote a line of over a megabyte")
            if not select.select([output], [], [], max(self.deadline - time.monotonic(), 0))[0]:
                raise TimeoutError("the program's time is up; does it flush each line?")
            more = output.read(_LONGEST_LINE)
            if not (more or self.unread.strip()):
                raise EOFError("the program ended with no answer")
            self.unread += more or b"\n"
        line, self.unread = self.unread.split(b"\n", 1)
        with suppress(ValueError):
            if isinstance(message := json.loads(line), dict):
                return message
        raise ValueError(f"the program wrote {line[:80]!r}, which is no JSON object")
