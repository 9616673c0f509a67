"""A model's noiseless trace and its derivatives, behind one interface.

θ → the monomials of A and the delays → the probes, by the cheapest evolution → the channels.

A channel is Σ weight(θ) × envelope(θ, t) × probe(t). The chain rule joins the evolution's own
derivatives to those of the first and the last step, which JAX takes.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.averages import AT_ONCE, TYPICAL_NODES, Ladder, averaged, ladder_of
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.powers import Powers
from hamid_jax.dynamics.pulses.cost import Cost, cost_of
from hamid_jax.dynamics.pulses.propagation import Propagation
from hamid_jax.dynamics.pulses.timing import most_turn_and_repeats
from hamid_jax.dynamics.reduce import Evolution, cheapest_evolution
from hamid_jax.dynamics.sampling import Sampling
from hamid_jax.dynamics.system import CONSTANT
from hamid_jax.dynamics.tables import coefficient_table, monomials_in
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols

Theta = Float[Any, " parameters"]
Signal = Float[Array, "channels points"]
Jacobian = Float[Array, "parameters channels points"]


@dataclass(frozen=True)
class _Form:
    """The part of a response that is compiled into a kernel."""

    symbols: Symbols
    moving: tuple[int, ...]  # the parameters that the evolution depends on
    monomials: tuple[Monomial, ...]  # of the generator and the delays
    weight_monomials: tuple[Monomial, ...]
    signals: tuple[tuple[int, Monomial], ...]  # a probe, or CONSTANT, with its envelope
    direct: bool  # whether each channel is its own probe, up to a known factor and offset


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Response:
    evolution: Evolution | Propagation
    delays: Float[Any, "columns monomials"]
    weights: np.ndarray  # (channels, signals, weight monomials)
    ladder: Ladder | None  # of a model with an `average`
    form: _Form = field(metadata={"static": True})

    def trace(self, theta: Theta, time_grid: TimeGrid) -> Signal:
        if self.ladder is not None:
            return self._mean(lambda own: self._trace(theta, own)[None], 1, time_grid)[0]
        return over_groups(partial(self._trace, theta), time_grid)

    def linearize(self, theta: Theta, time_grid: TimeGrid) -> tuple[Signal, Jacobian]:
        both = self.trace_and_jacobian(theta, time_grid)
        return both[0], both[1:]

    def trace_and_jacobian(
        self, theta: Theta, time_grid: TimeGrid
    ) -> Float[Array, "rows channels points"]:
        """The trace in row 0, and a row for each parameter."""
        if self.ladder is not None:
            return self._mean(partial(self._linearize, theta), 1 + len(theta), time_grid)
        return over_groups(partial(self._linearize, theta), time_grid)

    def _mean(self, function: Callable[[TimeGrid], Array], rows: int, time_grid: TimeGrid) -> Array:
        def of_draws(draws: Array) -> Array:
            settings = jnp.hstack(
                [time_grid.settings, jnp.tile(draws, (len(time_grid.settings), 1))]
            )
            return over_groups(function, replace(time_grid, settings=settings))

        assert self.ladder is not None
        shape = (rows, len(self.weights), time_grid.times.size)
        sampled = (
            True
            if time_grid.sampled is None
            else time_grid.sampled.swapaxes(0, 1).reshape(shape[1:])
        )
        return averaged(self.ladder, of_draws, shape, time_grid.tolerance.min(), sampled)

    def _trace(self, theta: Theta, time_grid: TimeGrid) -> Signal:
        if isinstance(self.evolution, Propagation):
            probes = self.evolution.probes(theta, np.zeros((0, len(theta))), time_grid)[0]
            return self._channels(theta, probes, 1.0, time_grid)
        monomials = self._monomials(theta, time_grid)
        probes = self.evolution.values(monomials, self.delays @ monomials, time_grid)
        return self._channels(theta, probes, 1.0, time_grid)

    def _probes(self, theta: Theta, directions: np.ndarray, time_grid: TimeGrid) -> Array:
        """With their derivatives along each row of `directions`."""
        if isinstance(self.evolution, Propagation):
            return self.evolution.probes(theta, directions, time_grid)

        def along(direction: Any) -> tuple[Array, Array]:
            return jax.jvp(lambda x: self._monomials(x, time_grid), (theta,), (direction,))

        monomials, by_monomial = jax.vmap(along, out_axes=(None, 0))(directions)
        delays, by_delay = self.delays @ monomials, by_monomial @ self.delays.T
        return self.evolution.linearize(monomials, by_monomial, delays, by_delay, time_grid)

    def _linearize(self, theta: Theta, time_grid: TimeGrid) -> Array:
        count, moving = len(theta), np.array(self.form.moving, int)
        probes = self._probes(theta, np.eye(count)[moving], time_grid)
        # The channels are linear in the probes, so the same sum serves their derivatives.
        is_trace = (np.arange(1 + count) == 0) * 1.0
        rows = jax.vmap(lambda p, one: self._channels(theta, p, one, time_grid))(
            _spread(probes, [0, *(1 + moving)], 1 + count), is_trace
        )
        in_readout = self.form.symbols.variables_in(
            [*self.form.weight_monomials, *(envelope for _, envelope in self.form.signals)]
        )
        if read := sorted(k for k in in_readout if k < count):

            def by_readout(direction: Array) -> Array:
                channels = partial(self._channels, probes=probes[0], one=1.0, time_grid=time_grid)
                return jax.jvp(channels, (theta,), (direction,))[1]

            derivatives = jax.vmap(by_readout)(jnp.asarray(np.eye(count)[read]))
            rows += _spread(derivatives, [1 + k for k in read], 1 + count)
        return rows

    def _monomials(self, theta: Theta, time_grid: TimeGrid) -> Array:
        return Point(self.form.symbols, theta, time_grid.settings, xp=jnp).monomials(
            self.form.monomials
        )

    def _channels(
        self, theta: Theta, probes: Array, one: Array | float, time_grid: TimeGrid
    ) -> Signal:
        """`one` is the value of the constant probe: 1 in a trace, and 0 in its derivatives."""
        form = self.form
        if form.direct:  # the constant is the first signal
            factors = jnp.diagonal(self.weights[:, 1:, 0])
            return factors[:, None] * probes + one * self.weights[:, 0]
        point = Point(form.symbols, theta, time_grid.settings, time_grid.times, jnp)
        sources = [probe for probe, _ in form.signals]
        signals = stored(
            stored(jnp.vstack([probes, jnp.full(time_grid.points, one)]))[np.array(sources)]
        )
        if any(envelope for _, envelope in form.signals):
            flat = jnp.ones(time_grid.points)
            signals *= jnp.stack([flat * point.monomial(envelope) for _, envelope in form.signals])
        return self.weights @ point.monomials(form.weight_monomials) @ signals


def _spread(rows: Array, places: list[int], count: int) -> Array:
    """`rows` at these increasing places among `count` rows, the others being zero."""
    if len(places) == count:
        return rows
    parts, taken = [], 0
    for is_given, run in itertools.groupby(k in places for k in range(count)):
        length = len(list(run))
        parts.append(
            rows[taken : taken + length] if is_given else jnp.zeros((length, *rows.shape[1:]))
        )
        taken += length * is_given
    return stored(jnp.concatenate(parts))


def over_groups(function: Callable[[TimeGrid], Array], time_grid: TimeGrid) -> Array:
    """Joins the groups' points into one axis."""
    if len(time_grid.times) == 1:
        return function(jax.tree.map(lambda array: array[0], time_grid))
    each = jax.vmap(function, out_axes=-2)(time_grid)
    return each.reshape(*each.shape[:-2], -1)


def response_of(
    dynamics: Dynamics, sampling: Sampling, kind: type[Evolution] | None = None
) -> Response:
    """By the cheapest evolution, unless `kind` names one."""
    system, symbols = dynamics.small_system, dynamics.model.symbols
    moving = tuple(np.flatnonzero(dynamics.moving).tolist())
    evolution: Evolution | Propagation
    if dynamics.model.has_sequences:
        monomials, evolution = monomials_in([]), _propagation(dynamics)
    else:
        kind = kind or cheapest_evolution(system, len(moving), sampling.time_grid.points)[0]
        monomials = monomials_in([*system.generator.values(), *system.delays])
        evolution = kind.of(system, monomials)

    terms: dict[tuple[int, Monomial], dict[int, Polynomial]] = {(CONSTANT, ()): {}}
    for (channel, probe), entry in system.readout.items():
        for monomial, value in entry.items():
            envelope = tuple(f for f in monomial if symbols.time in symbols.variables_in([(f,)]))
            weight = terms.setdefault((probe, envelope), {}).setdefault(channel, Polynomial())
            weight.add_term(tuple(f for f in monomial if f not in envelope), value)
    signals, channels = tuple(sorted(terms)), range(len(dynamics.channels))
    weights = [terms[signal].get(c, Polynomial()) for c in channels for signal in signals]
    weight_monomials = monomials_in(weights)
    table = coefficient_table(weights, weight_monomials).reshape(len(channels), len(signals), -1)
    direct = (
        signals[1:] == tuple((channel, ()) for channel in channels)
        and len(system.probes) == len(channels)
        and len(weight_monomials) == 1
        and all(terms[channel, ()].keys() == {channel} for channel in channels)
    )
    form = _Form(symbols, moving, monomials, weight_monomials, signals, direct)
    ladder = ladder_of(symbols.draws) if symbols.draws else None
    return Response(evolution, coefficient_table(system.delays, monomials), table, ladder, form)


@lru_cache(maxsize=8)
def _propagation(dynamics: Dynamics) -> Propagation:
    return Propagation.of(dynamics.small_system, dynamics.switched)


def evolution_cost(dynamics: Dynamics, sampling: Sampling, derivatives: bool = True) -> Cost:
    """Of one trace. Its bytes are those beyond the trace's own derivatives."""
    model, time_grid, moving = (
        dynamics.model,
        sampling.time_grid,
        int(dynamics.moving.sum()) * derivatives,
    )
    if model.has_sequences:
        times = np.minimum(time_grid.times, time_grid.end[:, None]).ravel()
        settings = dict(
            zip(model.settings, time_grid.settings.repeat(time_grid.points, 0).T, strict=True)
        )
        turn, repeats = most_turn_and_repeats(model, times, settings)
        work, size = cost_of(_propagation(dynamics), 1 + moving, time_grid.points, turn, repeats)
    else:
        system = dynamics.small_system
        (kind, work), size = cheapest_evolution(system, moving, time_grid.points), 0
        if kind is Powers and not time_grid.even:
            work += Powers.work_at_any_times(system, moving, time_grid.points)
    work, size = work * sampling.groups, size * sampling.groups
    if not model.symbols.draws:
        return Cost(work, size)
    own = 16 * (len(dynamics.names) * derivatives + 1) * sampling.present.size
    return Cost((work + own) * TYPICAL_NODES * len(model.symbols.draws), AT_ONCE * (size + own))
