"""Locks on an ordinary file system, and on one whose `flock` gives ENOSYS."""

import errno
import fcntl
import os
import threading

import pytest

from hamid_jax import sweep
from hamid_jax.study import locks
from tests.commands import ROOT, finish, start, wait_for
from tests.study import plugins

KEYS = {"estimator": {"first": plugins.first_samples}, "sigma": 0.1, "figures": False}
HOLD_AND_DIE = """
import errno, fcntl, os, socket, sys
from pathlib import Path
def flock(*_):
    raise OSError(errno.ENOSYS, "no flock")
fcntl.flock, socket.gethostname = flock, lambda: "another-node"
from hamid_jax.study.store import Store
store = Store.open(Path(sys.argv[1]))
with store.report_lock(), store.cells()[0].try_lock(0) as held:
    assert held
    os.kill(os.getpid(), 9)
"""


def without_flock(monkeypatch, code=errno.ENOSYS, lease_seconds=0.5):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", lease_seconds)


def is_free(path):
    with locks.try_lock(path) as held:
        return held


def test_a_run_killed_on_another_node_resumes_without_flock(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    sweep(tmp_path, trials=5, **KEYS)
    finish(start(tmp_path, python=("-c", HOLD_AND_DIE), cwd=ROOT), status=-9)
    assert len(list(tmp_path.rglob(".*.lease"))) == 2
    tables = []
    resuming = threading.Thread(
        target=lambda: tables.append(sweep(tmp_path, trials=20, **KEYS)), daemon=True
    )
    resuming.start()
    (table,) = wait_for(lambda: tables)
    assert set(zip(table.state, table.trials, strict=True)) == {("done", 20)}
    assert not list(tmp_path.rglob(".*.lease"))


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_lock_has_one_holder(tmp_path, monkeypatch, code):
    if code:
        without_flock(monkeypatch, code, lease_seconds=300)
    with locks.lock(tmp_path / ".a.lock"):
        assert not is_free(tmp_path / ".a.lock")
        assert not is_free(tmp_path / ".a.lock")
        assert is_free(tmp_path / ".b.lock")
    assert is_free(tmp_path / ".a.lock")


def test_a_renewed_lease_is_kept_however_old_it_is(tmp_path, monkeypatch):
    without_flock(monkeypatch, lease_seconds=0.05)
    lease = tmp_path / ".a.lease"
    with locks.lock(tmp_path / ".a.lock"):
        for _ in range(10):  # two leases' worth of renewals
            assert not is_free(tmp_path / ".a.lock")
            touched = lease.stat().st_mtime_ns
            wait_for(lambda touched=touched: lease.stat().st_mtime_ns != touched)
