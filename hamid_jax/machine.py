"""What this process may use: its cores and its cache folder."""

import hashlib
import os
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

OWNER_ONLY = stat.S_IRWXU


def usable_cores() -> int:
    """The cores that this process may run on, or that Slurm gave it."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(allowed or 1, int(granted)) if granted.isdigit() else allowed or 1


def cache_folder() -> Path:
    """Made here if it is missing, so that no umask lets others write to it."""
    folder = Path(os.environ.get("HAMID_CACHE") or user_cache_path("hamid-jax"))
    with suppress(OSError):
        folder.mkdir(OWNER_ONLY, parents=True, exist_ok=True)
    return folder


@cache
def source_digest() -> str:
    """Of the package's code. Whatever is cached under it is forgotten when that changes."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
