"""The size that each parameter must have for the model to move and read as the data do."""

import numpy as np

from hamid_jax.model.dynamics import Dynamics


class Scales:
    """Dimensional analysis: terms of A are frequencies, and terms of C are signals."""

    def __init__(self, dynamics: Dynamics) -> None:
        terms, size = dynamics.terms, len(dynamics.names)
        powers = (terms.factors[:, :, None] == np.arange(size)).sum(axis=1)
        moves = terms.rows < len(dynamics.states)
        sides = np.column_stack([-np.log(np.abs(terms.values)), moves, ~moves])
        self._logs = np.linalg.lstsq(powers.astype(float), sides)[0].T

    def at(self, frequency: np.ndarray | float, amplitude: np.ndarray | float) -> np.ndarray:
        constant, by_frequency, by_amplitude = self._logs
        logs = np.log(frequency)[..., None] * by_frequency
        return np.exp(constant + logs + np.log(amplitude)[..., None] * by_amplitude)


def half_range(traces: np.ndarray) -> np.ndarray:
    """(trials, channels), and positive even for a constant trace."""
    top, bottom = traces.max(axis=1), traces.min(axis=1)
    return np.maximum((top - bottom) / 2, 1e-6 * np.maximum(abs(top), abs(bottom))) + 1e-30
