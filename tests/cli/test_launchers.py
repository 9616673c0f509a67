import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

from hamid_jax.cli.sweep.slurm_queue import Queue
from hamid_jax.model.builtin import xx
from tests.commands import ROOT, finish, hamid, start, untimed_summary, wait_for

KEYS = ("sweep", "-m", "sigma=0.05,0.1", "dt=[0.0598,0.07]", "seed=0,1", "samples=335", "trials=40")


def table(out, *keys):
    hamid(*KEYS, "figures=false", f"out={out}", *keys)
    return untimed_summary(out)


def test_serial_joblib_and_slurm_give_one_table(tmp_path, request):
    """The four jobs are more than the test Slurm's MaxArraySize."""
    serial = table(tmp_path / "serial")
    assert serial.count(",done,") == 2 * 8 * 5  # estimators, cells and parameters
    assert table(tmp_path / "joblib", "hydra/launcher=local") == serial
    request.getfixturevalue("slurm")
    assert table(tmp_path / "slurm", "hydra/launcher=slurm") == serial
    assert len(list(tmp_path.glob("slurm/.hydra/.submitit/*/*_result.pkl"))) == 4


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("hydra.launcher.partition=none", "sbatch refused the jobs (invalid partition specified"),
        ("hydra.launcher.timeout_min=100000", "lower hydra.launcher.timeout_min"),
    ],
)
def test_what_slurm_will_not_run_is_bad_input(tmp_path, slurm, key, message):
    name = f"hydra.launcher.name={tmp_path.name}"
    keys = ("sigma=0.1,0.2", "estimator=ml", "hydra/launcher=slurm", name, key)
    out, err = hamid("sweep", "-m", *keys, cwd=tmp_path, status=2)
    assert message in err
    assert (out, len(err.splitlines())) == ("", 1)
    assert not queued(tmp_path.name)


def test_no_slurm_is_bad_input(tmp_path):
    keys = ("sweep", "-m", "hydra/launcher=slurm")
    (line,) = hamid(*keys, cwd=tmp_path, env={"PATH": ""}, status=2)[1].splitlines()
    assert "Slurm is not installed" in line
    assert not list(tmp_path.iterdir())


def test_a_bad_setting_of_joblib_is_bad_input(tmp_path):
    keys = ("sweep", "-m", "estimator=ml", "hydra/launcher=local", "hydra.launcher.n_jobs=0")
    (line,) = hamid(*keys, cwd=tmp_path, status=2)[1].splitlines()
    assert "n_jobs" in line


def queued(name):
    command = ["squeue", "--noheader", "--array", "--format=%i", f"--name={name}"]
    return subprocess.check_output(command, text=True).split()


@pytest.mark.slow
def test_one_job_is_killed_and_the_other_reaches_its_time_limit(tmp_path, slurm):
    """With no environment, the default `out`, relative paths and a plug-in on PYTHONPATH."""
    shutil.copy(ROOT / "tests" / "cli" / "gated.py", tmp_path)
    (tmp_path / "work" / "estimator").mkdir(parents=True)
    own = {"gated": {"_target_": "gated.gated", "folder": str(tmp_path)}}
    (tmp_path / "work" / "estimator" / "gated.yaml").write_text(json.dumps(own))
    (tmp_path / "work" / "m.yaml").write_text(json.dumps(xx(3)))
    command = start(
        *("sweep", "-m", "--config-dir", ".", "estimator=gated", "model_file=m.yaml"),
        *("sigma=0.1,0.2", "trials=1100", "figures=false", "hydra.job.chdir=true"),
        *("hydra/launcher=slurm", "+hydra.launcher.additional_parameters.export=NONE"),
        *(f"hydra.launcher.name={tmp_path.name}", "hydra.launcher.timeout_min=5"),
        cwd=tmp_path / "work",
        env={"PYTHONPATH": f"{ROOT}:{tmp_path}"},
    )

    def waiting(task):
        assert command.poll() is None, command.communicate()
        return [path.stem for path in tmp_path.glob(f"*_{task}.waiting")]

    try:
        subprocess.run(["scancel", *wait_for(lambda: waiting(0))], check=True)
        (job,) = wait_for(lambda: waiting(1))
        # What Slurm sends before the limit. Any limit under ten minutes counts as reached.
        subprocess.run(["scancel", "--signal=USR2", job], check=True)
        out, err = finish(command, status=1)
    finally:
        command.kill()
        subprocess.run(["scancel", f"--name={tmp_path.name}"], check=True)
    assert "1 of 2 jobs did not finish" in err
    assert "CANCELLED" in err
    assert "The report is in runs/sweep-" in out
    (summary,) = tmp_path.glob("work/runs/sweep-*/summary.csv")
    cells = pd.read_csv(summary).drop_duplicates("cell")
    assert cells[["state", "trials"]].to_numpy().tolist() == [["unfinished", 1024], ["done", 1100]]
    assert (tmp_path / f"{job}.batches").read_text().split() == ["1024", "76", "76"]


def test_a_held_job_is_told_of_and_goes_on_once_released(tmp_path, slurm):
    keys = ("sigma=0.1", "estimator=ml", "trials=16", "figures=false", "hydra/launcher=slurm")
    held = (
        "+hydra.launcher.additional_parameters.hold=true",
        f"hydra.launcher.name={tmp_path.name}",
    )
    command = start("sweep", "-m", *keys, *held, cwd=tmp_path)
    try:
        told = command.stderr.readline()
        subprocess.run(re.search(r"`(scontrol release \d+)`", told)[1].split(), check=True)
        assert "The report is in" in finish(command)[0]
    finally:
        command.kill()
        subprocess.run(["scancel", f"--name={tmp_path.name}"], check=True)


@pytest.mark.parametrize(
    ("reason", "advice"),
    [
        ("JobHeldAdmin", "scontrol release 7"),
        ("launch failed requeued held", "scontrol release 7"),
        ("QOSMaxWallDurationPerJobLimit", "will not start"),
        ("AssocMaxCpuPerJobLimit", "will not start"),
        ("QOSMaxJobsPerUserLimit", "when other jobs end"),
        ("AssocGrpCPUMinutesLimit", "sacctmgr"),
        ("Priority", None),
        ("JobArrayTaskLimit", None),
    ],
)
def test_a_standstill_is_told_of_once(monkeypatch, caplog, reason, advice):
    """The test Slurm keeps no accounts, so `squeue`'s answer is made up."""
    queue = Queue(None)
    monkeypatch.setattr(queue, "_ask", lambda *_: f"7_0|PENDING|p|{reason}\n7_1|PENDING|p|{reason}")
    queue.add(["7_0", "7_1"])
    queue.add(["7_0"])
    told = [record.message for record in caplog.records if "is waiting" in record.message]
    assert [advice in text and reason in text for text in told] == [True] * bool(advice)
