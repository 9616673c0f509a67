"""Where a trace's samples lie among the points that kernels compute.

Users' traces are (samples, channels). Kernels work on (channels, points): one run of points for
each combination of settings, all of one bucketed length. Where the samples lie on a lattice the
points are that lattice, and otherwise the samples' own times. A point with no sample has no weight.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.timing import natural_period
from hamid_jax.dynamics.time_grid import TimeGrid, bucket
from hamid_jax.errors import InputError, UnsupportedError

_LEAST_FILLING = 1 / 3  # of a lattice's points; an emptier one costs more than uneven times
_OFF_LATTICE = 1e-8  # in steps: the rounding of times in a file
_GRAIN = 32  # points, as the test of a residual needs them
_EXACT = 1e-11  # the tolerance of time steps, unless a fit allows more


@dataclass(frozen=True, eq=False)
class Sampling:
    time_grid: TimeGrid  # (groups, points a group)
    point_of: np.ndarray  # (samples, channels)
    sample_at: np.ndarray  # (channels, points); 0 where there is none
    present: np.ndarray  # (channels, points)

    @property
    def groups(self) -> int:
        return len(self.time_grid.times)

    @property
    def times(self) -> np.ndarray:
        """(points,)."""
        return self.time_grid.times.ravel()

    def to_points(self, values: np.ndarray) -> np.ndarray:
        """(..., samples, channels) to (..., channels, points), with zeros where there is none."""
        return np.where(self.present, gather_points(self.sample_at, values), 0)

    def to_samples(self, values: Any) -> Any:
        """(..., channels, points) to (..., samples, channels)."""
        return gather_samples(self.point_of, values)


def gather_points(sample_at: Any, values: Any) -> Any:
    return values[..., sample_at, np.arange(len(sample_at))[:, None]]


def gather_samples(point_of: Any, values: Any) -> Any:
    return values[..., np.arange(point_of.shape[1]), point_of]


def sampling_of(
    dynamics: Dynamics,
    times: np.ndarray,
    settings: Mapping[str, np.ndarray] | None = None,
    present: np.ndarray | None = None,
) -> Sampling:
    """`settings` has a value for each sample, and `present` is (samples, channels)."""
    shape = (len(times), len(dynamics.channels))
    present = np.ones(shape, bool) if present is None else present
    combinations, group_of = _groups(dynamics, shape, settings or {}, present)
    sampled = [
        np.unique(times[((group_of == group) & present).any(axis=1)])
        for group in range(len(combinations))
    ]
    lattices = [lattice_positions(each) for each in sampled]
    even = all(positions is not None for positions in lattices)
    positions = [
        on_lattice if even and on_lattice is not None else np.arange(len(each))
        for on_lattice, each in zip(lattices, sampled, strict=True)
    ]
    length = max(int(each[-1]) + 1 for each in positions)
    # A sequence costs as much at each point, and compiles anew for each model anyway.
    length = -(-length // _GRAIN) * _GRAIN if dynamics.model.has_sequences else bucket(length)
    if len(combinations) * length * shape[1] > limits.JACOBIAN_ENTRIES:
        raise UnsupportedError(
            f"the settings take {len(combinations)} combinations, of up to {length} times each; "
            "round them, or use fewer rows"
        )
    points = np.empty((len(combinations), length))
    point_of = np.zeros(shape, np.int32)
    for group, (own, at) in enumerate(zip(sampled, positions, strict=True)):
        if even:
            points[group] = own[0] + np.ptp(own) / max(at[-1], 1) * np.arange(length)
        else:
            points[group] = own[np.minimum(np.arange(length), len(own) - 1)]
        samples, channels = np.nonzero(group_of == group)
        nearest = np.minimum(np.searchsorted(own, times[samples]), len(own) - 1)
        point_of[samples, channels] = group * length + at[nearest]
    sample_at = np.zeros((shape[1], points.size), np.int32)
    filled = np.zeros(sample_at.shape, bool)
    samples, channels = np.nonzero(present)
    sample_at[channels, point_of[present]], filled[channels, point_of[present]] = samples, True
    time_grid = TimeGrid(points, combinations, even, not points[:, 0].any())
    if dynamics.model.is_pulsed:
        ends = np.array([each[-1] for each in sampled])
        time_grid = replace(time_grid, end=ends, tolerance=np.full(len(ends), _EXACT))
    if dynamics.model.symbols.draws:
        by_group = filled.reshape(len(filled), *points.shape).swapaxes(0, 1)
        time_grid = replace(time_grid, sampled=by_group)
    return Sampling(time_grid, point_of, sample_at, filled)


def _groups(
    dynamics: Dynamics,
    shape: tuple[int, int],
    settings: Mapping[str, np.ndarray],
    present: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of settings that occur, and each sample's."""
    names = list(dynamics.model.settings)
    if not names:
        return np.zeros((1, 0)), np.zeros(shape, int)
    values = np.empty((*shape, len(names)))
    for channel, experiment in enumerate(dynamics.experiments):
        for k, name in enumerate(names):
            values[:, channel, k] = (
                experiment.settings if name in experiment.settings else settings
            )[name]
    combinations, found = np.unique(values[present], axis=0, return_inverse=True)
    group_of = np.zeros(shape, int)
    group_of[present] = found.ravel()
    return combinations, group_of


def lattice_positions(times: np.ndarray) -> np.ndarray | None:
    """Whole numbers j with times = times[0] + j × step, if the samples fill enough of them."""
    if len(times) < 2:
        return np.zeros(1, int)
    span = times[-1] - times[0]
    steps = round(span / np.diff(times).min())
    exact = (times - times[0]) / span * steps
    if len(times) < _LEAST_FILLING * steps or np.abs(exact - np.round(exact)).max() > _OFF_LATTICE:
        return None
    return np.round(exact).astype(int)


def scanned(
    dynamics: Dynamics, times: np.ndarray, scans: Mapping[str, Any] | None = None
) -> Design:
    """The rows of a long table: every time at every combination of the open settings' values."""
    values = {**dynamics.model.settings, **(scans or {})}
    for name in dynamics.column_settings:
        if not len(values[name]):
            raise InputError(
                f"the setting {name!r} has no values to simulate; list them in the model, as in "
                f"`settings: {{{name}: [-1, 0, 1]}}`, or give each experiment its own"
            )
    axes = [np.unique(values[name]) for name in dynamics.column_settings]
    if np.prod([len(axis) for axis in axes], dtype=float) * len(times) > limits.SAMPLES:
        raise InputError(f"times and settings make over {limits.SAMPLES} rows; use fewer")
    combinations = np.array(list(itertools.product(*axes)))
    columns = combinations.repeat(len(times), axis=0).T
    settings = dict(zip(dynamics.column_settings, columns, strict=True))
    return Design(np.tile(times, len(combinations)), settings)


def combinations_of(dynamics: Dynamics, scans: Mapping[str, Any] | None = None) -> np.ndarray:
    """(combinations, settings): all that a scan and the experiments' own settings make."""
    return sampling_of(dynamics, *scanned(dynamics, np.zeros(1), scans)).time_grid.settings


def pulsed_step(
    dynamics: Dynamics, theta: np.ndarray, samples: int, scans: Mapping[str, Any] | None = None
) -> float:
    """A step of t that shows the motion of a sequence or an average."""
    return natural_period(
        dynamics.model, theta, samples, scanned(dynamics, np.zeros(1), scans).settings
    )
