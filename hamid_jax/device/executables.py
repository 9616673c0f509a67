"""Compiled kernels, kept in memory and on disk.

JAX's own cache is keyed by the lowered program, so a warm process would still trace every kernel,
which takes longer than a small fit. Here the key is the package's source, the kernel's name and
its arguments' shapes, and a hit loads the machine code directly.
"""

import hashlib
import os
import pickle
import platform
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from hamid_jax.device.placement import devices
from hamid_jax.files import write_atomically
from hamid_jax.machine import cache_folder, source_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_INSTALLATION_DIGITS = 16
_STALE_SECONDS = 30 * 86400  # since a kernel was added; one still in use merely compiles again
_CPU_OPTIONS: dict[str, Any] = {
    # These compile in half the time, and the kernels run as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    # Every core has a chunk of its own, so splitting one operation among them only costs time.
    "xla_cpu_multi_thread_eigen": False,
    # Nor do operations gain from running side by side, and in sequence they share their buffers.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # The second pass would drop `optimization_barrier` before it could keep operations apart.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


class Optimisation(IntEnum):
    """How hard the CPU's compiler works. `NONE` compiles three times as fast as `FULL`."""

    NONE = 0
    LIGHT = 1
    FULL = 2


_loaded: dict[Hashable, Any] = {}
_compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)


class Arguments:
    """Arrays on the device, with what tells one compilation from another."""

    def __init__(self, *values: Any) -> None:
        leaves, structure = jax.tree.flatten(values)
        self.values = values
        self.signature = (structure, tuple([(leaf.shape, leaf.dtype) for leaf in leaves]))


def executable(
    kernel: Callable[..., Any],
    variant: Hashable,
    function: Callable[..., Any],
    arguments: Arguments,
    optimisation: Optimisation,
) -> Any:
    """`function`, compiled for `arguments`.

    `kernel` and `variant` must determine `function`, and `variant` must have a stable `repr`.
    """
    signature = ((variant, int(optimisation)), *arguments.signature)
    key = (kernel, signature, devices())
    if loaded := _loaded.get(key):
        return loaded
    with _compiling[key]:  # threads that reach a new kernel together would each compile it
        if key not in _loaded:
            path = _path(kernel, signature)
            _loaded[key] = _read(path) or _compile(function, arguments.values, optimisation, path)
        return _loaded[key]


def _compile(
    function: Callable[..., Any], arguments: Any, optimisation: Optimisation, path: Path | None
) -> Any:
    with jax.enable_x64(True), jax.default_device(devices()[0]):
        lowered = jax.jit(function).lower(*arguments)
        full = optimisation == Optimisation.FULL or devices()[0].platform != "cpu"
        hasty = {} if full else {"xla_backend_optimization_level": int(optimisation)}
        compiled = lowered.compile(compiler_options=_compiler_options() | hasty)
    # What came out of JAX's own cache has lost its machine code when it is stored again.
    if path is not None and jax.config.values["jax_compilation_cache_dir"] is None:
        # Without a cache the next process merely compiles again.
        with suppress(OSError, ValueError, pickle.PicklingError, jax.errors.JaxRuntimeError):
            if not path.parent.exists():
                _remove_stale(path.parent.parent)
            content = pickle.dumps(serialize_executable.serialize(compiled))
            write_atomically(path, hashlib.sha256(content).digest() + content, durable=False)
    return compiled


def _remove_stale(installations: Path) -> None:
    """Every upgrade starts a new folder of kernels, so without this they would pile up."""
    for folder in installations.glob("[0-9a-f]" * _INSTALLATION_DIGITS):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(folder)


def _read(path: Path | None) -> Any:
    """None if the entry is missing or damaged. It is then compiled and written anew."""
    if path is None:
        return None
    with suppress(OSError, pickle.UnpicklingError, jax.errors.JaxRuntimeError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            group = devices()
            if b"lapack_" in content:
                _link_lapack()
            code, inputs, outputs = pickle.loads(content)
            with jax.enable_x64(True):
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, backend=group[0].client, execution_devices=group
                )
    return None


@cache
def _link_lapack() -> None:
    """jaxlib links LAPACK when it first lowers a call to it. Code loaded before that crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _path(kernel: Callable[..., Any], signature: tuple[Any, Any, Any]) -> Path | None:
    """None for code from outside the package, such as a user's noise, which may be edited."""
    modules = {kernel.__module__, *_modules_in(signature[1])}
    if not all(module.partition(".")[0] in ("hamid_jax", "builtins") for module in modules):
        return None
    group = devices()
    where = (len(group), group[0].device_kind, group[0].client.platform_version)
    text = repr((kernel.__module__, kernel.__qualname__, signature, where))
    name = f"{kernel.__name__}-{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    return cache_folder() / "kernels" / _installation() / name


def _modules_in(structure: Any) -> set[str]:
    """The modules that define the containers of a pytree."""
    node = structure.node_data()
    own = {node[0].__module__} if node else set()
    return own.union(*map(_modules_in, structure.children()))


@cache
def _installation() -> str:
    """A digest of all that machine code depends on: our source, JAX and the processor."""
    parts = [jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine()]
    parts.append(os.environ.get("XLA_FLAGS", ""))
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        parts += [line for line in lines if line.startswith(("flags", "Features"))][:1]
    digest = hashlib.sha256("\0".join([source_digest(), *parts]).encode())
    return digest.hexdigest()[:_INSTALLATION_DIGITS]


@cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_CPU_OPTIONS` that this version of XLA knows. A GPU ignores them."""
    nothing, known = jax.jit(lambda: None).lower(), {}
    for name, value in _CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile(compiler_options={name: value})
            known[name] = value
    return known
