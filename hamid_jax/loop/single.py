"""One loop that a laboratory drives, by the kernels that a sweep runs on thousands."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from hamid_jax.device.blocks import power_of_two
from hamid_jax.device.placement import devices, on_device, to_device
from hamid_jax.device.rows import Selection, Use, fetch_rows, first_rows, map_rows, place_rows
from hamid_jax.fit.verdict import AS_GOOD, Verdict
from hamid_jax.io.long.names import setting_column
from hamid_jax.loop.belief import Belief, is_undecided, target_errors, verdict_of
from hamid_jax.loop.course import Course
from hamid_jax.loop.policy import Policy, batch_bytes, next_batch
from hamid_jax.loop.told import Columns
from hamid_jax.loop.update import searched, updated
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.rows import Rows
from hamid_jax.plans.table import plan_columns, table_columns
from hamid_jax.stats.prior import Normal

_FIRST_CAPACITY = 512  # rows, at most; it doubles when they are used up
_UNASKED = 1.5  # times the longest time so far: after a later row, the whole prior is searched


class Standing(NamedTuple):
    """Where a loop stands after its last batch."""

    theta: Any
    covariance: Any
    target_errors: Any  # in their units
    has_rival: Any
    is_lost: Any
    restarts: Any
    relocks: Any


def standing_of(course: Course, belief: Belief) -> Standing:
    return Standing(
        belief.best.theta,
        belief.covariances(course)[0],
        target_errors(course, belief),
        is_undecided(course, belief),
        belief.is_lost,
        belief.restarts,
        belief.relocks,
    )


class SingleLoop:
    def __init__(self, menu: Menu, course: Course, policy: Policy, seed: int, device: str) -> None:
        self._menu, self._options, self._seed, self._device = (
            menu,
            menu.options.toarray(),
            seed,
            device,
        )
        capacity = min(course.rows_needed(int(course.rounds)), _FIRST_CAPACITY)
        self._belief = Belief.before_any_data(course, max(capacity, course.form.slots))
        self._course, self._policy = to_device((course, policy))
        self._fixed, self._told = np.asarray(course.model.fixed), 0

    def plan(self, amount: float | None, most: float, number: int) -> Columns:
        """For the round of this number. A policy may set the `amount` aside, but not the `most`.
        With no `amount`, the course sets the pace."""
        shared = (
            self._course,
            self._policy,
            None if amount is None else (float(amount), float(most)),
        )
        options: dict[str, Any] = {"row_bytes": batch_bytes(self._course), "use": Use.HEAVY}
        batch = self._run(
            lambda belief, keys, one: map_rows(
                next_batch, shared, belief, keys, where=one, **options
            ),
            self._belief._replace(rounds=number),
        )
        names = self._menu.dynamics.model.settings
        settings = {
            n: own
            for n, own in zip(names, batch.settings.T, strict=True)
            if n in self._menu.settings
        }
        return plan_columns(self._menu, batch.options, batch.times, settings, batch.shots)

    def learn(self, columns: Columns, was_asked: bool) -> Standing:
        batch, course = self._rows(columns), self._course
        belief = _with_room(self._belief, int(batch.used.sum()), course.form.drifts)
        is_far = batch.times.max() > _UNASKED * belief.rows.times.max()
        is_new = not self._told or (is_far and not was_asked)

        def work(belief: Belief, keys: Array, one: Selection) -> Any:
            belief = updated(course, belief, _placed(batch), keys, one)
            belief = searched(course, belief, keys, one) if is_new else belief
            return belief, map_rows(standing_of, course, belief, where=one, row_bytes=1)

        self._belief, standing = self._run(work, belief)
        self._told += 1
        return standing

    def evidence(self) -> tuple[Columns, Normal | None, np.ndarray]:
        """The rows that still count, their prior, and the minima that may be the best."""
        belief = self._run(partial(searched, self._course), self._belief)
        (rows, minima, prior, *_), menu = belief, self._menu
        channels, own = np.nonzero(rows.shots)
        names = zip(menu.dynamics.model.settings, rows.settings[own].T, strict=True)
        settings = {name: column for name, column in names if name in menu.settings}
        measured = {"channel": np.array(menu.dynamics.channels, object)[channels]}
        columns = table_columns(measured, rows.times[own], settings, rows.shots[channels, own])
        starts = minima.theta[minima.cost <= minima.cost[0] + 2 * AS_GOOD]
        is_stated = prior is not None and prior.covers.any()
        return columns | {"value": rows.values[channels, own]}, prior if is_stated else None, starts

    def verdict(self) -> Verdict:
        """After one more search of the whole prior."""

        def work(belief: Belief, keys: Array, one: Selection) -> Verdict:
            belief = searched(self._course, belief, keys, one)
            return map_rows(verdict_of, self._course, belief, where=one, row_bytes=1)

        return self._run(work, self._belief)

    def _run(self, work: Callable[[Belief, Array, Selection], Any], belief: Belief) -> Any:
        words = np.random.SeedSequence([self._seed, self._told]).generate_state(2)
        with on_device(self._device):
            found = work(_placed(belief), _placed(words), first_rows(1, len(devices())))
            return jax.tree.map(itemgetter(0), fetch_rows(found, 1))

    def _rows(self, columns: Columns) -> Rows:
        """One for each option and sample, padded to one of a few sizes."""
        menu, names = self._menu, self._menu.dynamics.channels
        channels = np.array([names.index(name) for name in columns["channel"]])
        options = self._options.argmax(axis=0)[channels]
        settings = self._fixed[options]
        for k, name in enumerate(menu.dynamics.model.settings):
            if name in menu.settings:
                chosen = columns[setting_column(name, menu.settings)]
                settings[:, k] = np.where(np.isnan(settings[:, k]), chosen, settings[:, k])
        keys, places = np.unique(
            np.c_[columns["t"], options, settings], axis=0, return_inverse=True
        )
        slots = self._course.form.slots
        count = slots * power_of_two(2 * -(-len(keys) // slots) - 1)
        keys, (shots, values) = (
            np.resize(keys, (count, keys.shape[1])),
            np.zeros((2, len(names), count)),
        )
        shots[channels, places.ravel()], values[channels, places.ravel()] = (
            columns["shots"],
            columns["value"],
        )
        return Rows(keys[:, 0], keys[:, 2:], shots, values)


def _placed(tree: Any) -> Any:
    return jax.tree.map(lambda array: place_rows(np.asarray(array)[None], len(devices())), tree)


def _with_room(belief: Belief, count: int, drifts: bool) -> Belief:
    """For so many more rows. Under drift the old ones make room, by being absorbed."""
    rows, capacity = belief.rows, len(belief.rows.times)
    needed = count if drifts and np.isfinite(belief.minima.cost[0]) else count + rows.used.sum()
    if needed <= capacity:
        return belief
    places = np.arange(capacity * power_of_two(2 * -(-needed // capacity) - 1))
    longer = rows.taken(np.minimum(places, capacity - 1))
    return belief._replace(rows=longer._replace(shots=longer.shots * (places < capacity)))
