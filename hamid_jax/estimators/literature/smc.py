"""The estimator `smc`: Bayes's rule on a cloud of particles, sample by sample.

    wᵢ ∝ Π likelihood(sample | θᵢ),    and when 1/Σ wᵢ² falls to half the particles,
    θ ← a θᵢ + (1 − a) mean + √(1 − a²) × a normal draw with the cloud's covariance,

for particles i that are drawn by their weights (Granade et al., arXiv 1207.1655, with Liu and
West's resampling). The prior is even within the bounds, and the answer is the posterior's mean.

Departures: the samples are the experiment's, in the order of their times, and are not chosen
adaptively. A sample may enter in parts, as its shots would one by one. Gaussian noise is taken
from the trace's periodogram. A particle that leaves the bounds is reflected, and not drawn again.
The paper's a is 0.98, with which a cloud that has lost the answer's peak does not find it again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device import linalg
from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Use, fetch_rows, map_rows
from hamid_jax.dynamics.response import evolution_cost
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.errors import UnsupportedError, number
from hamid_jax.fit.batched.data import data_of
from hamid_jax.fit.batched.features import FeatureExtractor, extract_features
from hamid_jax.fit.batched.loop import UNDER_THE_RESIDUAL
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.verdict import statuses
from hamid_jax.forward.compiled import AnyResponse
from hamid_jax.stats.likelihood import Data, Likelihood

_MOST_PARAMETERS = 9  # with ten, a cloud that is lost takes minutes to give up
_MOST_WORK = 4e9  # of all particles' traces, which each resampling needs anew
_MOST_RESAMPLINGS = 300
_EFFECTIVE = 0.5  # of the particles
_HALVINGS = 24  # in the search for the place at which they fall to that
_AT_ONCE = 50  # particles
_WORST = 1e12  # a deviance, in place of none


class _Shared(NamedTuple):
    response: AnyResponse
    time_grid: TimeGrid
    likelihood: Likelihood
    extractor: FeatureExtractor
    order: Any  # of the points, by time
    lower: Any
    upper: Any
    a: Any


class _Cloud(NamedTuple):
    particles: Float[Array, "particles parameters"]  # as shares of the way between the bounds
    taken: Array  # how many points have entered
    resamplings: Array
    mean: Array
    deviation: Array


class SequentialMonteCarlo(DeviceEstimator):
    def __init__(self, problem: Problem, particles: int = 2000, a: float = 0.9) -> None:
        given = number("particles", particles, least=_AT_ONCE, most=10**6, whole=True)
        self._problem, self._particles = problem, int(given) // _AT_ONCE * _AT_ONCE
        if not np.isfinite(problem.upper - problem.lower).all():
            raise UnsupportedError(
                "smc needs a `min` and a `max` for every parameter, as its prior"
            )
        if len(problem.names) > _MOST_PARAMETERS:
            raise UnsupportedError(f"smc is for up to {_MOST_PARAMETERS} parameters; use ml")
        dynamics = problem.dynamics
        cost = evolution_cost(dynamics, problem.sampling, False) if dynamics.matrices else None
        if cost is None or cost.work * min(particles, 1000) > _MOST_WORK:
            raise UnsupportedError("smc needs a model that is cheap to simulate 100,000 times")
        compiled = problem.compiled
        self._shared = to_device(
            _Shared(
                compiled.response,
                compiled.time_grid,
                problem.likelihood,
                FeatureExtractor.of(problem),
                np.argsort(problem.sampling.times, kind="stable"),
                problem.lower,
                problem.upper,
                number("a", a, above=0, most=1),
            )
        )
        size = problem.sampling.present.size
        self._row_bytes = 24 * self._particles * size + _AT_ONCE * (cost.bytes + 64 * size)

    def estimate(self, batch: Batch) -> Estimates:
        options: dict[str, Any] = {"row_bytes": self._row_bytes, "particles": self._particles}
        data = data_of(self._problem, batch)
        found = map_rows(filtered, self._shared, data, where=batch.rows, use=Use.HEAVY, **options)
        values, stderr, finished = fetch_rows(found, batch.rows.count)
        return Estimates(values, statuses(unconverged=~finished), stderr)


def filtered(shared: _Shared, data: Data, *, particles: int) -> tuple[Array, Array, Array]:
    width, points = shared.upper - shared.lower, len(shared.order)
    noise = extract_features(shared.extractor, data).noise
    key, time_grid = (
        jax.random.key(0, impl="threefry2x32"),
        shared.time_grid.coarser(UNDER_THE_RESIDUAL),
    )

    def deviances(shares: Array) -> Array:
        trace = shared.response.trace(shared.lower + width * shares, time_grid)
        found = shared.likelihood.misfit(data, trace).deviance.sum(axis=0)[shared.order] / noise
        return jnp.nan_to_num(found, nan=_WORST, posinf=_WORST)

    def advanced(cloud: _Cloud) -> _Cloud:
        each = jax.lax.map(deviances, cloud.particles, batch_size=_AT_ONCE)

        def weights_until(place: Array) -> Array:
            entered = (jnp.clip(x - np.arange(points), 0, 1) for x in (place, cloud.taken))
            return jax.nn.softmax(-each @ jnp.subtract(*entered) / 2)

        def suffices(place: Array) -> Array:
            return (weights_until(place) ** 2).sum() * _EFFECTIVE * particles < 1

        def narrowed(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            holds = suffices(middle)
            return jnp.where(holds, middle, ends[0]), jnp.where(holds, ends[1], middle)

        taken = jax.lax.fori_loop(0, _HALVINGS, narrowed, (cloud.taken, jnp.array(points * 1.0)))[1]
        weights = weights_until(taken)
        mean = weights @ cloud.particles
        covariance = (weights * (cloud.particles - mean).T) @ (cloud.particles - mean)
        own = jax.random.fold_in(key, cloud.resamplings + 1)
        moved = _resampled(own, cloud.particles, weights, mean, covariance, shared.a)
        return _Cloud(moved, taken, cloud.resamplings + 1, mean, jnp.sqrt(jnp.diag(covariance)))

    def going(cloud: _Cloud) -> Array:
        return (cloud.taken < points) & (cloud.resamplings < _MOST_RESAMPLINGS)

    prior = jax.random.uniform(key, (particles, len(width)))
    first = _Cloud(prior, jnp.zeros(()), jnp.array(0), 0 * width, 0 * width)
    last = jax.lax.while_loop(going, advanced, first)
    return shared.lower + width * last.mean, width * last.deviation, last.taken >= points


def _resampled(
    key: Array, particles: Array, weights: Array, mean: Array, covariance: Array, a: Array
) -> Array:
    choosing, moving = jax.random.split(key)
    chosen = jax.random.choice(choosing, particles, (len(particles),), p=weights)
    sizes, axes = linalg.eigh(covariance)
    draws = (jax.random.normal(moving, particles.shape) * jnp.sqrt(jnp.abs(sizes))) @ axes.T
    moved = a * chosen + (1 - a) * mean + jnp.sqrt(1 - a**2) * draws
    return 1 - jnp.abs(1 - jnp.abs(moved))
