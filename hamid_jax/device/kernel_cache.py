"""Machine code on disk.

JAX's own cache is keyed by the lowered program, so a warm process would still trace every kernel,
which takes longer than a small fit. Here the key is the package's source, the kernel's name and
its arguments' shapes, and a hit loads the machine code directly.

Loading a kernel runs whatever its file holds, so a file that others could have written is never
loaded. The cache only saves time: whatever goes wrong with it, the kernel is compiled.
"""

import hashlib
import logging
import os
import pickle
import platform
import shutil
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from hamid_jax.device.placement import devices
from hamid_jax.files import write_atomically
from hamid_jax.machine import OWNER_ONLY, cache_folder, source_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_INSTALLATION_DIGITS = 16
_STALE_SECONDS = 30 * 86400  # since a kernel was added; one still in use merely compiles again
_OWN_FOLDERS = 3  # above a kernel: the installation's, `kernels`, and the cache folder

log = logging.getLogger(__name__)


def load(path: Path) -> Any:
    """None if the entry is missing, damaged or not to be trusted."""
    with suppress(Exception), path.open("rb") as stream:
        # The file that was opened is judged, and not whatever has its name by now.
        if not (_is_private(os.fstat(stream.fileno())) and _has_private_folders(path)):
            return None
        checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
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


def store(path: Path, compiled: Any) -> None:
    # What came out of JAX's own cache has lost its machine code when it is stored again.
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with suppress(Exception):
        if not path.parent.exists():
            path.parent.parent.mkdir(OWNER_ONLY, exist_ok=True)
            _remove_stale(path.parent.parent)
            path.parent.mkdir(OWNER_ONLY, exist_ok=True)
        if _has_private_folders(path):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            checked = hashlib.sha256(content).digest() + content
            write_atomically(path, checked, durable=False, private=True)


def _has_private_folders(path: Path) -> bool:
    return all(_is_private(folder.stat()) for folder in path.parents[:_OWN_FOLDERS])


def _is_private(status: os.stat_result) -> bool:
    """Whether nobody but this user, and root, can write to it."""
    if status.st_uid not in (os.getuid(), 0):
        _warn(cache_folder(), "another user owns", "set HAMID_CACHE to a folder of your own")
    elif status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        cure = "delete it, or if you trust what it holds, run `chmod -R go-w` on it"
        _warn(cache_folder(), "other users can write to", cure)
    else:
        return True
    return False


@cache
def _warn(folder: Path, cause: str, cure: str) -> None:
    """Once a process."""
    log.warning(f"{cause} kernels in %s, so they are compiled and not loaded; {cure}", folder)


def _remove_stale(installations: Path) -> None:
    """Every upgrade starts a new folder of kernels, so without this they would pile up."""
    for folder in installations.glob("[0-9a-f]" * _INSTALLATION_DIGITS):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(folder)


@cache
def _link_lapack() -> None:
    """jaxlib links LAPACK when it first lowers a call to it. Code loaded before that crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def path_of(kernel: Callable[..., Any], signature: tuple[Any, Any, Any]) -> Path | None:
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
    parts += [os.environ.get("XLA_FLAGS", ""), *_lowering_settings()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        parts += [line for line in lines if line.startswith(("flags", "Features"))][:1]
    digest = hashlib.sha256("\0".join([source_digest(), *parts]).encode())
    return digest.hexdigest()[:_INSTALLATION_DIGITS]


def _lowering_settings() -> list[str]:
    """JAX's switches can change a kernel's code, and the arguments that it is called with."""
    return sorted(f"{name}={value}" for name, value in os.environ.items() if name[:4] == "JAX_")
