"""The one way from a function to machine code, for any device."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from enum import IntEnum
from functools import cache, partial
from typing import Any

import jax

CPU_OPTIONS: dict[str, Any] = {
    # This compiles in half the time, and the kernels run as fast.
    "xla_cpu_use_fusion_emitters": False,
    # Two cores compile two halves side by side. XLA's own 32 parts cost more than they save.
    "xla_cpu_parallel_codegen_split_count": 2,
    # Every core has a chunk of its own, so splitting one operation among them only costs time.
    "xla_cpu_multi_thread_eigen": False,
    # Nor do operations gain from running side by side, and in sequence they share their buffers.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # The second pass would drop `optimization_barrier` before it could keep operations apart.
    # A GPU's compiler reads this option too, and fails on any barrier that is left.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


_platform = ContextVar("platform", default="cpu")


class Optimisation(IntEnum):
    """How hard the CPU's compiler works. `NONE` compiles three times as fast as `FULL`."""

    NONE = 0
    LIGHT = 1
    FULL = 2
    GATHERS = 3  # with the newer code generator, which alone vectorises a gather of rows


def compile_for(
    device: Any,
    function: Callable[..., Any],
    arguments: Any,
    optimisation: Optimisation,
    variant: str | None = None,
) -> Any:
    """`arguments` are arrays on the device, or their shapes where it is only described. With a
    `variant`, the kernel is written as for that platform, so that a CPU can try a GPU's."""
    token = _platform.set(variant or device.platform)
    try:
        with jax.enable_x64(True), jax.default_device(device):
            # `partial` makes a new function, which JAX cannot take for one traced for another
            # platform. Unused arguments are kept, or a kernel might forget their device.
            lowered = jax.jit(partial(function), keep_unused=True).lower(*arguments)
            return lowered.compile(compiler_options=options_for(device.platform, optimisation))
    finally:
        _platform.reset(token)


def for_cpu() -> bool:
    """Inside a kernel: whether it is being compiled for a CPU.

    A CPU does best with many small loops, each of which vectorises. A GPU pays for each a launch.
    """
    return _platform.get() == "cpu"


def options_for(platform: str, optimisation: Optimisation) -> dict[str, Any]:
    """An accelerator gets XLA's defaults."""
    if platform != "cpu":
        return {}
    if optimisation == Optimisation.GATHERS:
        return {k: v for k, v in _known_cpu_options().items() if k != "xla_cpu_use_fusion_emitters"}
    if optimisation == Optimisation.FULL:
        return _known_cpu_options()
    return _known_cpu_options() | {"xla_backend_optimization_level": int(optimisation)}


@cache
def _known_cpu_options() -> dict[str, Any]:
    """Those that this version of XLA knows."""
    nothing, known = jax.jit(lambda: None).lower(), {}
    for name, value in CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile(compiler_options={name: value})
            known[name] = value
    return known
