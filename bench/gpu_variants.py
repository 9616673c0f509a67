"""Running a GPU's variant of a kernel on the CPU, against the CPU's own.

A kernel has variants where it asks `for_cpu()`. Compiling shows that the GPU's is a program, and
only running it shows that it is the right one.
"""

import ast
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import hamid_jax
from bench.residency import recording
from hamid_jax.device import compiler
from hamid_jax.device.placement import on_device
from hamid_jax.device.rows import Call, first_rows, map_rows, place_rows

# Variants round differently, and may give a singular vector the other sign. An iteration on an
# ill-conditioned row may then end elsewhere, so a few entries may differ.
_TOLERANCE, _MOST_DIFFERENT = 1e-3, 0.05
_ROUNDING = 1e-12  # a kernel's estimate of its own relative error is noise below this
# The tracker sizes its steps by such an estimate, and the curvature is that over its last step.
_SET_BY_ROUNDING = ("advance_paths.step", "advance_paths.curvature")

Site = tuple[str, int]  # a file and a line


class Spy:
    """Stands in for the compiler's platform, and notes who asks for it in each thread."""

    def __init__(self) -> None:
        self._real, self._thread = compiler._platform, threading.local()
        self.set, self.reset, self.reached = self._real.set, self._real.reset, set[Site]()

    def get(self) -> str:
        asker = sys._getframe(2)
        self.reached.add((asker.f_code.co_filename, asker.f_lineno))
        self._thread.asked = True
        return self._real.get()

    def was_asked(self) -> bool:
        """In this thread, since the last time that this was called."""
        return vars(self._thread).pop("asked", False)


@contextmanager
def spying() -> Iterator[Spy]:
    with patch.object(compiler, "_platform", Spy()) as spy:
        yield spy


def sites_in_the_source() -> set[Site]:
    return {
        (str(path), node.lineno)
        for path in Path(hamid_jax.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "for_cpu"
    }


def variant_faults(call: Call) -> Iterator[str]:
    cpu = jax.devices("cpu")[0]
    variant = compiler.compile_for(cpu, call.function, call.arguments, call.optimisation, "cuda")
    with jax.enable_x64(True):
        results = [jax.device_get(each(*call.arguments)) for each in (call.compiled, variant)]
    name = call.kernel.__name__
    for (path, own), other in zip(
        jax.tree.leaves_with_path(results[0]), jax.tree.leaves(results[1]), strict=True
    ):
        own, other = (np.abs(each * 1.0) for each in (own, other))
        may_differ = name + jax.tree_util.keystr(path[-1:]) in _SET_BY_ROUNDING
        if np.isnan(other[~np.isnan(own)]).any() or not (may_differ or _agree(own, other)):
            yield f"the GPU's variant of {name} gives other results than the CPU's"


def _agree(own: np.ndarray, other: np.ndarray) -> bool:
    is_real = np.isfinite(own) & (own != 0)  # rows that were not selected hold zeros
    if not is_real.any():
        return True
    margin = _TOLERANCE * (own[is_real] + np.median(own[is_real])) + _ROUNDING
    return bool((~(np.abs(own[is_real] - other[is_real]) <= margin)).mean() <= _MOST_DIFFERENT)


def _nan_on_a_gpu(_: None, row: jax.Array) -> jax.Array:
    return row if compiler.for_cpu() else row * jnp.nan


def call_with_a_broken_variant() -> Call:
    """The check's own control."""
    with on_device("cpu"), recording() as record:
        rows = place_rows(np.ones((2, 3)), 4)
        map_rows(_nan_on_a_gpu, None, rows, where=first_rows(2, 4), row_bytes=24)
    return record.calls[-1]
