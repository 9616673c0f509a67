"""Asking Slurm about its limits and about jobs. It needs no accounting database."""

import logging
import os
import re
import subprocess
import time

from hamid_jax.errors import InputError

_DEFAULT_ARRAY_SIZE = 1001  # Slurm's own
# The pause between two questions is a tenth of the wait so far, within these limits. A short job
# is then seen to end soon, and a long one does not burden the controller.
_PAUSE_SHARE, _LEAST_PAUSE_SECONDS, _MOST_PAUSE_SECONDS = 0.1, 0.5, 30.0

_FORGOTTEN = "nothing more of it"  # minutes after a job's end, or at once if it never started
_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", _FORGOTTEN),
}
# sbatch may accept a job that exceeds its partition's limits, which then waits for ever.
_NEVER_STARTS = ("PartitionConfig", "PartitionTimeLimit")
# These waits end only if somebody acts, or other jobs end, so the user is told of them.
_STANDSTILLS = {
    r"(?i)held": "it is held; `scontrol release {job}` frees it, unless an administrator holds it",
    r"^(QOS|Assoc).*Per(Job|Node)|^(QOS|Assoc)Min": (
        "it is outside what its QOS or association allows one job, and will not start; `scancel "
        "{job}`, and change hydra.launcher.timeout_min, .cpus_per_task, .mem_gb, .qos or .account"
    ),
    r"^(QOS|Assoc|Max.*Per(Account|User))": (
        "it is over a limit of its QOS or association, which `sacctmgr show qos` and `sacctmgr "
        "show assoc` list; it may start when other jobs end"
    ),
    r"^(Invalid(QOS|Account)|AccountNotAllowed)": (
        "it will not start; `scancel {job}`, and change hydra.launcher.qos or .account"
    ),
}

log = logging.getLogger(__name__)


class Queue:
    """The jobs of one command. A requeued job keeps its id, and so is simply still waited for."""

    def __init__(self, clusters: str | None) -> None:
        self._where = [f"--clusters={clusters}"] if clusters else []
        self._left: list[str] = []
        self._started = False  # whether any job has
        self._told: set[str] = set()  # the reasons for waiting that the user knows of
        self.ended: dict[str, str] = {}  # the last state, by job id

    def largest_array(self) -> int:
        config = self._ask("scontrol", "show", "config") or ""
        limits = re.findall(r"\b(?:MaxArraySize|max_array_tasks) *= *(\d+)", config)
        return max(min(map(int, limits), default=_DEFAULT_ARRAY_SIZE), 1)  # 0 forbids arrays

    def add(self, job_ids: list[str]) -> None:
        self._left += job_ids
        self._update()
        log.info("waiting for Slurm job %s", job_ids[0].partition("_")[0])

    def wait(self, until_left: int) -> None:
        """Until at most so many of the jobs are pending or running."""
        start = time.monotonic()
        while len(self._left) > until_left:
            pause = _PAUSE_SHARE * (time.monotonic() - start)
            time.sleep(min(max(pause, _LEAST_PAUSE_SECONDS), _MOST_PAUSE_SECONDS))
            self._update()

    def cancel(self) -> None:
        if self._left:
            self._ask("scancel", *self._left)

    def _update(self) -> None:
        # By user, since squeue fails on the id of a job that it has forgotten.
        everything = ("--all", "--array", "--states=all", f"--user={os.getuid()}")
        listing = self._ask("squeue", *everything, "--noheader", "--format=%i|%T|%P|%r")
        if listing is None:  # the controller is busy or restarting, and the jobs go on
            log.warning("squeue gives no answer; still waiting")
            return
        rows = (line.split("|", 3) for line in listing.splitlines())
        listed = {job_id: fields for job_id, *fields in rows}
        for job_id in self._left:
            state, partition, reason = listed.get(job_id, (_FORGOTTEN, "", ""))
            self._started |= state != "PENDING"
            if state in _ENDED:
                self.ended[job_id] = state
            # Of several partitions, the reason may be that of one while another takes the job.
            elif reason in _NEVER_STARTS and not self._started and "," not in partition:
                raise InputError(
                    f"the jobs ask for more than partition {partition} allows ({reason}), so they "
                    "are cancelled; lower hydra.launcher.timeout_min, .cpus_per_task or .mem_gb, "
                    "or choose another hydra.launcher.partition"
                )
            elif state in ("PENDING", "REQUEUE_HOLD", "SPECIAL_EXIT"):
                self._tell_of_standstill(job_id, reason)
        self._left = [job_id for job_id in self._left if job_id not in self.ended]

    def _tell_of_standstill(self, job_id: str, reason: str) -> None:
        advice = [text for pattern, text in _STANDSTILLS.items() if re.search(pattern, reason)]
        if advice and reason not in self._told:
            self._told.add(reason)
            cure = advice[0].format(job=job_id.partition("_")[0])
            log.warning("Slurm job %s is waiting (%s): %s", job_id, reason, cure)

    def _ask(self, program: str, *arguments: str) -> str | None:
        """The output, or None on failure. The user's defaults for squeue could hide jobs."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
        command = [program, *self._where, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        return None if done.returncode else done.stdout
