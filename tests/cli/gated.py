"""An estimator whose Slurm job stops in its second chunk, until it is killed or requeued."""

import os
import threading
from pathlib import Path

from hamid_jax import Estimates


def gated(problem, folder):
    job = Path(folder, "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ))

    def estimate(traces):
        with job.with_suffix(".batches").open("a") as batches:
            print(len(traces), file=batches)
        if len(traces) < 1024 and not job.with_suffix(".waiting").exists():
            job.with_suffix(".waiting").touch()
            threading.Event().wait()
        return Estimates(traces[:, : len(problem.names), 0])

    return estimate
