"""A start for a chain of any length, closed or damped, from its lines.

ERA finds the lines, and a fit refines them. While the residual is in doubt or a line is weak, the
weakest line moves to where it helps most. Places that fit nearly as well are proposed too, so that
the verdict learns of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from hamid_jax.device.rows import Selection, map_batch, map_rows, select
from hamid_jax.fit.chains.line_fit import fit_lines, propose_lines, weakest_line
from hamid_jax.fit.chains.lines import LineModel, Lines
from hamid_jax.fit.chains.spectral import LineReader
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal
from hamid_jax.fit.verdict import AS_GOOD
from hamid_jax.stats.whiteness import DOUBTFUL

_PLACES = 4  # tried at once for the weakest line
_WEAK = 8.0  # standard errors; a weaker line may be a peak of the noise
_GAIN = 0.1  # in χ²: a move that gains less has found the same lines again
_ELSEWHERE = 3.0  # radians over the trace: a line that far off is another line
_EVALUATIONS = 20  # the lines are fitted already, so little is left to do


class _Repair(NamedTuple):
    best: Lines
    runner_up: (
        Lines  # the best other placing of the last line moved; its cost is ∞ if there is none
    )
    doubtful: Bool[Any, ""]


class SpectralLines(Start):
    route = "spectral"

    def __init__(self, problem: Problem, spare_poles: int = 0) -> None:
        """Spare poles soak up noise that would displace or merge lines."""
        self._reader = LineReader(problem, spare_poles)

    def propose(self, progress: Progress) -> Proposal:
        reader, values, pending = self._reader, progress.data.values, progress.pending
        model, row_bytes = reader.model, reader.row_bytes
        read = reader(values, pending)
        starts, repair, wanted = map_batch(_first_round, None, read, pending.mask)
        doubtful = pending
        for _ in range(3 + model.count // 2):
            tried = self._fit(values, starts, repair.best, select(wanted))
            rows = (repair, tried, wanted)
            repair = map_rows(
                _judged, model, *rows, where=doubtful, row_bytes=row_bytes // 8, into=repair
            )
            if not (doubtful := select(repair.doubtful)):
                break
            starts = map_rows(
                propose_lines,
                model,
                values,
                repair.best,
                where=doubtful,
                row_bytes=8 * row_bytes,
                count=_PLACES,
            )
            wanted = map_batch(_every_place, None, doubtful.mask)
        found = (values, repair, progress.typical)
        return map_rows(from_lines, model, *found, where=pending, row_bytes=row_bytes)

    def _fit(self, values: Array, starts: Array, best: Lines, where: Selection) -> Lines:
        reader = self._reader
        return map_rows(
            _fit_from,
            reader.model,
            values,
            best.decay,
            slots=(starts,),
            where=where,
            row_bytes=reader.row_bytes,
        )


def _fit_from(model: LineModel, values: Array, decay: Array, frequencies: Array) -> Lines:
    return fit_lines(model, values, frequencies, decay)


def _first_round(_: None, read: Lines, pending: Array) -> tuple[Array, _Repair, Array]:
    unfitted = read._replace(cost=jnp.full(len(pending), jnp.inf, float))
    starts = jnp.repeat(read.frequencies[:, None], _PLACES, axis=1)
    return (
        starts,
        _Repair(unfitted, unfitted, pending),
        pending[:, None] & (np.arange(_PLACES) == 0),
    )


def _every_place(_: None, doubtful: Array) -> Array:
    return jnp.repeat(doubtful[:, None], _PLACES, axis=1)


def _judged(model: LineModel, old: _Repair, tried: Lines, made: Array) -> _Repair:
    options = jax.tree.map(lambda new, best: jnp.concatenate([best[None], new]), tried, old.best)
    # No chain has a negative weight.
    merit = options.cost * (1 + (options.weights < 0).sum(axis=1))
    merit = jnp.where(jnp.append(True, made) & ~jnp.isnan(merit), merit, jnp.inf)
    winner, spectra = merit.argmin(), jnp.sort(options.frequencies, axis=1)
    elsewhere = jnp.abs(spectra - spectra[winner]).max(axis=1) * model.span > _ELSEWHERE
    others = jnp.where(elsewhere, merit, jnp.inf)
    best, runner_up = (
        jax.tree.map(lambda a, k=k: a[k], options) for k in (winner, others.argmin())
    )
    gained = merit[winner] < merit[0] * (1 - _GAIN / model.trusted.sum())
    doubtful = (best.p_value < DOUBTFUL) | (weakest_line(model, best)[1] < _WEAK)
    return _Repair(best, runner_up._replace(cost=others.min()), gained & doubtful)


def from_lines(model: LineModel, values: Array, repair: _Repair, typical: Array) -> Proposal:
    even, both = (
        model.even(values),
        jax.tree.map(lambda *two: jnp.stack(two), repair.best, repair.runner_up),
    )
    points = jax.vmap(lambda lines: model.parameters(even, lines, typical))(both)
    wanted = both.cost <= repair.best.cost * (1 + AS_GOOD / model.trusted.sum())
    return proposal(points, wanted & jnp.isfinite(both.cost), evaluations=_EVALUATIONS)
