"""Running cells: whatever the store lacks is computed, chunk by chunk, on every core."""

import logging
import platform
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout

from hamid_jax.batch import devices, on_device
from hamid_jax.errors import InputError, cannot_write
from hamid_jax.machine import usable_cores
from hamid_jax.solve.phc_process import find_phcpack
from hamid_jax.solve.pool import Pool
from hamid_jax.study.cell import Cell
from hamid_jax.study.plan import uses_roots
from hamid_jax.study.settings import Settings
from hamid_jax.study.store import Store, StoredCell
from hamid_jax.study.trials import Estimators, Trials, chunk_trials

Progress = Callable[[Cell, int], None]  # so many more trials of this cell are dealt with

log = logging.getLogger(__name__)


def register(settings: Settings, cells: list[Cell]) -> Store:
    """Record what is asked for, so that a report can tell an unfinished run."""
    try:
        store = Store.create(Path(settings.out))
        for cell in cells:
            description = {
                **cell.labels(),
                "parameters": [p.name for p in cell.model.parameters],
                "truth": cell.model.truth().tolist(),
                "document": cell.model.document,
            }
            store.cell(cell.key).request(description, settings.trials, asdict(settings))
    except OSError as error:
        raise cannot_write(settings.out, error) from None
    return store


def run(settings: Settings, cells: list[Cell], progress: Progress | None = None) -> None:
    """A cell that fails is recorded as such, and the others go on."""
    with on_device(settings.device):
        sizes = [chunk_trials(cell) for cell in cells]
        group = devices()
    store, workers = register(settings, cells), settings.workers or usable_cores()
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
    with Pool(workers) if phcpack else nullcontext() as pool:
        shared = _Run(settings, Estimators(pool), provenance, progress or (lambda *_: None))
        jobs = [_CellRun(shared, cell, store.cell(cell.key)) for cell in cells]
        tasks = [
            (job, start, min(start + size, settings.trials))
            for job, size in zip(jobs, sizes, strict=True)
            for start in range(settings.part * size, settings.trials, settings.parts * size)
        ]
        executor = ThreadPoolExecutor(threads)
        try:
            # Chunks that another process holds are passed over at first, then waited for.
            done = list(executor.map(lambda task: task[0].chunk(*task[1:], wait=False), tasks))
            for (job, start, stop), finished in zip(tasks, done, strict=True):
                if not finished:
                    job.chunk(start, stop, wait=True)
        except OSError as error:
            raise cannot_write(settings.out, error) from None
        finally:
            shared.stopping = True
            executor.shutdown(wait=False, cancel_futures=True)


class _Run:
    def __init__(
        self, settings: Settings, estimators: Estimators, provenance: Any, progress: Progress
    ) -> None:
        self.settings, self.estimators = settings, estimators
        self.provenance, self.progress = provenance, progress
        self.stopping = False


class _CellRun:
    def __init__(self, run: _Run, cell: Cell, stored: StoredCell) -> None:
        self._run, self._cell, self._stored = run, cell, stored
        self._lock = threading.Lock()
        self._ready: tuple[Trials, Any] | None = None
        self._stopped = False

    def chunk(self, start: int, stop: int, wait: bool) -> bool:
        """False if another process is at it."""
        try:
            with self._stored.lock(start).acquire(timeout=-1 if wait else 0):
                self._compute(self._stored.missing(start, stop))
        except Timeout:
            return False
        if not self._stopped:
            self._run.progress(self._cell, stop - start)
        return True

    def _compute(self, missing: np.ndarray) -> None:
        for indices in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1):
            if self._stopped or (not len(indices) and self._stored.read("facts")):
                return
            try:
                with on_device(self._run.settings.device):
                    trials, estimate = self._prepare()
                    table = trials.run(estimate, indices) if len(indices) else None
            except _WriteError as error:
                raise error.args[0] from None
            except Exception as error:
                self._record(error)
                return
            if table is not None:
                self._stored.save(table, self._run.provenance)

    def _prepare(self) -> tuple[Trials, Any]:
        with self._lock:
            if self._ready is None:
                trials = Trials(self._cell)
                facts = None if self._stored.read("facts") else trials.facts()
                try:
                    self._stored.clear_stop()
                    if facts:
                        self._stored.write("facts", facts)
                except OSError as error:
                    raise _WriteError(error) from None
                estimate = self._run.estimators.of(
                    self._cell, trials.dynamics, trials.noise.memory()
                )
                self._ready = trials, estimate
            return self._ready

    def _record(self, error: Exception) -> None:
        with self._lock:
            if self._stopped or self._run.stopping:
                return
            self._stopped = True
            if isinstance(error, InputError):
                self._stored.write("stop", {"state": "unsupported", "reason": str(error)})
            else:
                reason = f"{type(error).__name__}: {error}"
                trace = "".join(traceback.format_exception(error))
                self._stored.write("stop", {"state": "error", "reason": reason, "traceback": trace})


class _WriteError(Exception):
    """Tells the store's OSError, which ends the run, from an estimator's, which ends a cell."""
