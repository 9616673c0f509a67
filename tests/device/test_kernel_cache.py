import os
import pickle
from collections import OrderedDict

import numpy as np
import pytest
from jax.experimental import serialize_executable

from hamid_jax.device import executables
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call
from hamid_jax.fit.batched.least_squares import deviations
from tests.commands import EXAMPLES, hamid


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Runs a kernel with nothing in memory, and returns whether it had to be compiled."""
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path / "cache"))
    compile_for, compiled = executables.compile_for, []
    monkeypatch.setattr(
        executables, "compile_for", lambda *a: compiled.append(a) or compile_for(*a)
    )

    def run():
        compiled.clear()
        monkeypatch.setattr(executables, "_loaded", OrderedDict())
        np.testing.assert_allclose(to_host(call(deviations, 4 * np.eye(2))), 0.5)
        return bool(compiled)

    return run


@pytest.mark.newest
def test_a_damaged_kernel_on_disk_is_repaired(tmp_path, new_process):
    assert new_process()
    (path,) = tmp_path.glob("cache/kernels/*/*")
    path.write_bytes(path.read_bytes()[:-100])
    assert new_process()
    assert not new_process()


@pytest.mark.parametrize("permission", [0o020, 0o002], ids=["group", "others"])
@pytest.mark.parametrize(
    "level", ["cache/kernels/*/*", "cache/kernels/*", "cache/kernels", "cache"]
)
def test_what_others_can_write_is_not_unpickled(
    tmp_path, new_process, monkeypatch, caplog, level, permission
):
    new_process()
    (path,) = tmp_path.glob(level)
    path.chmod(path.stat().st_mode | permission)
    unpickled = []
    monkeypatch.setattr(pickle, "loads", unpickled.append)
    assert new_process()
    assert not unpickled
    assert "chmod -R go-w" in caplog.text


def test_another_users_kernel_is_not_loaded(tmp_path, new_process, caplog, needs):
    needs(os.getuid() == 0, "root, to give a file away")
    new_process()
    os.chown(*tmp_path.glob("cache/kernels/*/*"), 12345, -1)
    assert new_process()
    assert "another user owns" in caplog.text


def test_a_generous_umask_still_makes_a_private_cache(new_process, caplog):
    before = os.umask(0)
    try:
        assert [new_process(), new_process()] == [True, False]
    finally:
        os.umask(before)
    assert not caplog.text


@pytest.mark.parametrize("step", ["serialize", "deserialize_and_load"])
def test_any_failure_to_store_or_load_falls_back_to_compiling(new_process, monkeypatch, step):
    def broken(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(serialize_executable, step, broken)
    assert [new_process(), new_process()] == [True, True]


@pytest.mark.slow
def test_identify_runs_with_jaxs_simplified_constants(tmp_path):
    model, env = EXAMPLES / "ramsey.yaml", {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    hamid("simulate", model, "--sigma", 0.02, "--out", "t.csv", cwd=tmp_path)
    for _ in ("cold", "warm"):
        out = hamid("identify", "t.csv", "--model", model, cwd=tmp_path, env=env)[0]
        assert out.startswith("status: ok")


def test_a_new_installation_removes_the_kernels_of_long_unused_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path))
    monkeypatch.setattr(executables, "_loaded", OrderedDict())
    old, recent, foreign = (tmp_path / "kernels" / name for name in ("0" * 16, "1" * 16, "notes"))
    for folder in (old, recent, foreign):
        folder.mkdir(parents=True)
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    call(deviations, 4 * np.eye(2))
    assert [folder.exists() for folder in (old, recent, foreign)] == [False, True, True]
