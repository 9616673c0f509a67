"""From the means of Pauli strings to channels:

channel = Σ weight(θ, t) × ⟨Pauli string⟩ on a product state
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.clusters.schedule import Scan
from hamid_jax.dynamics.clusters.simulation import Simulation
from hamid_jax.dynamics.clusters.sparse import Polynomials
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pauli import Pauli, pauli_of
from hamid_jax.model.polynomial import Polynomial


class Readout:
    """The experiments that share a programme, and the map from their means to their channels."""

    def __init__(self, dynamics: Dynamics, channels: list[int]) -> None:
        found, self.channels, own = dynamics.measurements, np.array(channels), set(channels)
        states: dict[int, int] = {}
        probes: dict[Pauli, int] = {}
        paulis = [[(pauli_of(s), weight) for s, weight in each] for each in found.observables]
        entries, polynomials = [], list[Polynomial]()
        for (channel, prepared, observed), coefficient in found.coefficients.items():
            for pauli, weight in paulis[observed] if channel in own else ():
                state, probe = (
                    states.setdefault(prepared, len(states)),
                    probes.setdefault(pauli, len(probes)),
                )
                entries.append((channel, state, probe, len(polynomials), weight))
            if channel in own:
                polynomials.append(coefficient)
        table = np.array(entries).reshape(-1, 5)
        self._channel, state, probe, self._polynomial = table[:, :4].T.astype(int)
        self._mean, self._factor = state * len(probes) + probe, table[:, 4]
        self._weights = Polynomials(polynomials, dynamics.model.symbols)
        self._written = polynomials, [found.offsets[k] for k in channels]
        self._offsets = Polynomials(self._written[1], dynamics.model.symbols)
        self.experiment, self._width = dynamics.experiments[channels[0]], len(dynamics.channels)
        self.prepared = list(states)  # the place of each of its states among all preparations
        ends = np.cumsum([len(each.measure) for each in dynamics.model.experiments])
        self.numbers = np.unique(
            np.searchsorted(ends, channels, "right")
        ).tolist()  # of its experiments
        preparations = [found.preparations[k] for k in states]
        self.simulation = Simulation(dynamics, self.experiment, preparations, list(probes))

    def by_channel(self) -> list[list[tuple[int, Polynomial]]]:
        """Each channel's means with their weights. The mean −1 is the constant."""
        weights, offsets = self._written
        rows = {
            k: [(-1, own)] if own else [] for k, own in zip(self.channels, offsets, strict=True)
        }
        entries = zip(self._channel, self._mean, self._polynomial, self._factor, strict=True)
        for channel, mean, number, factor in entries:
            rows[channel].append((int(mean), weights[number] * float(factor)))
        return list(rows.values())

    def matrix(self, theta: np.ndarray, scan: Scan) -> sparse.csr_array:
        """From the means to (samples × channels)."""
        weights = self._weights.values(theta, scan.settings, scan.times[: scan.samples])
        size, sample = self.simulation.states * len(self.simulation.probes), np.arange(scan.samples)
        rows, columns = (
            self._channel[:, None] + self._width * sample,
            self._mean[:, None] + size * sample,
        )
        values = (weights[self._polynomial] * self._factor[:, None]).ravel()
        shape = (scan.samples * self._width, scan.samples * size)
        return sparse.csr_array((values, (rows.ravel(), columns.ravel())), shape)

    def values(self, theta: np.ndarray, scan: Scan, means: np.ndarray) -> np.ndarray:
        """(samples, channels), with 0 for other experiments' channels."""
        found = (self.matrix(theta, scan) @ means.ravel()).reshape(scan.samples, -1)
        found[:, self.channels] += self._offsets.values(
            theta, scan.settings, scan.times[: scan.samples]
        ).T
        return found

    def changes(
        self, theta: np.ndarray, steps: np.ndarray, scan: Scan, means: np.ndarray
    ) -> sparse.csr_array:
        """(samples × channels, parameters), through the weights and the offsets alone."""
        arguments = (theta, steps, scan.settings, scan.times[: scan.samples])
        by_entry = self._weights.changes(*arguments)[self._polynomial].tocoo()
        by_offset, flat = self._offsets.changes(*arguments).tocoo(), means.reshape(scan.samples, -1)
        read = (
            flat[by_entry.col // len(theta), self._mean[by_entry.row]] * self._factor[by_entry.row]
        )
        channels = np.append(self._channel[by_entry.row], self.channels[by_offset.row])
        sample, parameter = np.divmod(np.append(by_entry.col, by_offset.col), len(theta))
        values, shape = (
            np.append(by_entry.data * read, by_offset.data),
            (scan.samples * self._width, len(theta)),
        )
        return sparse.csr_array((values, (sample * self._width + channels, parameter)), shape)


@lru_cache(maxsize=16)
def readout_of(dynamics: Dynamics, channels: tuple[int, ...]) -> Readout:
    return Readout(dynamics, list(channels))
