"""Computing one cell's trials. Traces stay on the device from the seed to the estimates."""

import copy
import json
import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.data.design import Design
from hamid_jax.device.batch import Batch
from hamid_jax.device.blocks import CPU_CHUNK_ROWS, capacity_for, trial_rows
from hamid_jax.device.exchange import rows_to_host
from hamid_jax.device.executables import own_time
from hamid_jax.device.placement import accelerator_memory, devices
from hamid_jax.device.rows import fetch_rows
from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.dynamics.poles import nyquist_dt
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.dynamics.signs import free_symmetries, loose_signs
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.batched.data import datasets_of
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.space import Space
from hamid_jax.forward.choice import forward_model
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.forward.model import ForwardModel
from hamid_jax.forward.truncation import FINE
from hamid_jax.inference import identifiability
from hamid_jax.inference.bound import bound_at
from hamid_jax.model.model import load_model
from hamid_jax.noise.draw import Simulator, TruthAccuracy
from hamid_jax.noise.ensemble import Ensemble, FromPrior, Uniform
from hamid_jax.noise.planned import has_too_many_outcomes, planned_noise
from hamid_jax.noise.shots import Shots
from hamid_jax.plans.given import GivenPlan
from hamid_jax.solve.pool import Pool
from hamid_jax.stats.bitstrings import bitstring_likelihood
from hamid_jax.stats.likelihood import Likelihood
from hamid_jax.study.cell import Cell
from hamid_jax.study.choice import digest
from hamid_jax.study.loops import LoopTrials, loops_in_a_chunk
from hamid_jax.study.plug_ins import counts_tables, wants_counts
from hamid_jax.study.results import check_estimates, example_of, table_of, with_seconds
from hamid_jax.study.scores import scorer_of
from hamid_jax.study.spending import Looping
from hamid_jax.study.suite.adaptive import AdaptiveTrials
from hamid_jax.study.suite.trials import TaskTrials

_CHUNK_NUMBERS = 2**21  # samples × parameters × trials: a chunk takes about a second of a core
_FEWEST_IN_CHUNK = 16
_HOST_CHUNK = 2  # trials that the host steers, each of which takes seconds
# A truth that is not exact has a tenth of the error that a fit allows its own model, so that a
# truncation shows. It may take so many times the work.
_TRUTH_TOLERANCE, _TRUTH_EFFORT = FINE.trace / 10, 16

log = logging.getLogger(__name__)

Estimate = Callable[[np.ndarray], Estimates]


@cache
def warn_of_signs(document: str) -> None:
    """Once a model. An estimate's equivalent sign would read as a gross error."""
    dynamics = cached_dynamics(load_model(json.loads(document)))
    for warning in loose_signs(dynamics, free_symmetries(dynamics)):
        log.warning("%s, or the table counts the other sign as an error", warning)


def design_of(cell: Cell) -> Design:
    scans = {name: values for name, values in cell.truth_model.settings.items() if values}
    return scanned(cached_dynamics(cell.model), cell.times, scans)


def ensemble_of(cell: Cell) -> Ensemble | None:
    dynamics, values = cached_dynamics(cell.truth_model), cell.truth_model.truth()
    is_drawn = np.isin(dynamics.names, cell.drawn)
    if cell.scenario.from_prior:
        return FromPrior(Space.of(dynamics), values, is_drawn)
    return Uniform(values, cell.ensemble * np.abs(values) * is_drawn) if cell.ensemble else None


def trials_of(cell: Cell) -> "AnyTrials":
    if isinstance(cell.spending, Looping):
        return LoopTrials(cell, ensemble_of(cell))
    if cell.task:
        return AdaptiveTrials(cell) if cell.task.allowed else TaskTrials(cell)
    return Trials(cell)


def _needs_host(cell: Cell) -> bool:
    """For its traces or its fits. A model that cannot be derived is refused later, in its cell."""
    with suppress(InputError):
        for model in (cell.model, cell.truth_model):
            if (dynamics := cached_dynamics(model)).matrices is None:
                likelihood = bitstring_likelihood(model) if model.has_bitstrings else Likelihood()
                problem = Problem(dynamics, design_of(cell), likelihood, many_trials=True)
                if not isinstance(problem.forward, CompiledModel):
                    return True
    return False


def chunk_trials(cell: Cell) -> int:
    """Trials a stored chunk. On CPUs it does not depend on the machine, nor so do the results."""
    if cell.task:
        return cell.task.instances["quick"]
    if isinstance(cell.spending, Looping):
        return loops_in_a_chunk()
    if _needs_host(cell):
        return _HOST_CHUNK
    model = cell.model
    with suppress(InputError):
        is_dear = model.is_pulsed or cached_dynamics(model).matrices is None
        if is_dear and accelerator_memory() is None:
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

    def of(self, trials: "AnyTrials") -> Estimate | None:
        if isinstance(trials, LoopTrials | AdaptiveTrials):  # which make their own fits
            return None
        cell, noise, given = trials.cell, trials.noise, trials.problem
        known = [noise.likelihood(), given.settings, cell.task and cell.task.name]
        known += [cell.spending.identity(), cell.spending.amounts] if cell.spending else []
        key = digest(
            [cell.estimator.identity(), cell.model_key, cell.dt, cell.samples, cell.solver, known]
        )
        if key not in self._built:
            problem = Problem(
                given.dynamics,
                copy.deepcopy(given.design),  # so that no plug-in's edit reaches another
                likelihood=noise.likelihood(),
                pool=self._pool,
                pool_only=cell.solver == "phcpack",
                many_trials=True,
            )
            with getattr(trials, "building", nullcontext)():
                self._built[key] = cell.estimator.target(problem, **cell.estimator.options)
        return self._built[key]


class Trials:
    """The truth goes into the traces, the bound and the scores, and never to the estimator."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        models, true_values = (cell.model, cell.truth_model), cell.truth_model.truth()
        noise = cell.noise.target(cell.sigma, **cell.noise.options)
        if cell.spending:
            self._plan, true_plan = cell.spending.plans(models, cell.grid, partial(design_of, cell))
            models, design = (self._plan.model, true_plan.model), self._plan.design
            noise = planned_noise(self._plan.table, None if isinstance(noise, Shots) else noise)
        else:
            design = design_of(cell)
        dynamics, true_dynamics = map(cached_dynamics, models)
        refuse_impossible(models[1], *design, true_values)
        self._source = forward_model(true_dynamics, design, batched=True)
        accuracy = TruthAccuracy(_TRUTH_TOLERANCE * noise.sigma, _TRUTH_EFFORT)
        self._simulator = Simulator(
            noise, self._source, true_values, cell.stream, ensemble_of(cell), accuracy
        )
        if self._simulator.truth.error and cell.is_noiseless:
            raise UnsupportedError(
                "sigma=0 needs an exact trace, and this device is too large for one"
            )
        self.noise, self._true_values = self._simulator.noise, true_values
        self.problem = Problem(dynamics, design, self.noise.likelihood(), many_trials=True)
        self._scorer = scorer_of(self.problem, self.noise, cell.scenario)
        self._capacity = -(-chunk_trials(cell) // len(devices())) * len(devices())

    def facts(self) -> dict[str, Any]:
        """What a report needs beside the trials, so that it never has to simulate."""
        forward, source, true_trace = self.problem.forward, self._source, self._simulator.truth
        truth, names = self.cell.scenario.estimated(self._true_values), np.array(self.problem.names)
        try:
            is_same = self.cell.truth_model is self.cell.model or forward.dynamics.matrices is None
            trace = true_trace.values if is_same else forward.trace(truth)
            bound = bound_at(
                forward, truth, self.noise, trace, self.problem.counted_prior
            ).deviations
            null = _unidentifiable_directions(forward, truth, bound)
        except UnsupportedError:
            bound, null = np.full(len(truth), np.nan), np.zeros((0, len(truth)))
        limit, clean = np.inf, true_trace.values
        if source.dynamics.constant:
            limit = nyquist_dt(source.dynamics, self._true_values, source.combinations)
        batch, truths = self._simulator.draw(np.arange(1), self._capacity)
        noisy, drawn = rows_to_host((batch.traces, truths), batch.rows)
        if truths is not None:
            clean = source.predict(drawn[0], self.noise.sigma, _TRUTH_EFFORT).values
        return {
            "crb": [float(b) if np.isfinite(b) else None for b in bound],
            "nyquist_dt": limit if np.isfinite(limit) else None,
            "unidentifiable": names[identifiability.unidentifiable(null)].tolist(),
            "confounded": [names[group].tolist() for group in identifiability.confounded(null)],
            "truth_method": source.describe(true_trace.method),
            "truth_error": true_trace.error,
            **example_of(self.cell, source, clean, noisy[0]),
            **self._spent(),
        }

    def _spent(self) -> dict[str, Any]:
        """All shots of one trial, where the noise is that of shots, and how they were drawn."""
        if not isinstance(self.noise, Shots):
            return {}
        if self.cell.spending is None:
            rows = GivenPlan.even(self.cell.model, self.problem.design)
            return {"shots": rows.shots * self.noise.shots}
        found: dict[str, Any] = {"shots": self._plan.shots}
        if has_too_many_outcomes(self._source.dynamics.model):
            found["independent_parities"] = True
        return found

    def run(self, estimate: Estimate, indices: np.ndarray) -> pa.Table:
        names = self.problem.names
        batch, truths = self._simulator.draw(indices, self._capacity)
        with own_time() as spent:
            found = _estimates(estimate, batch, self.problem)
        scores = self._scorer(batch, check_estimates(found, len(indices), names), truths)
        if self.cell.has_ensemble and not scores.finite.all():
            raise UnsupportedError(
                "the ensemble drew values whose trace cannot be simulated, such as a probability "
                "outside 0 to 1 for shots; lower ensemble, or narrow the contrast's prior"
            )
        table = table_of(
            self.cell, names, indices, found, scores.excess_chi2, scores.truth, scores.bound
        )
        return with_seconds(table, spent())


AnyTrials = Trials | TaskTrials | AdaptiveTrials | LoopTrials


def _estimates(estimate: Estimate, batch: Batch, problem: Problem) -> Estimates:
    """A plug-in gets NumPy's arrays, unless its function has `takes_jax = True`."""
    if isinstance(estimate, DeviceEstimator):
        return estimate.estimate(batch)
    given: list[Any] = []
    if getattr(estimate, "takes_jax", False):
        given.append(batch.traces[trial_rows(batch.rows.count, len(batch.traces))])
    else:
        given.append(fetch_rows(batch.traces, batch.rows.count))
    if wants_counts(estimate):
        given.append(counts_tables(problem, [own.counts for own in datasets_of(problem, batch)]))
    return estimate(*given)


def _unidentifiable_directions(
    forward: ForwardModel, truth: np.ndarray, bound: np.ndarray
) -> np.ndarray:
    """Only where some parameter has no bound can there be any. With no matrices, each such one
    stands for itself."""
    if not np.isinf(bound).any() or forward.dynamics.matrices is None:
        return np.eye(len(bound))[np.isinf(bound) & (truth != 0)]
    stated, settings = (
        (truth, forward.settings) if forward.dynamics.model.is_pulsed else (None, None)
    )
    generic = identifiability.generic_experiment(forward.dynamics, 0, stated, settings)
    return identifiability.unidentifiable_directions(*generic)
