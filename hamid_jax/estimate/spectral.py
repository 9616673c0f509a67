"""The estimator `spectral`: ERA's poles, signed weights by least squares, then Lanczos."""

from dataclasses import replace
from typing import Any

import numpy as np

from hamid_jax.batch import map_rows
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate import lines
from hamid_jax.estimate.lines import Lines, Setting
from hamid_jax.estimate.problem import Estimates, Problem, statuses
from hamid_jax.model.chain import find_chain
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout

_WEAK = 5.0  # standard errors; a weaker line may be noise
_PIN = 1e4
_TOLERANCE = 1e-4


class Spectral:
    def __init__(self, problem: Problem) -> None:
        chain = find_chain(problem.dynamics)
        if chain is None:
            raise UnsupportedError(
                "spectral needs a closed chain that is prepared and probed at one end; "
                "use estimator=ml"
            )
        self.problem, self.chain = problem, chain
        grid, gain = problem.grid, chain.gain_row
        self._free_gain = bool(chain.matrix[gain].any())
        centred = np.count_nonzero(chain.matrix[gain + 1 :], axis=1) > 0
        self._offsets = np.where(centred, 0.0, chain.constant[gain + 1 :])
        # The data fix the couplings and the gain up to signs, which the bounds then choose.
        inside = np.clip(1 + np.arange(len(problem.names))[::-1] / 64, problem.lower, problem.upper)
        inside = np.where(problem.upper <= 0, np.maximum(problem.lower, problem.upper - 1), inside)
        self._signs = np.where(chain.matrix @ inside + chain.constant < 0, -1.0, 1.0)
        self._signs[: chain.sites] = self._signs[gain + 1 :] = 1
        self._inverse = np.linalg.pinv(chain.matrix)
        self.setting = Setting(
            grid.sampling,
            None if grid.trusted.all() else grid.trusted,
            0.0 if self._free_gain else _PIN,
            tuple((chain.phases * self._signs[gain]).tolist()),
            tuple(map(bool, centred)),
            chain.paired and chain.sites % 2 == 1,
        )
        order = chain.sites * (1 if chain.paired else 2)
        order += bool(centred.any() and not self.setting.zero_line)
        self.era = Era(Layout.of(len(grid.times)), order, len(problem.channels))
        self.row_bytes = 48 * chain.lines * len(grid.times) * len(problem.channels)

    def __call__(self, traces: np.ndarray) -> Estimates:
        even = self.even(traces)
        found = self.read(even, tolerance=_TOLERANCE)
        values = self.parameters(even, found)
        failed = ~np.isfinite(values).all(axis=1)
        weak = found.significance.min(axis=1) < _WEAK
        return Estimates(values, statuses(no_realization=failed, weak_line=weak))

    def even(self, traces: np.ndarray) -> np.ndarray:
        """On the even grid, less the known offsets."""
        even = self.problem.grid.fill(traces)
        return even - self._offsets if self._offsets.any() else even

    def read(self, even: np.ndarray, spare_poles: int = 0, tolerance: float | None = None) -> Lines:
        """Without a tolerance, ERA takes one short pass, which is enough to start a fit."""
        order = min(self.era.order + spare_poles, self.era.layout.rank(self.era.channels))
        era = replace(self.era, order=order, tolerance=tolerance)
        modes = era.modes(era.realize(even), self.setting.sampling.step)
        return self.run(lines.read_lines, even, *modes, count=self.chain.lines)

    def run(self, kernel: Any, *rows: np.ndarray, **static: Any) -> Any:
        return map_rows(kernel, self.setting, *rows, row_bytes=self.row_bytes, **static)

    def parameters(self, even: np.ndarray, found: Lines) -> np.ndarray:
        chain, weights = self.chain, np.asarray(found.weights)
        static: dict[str, Any] = {"sites": chain.sites, "paired": chain.paired}
        spectrum = (np.asarray(found.frequencies), weights)
        row_bytes = 64 * chain.sites**2
        jacobi = map_rows(lines.jacobi_entries, None, *spectrum, row_bytes=row_bytes, **static)
        gain = np.abs(weights).sum(axis=1) if self._free_gain else np.ones(len(even))
        offsets = np.tile(self._offsets, (len(even), 1))
        if any(self.setting.centred):
            turns = np.exp(1j * spectrum[0][:, :, None] * self.problem.grid.times).mean(axis=2)
            means = ((turns * weights).sum(axis=1)[:, None] * self.setting.phases).real
            offsets += self.setting.centred * (even.mean(axis=1) - means)
        entries = np.column_stack([jacobi, gain, offsets]) * self._signs - chain.constant
        return np.clip(entries @ self._inverse.T, self.problem.lower, self.problem.upper)
