"""A model at its fitted values, with all that a prediction needs."""

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics, dynamics_of_text
from hamid_jax.forward.choice import forward_model
from hamid_jax.inference.prediction import Estimate, predicted
from hamid_jax.io.record import Trace

_MOST_PIECES = 8  # of one step: a line at Nyquist's limit then has 16 points a period
_POINTS_A_LINE = 2000  # more than a figure has pixels across
_MOST_POINTS = 20_000  # of all lines together, which keeps a plot quick
_SPARSE = 4.0  # times the median step: with such a gap, the samples are no guide to the signal


class Curve(NamedTuple):
    trace: Trace
    band: np.ndarray | None  # (2, samples, channels): the ends of the 95% intervals


@dataclass(frozen=True, eq=False)
class FittedModel:
    document: dict[str, Any]
    solutions: np.ndarray  # (solutions, parameters), the best first
    covariance: np.ndarray  # of the best
    null: np.ndarray  # the directions that the data do not fix, as rows
    noise: float  # the deviation of a typical value

    @staticmethod
    def exactly(document: dict[str, Any], theta: np.ndarray) -> "FittedModel":
        count = len(theta)
        return FittedModel(document, theta[None], np.zeros((count, count)), np.zeros((0, count)), 0)

    @property
    def dynamics(self) -> Dynamics:
        return dynamics_of_text(json.dumps(self.document))

    @property
    def theta(self) -> np.ndarray:
        return self.solutions[0]

    def estimate(self, solution: int = 0) -> Estimate:
        """Another solution gets the errors of the best, with its own signs."""
        theta = self.solutions[solution]
        signs = np.where(theta * self.theta < 0, -1.0, 1.0)
        return Estimate(theta, self.covariance * signs * signs[:, None], self.null * signs)

    def curve(self, trace: Trace, fitted: np.ndarray) -> Curve:
        """Between the samples, so that a plot shows a curve and not a polygon. `fitted` is the
        model at the samples themselves."""
        design = _finer(trace)
        if self.dynamics.model.counts_repeats or len(design.times) > 2 * _MOST_POINTS:
            return Curve(replace(trace, values=fitted), None)
        found = predicted(forward_model(self.dynamics, design), self.estimate(), self.noise)
        curve = Trace(design.times, found.values, trace.channels, settings=design.settings)
        return Curve(curve, found.intervals)


def _finer(trace: Trace) -> Design:
    """Each step is cut into equal pieces, and the long steps of sparse samples into more."""
    same_settings = np.ones(len(trace.times) - 1, bool)
    for column in trace.settings.values():
        same_settings &= np.diff(column) == 0
    steps = np.append(np.diff(trace.times) * same_settings, 0)
    room = min((1 + (~same_settings).sum()) * _POINTS_A_LINE, _MOST_POINTS)
    pieces = np.full(len(steps), min(room // len(steps), _MOST_PIECES))
    if steps.any() and steps.max() > _SPARSE * np.median(steps[steps > 0]):
        pieces = np.ceil(room * steps / steps.sum()).astype(int)
    pieces = np.where(steps > 0, np.maximum(pieces, 1), 1)
    row = np.arange(len(steps)).repeat(pieces)
    piece = np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    settings = {name: column[row] for name, column in trace.settings.items()}
    return Design(trace.times[row] + steps[row] * piece / pieces[row], settings)
