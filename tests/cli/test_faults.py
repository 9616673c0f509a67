"""Whatever happens to a run, the same command brings it to the same table."""

import os
import signal

import psutil
import pytest

from tests.commands import finish, hamid, start, untimed_summary, wait_for

# A shell starts background jobs with SIGINT ignored, and the command would inherit that.
INTERRUPTIBLE = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "import hamid_jax.__main__"
)
KEYS = ("sweep", "estimator=ml", "sigma=[0.05,0.1,0.15]", "trials=4096", "figures=false")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    hamid(*KEYS, f"out={out}")
    return untimed_summary(out)


def chunks(out):
    return len(list(out.glob("cells/*/*.parquet")))


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return wait_for(lambda: not any(map(alive, processes)))


@pytest.mark.slow
def test_after_a_full_disk_a_kill_and_an_interrupt(tmp_path, expected):
    command = (*KEYS, f"out={tmp_path}", "workers=1")
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (50_000, 50_000))"
    script = f"{limit}; import hamid_jax.__main__"
    (line,) = hamid(*command, status=1, python=("-B", "-c", script))[1].splitlines()
    assert "make room" in line
    for fault, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        before, process = chunks(tmp_path), start(*command, python=("-c", INTERRUPTIBLE))
        wait_for(lambda before=before: chunks(tmp_path) > before)
        process.send_signal(fault)
        finish(process, status)
    assert chunks(tmp_path) < 12
    hamid(*command)
    assert untimed_summary(tmp_path) == expected


@pytest.mark.slow
def test_two_processes_share_one_folder(tmp_path, expected):
    for process in [start(*KEYS, f"out={tmp_path}") for _ in range(2)]:
        finish(process)
    assert untimed_summary(tmp_path) == expected


def test_no_worker_outlives_a_killed_run_even_if_hung(tmp_path, phcpack):
    process = start("sweep", "estimator=paper", "solver=phcpack", f"out={tmp_path}")

    def busy_workers():
        try:
            return [p for p in psutil.Process(process.pid).children() if p.cpu_times().user > 0.5]
        except psutil.NoSuchProcess:
            return []

    try:
        os.kill(wait_for(busy_workers)[0].pid, signal.SIGSTOP)
        workers = psutil.Process(process.pid).children()
    finally:
        process.kill()
    finish(process, -9)
    assert gone(workers)
