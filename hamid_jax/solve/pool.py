"""A pool of long-lived PHCpack workers that returns complete sets of roots."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.solve.phc_process import MISSING, Worker, WorkerLost, find_phcpack
from hamid_jax.solve.system import Instance, System, complete, distinct, union

# γ = 1 is the straight line from the complex start. Others bend it, and their roots add up.
_GAMMAS = np.exp(1.1j * np.array([0, 1, -1, 2]))
# PHCpack keeps about 10 kB of each 3-qubit system, and more of a larger one. A worker that has
# grown by this much is retired: that is thousands of systems, against 0.2 s to start another.
_MOST_GROWTH_BYTES = 32 * 2**20


class Pool:
    """One thread drives each worker. Workers start when needed, and retire when they have grown."""

    def __init__(self, workers: int, track_seconds: float = 10, solve_seconds: float = 150) -> None:
        self.workers = workers
        self.replaced = 0  # workers that crashed or hung
        self._seconds = {True: track_seconds, False: solve_seconds}
        self._threads = ThreadPoolExecutor(workers, "phcpack")
        self._running: dict[int, Worker] = {}
        self._closed = False

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        for worker in list(self._running.values()):
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        while self._running:
            self._running.popitem()[1].close()

    def black_box(self, system: System, targets: np.ndarray) -> list[np.ndarray]:
        """The distinct roots that PHCpack's black-box solver finds for each target."""
        found = self._threads.map(lambda target: self._solve(system, target, {}), targets)
        return [roots[distinct(roots)] for roots in found]

    def roots(self, system: System, start: Instance, targets: np.ndarray) -> np.ndarray:
        """(targets, roots, unknowns), with NaN for the roots that nothing found."""
        return np.array(list(self._threads.map(lambda c: self._all(system, start, c), targets)))

    def _all(self, system: System, start: Instance, target: np.ndarray) -> np.ndarray:
        found = np.full(start.roots.shape, np.nan, complex)
        tracking = {"start": _pairs(start.target), "roots": _pairs(start.roots)}
        for request in [*(tracking | {"gamma": _pairs(gamma)} for gamma in _GAMMAS), {}]:
            found = union(found, self._solve(system, target, request))
            if complete(found):
                break
        return found

    def _solve(self, system: System, target: np.ndarray, request: dict[str, Any]) -> np.ndarray:
        """Polished roots; ∞ for a path that ended beyond reach, and NaN for one that failed."""
        arrays = {key: getattr(system, key).tolist() for key in ("coefficients", "exponents")}
        pairs = self._ask(request | {"system": arrays, "target": _pairs(target)})
        ends = np.reshape(pairs, (-1, system.unknowns, 2)) @ [1, 1j]
        roots = system.polish(ends, target)
        far = np.linalg.norm(ends, axis=1) > system.reach(target)
        return np.where(np.isnan(roots) & far[:, None] & ("start" in request), np.inf, roots)

    def _ask(self, request: dict[str, Any]) -> Any:
        """A lost worker is replaced and asked once more; after that the answer is no roots."""
        thread = threading.get_ident()
        for _ in range(2):
            if self._closed:
                raise RuntimeError("the PHCpack pool was closed")
            if (found := find_phcpack()) is None:
                raise InputError(MISSING)
            try:
                if thread not in self._running:
                    self._running[thread] = Worker(found[0])
                answer = self._running[thread].ask(request, self._seconds["start" in request])
                if self._running[thread].grown_bytes() > _MOST_GROWTH_BYTES:
                    self._running.pop(thread).close()
                return answer
            except WorkerLost:
                self._running.pop(thread, None)
                self.replaced += 1
        if self._closed:
            raise RuntimeError("the PHCpack pool was closed")
        return []


def _pairs(z: np.ndarray) -> Any:
    return np.stack([np.real(z), np.imag(z)], axis=-1).tolist()
