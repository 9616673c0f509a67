"""A fitted model between the samples, so that a plot shows a curve and not a polygon."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.forward.choice import forward_model
from hamid_jax.io.record import Trace

_MOST_PIECES = 8  # of one step: a line at Nyquist's limit then has 16 points a period
_POINTS_A_LINE = 2000  # more than a figure has pixels across
_MOST_POINTS = 20_000  # of all lines together, which keeps a plot quick


@dataclass(frozen=True, eq=False)
class FittedModel:
    dynamics: Dynamics
    theta: np.ndarray
    document: dict[str, Any]

    def curve(self, trace: Trace, fitted: np.ndarray) -> Trace:
        """With each step of `trace` cut into equal pieces. `fitted` is the model at its samples."""
        same_settings = np.ones(len(trace.times) - 1, bool)
        for column in trace.settings.values():
            same_settings &= np.diff(column) == 0
        lines = 1 + (~same_settings).sum()
        pieces = min(min(lines * _POINTS_A_LINE, _MOST_POINTS) // len(trace.times), _MOST_PIECES)
        if pieces < 2 or self.dynamics.model.counts_repeats:
            return replace(trace, values=fitted)

        steps = np.append(np.diff(trace.times) * same_settings, 0)
        row, piece = np.nonzero((steps[:, None] > 0) | (np.arange(pieces) == 0))
        times = trace.times[row] + steps[row] * piece / pieces
        settings = {name: column[row] for name, column in trace.settings.items()}
        values = forward_model(self.dynamics, Design(times, settings)).trace(self.theta)
        return Trace(times, values, trace.channels, settings=settings)
