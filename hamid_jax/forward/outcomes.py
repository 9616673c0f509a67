"""The probabilities of bitstrings, from whole states."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from hamid_jax import limits
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.measurements import preparations_of
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.model import ForwardModel
from hamid_jax.model.evaluate import Point
from hamid_jax.stats.bitstrings import Multinomial, bitstring_likelihood

# The rows are the bras of the eigenvalues +1 and −1.
_BRAS = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}
_RESOLUTION = 1e-5  # of time steps and quadrature: the noise of 10¹⁰ shots
_MOST_WORK = 10  # times the limit for a fit's trace, which is needed many times


class Circuits(NamedTuple):
    """One experiment in one basis."""

    experiment: int
    basis: int
    samples: np.ndarray
    probabilities: np.ndarray  # (samples, outcomes), where site 1 is an outcome's lowest digit
    levels: tuple[int, ...]


def circuits_of(given: ForwardModel, theta: np.ndarray) -> Iterator[Circuits]:
    if max(given.dynamics.model.levels) > 2:
        yield from _of_parities(given, theta)
        return
    forward = ClusterModel(given.dynamics, given.design).resolved(theta, 1 / _RESOLUTION)
    if not forward.dynamics.model.symbols.draws:
        yield from _weighted_circuits(forward, theta)
        return
    means: dict[Any, Circuits] = {}
    for each in _weighted_circuits(forward, theta):
        key = (each.experiment, each.basis, each.samples[0])
        before = means[key].probabilities if key in means else 0.0
        means[key] = each._replace(probabilities=before + each.probabilities)
    yield from means.values()


def _of_parities(forward: ForwardModel, theta: np.ndarray) -> Iterator[Circuits]:
    """Sites of more levels have matrices, and a channel for every parity."""
    model, samples = forward.dynamics.model, np.arange(len(forward.times))
    likelihood = cast(Multinomial, bitstring_likelihood(model))
    places = [(k, b) for k, each in enumerate(model.experiments) for b in range(len(each.bases))]
    for place, p in zip(places, likelihood.probabilities(forward.trace(theta).T), strict=True):
        yield Circuits(*place, samples, p.T, model.levels)


def _weighted_circuits(forward: ClusterModel, theta: np.ndarray) -> Iterator[Circuits]:
    """For each node of an average, times its weight."""
    model, preparations = forward.dynamics.model, forward.dynamics.measurements.preparations
    prepared = list(preparations_of(model))
    if not forward.work(theta, Method()) <= _MOST_WORK * forward.most_work:
        raise UnsupportedError(
            f"bitstrings are drawn from whole states, which serve up to {limits.CLUSTER_BITS} "
            "qubits, or half as many with jumps, at moderate times; simulate means with `measure` "
            "in place of `bases`, or fewer qubits"
        )
    for readout, rows, scan, share in forward.runs():
        point = Point(model.symbols, theta, scan.settings)
        flips = [[np.real(point.polynomial(flip)) for flip in pair] for pair in model.flips]
        readings = [np.array([[1 - e0, e1], [e0, 1 - e1]]) for e0, e1 in flips]
        own = {k: model.experiments[k] for k in readout.numbers}
        waiting, sums = (
            {k: len(each.mixture) for k, each in own.items()},
            dict[tuple[int, int], Any](),
        )
        for state, entries in readout.simulation.whole_states(theta, scan, Method()):
            for k, each in own.items():
                for (weight, _), preparation in zip(each.mixture, prepared[k], strict=True):
                    if preparation != preparations[readout.prepared[state]]:
                        continue
                    waiting[k] -= 1
                    for b, basis in enumerate(each.bases):
                        p = share * _probabilities(entries, basis, readout.simulation.is_ket)
                        sums[k, b] = sums.get((k, b), 0) + np.real(point.polynomial(weight)) * p
                        if not waiting[k]:
                            yield Circuits(
                                k, b, rows, _site_by_site(sums.pop((k, b)), readings), model.levels
                            )


def _probabilities(entries: np.ndarray, basis: str, is_ket: bool) -> np.ndarray:
    bras = [_BRAS[letter] for letter in basis]
    if is_ket:
        return np.abs(_site_by_site(entries, bras)) ** 2
    # A site's entry ρ[row, column] is at 2 × column + row.
    return _site_by_site(
        entries, [(u.conj()[:, :, None] * u[:, None]).reshape(2, 4) for u in bras]
    ).real


def _site_by_site(entries: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Each matrix acts on its site's digit of the index, which then becomes the highest."""
    for matrix in matrices:
        lowest_last = entries.reshape(len(entries), -1, matrix.shape[1])
        entries = (matrix @ lowest_last.swapaxes(1, 2)).reshape(len(entries), -1)
    return entries
