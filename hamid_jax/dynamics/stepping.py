"""Evolution of a large sparse system, from sample to sample by Taylor's series.

The derivatives ride along as further states, d/dt ∂x = A ∂x + ∂A x, so each parameter costs as
much as the state itself: A's number of entries for each term of the series (Al-Mohy and Higham,
SIAM J. Sci. Comput. 33, 488).
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.dynamics.system import LinearSystem, real_form
from hamid_jax.dynamics.tables import ProbeTable, coefficient_table
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.model.polynomial import Monomial, Polynomial

Bundle = Float[Array, "states columns 1+parameters"]  # x, then its derivatives

_STEP_NORM = 4.0  # of A Δt in one series: its largest term, 11 times the sum, costs one digit
_MOST_STEPS = 1000  # between two samples; a trial point that needs more gets no finite trace
_NEGLIGIBLE = 1e-15  # a term beside the sum
_MOST_TERMS = 40
_TERMS_A_SAMPLE = 20  # typical where the samples resolve the dynamics
_SMALLEST_STEP = 4000  # numbers: a step on fewer takes about as long
_GATHER_COST = 8  # of an operation on scattered numbers, over one in a matrix product


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stepping:
    """A's rows, each padded to the same number of entries."""

    sources: np.ndarray  # (width, states): the columns of each row's entries
    table: np.ndarray  # (width, states, monomials)
    initial: np.ndarray  # (states, columns)
    probes: ProbeTable

    name = "sparse time steps"

    @staticmethod
    def work(system: LinearSystem, parameters: int, points: int) -> float:
        width = np.bincount([0, *(row for row, _ in system.generator)]).max() + 1
        entries = system.size * (2 - system.is_real) * width
        # Even a tiny term of the series takes as long as one with so many numbers.
        numbers = max(entries * len(system.delays) * (parameters + 1), _SMALLEST_STEP)
        return 4.0 * _GATHER_COST * _TERMS_A_SAMPLE * points * numbers

    @staticmethod
    def of(system: LinearSystem, monomials: tuple[Monomial, ...]) -> "Stepping":
        system = real_form(system)
        rows: list[list[tuple[int, Polynomial]]] = [[] for _ in range(system.size)]
        for (i, j), entry in system.generator.items():
            rows[i].append((j, entry))
        width = max(1, *map(len, rows))
        padded = [
            row[k] if k < len(row) else (0, Polynomial()) for k in range(width) for row in rows
        ]
        sources = np.array([source for source, _ in padded], np.int32).reshape(width, -1)
        table = coefficient_table([entry for _, entry in padded], monomials)
        return Stepping(
            sources, table.reshape(*sources.shape, -1), system.initial, ProbeTable.of(system)
        )

    def values(
        self, monomials: Array, delays: Array, time_grid: TimeGrid
    ) -> Float[Array, "probes points"]:
        none = jnp.zeros((0, len(monomials))), jnp.zeros((0, len(delays)))
        return self.linearize(monomials, none[0], delays, none[1], time_grid)[0]

    def linearize(
        self,
        monomials: Array,
        by_monomial: Array,
        delays: Array,
        by_delay: Array,
        time_grid: TimeGrid,
    ) -> Float[Array, "1+parameters probes points"]:
        entries = self.table @ monomials
        changes = self.table @ jnp.pad(by_monomial, ((1, 0), (0, 0))).T
        norm = jnp.abs(entries).sum(axis=0).max()

        def rate(bundle: Bundle) -> Bundle:
            total = jnp.zeros_like(bundle)
            for k in range(len(entries)):
                source = bundle[self.sources[k]]
                total += entries[k, :, None, None] * source + changes[k, :, None] * source[..., :1]
            return total

        def advance(bundle: Bundle, durations: Float[Array, " columns"]) -> Bundle:
            steps = jnp.ceil(norm * jnp.abs(durations).max() / _STEP_NORM)
            feasible = steps <= _MOST_STEPS

            def one_step(_: Array, start: Bundle) -> Bundle:
                def add_term(state: tuple[Array, Bundle, Bundle]) -> tuple[Array, Bundle, Bundle]:
                    order, term, total = state
                    term = rate(term) * (durations / steps / order)[:, None]
                    return order + 1, term, total + term

                def matters(state: tuple[Array, Bundle, Bundle]) -> Array:
                    order, term, _ = state
                    large = jnp.abs(term[..., 0]).max() > _NEGLIGIBLE * size
                    return (order <= _MOST_TERMS) & (large | (order <= 2))

                size = jnp.abs(start[..., 0]).max()
                return jax.lax.while_loop(matters, add_term, (jnp.ones(()), start, start))[2]

            count = jnp.where(feasible, steps, 0).astype(int)
            return jnp.where(feasible, jax.lax.fori_loop(0, count, one_step, bundle), jnp.nan)

        def sample(bundle: Bundle, durations: Array) -> tuple[Bundle, Array]:
            bundle = advance(bundle, durations)
            state = bundle[..., :1]
            # A longer delay is a step along ẋ.
            derivatives = bundle[..., 1:] + rate(bundle)[..., :1] * by_delay.T
            read = self.probes.read(state), self.probes.change(state, derivatives)
            return bundle, jnp.concatenate(read, axis=1)

        times = time_grid.times[:, None] + delays
        first = jnp.pad(self.initial[:, :, None], ((0, 0), (0, 0), (0, len(by_monomial))))
        return jax.lax.scan(sample, first, jnp.diff(times, axis=0, prepend=0.0))[1].T
