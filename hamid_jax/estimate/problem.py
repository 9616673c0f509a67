"""What an estimator is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hamid_jax.model.dynamics import Dynamics
from hamid_jax.solve.pool import Pool
from hamid_jax.traces.response import signal
from hamid_jax.traces.sampling import even_sampling, lattice_positions

OK = "ok"


@dataclass(frozen=True, eq=False)
class Problem:
    """A model without its true values, and the times at which it was sampled.

    Public: `names`, `lower`, `upper`, `channels`, `times` and `predict`.
    """

    dynamics: Dynamics = field(repr=False)
    times: np.ndarray
    weights: np.ndarray | None = None  # 1/deviation up to a factor; 0 marks a missing sample
    correlation: float = 0.0  # of the noise in neighbouring samples
    precision: float = 1e-10  # a residual below this share of the signal is rounding
    pool: Pool | None = None
    pool_only: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.dynamics.names

    @property
    def lower(self) -> np.ndarray:
        return self.dynamics.lower

    @property
    def upper(self) -> np.ndarray:
        return self.dynamics.upper

    @property
    def channels(self) -> tuple[str, ...]:
        return self.dynamics.channels

    def predict(self, values: np.ndarray) -> np.ndarray:
        """The noiseless trace, (samples, channels), for the given parameter values."""
        return signal(self.dynamics, np.asarray(values, float), self.times)

    @cached_property
    def present(self) -> np.ndarray:
        shape = (len(self.times), len(self.channels))
        return np.ones(shape, bool) if self.weights is None else self.weights > 0

    @cached_property
    def grid(self) -> "EvenGrid":
        return EvenGrid(self.times, self.present)


class EvenGrid:
    """Traces carried onto evenly spaced times, for the steps that need them."""

    def __init__(self, times: np.ndarray, present: np.ndarray) -> None:
        self._given, self._present = times, present
        if (positions := lattice_positions(times)) is not None:
            steps = int(positions[-1])
        else:  # the typical step, over the stretch that holds most samples if gaps are long
            typical = np.median(np.diff(times))
            ends = np.searchsorted(times, times + 4 * len(times) * typical, "right")
            first = int((ends - np.arange(len(times))).argmax())
            times = times[first : ends[first]]
            steps = max(round((times[-1] - times[0]) / typical), 1)
        self.sampling = even_sampling(times[0], (times[-1] - times[0]) / steps, steps + 1)
        self.times = times[0] + self.sampling.step * np.arange(steps + 1)
        self.exact = bool(positions is not None and steps + 1 == len(times) and present.all())
        # Points far from any sample are interpolated for ERA, but no fit should trust them.
        reach = self.sampling.step * (0.01 if positions is not None else 0.75)
        self.trusted = np.column_stack([self._gap(self._given[has]) <= reach for has in present.T])

    def _gap(self, times: np.ndarray) -> np.ndarray:
        after = np.clip(np.searchsorted(times, self.times), 1, len(times) - 1)
        return np.minimum(abs(times[after] - self.times), abs(times[after - 1] - self.times))

    def fill(self, traces: np.ndarray) -> np.ndarray:
        if self.exact:
            return traces
        from scipy.interpolate import Akima1DInterpolator  # slow to import, and seldom needed

        channels = []
        for k, has in enumerate(self._present.T):
            known = self._given[has]
            curve = Akima1DInterpolator(known, traces[:, has, k], axis=1, method="makima")
            channels.append(curve(np.clip(self.times, known[0], known[-1])))
        return np.stack(channels, axis=-1)


@dataclass(frozen=True)
class Estimates:
    """One row a trial. A trial with NaN values failed; any other whose status is not "ok" is
    flagged. The status says why."""

    values: np.ndarray
    status: np.ndarray | None = None
    stderr: np.ndarray | None = None
    pooled: np.ndarray | None = None  # whether the trial went to the PHCpack pool


Estimator = Callable[[Problem], Callable[[np.ndarray], Estimates]]


def statuses(**reasons: np.ndarray | np.bool_) -> np.ndarray:
    """For each trial, the name of the first mask that holds, or "ok"."""
    return np.select(list(reasons.values()), list(reasons), OK)
