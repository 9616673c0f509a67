"""Hydra's own flags and settings, as `hamid sweep` passes them on."""

import json
import os
import pty
import shlex
import subprocess
import sys

import pytest
import yaml

from hamid_jax.cli.sweep.arguments import read_arguments
from hamid_jax.model.builtin import xx
from tests.commands import hamid


def test_relative_paths_start_at_the_commands_folder_after_chdir(tmp_path):
    (tmp_path / "m.yaml").write_text(json.dumps(xx(3)))
    keys = ("estimator=ml", "model_file=m.yaml", "sigma=0.1", "trials=16", "figures=false")
    hamid("sweep", *keys, "out=run", "hydra.job.chdir=true", cwd=tmp_path)
    assert (tmp_path / "run" / "summary.csv").read_text().count(",done,") == 5


def test_cfg_shows_each_job_of_a_multirun(tmp_path):
    out = hamid("sweep", "sigma=0.1,0.2", "--cfg", "job", "n=4", "-m", cwd=tmp_path)[0]
    jobs = list(yaml.safe_load_all(out))
    assert [(job["sigma"], job["n"]) for job in jobs] == [(0.1, 4), (0.2, 4)]
    assert jobs[0]["out"] == jobs[1]["out"] == read_arguments(["n=4"]).default_out
    assert not list(tmp_path.iterdir())


def test_the_default_folder_is_named_after_the_keys_that_define_the_run():
    def out(*keys):
        return read_arguments(list(keys)).default_out

    assert out() == out("details=true", "trials=9", "hydra/launcher=slurm") == "runs/study"
    assert out("n=4") == out("-m", "parts=2", "n=4") == "runs/sweep-d0345dcb"  # as in release 1.0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--resolve"], "--cfg"),
        (["--cfg", "job", "--info"], "Only one of"),
        (["--cfg", "jobs"], "invalid choice"),
        (["-sc"], "install=bash"),
    ],
    ids=str,
)
def test_a_misused_flag_gets_one_line_and_status_2(tmp_path, flags, message):
    (line,) = hamid("sweep", *flags, cwd=tmp_path, status=2)[1].splitlines()
    assert message in line


def test_tab_completes_keys_and_options_in_bash(tmp_path):
    """Typed into an interactive bash, where `hamid` only writes down the words that it gets."""
    (tmp_path / "chain.yaml").touch()
    install = shlex.join([sys.executable, "-m", "hamid_jax", "sweep", "-sc", "install=bash"])
    typed = [
        'hamid() { echo "$@" >>words; }',
        f'eval "$({install})"',
        "hamid sweep tri\t8,9 -m estimator=spe\t",
        "hamid check cha\t",
        "exit\n",
    ]
    keyboard, terminal = pty.openpty()
    with subprocess.Popen(
        ["bash", "--norc", "--noprofile", "-i"],
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        cwd=tmp_path,
        env=os.environ | {"TERM": "dumb", "INPUTRC": os.devnull, "HISTFILE": os.devnull},
        start_new_session=True,
    ) as bash:
        try:
            os.write(keyboard, "\n".join(typed).encode())
            bash.wait(timeout=300)
        finally:
            bash.kill()
            os.close(keyboard)
            os.close(terminal)
    assert (tmp_path / "words").read_text().splitlines() == [
        "sweep trials=8,9 -m estimator=spectral",
        "check chain.yaml",
    ]
