"""Other authors' adaptive policies. They choose the rows, and share the fits of every loop here.

Those that were made for one shot at a time fill a batch with several choices, which share its
budget equally.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.errors import number
from hamid_jax.loop.course import Allowance
from hamid_jax.loop.policies.auto import Candidates, greedy_batch
from hamid_jax.loop.policies.scales import scales_of
from hamid_jax.loop.policy import Batch, Knowledge, Policy
from hamid_jax.plans.menu import Menu

_DRAWS, _CANDIDATES = 96, 192
_LEAST_VARIANCE = 0.01  # of one shot
_SPREAD = 0.15  # of the 1/σ time, over which a batch is spread so that it meets every phase


def _equal_shares(known: Knowledge, key: Array, times: Array) -> Batch:
    """With each option in turn, and any settings at random."""
    share = known.budget / known.slots
    options = (np.arange(known.slots) + known.round * known.slots) % known.options
    settings = jax.random.permutation(key, known.candidates(key, 2 * known.slots)[1])[: known.slots]
    return Batch(times, options, jnp.maximum(share / known.cost(times), 1), settings)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ParticleGuess(Policy):
    """t = factor/‖ω − ω′‖ for two draws of the posterior (Wiebe, Granade, Ferrie and Cory,
    arXiv:1309.0876), and no longer than so many decay times."""

    factor: float = 1.0
    decay_times: float = 1.0
    rates: Any = field(default=None, repr=False)
    longest: Any = field(default=None, repr=False)

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Self:
        scales, _ = scales_of(menu), number("factor", self.factor, above=0)
        longest = number("decay_times", self.decay_times, above=0) * scales.decay
        return replace(self, rates=scales.rates, longest=min(longest, menu.times.high))

    def choose(self, key: Array, known: Knowledge) -> Batch:
        first, second, third = jax.random.split(key, 3)
        return _equal_shares(known, third, self._capped(known, second, self._times(first, known)))

    def _times(self, key: Array, known: Knowledge) -> Array:
        first, second = jax.random.split(key)
        points, weights = known.draws(first, _DRAWS)
        one, other = jax.random.choice(second, points, (2, known.slots), p=weights)
        return self.factor / jnp.linalg.norm((one - other) * self.rates, axis=1)

    def _capped(self, known: Knowledge, key: Array, times: Array) -> Array:
        """Times at the cap are spread under it, as Wiebe and Granade advise (arXiv:1508.00869)."""
        longest = jnp.minimum(self.longest, known.longest_paid(known.budget / known.slots))
        spread = longest * (1 - _SPREAD * jax.random.uniform(key, times.shape))
        return jnp.where(times < longest, times, spread)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InverseWidth(ParticleGuess):
    """t = 1.25/σ of the angular frequency (Wiebe and Granade, arXiv:1508.00869)."""

    factor: float = 1.25

    def _times(self, key: Array, known: Knowledge) -> Array:
        first, second = jax.random.split(key)
        variances = jnp.diag(known.draws(first, _DRAWS).covariance())
        spread = 1 + _SPREAD * jax.random.uniform(second, (known.slots,), minval=-1)
        return spread * self.factor / jnp.sqrt(variances @ self.rates**2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FisherBatches(Policy):
    """HAL: the least trace of the inverse Fisher information at the estimate, mixed with a uniform
    share N^(−1/6) after N shots (Dutt et al., arXiv:2112.14553). As in their growing query space,
    times are at most `reach` times the longest so far."""

    reach: float = 2.0
    first: Any = field(default=None, repr=False)  # the longest time of the first batch

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> Self:
        number("reach", self.reach, above=1)
        return replace(self, first=4 * menu.shortest)

    def choose(self, key: Array, known: Knowledge) -> Batch:
        keys = jax.random.split(key, 4)
        draws = known.draws(keys[0], _DRAWS)
        times, settings = known.candidates(keys[1], _CANDIDATES, self.reach, self.first)
        p, slopes = known.linearized(known.estimate, times, settings)
        variances = jnp.maximum(p * (1 - p), _LEAST_VARIANCE)
        best = greedy_batch(
            known,
            draws,
            Candidates(times, settings, slopes, variances, 0 * p),
            known.slots,
            known.budget,
        )
        rows = jax.random.choice(keys[2], _CANDIDATES, (known.slots,))
        options = (np.arange(known.slots) + known.round * known.slots) % known.options
        shots = known.budget / known.slots / known.cost(times[rows])
        share = jnp.maximum(known.rows.shots.sum(), 1) ** (-1 / 6)
        is_uniform = jax.random.uniform(keys[3], (known.slots,)) < share
        uniform = Batch(times[rows], options, shots, settings[rows])
        return jax.tree.map(lambda a, b: jnp.where(is_uniform, a.T, b.T).T, uniform, best)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GreedyVariance(Policy):
    """Rows are drawn with the odds (variance over the posterior ÷ noise ÷ cost)^pickiness, as
    optbayesexpt's `good_setting` draws them (McMichael and Blakley, arXiv:2105.02327)."""

    pickiness: float = 15.0

    def choose(self, key: Array, known: Knowledge) -> Batch:
        first, second, third = jax.random.split(key, 3)
        points, weights = known.draws(first, _DRAWS)
        times, settings = known.candidates(second, _CANDIDATES, jnp.inf)
        p = jax.vmap(lambda theta: known.probabilities(theta, times, settings))(points)
        mean, costs = jnp.tensordot(weights, p, 1), known.cost(times)
        spread = jnp.tensordot(weights, (p - mean) ** 2, 1)
        utility = known.channels_of_options @ (
            spread / jnp.maximum(mean * (1 - mean), _LEAST_VARIANCE)
        )
        is_paid = (costs > 0) & (costs <= jnp.maximum(known.budget / known.slots, costs.min()))
        odds = jnp.where(is_paid, self.pickiness * jnp.log(utility / costs), -jnp.inf)
        drawn = jax.random.categorical(third, odds.ravel(), shape=(known.slots,))
        options, rows = jnp.unravel_index(drawn, odds.shape)
        return Batch(times[rows], options, known.budget / known.slots / costs[rows], settings[rows])
