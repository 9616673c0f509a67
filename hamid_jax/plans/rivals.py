"""Distant devices that a plan cannot tell apart.

Each of some drawn devices gets the plan's data without noise. Those are fitted from many draws of
the prior, and a fit that ends far from the device with a small χ² is its rival.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Use, fetch_rows, first_rows, map_rows, place_rows
from hamid_jax.fit.space import Space
from hamid_jax.fit.verdict import DISTINCT
from hamid_jax.plans.information import Actions
from hamid_jax.plans.rows import RowModel, Rows
from hamid_jax.plans.weights import SEPARATED

_STARTS, _EVALUATIONS = 32, 25
# From a device to a start, as a share of the way to another draw. Half go the whole way; the others
# stay close, since a rival often lies on the next fringe.
_START_DISTANCES = (1.0, 1.0, 0.3, 0.08)
_MOVED_SHARE = 0.8  # of a start's parameters, since a rival often differs in some alone
_MOST_DEVICES, _FEWEST_DEVICES = 48, 6
_WORK = 1e10  # operations of one search
_MOST_RIVALS = 3  # of one device


class Rivals(NamedTuple):
    pairs: np.ndarray  # (pairs, 2, parameters): a device, and its rival
    distances: np.ndarray  # in χ²
    devices: np.ndarray  # each pair's number
    tried: int


def _fit_from(shared: tuple[RowModel, Space, Rows], truth: Array, start: Array) -> tuple[Any, ...]:
    model, prior, rows = shared
    rows = rows._replace(values=model.means(truth, rows.times, rows.settings))
    fit = model.fit(prior, rows, start, jnp.inf, _EVALUATIONS)
    gaps = prior.distance(fit.theta, prior.folded(truth)) / jnp.sqrt(jnp.diag(fit.covariance))
    return fit.theta, fit.cost - prior.stated_penalty(truth, jnp), gaps.max()


class RivalSearch:
    def __init__(self, actions: Actions, most_rows: int) -> None:
        self._actions, self._model = actions, RowModel.of(actions.menu)
        self._length = -(-most_rows // 16) * 16
        work = actions.forward.work * self._length / len(actions.samples.times)  # type: ignore[attr-defined]
        self._devices = int(min(_WORK / (work * _STARTS * _EVALUATIONS), _MOST_DEVICES))

    @property
    def is_affordable(self) -> bool:
        return self._devices >= _FEWEST_DEVICES

    def __call__(self, shots: np.ndarray, seed: int) -> Rivals:
        menu, count = self._actions.menu, self._devices
        truths = menu.draws(count, 2 * seed).repeat(_STARTS, axis=0)
        starts = menu.draws(len(truths), 2 * seed + 1)
        rng = np.random.default_rng(seed)
        shares = rng.choice(_START_DISTANCES, (len(truths), 1))
        shares = shares * (rng.random(truths.shape) < _MOVED_SHARE)
        starts = truths + shares * (starts - truths)
        shared, parts = to_device((self._model, menu.prior, self._rows(shots))), []
        size = 16 * (truths.shape[1] + 1) * self._length * len(menu.dynamics.channels)
        capacity = capacity_for(len(truths), size)
        for first in range(0, len(truths), capacity):
            given = [
                place_rows(each[first : first + capacity], capacity) for each in (truths, starts)
            ]
            where = first_rows(min(len(truths) - first, capacity), capacity)
            found = map_rows(
                _fit_from, shared, *given, where=where, row_bytes=8 * size, use=Use.USUAL
            )
            parts.append(fetch_rows(found, where.count))
        theta, distances, gaps = map(np.concatenate, zip(*parts, strict=True))
        # In a curved valley, a fit that has not converged is as far off as its χ² says.
        is_rival = (distances < 1.5 * SEPARATED) & (gaps > DISTINCT + np.sqrt(np.abs(distances)))
        kept: list[int] = []
        for device in range(count):
            own = device * _STARTS + np.flatnonzero(is_rival[device * _STARTS :][:_STARTS])
            kept += own[
                np.unique(distances[own].round(), return_index=True)[1][:_MOST_RIVALS]
            ].tolist()
        pairs = np.stack([truths[kept], theta[kept]], axis=1)
        return Rivals(pairs, distances[kept], np.array(kept, int) // _STARTS, count)

    def separations(self, pairs: np.ndarray) -> np.ndarray:
        """(pairs, actions): the χ² of one shot, as the squared angle between their outcomes."""
        low, high = self._model.likelihood.low, self._model.likelihood.high
        traces = [t for t, _ in self._actions.linearized(pairs.reshape(-1, pairs.shape[2]))]
        angles = 2 * np.arcsin(np.sqrt(np.clip((np.array(traces) - low) / (high - low), 0, 1)))
        return self._actions.summed((angles[::2] - angles[1::2]) ** 2)

    def _rows(self, shots: np.ndarray) -> Rows:
        actions, model = self._actions, self._model
        used = np.flatnonzero(shots)
        used = used[np.argsort(actions.times[used])]
        padded = np.pad(used, (0, self._length - len(used)), "edge")
        options, samples = np.divmod(padded, len(actions.samples.times))
        settings = model.fixed[options]
        for k, name in enumerate(actions.menu.dynamics.model.settings):
            if name in actions.samples.settings:
                own = actions.samples.settings[name][samples]
                settings[:, k] = np.where(np.isnan(settings[:, k]), own, settings[:, k])
        counts = model.options[options].T * np.pad(shots[used], (0, self._length - len(used)))
        return Rows(actions.times[padded], settings, counts, 0 * counts)
