"""One cell's trials of a large device, one at a time. Its truth is computed far more exactly than
any estimator's model, so that a truncation shows as an error."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hamid_jax.dynamics.clusters.outcomes import Circuits, circuits_of
from hamid_jax.dynamics.clusters.predictor import ClusterPredictor, Trace
from hamid_jax.dynamics.dynamics import cached_dynamics, without_matrices
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.large.accuracy import FINE
from hamid_jax.estimate.large.bitstrings import bitstring_data
from hamid_jax.estimate.large.means import Means
from hamid_jax.estimate.problem import Estimates, Problem
from hamid_jax.inference.large_bound import large_bound
from hamid_jax.noise.bitstrings import draw_counts
from hamid_jax.noise.draw import noisy_trace
from hamid_jax.noise.likelihood import Likelihood
from hamid_jax.noise.shots import Shots
from hamid_jax.study.cell import Cell
from hamid_jax.study.results import check_estimates, example_of, table_of

_FINER = 10  # times the tolerance of the estimator's own model
_EFFORT = 16  # times its limit on the work
_KEPT_PROBABILITIES = 2**24


class _Truth(NamedTuple):
    values: np.ndarray  # of the model that makes the traces
    own: np.ndarray  # the same, as the estimator's parameters
    trace: Trace


class LargeTrials:
    def __init__(self, cell: Cell) -> None:
        self.cell, dynamics = cell, cached_dynamics(cell.model)
        source = without_matrices(cached_dynamics(cell.truth_model))
        scans = {k: v for k, v in cell.truth_model.settings.items() if v}
        self._problem = Problem(without_matrices(dynamics), *scanned(dynamics, cell.times, scans))
        self.predictor = ClusterPredictor(dynamics, self._problem.times, self._problem.settings)
        self._source = ClusterPredictor(source, self._problem.times, self._problem.settings)
        self._centre = self._truth_at(cell.truth_model.truth())
        noise = cell.noise.target(cell.sigma, **cell.noise.options)
        self.noise = noise.prepared(self._source, self._centre.values, self._centre.trace.values)
        self._of_counts = isinstance(noise, Shots) and source.model.has_bitstrings

    def facts(self) -> dict[str, Any]:
        bound, (truth, data) = self._bound(self._centre), self._trial(0)
        return {
            "crb": [float(b) if np.isfinite(b) else None for b in bound],
            "nyquist_dt": None,
            "unidentifiable": np.array(self._problem.names)[
                np.isinf(bound) & (truth.own != 0)
            ].tolist(),
            "truth_method": self._source.describe(truth.trace.method),
            "truth_error": truth.trace.error,
            **example_of(self.cell, self._problem, truth.trace.values, data.values),
        }

    def run(self, estimate: Any, indices: np.ndarray) -> pa.Table:
        truths, data = zip(*map(self._trial, indices.tolist()), strict=True)
        if self._of_counts and hasattr(estimate, "of_large"):
            found: Estimates = estimate.of_large(data)
        else:
            found = estimate(np.array([each.values for each in data]))
        values = check_estimates(found, len(indices), self._problem.names)
        excess = np.array([self._excess(*each) for each in zip(values, truths, data, strict=True)])
        if not self.cell.ensemble:
            return table_of(self.cell, self._problem.names, indices, found, excess)
        own, bounds = np.array([each.own for each in truths]), np.array([*map(self._bound, truths)])
        return table_of(self.cell, self._problem.names, indices, found, excess, own, bounds)

    def _truth_at(self, values: np.ndarray) -> _Truth:
        refuse_impossible(
            self._source.dynamics.model, self._source.times, self._source.settings, None, values
        )
        trace = self._source.accurate(values, FINE.trace * self.cell.sigma / _FINER, _EFFORT)
        if trace.error and not self.cell.sigma:
            raise UnsupportedError(
                "sigma=0 needs an exact trace, and this device is too large for one"
            )
        return _Truth(values, self.cell.scenario.estimated(values), trace)

    def _trial(self, index: int) -> tuple[_Truth, Means]:
        cell, truth, times = self.cell, self._centre, self._problem.times
        rng = np.random.default_rng([cell.stream, index])
        if cell.ensemble:
            widths = (
                cell.ensemble
                * np.abs(truth.values)
                * np.isin(self._source.dynamics.names, cell.drawn)
            )
            truth = self._truth_at(truth.values + widths * rng.uniform(-1, 1, len(widths)))
        if self._of_counts:
            circuits = (not cell.ensemble and self._circuits) or circuits_of(
                self._source, truth.values
            )
            counts = draw_counts(circuits, round(cell.sigma**-2), rng)
            return truth, bitstring_data(self._problem.dynamics, times, counts)
        values = noisy_trace(self.noise, truth.trace.values, cell.stream, index)
        if not np.isfinite(values).all():
            raise UnsupportedError(
                "a drawn trace cannot be simulated; lower ensemble, or the contrast"
            )
        likelihood = self.noise.likelihood()
        likelihood = likelihood if likelihood.noise_is_known else Likelihood()
        return truth, Means(
            times, values, np.full(values.shape, 1 / (cell.sigma or 1.0)), likelihood
        )

    @cached_property
    def _circuits(self) -> list[Circuits]:
        """Those of a fixed truth, if they are few enough to keep."""
        model = self._source.dynamics.model
        count = sum(len(each.bases) for each in model.experiments) * len(self._source.times)
        fits = count << model.qubits <= _KEPT_PROBABILITIES
        return list(circuits_of(self._source, self._centre.values)) if fits else []

    def _bound(self, truth: _Truth) -> np.ndarray:
        return large_bound(self._problem, truth.own, self.noise, truth.trace.values).deviations

    def _excess(self, values: np.ndarray, truth: _Truth, data: Means) -> float:
        """As in `scores.py`, by the truth's method. A wild estimate is a miss like any other."""
        predictor, method = self._problem.clusters.at(truth.trace.resolution), truth.trace.method
        if not np.isfinite(values).all():
            return np.nan
        if not predictor.work(values, method) <= _EFFORT * max(
            predictor.work(truth.own, method), 1
        ):
            return np.inf
        same = self.cell.truth_model is self.cell.model
        true_trace = truth.trace.values if same else predictor.values(truth.own, method)
        return data.cost(predictor.values(values, method)) - data.cost(true_trace)
