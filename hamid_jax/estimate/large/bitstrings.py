"""Counts of bitstrings. A *circuit* is one state, basis and time, with N shots.

Where a model has all parities, the outcomes' probabilities p are their Hadamard transform, and the
counts k are multinomial:

    cost = 2 Σ (N p − k ln p),   gram = Σ N ∂p ∂pᵀ / p,   gradient = Σ (k − N p) ∂p / p.

Where it has only the local ones, these are fitted as if they were independent, which is unbiased.
They share their shots, so the gradient's covariance is summed shot by shot.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.estimate.large.algebra import gram_of
from hamid_jax.estimate.large.means import Means
from hamid_jax.model.bases import Counts
from hamid_jax.noise.binomial import Binomial

# Below this share of one count, or of an even share of the shots, an outcome's variance stops
# falling. That keeps the cost finite where a trial model makes a seen outcome impossible.
_RAREST = 0.05
_CHUNK_NUMBERS = 2**22


class _Group(NamedTuple):
    """The rows of one experiment in one basis."""

    channels: np.ndarray  # those that it measures
    sites: np.ndarray  # (channels, weight), filled up with the number of sites
    samples: np.ndarray
    outcomes: np.ndarray  # (rows, sites)
    counts: np.ndarray

    def signs(self) -> np.ndarray:
        """(rows, channels): each outcome's parities, as ±1."""
        bits = np.pad(self.outcomes, ((0, 0), (0, 1)))
        return 1.0 - 2 * np.bitwise_xor.reduce(bits[:, self.sites], axis=2)


@dataclass(frozen=True, eq=False)
class Marginals(Means):
    groups: list[_Group]

    def scatter(self, trace: np.ndarray, jacobian: sparse.csr_array) -> sparse.csc_array:
        pulls = self.weights(trace) ** 2 / np.where(self.given > 0, self.given**2, np.inf)
        total = sparse.csc_array((jacobian.shape[1],) * 2)
        for group in self.groups:
            at = group.samples[:, None] * trace.shape[1] + group.channels
            shots = (group.signs() - trace.ravel()[at]) * pulls.ravel()[at]
            shots *= np.sqrt(group.counts)[:, None]
            starts = np.arange(len(at) + 1) * at.shape[1]
            rows = sparse.csr_array((shots.ravel(), at.ravel(), starts), (len(at), trace.size))
            total += gram_of(rows @ jacobian)
        return total


@dataclass(frozen=True, eq=False)
class Multinomial(Means):
    entries: np.ndarray  # (circuits, 2ⁿ − 1): where each parity is in the flattened trace
    counts: np.ndarray  # (circuits, 2ⁿ)

    def cost(self, trace: np.ndarray) -> float:
        _, k, shots, p, floored = self._circuits(trace)
        below = (floored - p) * (k - shots * (floored + p) / 2) / floored
        saturated = k * np.log(np.maximum(k, _RAREST) / shots) - k
        cost = 2 * (shots * floored - k * np.log(floored) + below + saturated).sum()
        return float(np.nan_to_num(cost, nan=np.inf, posinf=np.inf))

    def gradient(self, trace: np.ndarray, jacobian: sparse.csr_array) -> np.ndarray:
        entries, k, shots, p, floored = self._circuits(trace)
        by_parity = ((k - shots * p) / floored) @ self._transform().T
        return jacobian.T @ np.bincount(entries.ravel(), by_parity.ravel(), trace.size)

    def gram(self, trace: np.ndarray, jacobian: sparse.csr_array) -> sparse.csc_array:
        entries, _, shots, _, floored = self._circuits(trace)
        weights, size = np.sqrt(shots / floored), jacobian.shape[1]
        total, step = np.zeros((size, size)), 1 + _CHUNK_NUMBERS // (size * weights.shape[1])
        for first in range(0, len(entries), step):
            own = entries[first : first + step]
            slopes = self._transform().T @ jacobian[own.ravel()].toarray().reshape(*own.shape, size)
            rows = (slopes * weights[first : first + step, :, None]).reshape(-1, size)
            total += rows.T @ rows
        return sparse.csc_array(total)

    def _transform(self) -> np.ndarray:
        """(parities, outcomes), without the identity."""
        return hadamard(self.counts.shape[1], float)[1:] / self.counts.shape[1]

    def _circuits(self, trace: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of those in use: their entries, counts and shots, p, and p with its floor."""
        used, outcomes = self.given.ravel()[self.entries[:, 0]] > 0, self.counts.shape[1]
        entries, counts = self.entries[used], self.counts[used]
        shots = counts.sum(axis=1, keepdims=True)
        p = 1 / outcomes + trace.ravel()[entries] @ self._transform()
        return entries, counts, shots, p, np.maximum(p, _RAREST / np.maximum(shots, outcomes))


def bitstring_data(dynamics: Dynamics, times: np.ndarray, counts: Counts) -> Means:
    groups, sites = list(_groups(dynamics, counts)), dynamics.model.qubits
    sums, shots = np.zeros((2, len(times), len(dynamics.channels)))
    for group in groups:
        by_sample = sparse.csr_array(
            (group.counts, (group.samples, np.arange(len(group.samples)))),
            (len(times), len(group.samples)),
        )
        sums[:, group.channels] += by_sample @ group.signs()
        shots[:, group.channels] += by_sample.sum(axis=1)[:, None]
    ones = np.ones(sums.shape[1])
    means = (
        times,
        sums / np.where(shots > 0, shots, 1),
        np.sqrt(shots),
        Binomial(1.0, -ones, ones),
    )
    if len(groups[0].channels) < 2**sites - 1:
        return Marginals(*means, groups)
    entries, histograms = [], []
    for group in groups:
        samples, circuit = np.unique(group.samples, return_inverse=True)
        subsets = np.where(group.sites < sites, 1 << group.sites, 0).sum(axis=1)
        entries.append(samples[:, None] * len(ones) + group.channels[np.argsort(subsets)])
        cells = circuit * 2**sites + group.outcomes @ (1 << np.arange(sites))
        histograms.append(np.bincount(cells, group.counts, len(samples) * 2**sites))
    return Multinomial(*means, np.vstack(entries), np.concatenate(histograms).reshape(-1, 2**sites))


def _groups(dynamics: Dynamics, counts: Counts) -> Iterator[_Group]:
    first, sites = 0, dynamics.model.qubits
    for number, experiment in enumerate(dynamics.model.experiments):
        strings = [next(iter(own)) for own in (experiment.ideal or experiment.measure).values()]
        weight = max(map(len, strings))
        factors = np.array([[*s, *[(sites, 0)] * (weight - len(s))] for s in strings])
        rows = np.flatnonzero((counts.experiment == number) & (counts.count > 0))
        for basis in np.unique(counts.basis[rows]).tolist():
            letters = np.array([*map("IXYZ".index, experiment.bases[basis]), 0])
            own = rows[counts.basis[rows] == basis]
            measured = np.flatnonzero((letters[factors[..., 0]] == factors[..., 1]).all(axis=1))
            arrays = (counts.sample[own], counts.outcomes[own], counts.count[own])
            yield _Group(first + measured, factors[measured, :, 0], *arrays)
        first += len(strings)
