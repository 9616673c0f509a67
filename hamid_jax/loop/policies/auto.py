"""Our policy: the rows that lower the targets' variance most, as far as they can be resolved.

Over draws of the posterior, each candidate row's probability is regressed on the parameters:

    p ≈ p̄ + g · (θ − θ̄),    with the residual variance r.

With n shots the row then measures g · θ with the variance p̄(1 − p̄)/n + r. So a time that the
posterior cannot yet resolve looks useless, as it should, and a row on which rival minima disagree
looks useful. Rows join the batch one by one, each where it gains most beside those before it.
One more row is drawn at random, to test the fit.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.loop.belief import Draws
from hamid_jax.loop.policy import Batch, Knowledge, Policy

_DRAWS, _CANDIDATES = 96, 192
_LEAST_VARIANCE = 0.01  # of one shot, so that no plan rests on an outcome that is all but certain
# A row whose regression leaves this share of its variance has its slope by chance, since the draws
# are few. The slope is then cut so far that the row is chosen only if there is no other.
_UNRESOLVED, _BY_CHANCE = 0.55, 0.03
_FEWEST_WITH_A_TEST = 3  # slots
_TESTING = 0.03  # of a batch's budget
_OTHERS = 0.1  # the weight of all parameters' relative variance beside the targets'


class Candidates(NamedTuple):
    times: Float[Array, " rows"]
    settings: Float[Array, "rows settings"]
    slopes: Float[Array, "parameters channels rows"]
    variances: Float[Array, "channels rows"]  # of one shot
    residuals: Float[Array, "channels rows"]  # which no number of shots lowers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Auto(Policy):
    width: float = 1.7  # of the draws, in standard errors: a wider one is more cautious
    doubt: float = 1.3  # rivals count with this root of their odds

    def choose(self, key: Array, known: Knowledge) -> Batch:
        first, second, third = jax.random.split(key, 3)
        draws = known.draws(first, _DRAWS, self.width, self.doubt)
        found = regressed(known, draws, *known.candidates(second, _CANDIDATES))
        if known.slots < _FEWEST_WITH_A_TEST:
            return greedy_batch(known, draws, found, known.slots, known.budget)
        test = _test_row(known, third, _TESTING * known.budget)
        left = known.budget - test.shots @ known.cost(test.times)
        best = greedy_batch(known, draws, found, known.slots - 1, left)
        return jax.tree.map(lambda *each: jnp.concatenate(each), best, test)


def _test_row(known: Knowledge, key: Array, budget: Array) -> Batch:
    """Drawn at random, among the times so far. The best rows all lie where the fit is steepest, and
    an alias that is steep there too would pass them."""
    first, second, third = jax.random.split(key, 3)
    times, settings = known.candidates(first, 16, reach=1.0, first=0.0)
    is_paid = (known.cost(times) <= budget) & (known.cost(times) > 0)
    row = jax.random.categorical(second, jnp.where(is_paid, 0.0, -jnp.inf), shape=(1,))
    shots = jnp.where(is_paid[row], jnp.floor(budget / known.cost(times[row])), 0.0)
    return Batch(
        times[row], jax.random.randint(third, (1,), 0, known.options), shots, settings[row]
    )


def regressed(known: Knowledge, draws: Draws, times: Array, settings: Array) -> Candidates:
    p = jax.vmap(lambda theta: known.probabilities(theta, times, settings))(draws.points)
    p, weights = jnp.nan_to_num(p), draws.weights
    mean, offsets = jnp.tensordot(weights, p, 1), draws.points - weights @ draws.points
    moments = jnp.tensordot(offsets.T * weights, p - mean, 1)
    slopes = jnp.tensordot(inverse_information(draws.covariance()), moments, 1)
    spread = jnp.tensordot(weights, (p - mean) ** 2, 1)
    variances = jnp.maximum(mean * (1 - mean) - spread, _LEAST_VARIANCE)
    residuals = jnp.maximum(spread - (slopes * moments).sum(axis=0), 0)
    slopes *= jnp.where(residuals > _UNRESOLVED * spread, _BY_CHANCE, 1.0)
    return Candidates(times, settings, slopes, variances, residuals)


def greedy_batch(
    known: Knowledge, draws: Draws, found: Candidates, slots: int, budget: Array
) -> Batch:
    """Each slot gets an equal share of the budget, and a row may be chosen more than once."""
    covariance, members, costs = (
        draws.covariance(),
        known.channels_of_options,
        known.cost(found.times),
    )
    gradients = jax.jacfwd(known.targets)(draws.weights @ draws.points)
    aim = gradients.T @ gradients / (gradients @ covariance * gradients).sum()
    aim += _OTHERS / len(aim) * jnp.diag(1 / jnp.diag(covariance))

    def precision_of(shots: Array) -> Array:
        return shots / (found.variances + shots * found.residuals)

    def next_slot(carried: Any, slots_left: Array) -> tuple[Any, Batch]:
        information, so_far, left = carried
        shots = jnp.where(costs > 0, jnp.floor(left / slots_left / costs), 0.0)
        added = precision_of(so_far + shots) - precision_of(so_far)
        moved = jnp.tensordot(inverse_information(information), found.slopes, 1)
        gains = (moved * jnp.tensordot(aim, moved, 1)).sum(axis=0)
        gains = members @ (added * gains / (1 + added * (moved * found.slopes).sum(axis=0)))
        option, row = jnp.unravel_index(jnp.argmax(gains), gains.shape)
        slopes, own = found.slopes[:, :, row], members[option]
        information += slopes * (own * added[:, row]) @ slopes.T
        carried = (
            information,
            so_far.at[:, row].add(own * shots[row]),
            left - shots[row] * costs[row],
        )
        return carried, Batch(found.times[row], option, shots[row], found.settings[row])

    start = (inverse_information(covariance), jnp.zeros(found.variances.shape), budget)
    return jax.lax.scan(next_slot, start, jnp.arange(slots, 0, -1))[1]
