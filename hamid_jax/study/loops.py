"""Whole loops as trials: a simulated laboratory answers each batch, on the device.

The truth stays in `Laboratory`. The policy and the fits get the rows and their values alone.
"""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa
from jaxtyping import Array

from hamid_jax.device.executables import own_time
from hamid_jax.device.placement import accelerator_memory, devices, to_device
from hamid_jax.device.rows import Use, fetch_rows, first_rows, map_rows, place_rows, select
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.problem import Estimates
from hamid_jax.fit.space import Space
from hamid_jax.fit.verdict import Verdict, status_of
from hamid_jax.loop import limit
from hamid_jax.loop.belief import Belief, verdict_of
from hamid_jax.loop.course import Course
from hamid_jax.loop.policy import Batch, batch_bytes, is_done, next_batch
from hamid_jax.loop.update import row_bytes_of, searched, updated
from hamid_jax.noise.draw import key_data, key_of
from hamid_jax.noise.ensemble import Ensemble
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.jitter import Jitter
from hamid_jax.noise.outcomes import ROUNDING
from hamid_jax.noise.shots import Shots
from hamid_jax.plans.rows import RowModel, Rows
from hamid_jax.study.cell import Cell
from hamid_jax.study.results import table_of, with_seconds
from hamid_jax.study.spending import Looping

_CPU_CHUNK, _ACCELERATOR_CHUNK = 64, 1024  # loops, for each device
_TRUTH, _SHOTS, _POLICY = range(3)  # which part each trial's key


class Laboratory(NamedTuple):
    model: RowModel
    values: Any  # of a fixed truth
    ensemble: Ensemble | None
    bounds: Space
    drift: Any
    disturbance: Gaussian | None
    period: Any  # in which jitter is measured
    own: Any  # where the estimator's parameters are among the truth's
    stream: Any


class Outcome(NamedTuple):
    verdict: Verdict
    truth: Any
    limit: Any
    excess_chi2: Any
    spent: Any
    is_possible: Any  # whether all the truth's values were such as shots can have


def loops_in_a_chunk() -> int:
    return _CPU_CHUNK if accelerator_memory() is None else _ACCELERATOR_CHUNK * len(devices())


class LoopTrials:
    def __init__(self, cell: Cell, ensemble: Ensemble | None) -> None:
        looping = cast(Looping, cell.spending)
        self.cell, (course, policy) = cell, looping.course(cell.model, cell.grid)
        truth = looping.menu_of_truth(cell.truth_model, cell.grid)
        names, noise = truth.dynamics.names, cell.noise.target(cell.sigma, **cell.noise.options)
        if not (isinstance(noise, Shots | Jitter) or type(noise).prepare is Gaussian.prepare):
            raise UnsupportedError(
                "a loop's rows are not known beforehand, so no noise can prepare"
            )
        laboratory = Laboratory(
            RowModel.of(truth),
            cell.truth_model.truth(),
            ensemble,
            truth.prior,
            np.array([dict(looping.drift).get(name, 0.0) for name in names]),
            None if isinstance(noise, Shots) else noise,
            truth.times.step or cell.dt,
            np.array([names.index(each.name) for each in cell.model.parameters]),
            key_data(cell.stream),
        )
        self._empty = Belief.before_any_data(course, course.rows_needed(int(course.rounds)))
        self._course, self._policy, self._laboratory = to_device((course, policy, laboratory))
        self._rounds = int(course.rounds)

    def facts(self) -> dict[str, Any]:
        return {"crb": [None] * len(self.cell.model.parameters)}

    def run(self, _estimator: Any, indices: np.ndarray) -> pa.Table:
        with own_time() as spent:
            table = self._run(indices)
        return with_seconds(table, spent())

    def _run(self, indices: np.ndarray) -> pa.Table:
        course, laboratory, size = (
            self._course,
            self._laboratory,
            row_bytes_of(self._course, self._empty),
        )
        capacity = -(-loops_in_a_chunk() // len(devices())) * len(devices())
        loops = going = first_rows(len(indices), capacity)
        trials = place_rows(indices.astype(np.uint32), capacity)
        beliefs, truths, keys = map_rows(
            begin_loop, (laboratory, self._empty), trials, where=loops, row_bytes=size
        )
        for _ in range(self._rounds):
            batches = map_rows(
                next_batch, (course, self._policy, None), beliefs, keys,
                where=going, row_bytes=batch_bytes(course), use=Use.HEAVY,
            )  # fmt: skip
            rows, truths, keys = map_rows(
                measure_batch, laboratory, trials, beliefs.rounds, truths, batches,
                where=going, row_bytes=size, into=(_no_rows(course, capacity), truths, keys),
            )  # fmt: skip
            beliefs = updated(course, beliefs, rows, keys, going)
            if not (
                going := select(map_rows(goes_on, course, beliefs, where=going, row_bytes=size))
            ):
                break
        beliefs = searched(course, beliefs, keys, loops)
        size += size * limit.SAMPLES // len(self._empty.rows.times)
        found = map_rows(
            end_loop,
            (course, laboratory),
            beliefs,
            truths,
            where=loops,
            row_bytes=size,
            use=Use.HEAVY,
        )
        return self._table(indices, fetch_rows(found, len(indices)))

    def _table(self, indices: np.ndarray, found: Outcome) -> pa.Table:
        if not found.is_possible.all():
            raise UnsupportedError(
                "the ensemble drew a device with a probability outside 0 to 1; narrow its contrast"
            )
        verdict, names = found.verdict, [each.name for each in self.cell.model.parameters]
        values = np.where(verdict.no_fit[:, None], np.nan, verdict.values)
        estimates = Estimates(values, status_of(verdict), verdict.stderr)
        table = table_of(
            self.cell, names, indices, estimates, found.excess_chi2, found.truth, found.limit
        )
        return table.append_column("spent", pa.array(found.spent))


def _no_rows(course: Course, capacity: int) -> Rows:
    slots, channels = course.form.slots, course.model.options.shape[1]
    settings = np.zeros((capacity, slots, course.settings.shape[1]))
    return Rows(np.zeros((capacity, slots)), settings, *np.zeros((2, capacity, channels, slots)))


def _key(laboratory: Laboratory, trial: Array, part: int, number: Any) -> Array:
    return jax.random.fold_in(jax.random.fold_in(key_of(laboratory.stream, trial), part), number)


def begin_loop(shared: tuple[Laboratory, Belief], trial: Array) -> tuple[Belief, Array, Array]:
    laboratory, empty = shared
    truth = laboratory.values
    if laboratory.ensemble is not None:
        truth = laboratory.ensemble.draw(_key(laboratory, trial, _TRUTH, 0))
    return empty, truth, jax.random.key_data(_key(laboratory, trial, _POLICY, 0))


def measure_batch(
    laboratory: Laboratory, trial: Array, number: Array, truth: Array, batch: Batch
) -> tuple[Rows, Array, Array]:
    """The rows with their values, the device at which they were taken, and the next round's key."""
    model, noise = laboratory.model, laboratory.disturbance
    walk, clock, detector, counter = jax.random.split(_key(laboratory, trial, _SHOTS, number), 4)
    step = laboratory.drift * jax.random.normal(walk, truth.shape) * (number > 0)
    truth, times = laboratory.bounds.reflected(truth + step, jnp), batch.times
    if isinstance(noise, Jitter):
        errors = noise.jitter * laboratory.period * jax.random.normal(clock, times.shape)
        times, noise = jnp.maximum(times + errors, 0), Gaussian(noise.sigma)
    order = jnp.argsort(times)
    means = model.means(truth, times[order], batch.settings[order])[:, jnp.argsort(order)]
    low, high = model.likelihood.low[:, None], model.likelihood.high[:, None]
    is_possible = jnp.abs((means - low) / (high - low) - 0.5) <= 0.5 + ROUNDING
    means = means if noise is None else noise.draw(detector, means.T).T
    shots = model.options[batch.options].T * batch.shots
    counts = jax.random.binomial(
        counter, shots, jnp.clip((means - low) / (high - low), 0, 1), dtype=float
    )
    values = jnp.where(is_possible, low + (high - low) * counts / jnp.maximum(shots, 1), jnp.nan)
    rows = Rows(batch.times, batch.settings, shots, jnp.where(shots > 0, values, 0.0))
    return rows, truth, jax.random.key_data(_key(laboratory, trial, _POLICY, number + 1))


def goes_on(course: Course, belief: Belief) -> Array:
    return ~is_done(course, belief)


def end_loop(shared: tuple[Course, Laboratory], belief: Belief, truth: Array) -> Outcome:
    (course, laboratory), space = shared, shared[0].prior.given(belief.prior)
    truth = truth[laboratory.own]
    return Outcome(
        verdict_of(course, belief),
        truth,
        limit.limit_of(course, belief, truth),
        belief.best.cost - course.model.cost(space, belief.rows, truth),
        belief.spent,
        jnp.isfinite(belief.rows.values).all(),
    )
