"""The estimator `spectral`: ERA's poles, signed weights by least squares, then Lanczos."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Selection, fetch_rows, map_batch, map_rows
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.batched.data import data_of
from hamid_jax.fit.chains.lines import LineModel, Lines, read_lines
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.verdict import statuses
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout

_WEAK = 5.0  # standard errors; a weaker line may be noise
_TOLERANCE = 1e-4  # of ERA's singular triplets, which moves the poles far less than any noise


class LineReader:
    """A chain's lines by ERA. With no tolerance that takes one short pass, enough for a start."""

    def __init__(
        self, problem: Problem, spare_poles: int = 0, tolerance: float | None = None
    ) -> None:
        chain, grid, model = problem.dynamics.chain, problem.grid, LineModel.of(problem)
        assert chain
        order = chain.sites * (1 if chain.paired else 2)
        order += any(model.centred) and (model.damped or not model.zero_line)
        layout, channels = Layout.of(len(grid.times)), len(problem.channels)
        order = max(order, min(order + spare_poles, layout.rank(channels)))
        self._era, self._step = (
            Era(layout, order, channels, tolerance=tolerance),
            grid.sampling.step,
        )
        self.model: LineModel = to_device(model)
        self.row_bytes = 48 * chain.lines * grid.resampling.trusted.size

    def __call__(self, values: Array, where: Selection) -> Lines:
        realization = self._era.realize(map_batch(_even_traces, self.model, values), where)
        modes = self._era.modes(realization, self._step, where)
        return map_rows(
            read_lines, self.model, values, modes, where=where, row_bytes=self.row_bytes
        )


def _even_traces(model: LineModel, values: Array) -> Array:
    return jnp.vectorize(model.even, signature="(c,a)->(c,p)")(values).swapaxes(1, 2)


class Spectral(DeviceEstimator):
    def __init__(self, problem: Problem) -> None:
        if problem.dynamics.chain is None or not problem.dynamics.chain.exact:
            raise UnsupportedError(
                "spectral needs a closed chain, or one with equal losses, that is prepared and "
                "probed at one end; use estimator=ml"
            )
        self.problem, self._reader = problem, LineReader(problem, tolerance=_TOLERANCE)
        self._typical = np.clip(1.0, problem.lower, problem.upper)

    def estimate(self, batch: Batch) -> Estimates:
        values, reader = data_of(self.problem, batch).values, self._reader
        lines = reader(values, batch.rows)
        shared = (reader.model, self._typical)
        found = map_rows(
            _from_lines, shared, values, lines, where=batch.rows, row_bytes=reader.row_bytes
        )
        theta, weakest = fetch_rows(found, batch.rows.count)
        failed = ~np.isfinite(theta).all(axis=1)
        return Estimates(theta, statuses(no_realization=failed, weak_line=weakest < _WEAK))


def _from_lines(
    shared: tuple[LineModel, Array], values: Array, lines: Lines
) -> tuple[Array, Array]:
    model, typical = shared
    theta = model.parameters(model.even(values), lines, typical)
    return jnp.where(jnp.isfinite(lines.cost), theta, jnp.nan), lines.significance.min()
