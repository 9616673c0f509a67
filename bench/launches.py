"""How many device kernels a compiled call launches on a GPU.

The compiled text lists each computation's kernels and loops. A loop's trips are in the text where
they are fixed. The others depend on the data, so they are counted while the call runs on the CPU.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax

from bench.cards import A100, compile_call
from hamid_jax.device.compiler import Optimisation, compile_for
from hamid_jax.device.rows import Call

# A call of cuBLAS, cuFFT or cuSOLVER counts as one, though the library may launch several.
_LAUNCHES = {"fusion", "custom-call", "fft", "sort", "copy", "triangular-solve", "scatter", "dot"}
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) .*?\{\n(.*?)^\}", re.M | re.S)
_OPERATION = re.compile(r" = (?:\(.*?\)|\S+) ([a-z-]+)\(")


def launches_of(calls: list[Call]) -> float:
    """On an A100, for calls of one compiled kernel."""
    first, counts = calls[0], Counter[tuple[str, str]]()
    with _marked_loops(None):
        text = compile_call(A100, first).as_text()
    if _counted_loops(text):
        with _marked_loops(counts):
            counting = compile_for(
                jax.devices("cpu")[0], first.function, first.arguments, Optimisation.NONE
            )
        with jax.enable_x64(True):
            for call in calls:
                jax.block_until_ready(counting(*call.arguments))
        jax.effects_barrier()
    trips = {
        name: counts[name, "trip"] / n for (name, what), n in counts.items() if what == "start"
    }
    return len(calls) * launches_in(text, trips)


def launches_in(text: str, trips: dict[str, float]) -> float:
    """Of one run of a compiled program. `trips` has the mean of each loop that is not fixed."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def of(name: str) -> float:
        total = 0.0
        for line in bodies[name].splitlines():
            kind = match[1] if (match := _OPERATION.search(line)) else ""
            parts = dict(re.findall(r"(condition|body|to_apply)=%([\w.-]+)", line))
            if kind == "while":
                fixed = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                # A loop that never started has no count. Nor has one of XLA's own making.
                count = int(fixed[1]) if fixed else trips.get(_loop_name(line), 1)
                total += count * of(parts["body"]) + (0 if fixed else count + 1) * of(
                    parts["condition"]
                )
            elif kind == "conditional":
                total += max(
                    map(
                        of,
                        re.findall(
                            r"%([\w.-]+)", line.partition("computations={")[2].partition("}")[0]
                        ),
                    )
                )
            elif kind == "call":
                total += of(parts["to_apply"])
            else:
                total += kind in _LAUNCHES
        return total

    return of(next(name for entry, name, _ in found if entry))


def _counted_loops(text: str) -> bool:
    return any(" while(" in line and "known_trip_count" not in line for line in text.splitlines())


def _loop_name(line: str) -> str:
    """The innermost mark in an operation's name."""
    return ["", *re.findall(r"LOOP_\w+", line)][-1]


@contextmanager
def _marked_loops(counts: Counter[tuple[str, str]] | None) -> Iterator[None]:
    """Loops that are traced here are named after their source line, and add to `counts`."""

    def note(name: str, what: str) -> None:
        if counts is not None:
            jax.debug.callback(lambda: counts.update([(name, what)]))

    def marking(loop: Callable[..., Any], body_at: int) -> Callable[..., Any]:
        def marked(*arguments: Any) -> Any:
            caller = sys._getframe(1)
            name = f"LOOP_{Path(caller.f_code.co_filename).stem}_{caller.f_lineno}"

            def body(*state: Any) -> Any:
                note(name, "trip")
                return arguments[body_at](*state)

            note(name, "start")
            with jax.named_scope(name):
                return loop(*arguments[:body_at], body, *arguments[body_at + 1 :])

        return marked

    with (
        patch.object(jax.lax, "while_loop", marking(jax.lax.while_loop, 1)),
        patch.object(jax.lax, "fori_loop", marking(jax.lax.fori_loop, 2)),
    ):
        yield
