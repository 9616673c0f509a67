"""The Slurm launcher: Hydra's submitit plug-in, with another way to submit and to wait.

The plug-in submits one array of any size, stops waiting at the first job that fails, and sees a
killed job only where Slurm keeps accounts. Its settings, and what runs inside a job, stay its own.
"""

import io
import os
import shlex
import shutil
import time
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn
from hydra_plugins.hydra_submitit_launcher import (  # type: ignore[import-untyped]
    config,
    submitit_launcher,
)
from submitit.core.utils import FailedJobError, UncompletedJobError

from hamid_jax.cli.sweep.failures import RESUME, JobError, first_line
from hamid_jax.cli.sweep.slurm_queue import Queue
from hamid_jax.errors import InputError, RunError

SlurmJob = submitit.Job[JobReturn]

_PROGRAMS = ("sbatch", "srun", "squeue", "scontrol", "scancel")
# What a job needs before its Python starts, or to find what the command found. They go into the
# job's script, since a cluster may export no environment (sbatch --export=NONE).
_PASSED_VARIABLES = (
    *("PYTHONPATH", "HAMID_CACHE", "HAMID_PHC_PYTHON", "SLURM_CONF"),
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
)
_VISIBLE_SECONDS = 60  # NFS may hide another node's new file for this long


def use_slurm() -> None:
    """Make the plug-in submit and wait as this module does, in this process."""
    for program in _PROGRAMS:
        if not shutil.which(program):
            raise InputError(
                f"Slurm is not installed here ({program} was not found); run the command on a "
                "cluster's login node, or use hydra/launcher=local"
            )
    # Not a subclass, since Hydra loads launchers from the package hydra_plugins alone.
    submitit_launcher.SlurmLauncher.launch = _launch


def _launch(launcher: Any, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list:
    """Returns when no job is left in the queue, and only then raises for those that failed."""
    queue = Queue(launcher.params["additional_parameters"].get("clusters"))
    size, most_running = queue.largest_array(), launcher.params["array_parallelism"]
    numbered = list(enumerate(job_overrides, initial_job_idx))
    jobs: list[SlurmJob] = []
    try:
        for start in range(0, len(numbered), size):
            array = numbered[start : start + size]
            queue.wait(until_left=max(most_running - len(array), 0))
            submitted = _submit(launcher, array)
            queue.add([job.job_id for job in submitted])
            jobs += submitted
        queue.wait(until_left=0)
    except InputError:
        queue.cancel()
        raise
    failures = [error for job in jobs if (error := _failure(job, queue.ended[job.job_id]))]
    for error in failures:
        if not isinstance(error, JobError):  # such as a full disk, whose cure comes first
            raise error
    if failures:
        count = f"{len(failures)} of {len(jobs)} jobs did not finish"
        raise JobError(f"{count}: {failures[0]}; {RESUME}")
    return []  # the results are in the store


def _submit(launcher: Any, array: list[tuple[int, Sequence[str]]]) -> list[SlurmJob]:
    """Each job calls the launcher, with the arguments that the plug-in would give it."""
    state = Singleton.get_state()
    calls = [(list(keys), "hydra.sweep.dir", k, f"job_id_for_{k}", state) for k, keys in array]
    try:
        with redirect_stderr(io.StringIO()):  # submitit prints what it also raises
            return _executor(launcher.params).map_array(launcher, *zip(*calls, strict=True))
    except FailedJobError as error:
        said = "; ".join(str(error).replace("sbatch: error: ", "").splitlines())
        raise InputError(
            f"sbatch refused the jobs ({said}); set hydra.launcher.partition, .account, .mem_gb "
            "and the like as the cluster requires, or submit fewer jobs at a time with "
            "hydra.sweeper.max_batch_size"
        ) from None


def _executor(params: dict[str, Any]) -> submitit.AutoExecutor:
    settings = params | {"setup": _script_lines() + (params["setup"] or [])}
    executor = submitit.AutoExecutor(
        settings.pop("submitit_folder"),
        cluster="slurm",
        slurm_max_num_timeout=settings.pop("max_num_timeout"),
    )
    common = config.BaseQueueConf.__dataclass_fields__
    executor.update_parameters(
        **{key if key in common else f"slurm_{key}": value for key, value in settings.items()}
    )
    return executor


def _script_lines() -> list[str]:
    """The start of each job's script. The user's own `setup` lines follow, and so they win."""
    passed = {name: os.environ[name] for name in _PASSED_VARIABLES if name in os.environ}
    passed["SLURM_EXPORT_ENV"] = "ALL"  # or srun would drop the script's variables in its turn
    programs = shlex.quote(str(Path(shutil.which("srun") or "").parent))
    exports = [f"export {name}={shlex.quote(value)}" for name, value in passed.items()]
    return [*exports, f'export PATH="${{PATH:+$PATH:}}"{programs}']


def _failure(job: SlurmJob, state: str) -> Exception | None:
    """Why a job that has left the queue did not finish, if it did not."""
    task = job.task(0)
    deadline = time.monotonic() + (_VISIBLE_SECONDS if state == "COMPLETED" else 0)
    while not task.paths.result_pickle.exists() and time.monotonic() < deadline:
        time.sleep(1)
    cause = f"Slurm says {state}"
    if task.paths.result_pickle.exists():
        try:
            with redirect_stderr(io.StringIO()):  # Hydra adds a line of its own
                _ = task.result().return_value
            return None
        except JobError as error:
            cause = str(error)
        except (InputError, RunError) as error:
            return error
        except UncompletedJobError as error:
            cause = f"{state}, {first_line(error)}"
    return JobError(f"job {job.job_id} was lost ({cause}; see {task.paths.stderr})")
