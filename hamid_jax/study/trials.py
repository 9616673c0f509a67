"""Computing one cell's trials. Traces stay on the device from the seed to the estimates."""

import json
import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.device.batch import Batch
from hamid_jax.device.blocks import CPU_CHUNK_ROWS, capacity_for, trial_rows
from hamid_jax.device.exchange import rows_to_host
from hamid_jax.device.placement import accelerator_memory, devices
from hamid_jax.device.rows import fetch_rows
from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.dynamics.poles import nyquist_dt
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.dynamics.signs import free_symmetries, loose_signs
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.estimate.estimator import DeviceEstimator
from hamid_jax.estimate.problem import Estimates, Problem
from hamid_jax.inference import identifiability
from hamid_jax.inference.bound import bound_at
from hamid_jax.model.model import load_model
from hamid_jax.noise.draw import Simulator
from hamid_jax.solve.pool import Pool
from hamid_jax.study.cell import Cell
from hamid_jax.study.choice import digest
from hamid_jax.study.large_trials import LargeTrials
from hamid_jax.study.results import check_estimates, example_of, table_of
from hamid_jax.study.scores import Scorer
from hamid_jax.study.suite.trials import TaskTrials

_CHUNK_NUMBERS = 2**21  # samples × parameters × trials: a chunk takes about a second of a core
_FEWEST_IN_CHUNK = 16
_LARGE_CHUNK = 2  # trials of a large device, each of which takes seconds

log = logging.getLogger(__name__)

Estimate = Callable[[np.ndarray], Estimates]


@cache
def warn_of_signs(document: str) -> None:
    """Once a model. An estimate's equivalent sign would read as a gross error."""
    dynamics = cached_dynamics(load_model(json.loads(document)))
    for warning in () if dynamics.is_large else loose_signs(dynamics, free_symmetries(dynamics)):
        log.warning("%s, or the table counts the other sign as an error", warning)


def is_large(cell: Cell) -> bool:
    """A model that cannot be derived is refused later, in its own cell."""
    with suppress(InputError):
        return any(cached_dynamics(model).is_large for model in (cell.model, cell.truth_model))
    return False


def trials_of(cell: Cell) -> "AnyTrials":
    if cell.task:
        return TaskTrials(cell)
    return (LargeTrials if is_large(cell) else Trials)(cell)


def chunk_trials(cell: Cell) -> int:
    """Trials a stored chunk. On CPUs it does not depend on the machine, nor so do the results."""
    if cell.task:
        return cell.task.instances["quick"]
    if is_large(cell):
        return _LARGE_CHUNK
    model = cell.model
    if model.is_pulsed and accelerator_memory() is None:
        return _FEWEST_IN_CHUNK
    scans = int(np.prod([len(values) or 1 for values in model.settings.values()]))
    numbers = (
        cell.samples * scans * sum(len(experiment.measure) for experiment in model.experiments)
    )
    if accelerator_memory() is not None:  # all the devices share one chunk
        return capacity_for(CPU_CHUNK_ROWS, 8 * numbers)
    size = int(
        np.clip(
            _CHUNK_NUMBERS // (numbers * len(model.parameters)), _FEWEST_IN_CHUNK, CPU_CHUNK_ROWS
        )
    )
    return 1 << (size.bit_length() - 1)


class Estimators:
    """Estimators, built once for all the noise levels of an experiment."""

    def __init__(self, pool: Pool | None) -> None:
        self._pool = pool
        self._built: dict[str, Estimate] = {}

    def of(self, trials: "AnyTrials") -> Estimate:
        cell, noise, predictor = trials.cell, trials.noise, trials.predictor
        known = [noise.likelihood(), predictor.settings, cell.task and cell.task.name]
        key = digest(
            [cell.estimator.identity(), cell.model_key, cell.dt, cell.samples, cell.solver, known]
        )
        if key not in self._built:
            problem = Problem(
                predictor.dynamics,
                predictor.times.copy(),  # so that no plug-in's edit reaches another
                {name: own.copy() for name, own in predictor.settings.items()},
                likelihood=noise.likelihood(),
                pool=self._pool,
                pool_only=cell.solver == "phcpack",
            )
            with getattr(trials, "building", nullcontext)():
                self._built[key] = cell.estimator.target(problem, **cell.estimator.options)
        return self._built[key]


class Trials:
    """The truth goes into the traces, the bound and the scores, and never to the estimator."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        dynamics, true_dynamics = cached_dynamics(cell.model), cached_dynamics(cell.truth_model)
        times, settings = scanned(
            dynamics, cell.times, {k: v for k, v in cell.truth_model.settings.items() if v}
        )
        self.predictor = Predictor(dynamics, times, settings)
        self._source = Predictor(true_dynamics, times, settings)
        self._true_values = cell.truth_model.truth()
        refuse_impossible(cell.truth_model, times, settings, None, self._true_values)
        self._own = np.array([true_dynamics.names.index(name) for name in dynamics.names])
        half_widths = (
            cell.ensemble * np.abs(self._true_values) * np.isin(true_dynamics.names, cell.drawn)
        )
        noise = cell.noise.target(cell.sigma, **cell.noise.options)
        self._simulator = Simulator(
            noise,
            self._source,
            self._true_values,
            cell.stream,
            half_widths if cell.ensemble else None,
        )
        self.noise = self._simulator.noise
        self._scorer = Scorer(self.predictor, self.noise, self._true_values, self._own)
        self._capacity = -(-chunk_trials(cell) // len(devices())) * len(devices())

    def facts(self) -> dict[str, Any]:
        """What a report needs beside the trials, so that it never has to simulate."""
        dynamics, truth = self.predictor.dynamics, self._true_values[self._own]
        try:
            bound = bound_at(self.predictor, truth, self.noise)
            blind = _blind_directions(self.predictor, truth, bound)
        except UnsupportedError:
            bound, blind = np.full(len(truth), np.nan), np.zeros((0, len(truth)))
        source, names = self._source, np.array(dynamics.names)
        limit = np.inf
        if source.dynamics.constant:
            limit = nyquist_dt(source.dynamics, self._true_values, source.sampling.clock.settings)
        batch, truths = self._simulator.draw(np.arange(1), self._capacity)
        noisy, drawn = rows_to_host((batch.traces, truths), batch.rows)
        first = self._true_values if truths is None else drawn[0]
        return {
            "crb": [float(b) if np.isfinite(b) else None for b in bound],
            "nyquist_dt": limit if np.isfinite(limit) else None,
            "unidentifiable": names[identifiability.unidentifiable(blind)].tolist(),
            "confounded": [names[group].tolist() for group in identifiability.confounded(blind)],
            **example_of(self.cell, source, source.trace(first), noisy[0]),
        }

    def run(self, estimate: Estimate, indices: np.ndarray) -> pa.Table:
        names = self.predictor.dynamics.names
        batch, truths = self._simulator.draw(indices, self._capacity)
        found = _estimates(estimate, batch)
        scores = self._scorer(batch, check_estimates(found, len(indices), names), truths)
        if self.cell.ensemble and not scores.finite.all():
            raise UnsupportedError(
                f"ensemble={self.cell.ensemble:g} drew values whose trace cannot be simulated, "
                "such as a probability outside 0 to 1 for shots; lower ensemble, or the contrast"
            )
        return table_of(
            self.cell, names, indices, found, scores.excess_chi2, scores.truth, scores.bound
        )


AnyTrials = Trials | LargeTrials | TaskTrials


def _estimates(estimate: Estimate, batch: Batch) -> Estimates:
    """A plug-in gets NumPy's arrays, unless its function has `takes_jax = True`."""
    if isinstance(estimate, DeviceEstimator):
        return estimate.estimate(batch)
    if getattr(estimate, "takes_jax", False):
        rows = trial_rows(batch.rows.count, len(batch.traces))
        return estimate(batch.traces[rows])  # type: ignore[arg-type]
    return estimate(fetch_rows(batch.traces, batch.rows.count))


def _blind_directions(predictor: Predictor, truth: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Only where some parameter has no bound can there be any."""
    if np.isfinite(bound).all():
        return np.zeros((0, len(bound)))
    stated = truth if predictor.dynamics.model.is_pulsed else None
    generic = identifiability.generic_experiment(
        predictor.dynamics, 0, stated, predictor.settings if stated is not None else None
    )
    return identifiability.blind_directions(*generic)
