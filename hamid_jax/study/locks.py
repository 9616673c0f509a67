"""Locks between the processes that share a run folder, none of which outlives its process.

The system releases a `flock` when its process dies. Some cluster file systems have no `flock`
(Lustre mounted with `noflock`), and there a lock is a lease: a file that its holder keeps
touching, and that anyone may remove once it has been seen untouched for `_LEASE_SECONDS`.

Locks only save repeated work. Every write is atomic and every trial is seeded, so no stored trial
is harmed if two processes hold one lease, as when a suspended job wakes up.
"""

import errno
import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

RETRY_SECONDS = 0.1  # between tries at a lock that is taken: short beside a chunk's second

# What `flock` gives on Lustre, on NFS without its lock daemon, and on some FUSE mounts.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_LEASE_SECONDS = 10.0  # what resuming after a kill waits; file times may be whole seconds
_RENEWALS_A_LEASE = 5  # so that a busy file server may delay several

# For each lease of another process: its file's time, and since when this process has seen that.
# Comparing the file's time with a clock instead would need the nodes' clocks to agree.
_watched: dict[Path, tuple[int, float]] = {}


@contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Hold the lock if it is free, and tell whether it was."""
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            free = False
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            free = None
        else:
            free = True
        if free is None:
            with _try_lease(path.with_suffix(".lease")) as leased:
                yield leased
        else:
            yield free


@contextmanager
def lock(path: Path) -> Iterator[None]:
    """Wait for the lock, and hold it."""
    while True:
        with try_lock(path) as held:
            if held:
                yield
                return
        time.sleep(RETRY_SECONDS)


@contextmanager
def _try_lease(path: Path) -> Iterator[bool]:
    if _is_abandoned(path):
        path.unlink(missing_ok=True)
    if not _create(path):
        yield False
        return
    _watched.pop(path, None)
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_LEASE_SECONDS / _RENEWALS_A_LEASE):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield True
    finally:
        released.set()
        path.unlink(missing_ok=True)


def _create(path: Path) -> bool:
    """False if the file is there. Of processes that try at once, one alone creates it."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _is_abandoned(path: Path) -> bool:
    try:
        with path.open("rb") as file:  # opening makes NFS ask its server, and not its cache
            touched = os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return False
    seen, since = _watched.get(path, (None, 0.0))
    if seen != touched:
        _watched[path] = touched, time.monotonic()
        return False
    return time.monotonic() - since > _LEASE_SECONDS
