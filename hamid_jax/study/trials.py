"""Computing one cell's trials."""

import json
import logging
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.batch import block_rows, devices
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.bound import bound_at
from hamid_jax.estimate.problem import OK, Estimates, Problem
from hamid_jax.model.dynamics import Dynamics, derive
from hamid_jax.model.exact import loose_signs, sign_symmetries
from hamid_jax.model.model import load_model
from hamid_jax.solve.pool import Pool
from hamid_jax.study.cell import Cell, digest
from hamid_jax.traces.noise import noisy_traces
from hamid_jax.traces.response import nyquist_dt, signal

_CHUNK_NUMBERS = 2**21  # samples × parameters × trials: a chunk takes about a second of a core
_EXAMPLE_SAMPLES, _EXAMPLE_CHANNELS = 2000, 6

log = logging.getLogger(__name__)


@lru_cache(maxsize=8)
def _dynamics(document: str) -> Dynamics:
    return derive(load_model(json.loads(document)))


@cache
def warn_of_signs(document: str) -> None:
    """Once a model. An estimate's equivalent sign would read as a gross error."""
    dynamics = _dynamics(document)
    for warning in loose_signs(dynamics, sign_symmetries(dynamics)):
        log.warning("%s, or the table counts the other sign as an error", warning)


def chunk_trials(cell: Cell) -> int:
    """Trials a stored chunk. On CPUs it does not depend on the machine, nor so do the results."""
    channels = sum(len(experiment.measure) for experiment in cell.model.experiments)
    numbers = cell.samples * channels * len(cell.model.parameters)
    size = 1 << (int(np.clip(_CHUNK_NUMBERS // numbers, 16, 1024)).bit_length() - 1)
    group = devices()
    return size if group[0].platform == "cpu" else block_rows(64 * numbers, group[0]) * len(group)


class Estimators:
    """Estimators, built once for all the noise levels of an experiment."""

    def __init__(self, pool: Pool | None) -> None:
        self._pool = pool
        self._built: dict[str, Callable[[np.ndarray], Estimates]] = {}

    def of(self, trials: "Trials") -> Callable[[np.ndarray], Estimates]:
        cell, dynamics, memory = trials.cell, trials.dynamics, trials.noise.memory()
        key = digest(
            [cell.estimator.identity(), cell.model_key, cell.dt, cell.samples, cell.solver, memory]
        )
        if key not in self._built:
            only = cell.solver == "phcpack"
            problem = Problem(
                dynamics, cell.times, correlation=memory, pool=self._pool, pool_only=only
            )
            self._built[key] = cell.estimator.target(problem, **cell.estimator.options)
        return self._built[key]


class Trials:
    """The truth goes into the traces and the bound, and never to the estimator."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.dynamics, self._truth = _dynamics(json.dumps(cell.model.document)), cell.model.truth()
        noise = cell.noise.target(cell.sigma, **cell.noise.options)
        self.noise = noise.prepare(self.dynamics, self._truth, cell.times)
        self._clean = signal(self.dynamics, self._truth, cell.times)

    def traces(self, indices: np.ndarray) -> np.ndarray:
        return noisy_traces(self.noise, self._clean, self.cell.stream, indices)

    def facts(self) -> dict[str, Any]:
        """What a report needs beside the trials, so that it never has to simulate."""
        times = self.cell.times
        try:
            bound = bound_at(self.dynamics, self._truth, times, self.noise)
        except UnsupportedError:
            bound = np.full(len(self._truth), np.nan)
        limit = nyquist_dt(self.dynamics, self._truth)
        shown = np.s_[:_EXAMPLE_SAMPLES, :_EXAMPLE_CHANNELS]
        return {
            "crb": [float(b) if np.isfinite(b) else None for b in bound],
            "nyquist_dt": limit if np.isfinite(limit) else None,
            "channels": self.dynamics.channels[:_EXAMPLE_CHANNELS],
            "clean": self._clean[shown].tolist(),
            "noisy": self.traces(np.arange(1))[0][shown].tolist(),
        }

    def run(self, estimate: Callable[[np.ndarray], Estimates], indices: np.ndarray) -> pa.Table:
        found, names, count = estimate(self.traces(indices)), self.dynamics.names, len(indices)
        if not isinstance(found, Estimates) or np.shape(found.values) != (count, len(names)):
            raise TypeError(
                f"an estimator must return Estimates with values of shape (trials, {len(names)})"
            )
        values = np.asarray(found.values, float)
        failed = ~np.isfinite(values).all(axis=1)
        status = np.broadcast_to(OK if found.status is None else found.status, count).astype(str)
        stderr = np.broadcast_to(np.nan if found.stderr is None else found.stderr, values.shape)
        columns = {
            "trial": indices.astype(np.int64),
            "status": np.where(failed & (status == OK), "no_estimate", status),
            "pooled": np.zeros(count, bool) if found.pooled is None else found.pooled,
        }
        for kind, table in (("estimate", values), ("stderr", stderr)):
            table = np.where(failed[:, None], np.nan, table)
            columns |= {f"{kind}.{name}": table[:, k] for k, name in enumerate(names)}
        return pa.table(columns)
