"""The eigensystem realization algorithm (ERA) for a batch of traces on the device.

It finds a linear system with y(j) = readout · stepʲ · initial, as in Zhang and Sarovar,
Phys. Rev. Lett. 113, 080401 (2014). `realization.py` has the formulas. This module decides how
much work each trial gets: all take a short pass of Lanczos, and those that have not converged take
longer ones.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.exchange import rows_to_host
from hamid_jax.device.placement import accelerator_memory
from hamid_jax.device.rows import Selection, Use, map_batch, map_rows, select
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.realize.hankel import Layout
from hamid_jax.realize.modes import Modes, modes_of
from hamid_jax.realize.realization import Counts, Realization, dense_era, lanczos_era

_DENSE_UP_TO = 32  # a GPU batches SVDs up to this size
_MOST_DENSE_ENTRIES = 25_000_000  # 200 MB, and about a minute a trial
_QUICK_UP_TO = 32  # steps; the quick variant of Lanczos is unrolled, and so slow to compile

# Lanczos steps beyond the order. Large orders take a share of the order instead.
_SPARE_STEPS_OF_A_START = 6  # with 4, 3% of the paper's noisiest trials lose a line
_SPARE_STEPS = 18  # reach the default tolerance at the paper's largest noise
_IDLE_STEPS = 1  # pass before the residuals begin to fall
_LONGER_PASSES = (1, 2, 6)  # times the usual steps; a trace that needs more shows no lines

_PILOT_TRIALS = 32  # show how many steps the other trials need
_PILOT_QUANTILE = 0.95  # one more step for all costs as much as a second pass for the other 5%
_PILOT_ERRORS = (1e-16, 0.5)  # outside this range, an error tells no rate of convergence


@dataclass(frozen=True)
class Era:
    layout: Layout
    order: int
    channels: int
    svd: str = "auto"
    # Of the singular triplets' relative residuals. None takes one short pass: enough for a start.
    tolerance: float | None = 2e-8

    def __post_init__(self) -> None:
        if self.svd not in ("auto", "dense"):
            raise InputError(f"svd is {self.svd!r}; choose auto or dense")
        if self._rank < self.order:
            raise UnsupportedError(
                f"too few samples: the Hankel matrix has rank {self._rank} "
                f"at most and the model has order {self.order}; use at least {2 * self.order} "
                "samples, and that many Hankel rows and columns together"
            )
        if self._is_dense and self._entries > _MOST_DENSE_ENTRIES:
            raise UnsupportedError("the Hankel matrix is too large for a dense SVD; use svd=auto")

    @property
    def _rank(self) -> int:
        return self.layout.rank(self.channels)

    @property
    def _entries(self) -> int:
        return len(self.layout.rows) * len(self.layout.columns) * self.channels

    @property
    def _usual_steps(self) -> int:
        return self.order + max(_SPARE_STEPS, self.order // 2)

    @property
    def _is_dense(self) -> bool:
        small = self._rank <= max(_DENSE_UP_TO, self._usual_steps)
        return self.svd == "dense" or small or not self.layout.unit

    def realize(
        self, traces: Float[Array, "capacity samples channels"], where: Selection
    ) -> Realization:
        """`error` tells which trials did not converge. Samples past the layout's are ignored."""
        if self._is_dense:
            return self._by_dense(traces, where)
        length = 2 * self.layout.padded_size
        traces = map_batch(_padded, self.layout.samples, traces, length=length)
        if self.tolerance is None:
            steps = self.order + max(_SPARE_STEPS_OF_A_START, self.order // 4)
            return self._by_lanczos(traces, where, steps, steps)
        return self._until_converged(traces, where, self.tolerance)

    def modes(self, realization: Realization, dt: float, where: Selection) -> Modes:
        """The poles and residues of traces that were sampled every `dt`."""
        matrices = (realization.step, realization.readout, realization.initial)
        return map_rows(modes_of, float(dt), *matrices, where=where, row_bytes=256 * self.order**2)

    def _until_converged(self, traces: Array, where: Selection, tolerance: float) -> Realization:
        usual, quick = self._usual_steps, self._usual_steps <= _QUICK_UP_TO
        first = self._steps_needed(traces, where, tolerance, quick)
        latest = self._by_lanczos(traces, where, first, usual, quick)
        result, unconverged = map_batch(_merged, tolerance, where.mask, latest, latest)
        for steps in (usual * times for times in _LONGER_PASSES if usual * times > first):
            if not (again := select(unconverged)):
                break
            if steps < self._rank:
                latest = self._by_lanczos(traces, again, steps, steps, quick and steps == usual)
            else:
                latest = self._by_dense(traces, again)
            result, unconverged = map_batch(_merged, tolerance, again.mask, latest, result)
        return result

    def _steps_needed(self, traces: Array, where: Selection, tolerance: float, quick: bool) -> int:
        """Residuals fall about geometrically, so a short pass of a few trials gives the rate.

        On an accelerator that pass would cost more than the steps that it saves.
        """
        if len(where.mask) <= _PILOT_TRIALS or not where or accelerator_memory() is not None:
            return self._usual_steps
        pilot = select(map_batch(_first_few, None, where.mask))
        spare = (self._usual_steps - self.order) // 2
        tried = self._by_lanczos(traces, pilot, self.order + spare, self._usual_steps, quick)
        errors = np.sort(np.nan_to_num(rows_to_host(tried.error, pilot)))
        error = float(errors[int(_PILOT_QUANTILE * len(errors))])
        error = min(max(error, _PILOT_ERRORS[0]), _PILOT_ERRORS[1])
        falling = (spare - _IDLE_STEPS) * math.log(tolerance) / math.log(error)
        return min(self.order + _IDLE_STEPS + math.ceil(falling), self._usual_steps)

    def _by_dense(self, traces: Array, where: Selection) -> Realization:
        return map_rows(
            dense_era,
            None,
            traces,
            where=where,
            row_bytes=64 * self._entries,
            layout=self.layout,
            order=self.order,
        )

    def _by_lanczos(
        self, traces: Array, where: Selection, steps: int, most_steps: int, quick: bool = False
    ) -> Realization:
        rows, columns = len(self.layout.rows), len(self.layout.columns)
        return map_rows(
            lanczos_era,
            Counts(rows, columns, steps),
            traces,
            where=where,
            row_bytes=8 * self.layout.padded_size * (most_steps + 16 * self.channels),
            order=self.order,
            most_steps=most_steps,
            symmetric=self.channels == 1 and rows == columns,
            quick=quick,
            use=Use.RARE if most_steps > self._usual_steps else Use.HEAVY,
        )


def _padded(used: Array, traces: Array, *, length: int) -> Float[Array, "rows length channels"]:
    """The first `used` samples, and then zeros."""
    cut = traces[:, :length]
    padded = jnp.pad(cut, ((0, 0), (0, length - cut.shape[1]), (0, 0)))
    return jnp.where(np.arange(length)[:, None] < used, padded, 0.0)


def _merged(
    tolerance: Array, redone: Array, new: Realization, old: Realization
) -> tuple[Realization, Bool[Array, " rows"]]:
    """The best realizations so far, and which of them have not converged."""
    merged = jax.tree.map(lambda a, b: jax.vmap(jnp.where)(redone, a, b), new, old)
    return merged, merged.error > tolerance


def _first_few(_: None, mask: Array) -> Bool[Array, " rows"]:
    return mask & (jnp.cumsum(mask) <= _PILOT_TRIALS)
