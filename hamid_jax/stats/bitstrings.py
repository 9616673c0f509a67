"""Counts of bitstrings. A *circuit* is one state, basis and time, with N shots.

Where a model has all parities, the outcomes' probabilities p are linear in them (for qubits, their
Hadamard transform), and the counts k are multinomial:

    deviance = 2 Σ k ln(k/Np),   information = Σ N ∂p ∂pᵀ / p,   score = Σ (k − N p) ∂p / p.

Where it has only the local ones, these are fitted as if they were independent, which is unbiased.
They share their shots, so the score's covariance is summed shot by shot.

Either way each parity's mean is binomial, which serves the starts and the tests.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse
from scipy.special import gammaln, xlogy

from hamid_jax.floats import TINY
from hamid_jax.model.bases import Counts, letter_and_level
from hamid_jax.model.model import Model
from hamid_jax.stats.binomial import Binomial
from hamid_jax.stats.information import Matrix, dense, outer_sum
from hamid_jax.stats.likelihood import Data, Misfit, Points

Histograms = Float[Any, "bases outcomes points"]  # with the bases of all experiments in turn


class _Basis(NamedTuple):
    """One basis of one experiment."""

    experiment: int
    number: int  # among that experiment's
    channels: np.ndarray  # those that it measures
    sites: np.ndarray  # (channels, weight), filled up with the number of sites
    levels: np.ndarray  # likewise: the outcome at which each factor is −1


class _Shots(NamedTuple):
    """The rows of a table of counts that belong to one basis."""

    basis: _Basis
    samples: np.ndarray
    outcomes: np.ndarray  # (rows, sites)
    counts: np.ndarray

    def signs(self) -> np.ndarray:
        """(rows, channels): each outcome's parities, as ±1."""
        digits = np.pad(self.outcomes, ((0, 0), (0, 1)))[:, self.basis.sites]
        return 1.0 - 2 * np.logical_xor.reduce(digits == self.basis.levels, axis=2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Marginals(Binomial):
    """`shots` has a value for each channel, since several bases may give one parity."""

    ends: Any = None  # (2, channels): the first channel of each one's experiment, and the next's

    knows_correlations: ClassVar = True

    def together(self, glitches: Any, xp: Any = jnp) -> Any:
        """A wrong row of counts spoils every parity of its state and time."""
        so_far = xp.cumsum(xp.pad(glitches, ((1, 0), (0, 0))), axis=0)
        return so_far[self.ends[1]] > so_far[self.ends[0]]

    def covariance_of(self, data: Data, model: Points, maps: Matrix) -> Matrix:
        weights = self.weights(data.values, data.weights, model, np)
        of_a_shot = (weights / np.where(data.weights > 0, data.weights**2, np.inf)).T.ravel()
        total, means = sparse.csc_array((maps.shape[1],) * 2), model.T.ravel()
        for own in data.counts:
            at = own.samples[:, None] * len(model) + own.basis.channels
            shots = (own.signs() - means[at]) * of_a_shot[at] * np.sqrt(own.counts)[:, None]
            starts = np.arange(len(at) + 1) * at.shape[1]
            rows = sparse.csr_array((shots.ravel(), at.ravel(), starts), (len(at), model.size))
            total += outer_sum(rows @ maps)
        return total

    def inverted(self, data: Data, model: Model) -> Data:
        """With every bit's 0 and 1 exchanged."""
        signs = np.ones((len(data.values), 1))
        for basis in _bases(model):
            signs[basis.channels, 0] = (-1) ** (basis.sites < model.qubits).sum(axis=1)
        if isinstance(data.counts, list):
            counts = [own._replace(outcomes=1 - own.outcomes) for own in data.counts]
            return Data(data.values * signs, data.weights, counts)
        return Data(data.values * signs, data.weights, data.counts[:, ::-1])

    def kept(self, groups: list[_Shots], samples: int) -> Any:
        """What `Data.counts` holds."""
        return groups


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Multinomial(Marginals):
    entries: Any = None  # (bases, 2ⁿ − 1): the channel of each parity; the last is no other basis's
    levels: tuple[int, ...] = field(default=(), metadata={"static": True})  # of the sites

    def kept(self, groups: list[_Shots], samples: int) -> Histograms:
        found = np.zeros((len(groups), self.entries.shape[1] + 1, samples))
        for histogram, own in zip(found, groups, strict=True):
            numbers = own.outcomes @ _strides(self.levels)
            np.add.at(histogram, (numbers, own.samples), own.counts)
        return found

    def probabilities(self, model: Points) -> Histograms:
        return self._transform() @ model[self.entries] + _from_parities(self.levels)[:, :1]

    def means(self, counts: Histograms) -> Float[Array, "channels points"]:
        """Of the parities, in a kernel. They are 0 where there is no shot."""
        sums = _parities_of_outcomes(self.levels) @ counts
        empty = jnp.zeros((self.ends.shape[1], counts.shape[2]))
        shots = empty.at[self.entries].add(sums[:, :1] + 0 * sums[:, 1:])
        return empty.at[self.entries].add(sums[:, 1:]) / jnp.maximum(shots, 1)

    def log_likelihood(self, data: Data, model: Points) -> float:
        counts, p = self._counts_and_probabilities(data, model)[1:]
        arrangements = gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum()
        return float(arrangements + xlogy(counts, np.maximum(p, TINY)).sum())

    def observations(self, data: Data) -> int:
        used = (data.weights[self.entries[:, -1]] > 0) & data.counts.any(axis=1)
        return int(used.sum()) * self.entries.shape[1]

    def variance(self, squares: Any, freedom: Any, energy: Any, xp: Any = jnp) -> Any:
        """The parities' residuals share their shots, so their sum is no χ²."""
        return xp.ones(())

    def misfit(self, data: Data, model: Points, xp: Any = jnp) -> Misfit:
        counts = data.counts * (data.weights[self.entries[:, -1:]] > 0)
        deviance, residual, weights = self._cells(counts, self.probabilities(model), xp)
        flat = (-1, model.shape[1])
        return Misfit(deviance.reshape(flat), residual.reshape(flat), weights)

    def weighted(self, rows: Array, weights: Histograms) -> Array:
        changes = self._transform() @ rows[:, self.entries] * weights
        return changes.reshape(len(rows), -1, rows.shape[-1])

    def whitened(self, rows: Array, data: Data, misfit: Misfit, inside: Array) -> Array:
        derivatives = self.weighted(rows[1:], misfit.weights * inside)
        return jnp.concatenate([-(misfit.residual * inside)[None], derivatives])

    def cost(self, data: Data, model: Points) -> float:
        return float(self._circuits(data, model)[1].sum())

    def pull(self, data: Data, model: Points) -> Points:
        places, _, residual, weights = self._circuits(data, model)
        by_parity = (residual * weights) @ self._transform()
        return np.bincount(places.ravel(), by_parity.ravel(), model.size).reshape(model.T.shape).T

    def whiten(self, data: Data, model: Points, jacobian: Matrix) -> Matrix:
        places, _, _, weights = self._circuits(data, model)
        by_parity = dense(jacobian[places.ravel()]).reshape(*places.shape, -1)
        return (self._transform() @ by_parity * weights[:, :, None]).reshape(weights.size, -1)

    def covariance_of(self, data: Data, model: Points, maps: Matrix) -> Matrix:
        return maps.T @ maps

    def _transform(self) -> np.ndarray:
        """(outcomes, parities), without the identity."""
        return _from_parities(self.levels)[:, 1:]

    def _circuits(self, data: Data, model: Points) -> tuple[np.ndarray, ...]:
        """Of those in use: the rows of their parities in a Jacobian, and then their cells."""
        places, counts, p = self._counts_and_probabilities(data, model)
        return places, *self._cells(counts, p, np)

    def _counts_and_probabilities(self, data: Data, model: Points) -> tuple[np.ndarray, ...]:
        used = (data.weights[self.entries[:, -1]] > 0) & data.counts.any(axis=1)
        basis, sample = np.nonzero(used)
        places = sample[:, None] * len(model) + self.entries[basis]
        p = model.T.ravel()[places] @ self._transform().T + _from_parities(self.levels)[:, 0]
        return places, data.counts[basis, :, sample], p

    def _cells(self, k: Any, p: Any, xp: Any) -> tuple[Any, Any, Any]:
        """The deviance, the residual and the weight of each outcome, which are along axis 1.

        Under a floor on p the variance stops falling, and the deviance goes on as a parabola.
        That keeps it finite where a trial model makes a seen outcome impossible.
        """
        shots = k.sum(axis=1, keepdims=True)
        floor = self.fewest / 2 / xp.maximum(shots, k.shape[1])
        floored, some = xp.maximum(p, floor), xp.maximum(shots, 1)
        below = (floored - p) * (k - shots * (floored + p) / 2) / floored
        inside = k * xp.log(xp.maximum(k, 1) / (some * floored)) + shots * floored - k
        weights = xp.sqrt(shots / floored)
        return 2 * (inside + below), (k / some - p) * weights, weights


def _strides(levels: tuple[int, ...]) -> np.ndarray:
    """Site 1 is the lowest digit of an outcome's number, and of a parity's."""
    return np.cumprod((1, *levels[:-1]))


@lru_cache(maxsize=4)
def _parities_of_outcomes(levels: tuple[int, ...]) -> np.ndarray:
    """(parities, outcomes) of ±1, with the identity first."""
    of_sites = [1.0 - 2 * np.diag(np.arange(count) > 0) for count in levels]
    return reduce(np.kron, of_sites[::-1])


@lru_cache(maxsize=4)
def _from_parities(levels: tuple[int, ...]) -> np.ndarray:
    """The inverse of that."""
    return reduce(np.kron, [np.linalg.inv(_parities_of_outcomes((n,))) for n in levels[::-1]])


def bitstring_likelihood(model: Model, shots: Any = 1.0) -> Marginals:
    """For so many `shots` of each circuit: one number, or (samples, bases)."""
    bases, sizes = _bases(model), [len(each.measure) for each in model.experiments]
    shots = shots * np.ones(len(bases))
    pooled = np.zeros((*shots.shape[:-1], sum(sizes)))
    for k, each in enumerate(bases):
        pooled[..., each.channels] += shots[..., k, None]
    lasts, ones = np.cumsum(sizes), np.ones(sum(sizes))
    ends = np.repeat([lasts - sizes, lasts], sizes, axis=1)
    if len(bases[0].channels) < math.prod(model.levels) - 1:
        return Marginals(pooled, -ones, ones, ends=ends)
    entries = []
    for each in bases:
        numbers = (np.append(_strides(model.levels), 0)[each.sites] * each.levels).sum(axis=1)
        entries.append(each.channels[np.argsort(numbers)])
    return Multinomial(
        pooled, -ones, ones, ends=ends, entries=np.array(entries), levels=model.levels
    )


def channels_of_bases(model: Model) -> list[np.ndarray]:
    """With the bases of all experiments in turn."""
    return [each.channels for each in _bases(model)]


def data_of_counts(model: Model, likelihood: Marginals, counts: Counts, samples: int) -> Data:
    groups = list(_groups(model, counts))
    sums, shots = np.zeros((2, len(likelihood.shots), samples))
    for own in groups:
        rows = np.arange(len(own.samples))
        by_sample = sparse.csr_array((own.counts, (own.samples, rows)), (samples, len(rows)))
        sums[own.basis.channels] += (by_sample @ own.signs()).T
        shots[own.basis.channels] += by_sample.sum(axis=1)
    means = sums / np.where(shots > 0, shots, 1)
    return Data(means, np.sqrt(shots), likelihood.kept(groups, samples))


def counts_of_data(model: Model, kept: Any) -> Counts:
    """From what `Data.counts` holds: the reverse of `data_of_counts`."""
    groups = kept
    if not isinstance(kept, list):
        groups = []
        for basis, histogram in zip(_bases(model), kept, strict=True):
            samples, numbers = np.nonzero(histogram.T)
            outcomes = np.transpose(np.unravel_index(numbers, model.levels, order="F"))
            groups.append(_Shots(basis, samples, outcomes, histogram[numbers, samples]))
    sizes = [len(own.samples) for own in groups]
    return Counts(
        np.repeat([own.basis.experiment for own in groups], sizes),
        np.repeat([own.basis.number for own in groups], sizes),
        np.concatenate([own.samples for own in groups]),
        np.concatenate([own.outcomes for own in groups]).astype(np.uint8),
        np.concatenate([own.counts for own in groups]).round().astype(np.int64),
    )


def _groups(model: Model, counts: Counts) -> Iterator[_Shots]:
    for basis in _bases(model):
        own = (counts.experiment == basis.experiment) & (counts.basis == basis.number)
        rows = np.flatnonzero(own & (counts.count > 0))
        yield _Shots(basis, counts.sample[rows], counts.outcomes[rows], counts.count[rows])


@lru_cache(maxsize=4)
def _bases(model: Model) -> list[_Basis]:
    found, first, padding = [], 0, (model.qubits, 0)
    for k, experiment in enumerate(model.experiments):
        strings = experiment.parities
        weight = max(map(len, strings))
        factors = np.array([[*s, *[padding] * (weight - len(s))] for s in strings])
        own_letters, levels = letter_and_level(factors[..., 1])
        is_factor = factors[..., 0] < model.qubits
        own_letters, levels = own_letters * is_factor, np.where(is_factor, levels, 1)
        for number, basis in enumerate(experiment.bases):
            letters = np.array([*map("IXYZ".index, basis), 0])
            measured = np.flatnonzero((letters[factors[..., 0]] == own_letters).all(axis=1))
            found.append(
                _Basis(k, number, first + measured, factors[measured, :, 0], levels[measured])
            )
        first += len(strings)
    return found
