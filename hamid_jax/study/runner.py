"""Running cells: whatever the store lacks is computed, chunk by chunk, on every core."""

import logging
import platform
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hamid_jax.device.fallback import is_accelerator_failure, run_on
from hamid_jax.device.placement import devices
from hamid_jax.errors import InputError, cannot_write
from hamid_jax.machine import usable_cores
from hamid_jax.solve.phc_process import find_phcpack
from hamid_jax.solve.pool import Pool
from hamid_jax.study.cell import Cell
from hamid_jax.study.locks import RETRY_SECONDS
from hamid_jax.study.parts import in_chunks, own_trials
from hamid_jax.study.plug_ins import FAULTS, fault_in_words
from hamid_jax.study.registry import uses_roots
from hamid_jax.study.settings import Settings
from hamid_jax.study.store import Store, StoredCell
from hamid_jax.study.trials import AnyTrials, Estimators, chunk_trials, trials_of

Progress = Callable[[Cell, int], None]  # so many more trials of this cell are dealt with

log = logging.getLogger(__name__)


def run(settings: Settings, cells: list[Cell], progress: Progress | None = None) -> None:
    """For registered cells. One that fails is recorded as such, and the others go on."""
    run_on(settings.device, partial(_run, settings, cells, progress))


def _run(settings: Settings, cells: list[Cell], progress: Progress | None) -> None:
    sizes, group = [chunk_trials(cell) for cell in cells], devices()
    store, workers = Store.open(Path(settings.out)), settings.workers or usable_cores()
    needs_roots = any(uses_roots(cell.estimator) for cell in cells)
    phcpack = find_phcpack() if needs_roots else None
    if needs_roots and not phcpack:
        log.warning("PHCpack is not installed; the JAX tracker finds its own start roots")
    libraries = ("hamid-jax", "jax", "jaxlib", "numpy", "scipy", "pyarrow")
    provenance = {
        "config": asdict(settings),
        "versions": {name: version(name) for name in libraries}
        | {"python": platform.python_version()}
        | ({"phcpack": phcpack[1]} if phcpack else {}),
        "device": f"{len(group)} × {group[0].device_kind}",
    }
    # Two threads keep one accelerator, or one PHCpack worker, fed.
    threads = max(workers, 1 + (settings.solver == "phcpack")) if group[0].platform == "cpu" else 2
    threads = 1 if settings.task else threads  # so that the process's CPU time is one cell's
    with Pool(workers) if phcpack else nullcontext() as pool:
        shared = _Run(Estimators(pool), provenance, progress or (lambda *_: None))
        jobs = [_CellRun(shared, cell, store.cell(cell.key)) for cell in cells]
        tasks = [
            (job, chunk)
            for job, cell, size in zip(jobs, cells, sizes, strict=True)
            for chunk in in_chunks(own_trials(settings, cell.trials), size)
        ]
        executor = ThreadPoolExecutor(threads)
        try:
            # A chunk that another process holds is tried again, since that process may die.
            while tasks:
                # Each thread works in this thread's context, and so on its devices.
                tries = [
                    executor.submit(copy_context().run, job.try_chunk, own) for job, own in tasks
                ]
                tasks = [task for task, done in zip(tasks, tries, strict=True) if not done.result()]
                if tasks:
                    time.sleep(RETRY_SECONDS)
        except OSError as error:
            raise cannot_write(settings.out, error) from None
        finally:
            shared.stopping = True
            executor.shutdown(wait=False, cancel_futures=True)


@dataclass
class _Run:
    estimators: Estimators
    provenance: dict[str, Any]
    progress: Progress
    stopping: bool = False


class _CellRun:
    def __init__(self, run: _Run, cell: Cell, stored: StoredCell) -> None:
        self._run, self._cell, self._stored = run, cell, stored
        self._lock = threading.RLock()
        self._trials: AnyTrials | None = None
        self._estimate: Any = None
        self._stopped = False

    def try_chunk(self, trials: range) -> bool:
        """Compute those of the trials that are not stored. False if another process is at it."""
        with self._stored.try_lock(trials.start) as held:
            if not held:
                return False
            self._compute(self._stored.missing(trials.start, trials.stop))
        if not self._stopped:
            self._run.progress(self._cell, len(trials))
        return True

    def _compute(self, missing: np.ndarray) -> None:
        with self._lock:
            if self._trials is None and (len(missing) or not self._stored.read("facts")):
                self._prepare()
        for indices in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1):
            if len(indices) and self._trials:
                table = self._attempt(self._trials.run, self._estimate, indices)
                if table is not None:
                    self._stored.save(table, self._run.provenance)

    def _prepare(self) -> None:
        if trials := self._attempt(trials_of, self._cell):
            if not self._stored.read("facts") and (facts := self._attempt(trials.facts)):
                self._stored.write("facts", facts)
            self._estimate = self._attempt(self._run.estimators.of, trials)
            self._trials = trials

    def _attempt(self, step: Callable[..., Any], *arguments: Any) -> Any:
        """None once a step has failed. That ends the cell, while the store's errors and a
        GPU's end the run."""
        try:
            with jax.enable_x64(True):
                return None if self._stopped else step(*arguments)
        except FAULTS as error:
            if isinstance(error, Exception) and is_accelerator_failure(error):
                raise
            self._record(error)
            return None

    def _record(self, error: BaseException) -> None:
        with self._lock:
            if self._stopped or self._run.stopping:
                return
            self._stopped = True
            if isinstance(error, InputError):
                self._stored.write("stop", {"state": "unsupported", "reason": str(error)})
            else:
                reason = fault_in_words(error, self._cell.estimator.target)
                trace = "".join(traceback.format_exception(error))
                self._stored.write("stop", {"state": "error", "reason": reason, "traceback": trace})
