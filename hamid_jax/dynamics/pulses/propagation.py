"""Evolution through sequences, at a cost that follows their structure.

    x(t) = U_last(t) ⋯ U_first(t) x₀

- A step that does not depend on t has one propagator for all samples, and so have all steps until
  the first that does. A step that occurs again, in any experiment, is not computed again.
- A repeat is a power of one pass's propagator, unless its terms read the clock.
- A step that changes in time, and is only cut off at t, is integrated once through all samples.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from hamid_jax.device.compiler import for_cpu
from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.pulses import duals
from hamid_jax.dynamics.pulses.duals import Matrices, Numbers, plus, times, widened
from hamid_jax.dynamics.pulses.integrator import Generator, integrate
from hamid_jax.dynamics.pulses.plan import Cycle, Leg, Legs, Planner, Reading, Table
from hamid_jax.dynamics.pulses.switches import Switched
from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Frozen, Monomial, Symbols

States = Inexact[Array, "rows states columns samples"]

NO_MATRIX_FROM = 24  # states in a block: from here on, a few columns cost less than a propagator
_AT_ONCE = 32  # samples whose large matrices a CPU's cache can hold
_FINEST = 1e-14  # a tolerance that rounding still allows


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Propagation:
    tables: tuple[Table, ...]
    readings: tuple[Reading, ...]  # one for each sequence
    order: np.ndarray  # of the system's probes among those of the readings
    sequences: tuple[Legs, ...] = field(metadata={"static": True})
    symbols: Symbols = field(metadata={"static": True})

    name = "the propagators of its steps"

    @staticmethod
    def of(system: LinearSystem, switched: Switched) -> "Propagation":
        planner, model = Planner(system, switched), switched.model
        by_experiment: dict[int, list[int]] = {}
        for number, probe in enumerate(system.probes):
            by_experiment.setdefault(system.sequences[probe.column], []).append(number)
        sequences, readings = [], []
        for experiment, own in by_experiment.items():
            sequence = model.experiments[experiment].sequence or ()
            sequences.append(planner.legs(sequence))
            readings.append(planner.reading(sequence, [system.probes[k] for k in own]))
        order = np.argsort(np.concatenate(list(by_experiment.values())))
        return Propagation(
            tuple(planner.tables), tuple(readings), order, tuple(sequences), model.symbols
        )

    def probes(
        self, theta: Array, directions: np.ndarray, time_grid: TimeGrid
    ) -> Float[Array, "1+directions probes points"]:
        """With their derivatives along each row of `directions`."""
        if not (self._has_large_repeats() and time_grid.points % _AT_ONCE == 0 and for_cpu()):
            return self._probes(theta, directions, time_grid)
        parts = jax.lax.map(
            lambda own: self._probes(theta, directions, replace(time_grid, times=own)),
            time_grid.times.reshape(-1, _AT_ONCE),
        )
        return jax.lax.collapse(jnp.moveaxis(parts, 0, -2), -2)

    def _has_large_repeats(self) -> bool:
        """Whether each sample may need a large matrix, and the samples share no time steps."""
        legs = [leg for sequence in self.sequences for leg, _ in all_legs(sequence)]
        sizes = [self.tables[leg.table].states.shape[1] for leg in legs if isinstance(leg, Cycle)]
        is_timed = any(isinstance(leg, Leg) and leg.timed for leg in legs)
        return max(sizes, default=0) > duals.WRITTEN_OUT and not is_timed

    def _probes(self, theta: Array, directions: np.ndarray, time_grid: TimeGrid) -> Array:
        run, found = _Run(self, theta, directions, time_grid), []
        for legs, (initial, probes) in zip(self.sequences, self.readings, strict=True):
            x = run.through(legs, initial[None, :, :, None], jnp.zeros((1, 1)))
            x = widened(x, run.rows)
            x = stored(x.reshape(run.rows, -1, 1, x.shape[-1]).transpose(1, 2, 0, 3))
            both = [probes.read(x[:, :, :1]), probes.change(x[:, :, :1], x[:, :, 1:])]
            found.append(jnp.concatenate(both, axis=1) + jnp.zeros(time_grid.points))
        return jnp.concatenate(found)[self.order].swapaxes(0, 1)


def all_legs(legs: Legs, counts: tuple[Frozen, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each at any depth, with the counts of the repeats around it."""
    for leg in legs:
        yield leg, counts
        if isinstance(leg, Cycle):
            yield from all_legs(leg.legs, (*counts, leg.passes))


class _Run:
    """One evaluation, inside a kernel. It remembers each propagator that reads no clock."""

    def __init__(
        self, plan: Propagation, theta: Array, directions: np.ndarray, time_grid: TimeGrid
    ):
        self._plan, self._theta, self._directions = plan, theta, directions
        self._settings, self._times = (
            time_grid.settings,
            jnp.minimum(time_grid.times, time_grid.end),
        )
        self.rows = 1 + len(directions)
        self._known: dict[Any, Matrices] = {}
        legs = [each for sequence in plan.sequences for each in all_legs(sequence)]
        self._uses = Counter(leg for leg, _ in legs)
        # Errors add up over the passes of a repeat.
        passes = jnp.ones(())
        for counts in {counts for leg, counts in legs if isinstance(leg, Leg) and leg.timed}:
            each = [self._number(count)[0].max() for count in counts]
            passes = jnp.maximum(passes, jnp.prod(jnp.array(each)))
        self._tolerance = jnp.maximum(time_grid.tolerance / passes, _FINEST)

    def through(self, legs: Legs, x: States, start: Numbers) -> States:
        """`start` is the clock."""
        for leg in legs:
            table = self._plan.tables[leg.table]
            step = self._repeat if isinstance(leg, Cycle) else self._step
            x = step(leg, table, x, start)  # type: ignore[arg-type]
            start = plus(start, self._length((leg,)))
        return x

    def _length(self, legs: Legs) -> Numbers:
        """By which the clock moves."""
        total = jnp.zeros((1, 1))
        for leg in legs:
            if isinstance(leg, Cycle):
                total = plus(total, jnp.round(self._number(leg.passes)) * self._length(leg.legs))
            elif leg.waits:
                total = plus(total, self._number(leg.duration))
        return total

    def _repeat(self, cycle: Cycle, table: Table, x: States, start: Numbers) -> States:
        counts = jnp.round(self._number(cycle.passes)[0])
        if cycle.reads_clock:
            return self._pass_by_pass(cycle, counts, x, start)
        if cycle.legs not in self._known:
            size = table.states.shape[1]
            identity = (table.places[:, None] % size == np.arange(size)).astype(x.dtype)
            once = self.through(cycle.legs, identity[None, :, :, None], start)
            self._known[cycle.legs] = _in_blocks(table, once)
        is_fixed = not any(monomial for monomial, _ in cycle.passes)
        count = round(sum(value.real for _, value in cycle.passes)) if is_fixed else counts
        return _joined(table, duals.power(self._known[cycle.legs], count, _in_blocks(table, x)))

    def _pass_by_pass(self, cycle: Cycle, counts: Array, x: States, start: Numbers) -> States:
        length, known = self._length(cycle.legs), dict(self._known)

        def one_pass(k: Any, x: States) -> States:
            after = self.through(cycle.legs, x, plus(start, k * length))
            self._known = dict(known)  # what a loop computes cannot leave it
            return jnp.where(k < counts, after, widened(x, len(after)))

        shape = jax.eval_shape(one_pass, 0, x).shape
        x = jnp.broadcast_to(widened(x, shape[0]), shape)
        return jax.lax.fori_loop(0, counts.max().astype(int), one_pass, x)

    def _step(self, leg: Leg, table: Table, x: States, start: Numbers) -> States:
        x, durations = _in_blocks(table, x), self._number(leg.duration)
        if leg in self._known:
            return _joined(table, times(self._known[leg], x))
        factors = self._monomials(leg.steady, {})
        a = stored(jnp.einsum("rmb,mkij->rkijb", factors, table.matrices[: len(leg.steady)]))
        size, columns = x.shape[2:4]
        if leg.timed:
            is_shared = not self._reads_t(leg.steady + leg.timed)
            is_shared &= start.shape[-1] == 1 or not leg.reads_clock
            # A propagator pays where it serves many samples, or many steps.
            serves_many = (is_shared and x.shape[-1] > 1) or (
                self._uses[leg] * columns >= size and not leg.reads_clock
            )
            operand = duals.identity_like(a) if serves_many else x
            u = self._integrated(leg, table, a, operand, durations, start, is_shared)
            if not serves_many:
                return _joined(table, u)
        elif size >= NO_MATRIX_FROM and 2 * columns < size and a.shape[-1] < durations.shape[-1]:
            return _joined(table, duals.evolved(a, durations, x))
        else:
            u = duals.exponential(a, durations)
        if not leg.reads_clock:
            self._known[leg] = u
        return _joined(table, times(u, x))

    def _integrated(
        self,
        leg: Leg,
        table: Table,
        a: Matrices,
        x: Matrices,
        durations: Numbers,
        start: Numbers,
        is_shared: bool,
    ) -> Matrices:
        start = start if leg.reads_clock else jnp.zeros((1, 1))
        durations = widened(jnp.where(durations[0] < 0, 0.0, durations), self.rows)
        is_cut = is_shared and durations.shape[-1] > 1
        ends = durations.T[:, :, None] if is_cut else durations[None]
        edges, order = self._edges(leg, start, ends)

        def coefficients(s: Array) -> Array:
            return self._monomials(leg.timed, {ELAPSED: s, CLOCK: plus(start[:, None], s)})

        samples = 1 if is_shared else len(self._times)
        x = jnp.broadcast_to(widened(x, self.rows), (self.rows, *x.shape[1:4], samples))
        generator = Generator(a, table.matrices[len(leg.steady) :], coefficients)
        found = integrate(generator, edges, x, self._tolerance, at_every_edge=is_cut)
        if not is_cut:
            return found
        places = jnp.argsort(order[:, 0])[-len(ends) :] - 1
        return stored(jnp.moveaxis(found[places, ..., 0], 0, -1))

    def _edges(self, leg: Leg, start: Numbers, ends: Array) -> tuple[Array, Array]:
        """0, the landmarks and the `ends`, sorted, as (edges, rows, samples), and their order."""
        parts = [jnp.zeros_like(ends[:1])]
        last = jnp.take_along_axis(ends, ends[:, :1].argmax(axis=0, keepdims=True), axis=0)
        for landmark in leg.landmarks:
            at = self._dual(lambda p, own=landmark: own.times(p, jnp), True, {CLOCK: start})  # type: ignore[misc]
            at = widened(at, self.rows).swapaxes(0, 1)
            parts.append(jnp.where(at[:, :1] > 0, jnp.where(at[:, :1] < last[:, :1], at, last), 0))
        samples = max(part.shape[-1] for part in (*parts, ends))
        edges = jnp.concatenate([part + jnp.zeros(samples) for part in (*parts, ends)])
        if len(edges) == 2:
            return edges, jnp.arange(2)[:, None]
        order = jnp.argsort(edges[:, 0], axis=0, stable=True)
        return jnp.take_along_axis(edges, order[:, None], axis=0), order

    def _reads_t(self, monomials: tuple[Monomial, ...]) -> bool:
        return self._plan.symbols.time in self._plan.symbols.variables_in(monomials)

    def _moves(self, monomials: Any) -> bool:
        symbols = self._plan.symbols
        return any(k < symbols.parameters for k in symbols.variables_in(monomials))

    def _number(self, polynomial: Frozen) -> Numbers:
        def value(point: Point) -> Array:
            return jnp.atleast_1d(point.polynomial(dict(polynomial)))

        return _finite(self._dual(value, self._moves(dict(polynomial)), {}))

    def _monomials(self, monomials: tuple[Monomial, ...], instant: dict[str, Array]) -> Array:
        def values(point: Point) -> Array:
            each = [jnp.atleast_1d(point.monomial(monomial)) for monomial in monomials]
            return jnp.stack(jnp.broadcast_arrays(*each))

        return _finite(self._dual(values, bool(instant) or self._moves(monomials), instant))

    def _dual(self, of: Callable[[Point], Array], moves: bool, instant: dict[str, Array]) -> Array:
        def at(theta: Array, own: dict[str, Array]) -> Array:
            return of(Point(self._plan.symbols, theta, self._settings, self._times, jnp, own))

        values = (self._theta, {name: dual[0] for name, dual in instant.items()})
        if self.rows == 1 or not moves:
            return at(*values)[None]
        changes = {name: widened(dual, self.rows)[1:] for name, dual in instant.items()}
        value, slopes = jax.vmap(lambda *along: jax.jvp(at, values, along), out_axes=(None, 0))(
            self._directions, changes
        )
        return jnp.concatenate([value[None], slopes])


def _finite(numbers: Array) -> Array:
    """s/t is undefined where its step lasts for t = 0, and 1/t where it is repeated t = 0 times.
    In a step that does take place, `refusals.py` refuses such a number."""
    return jnp.where(jnp.isfinite(numbers), numbers, 0.0)


def _in_blocks(table: Table, x: States) -> Matrices:
    return x[:, None] if len(table.states) == 1 else stored(x[:, table.states])


def _joined(table: Table, x: Matrices) -> States:
    if len(table.states) == 1:
        return x[:, 0]
    return stored(jax.lax.collapse(x, 1, 3)[:, table.places])
