"""What a policy is told, and how its choice becomes a batch that the controls and budget allow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hamid_jax.loop.belief import Belief, Draws, draws_of, is_precise, key_from, target_errors
from hamid_jax.loop.course import Allowance, Course
from hamid_jax.loop.pace import Pace
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.rows import Rows

_REACH = 8.0  # times the longest time so far: no candidate is later
_NEARBY = 1.1  # a factor on a time, within which a candidate is drawn


class Batch(NamedTuple):
    """A slot with no shots is not in use."""

    times: Float[Any, " slots"]
    options: Int[Any, " slots"]  # each one's number: a channel, or those that one shot gives
    shots: Float[Any, " slots"]
    settings: Any = None  # (slots, settings); by default the middle of each one's range


@dataclass(frozen=True)
class Knowledge:
    """All that a policy may use. It lives inside a kernel; docs/loop.md describes the members."""

    _course: Course
    _belief: Belief
    budget: Array  # that is suggested for this batch

    @property
    def slots(self) -> int:
        return self._course.form.slots

    @property
    def options(self) -> int:
        return len(self._course.model.options)

    @property
    def round(self) -> Array:
        return self._belief.rounds

    @property
    def rounds(self) -> Array:
        return self._course.rounds

    @property
    def left(self) -> Array:
        return self._course.budget - self._belief.spent

    @property
    def rows(self) -> Rows:
        return self._belief.rows

    def cost(self, times: Array) -> Array:
        return self._course.cost(times)

    def longest_paid(self, amount: Array) -> Array:
        """The longest time of which this pays for one shot."""
        course = self._course
        return jnp.where(course.time_cost > 0, amount - course.fixed_cost, jnp.inf)

    @property
    def estimate(self) -> Array:
        """The best fit, or the middle of the prior if there is none."""
        belief = self._belief
        return jnp.where(
            belief.has_fit, belief.best.theta, belief.space(self._course).centre(0.0, jnp)
        )

    def draws(self, key: Array, count: int, width: Any = 1.0, doubt: Any = 1.0) -> Draws:
        """An even number of devices from the posterior, with weights."""
        return draws_of(self._course, self._belief, key, count, width, doubt)

    def targets(self, theta: Array) -> Array:
        return self._course.targets(theta)

    def candidates(
        self, key: Array, count: int, reach: Any = _REACH, first: Any = np.inf
    ) -> tuple[Array, Array]:
        """Allowed times, which increase, with their settings. Half of them are spread evenly and
        half geometrically, up to `reach` times the longest that was measured, or up to `first`."""
        course, belief = self._course, self._belief
        pool, (within, nearby) = course.times, jax.random.uniform(key, (2, count))
        shortest = jnp.where(pool > 0, pool, jnp.inf).min()
        longest = jnp.where(
            belief.has_fit, reach * jnp.maximum(belief.rows.times[-1], shortest), first
        )
        affordable = self.longest_paid(self.budget)
        longest = jnp.maximum(jnp.minimum(jnp.minimum(longest, pool[-1]), affordable), shortest)
        shares = (np.arange(count) // 2 + within) / (count // 2)
        is_even = np.arange(count) % 2 == 0
        times = jnp.where(is_even, longest * shares, shortest * (longest / shortest) ** shares)
        low = jnp.searchsorted(pool, times / _NEARBY)
        high = jnp.searchsorted(pool, jnp.minimum(times * _NEARBY, longest), "right")
        places = jnp.sort(jnp.minimum(low + (nearby * (high - low)).astype(int), len(pool) - 1))
        return pool[places], course.settings[places]

    def probabilities(self, theta: Array, times: Array, settings: Array) -> Array:
        """(channels, rows): of each channel's high outcome, at increasing times."""
        model = self._course.model
        means = self._by_channel(partial(model.response.trace, theta), times, settings)
        return (means - model.likelihood.low[:, None]) / model.widths

    def linearized(self, theta: Array, times: Array, settings: Array) -> tuple[Array, Array]:
        """Those, and their derivatives with a leading axis of parameters."""
        model = self._course.model
        both = self._by_channel(partial(model.response.trace_and_jacobian, theta), times, settings)
        return (both[0] - model.likelihood.low[:, None]) / model.widths, both[1:] / model.widths

    def _by_channel(self, of_grid: Callable[..., Array], times: Array, settings: Array) -> Array:
        """Each channel with the settings that its own experiment fixes."""
        model = self._course.model
        if not self._course.form.fixes_settings:
            return of_grid(model.time_grid(times, settings))

        def of_option(fixed: Any, members: Any) -> Array:
            own = jnp.where(jnp.isnan(fixed), settings, fixed)
            return of_grid(model.time_grid(times, own)) * members[:, None]

        return jax.vmap(of_option)(model.fixed, model.options).sum(axis=0)

    @property
    def channels_of_options(self) -> Float[Any, "options channels"]:
        return self._course.model.options


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Policy:
    """A rule that chooses each batch from what the loop was told so far.

    A policy is a frozen dataclass that is registered with `jax.tree_util.register_dataclass`. Its
    fields are its options. docs/loop.md has an example.
    """

    def prepare(self, menu: Menu, targets: Any, allowed: Allowance) -> "Policy | Self":
        """The policy for this model and budget, before any data."""
        return self

    def choose(self, key: Array, known: Knowledge) -> Any:
        """`known.slots` times, options and numbers of shots, and optionally their settings. This is
        a kernel: a pure function of JAX's arrays."""
        raise NotImplementedError


def batch_budget(course: Course, belief: Belief) -> Array:
    may_stop = course.stops_at_precision & belief.has_fit
    return Pace(
        course.budget - belief.spent,
        course.rounds - belief.rounds,
        jnp.where(belief.is_lost, 0.0, belief.spent - belief.spent_before),
        course.first_batch,
        jnp.where(may_stop, target_errors(course, belief).max(), 0.0),
        course.form.drifts,
    ).next_batch(jnp)


def is_done(course: Course, belief: Belief) -> Array:
    cheapest = course.cost(jnp.where(course.times > 0, course.times, jnp.inf).min())
    is_spent = course.budget - belief.spent < cheapest
    return is_spent | (belief.rounds >= course.rounds) | is_precise(course, belief)


def batch_bytes(course: Course) -> int:
    """About what a policy works on: some hundred draws at some hundred candidates."""
    return 2**18 * (course.model.options.shape[1] + course.model.size)


def next_batch(shared: tuple[Course, Policy, Any], belief: Belief, words: Array) -> Batch:
    """By increasing time. The budget that is suggested, and the most that may be spent, follow from
    the course unless they are given."""
    course, policy, given = shared
    budget, most = given or (batch_budget(course, belief), course.budget - belief.spent)
    key = key_from(words, 0)
    return _allowed(course, Batch(*policy.choose(key, Knowledge(course, belief, budget))), most)


def _allowed(course: Course, batch: Batch, left: Array) -> Batch:
    form, count = course.form, course.form.slots
    for name, each in zip(Batch._fields, batch[:3], strict=False):
        if jnp.shape(each) != (count,):
            raise TypeError(f"a policy must give {count} {name}, and gave {jnp.shape(each)}")
    times = jnp.clip(jnp.nan_to_num(batch.times), course.times[0], course.times[-1])
    times = form.times.nearest(times, jnp)
    options = jnp.clip(jnp.asarray(batch.options, int), 0, len(course.model.options) - 1)
    settings = jnp.zeros((count, len(form.settings))) + course.settings.mean(axis=0)
    settings = settings if batch.settings is None else jnp.asarray(batch.settings, float)
    for k, axis in enumerate(form.settings):
        settings = settings.at[:, k].set(axis.nearest(settings[:, k], jnp)) if axis else settings
    costs = course.cost(times)
    shots = jnp.where(costs > 0, jnp.maximum(jnp.nan_to_num(batch.shots), 0), 0.0)
    shots = jnp.floor(shots * jnp.minimum(left / (shots @ costs), 1) + 1e-9)
    found = Batch(times, options, jnp.nan_to_num(shots), course.settings_of(options, settings))
    order = jnp.argsort(times)
    return jax.tree.map(lambda array: array[order], found)
