"""The solver that fits a batch of traces at once, on the device up to the verdict."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.device.blocks import capacity_for, trial_rows
from hamid_jax.device.placement import accelerator_memory, to_device, to_host
from hamid_jax.device.rows import Selection, fetch_rows, first_rows, map_rows, select
from hamid_jax.errors import InputError
from hamid_jax.fit.batched.data import data_of, placed
from hamid_jax.fit.batched.features import FeatureExtractor, TraceFeatures, extract_features
from hamid_jax.fit.batched.loop import UNDER_THE_RESIDUAL, Attempt
from hamid_jax.fit.batched.minima import Minima
from hamid_jax.fit.chains.structure import ChainStructure
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.linearization import Linearization
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.pulses.structure import PulsedStructure
from hamid_jax.fit.result import FitResult, Solver, overflow
from hamid_jax.fit.search.from_lines import FromLines, round_of_lines
from hamid_jax.fit.search.judge import EXACT, UNRESOLVED, Judge
from hamid_jax.fit.search.robust import robust_search
from hamid_jax.fit.search.search import Outcome, Search
from hamid_jax.fit.search.structure import CLEAR_WITHIN, InteractingStructure, Structure
from hamid_jax.fit.starts.start import SLOTS, Progress, Proposal, proposal
from hamid_jax.fit.starts.typical import TypicalPoint
from hamid_jax.fit.verdict import Minimum, Verdict, status_of, statuses
from hamid_jax.floats import TINY
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.stats.likelihood import Data

_MANY_CHANNELS, _SHORT_RUN = 4, 32
_REFIT_EVALUATIONS = 25
_REFIT_TOLERANCE = 0.01  # in χ², where intervals end at about 4


def structure_of(problem: Problem) -> Structure:
    if problem.dynamics.model.is_pulsed:
        return PulsedStructure(problem)
    if problem.dynamics.matrices is None:
        return InteractingStructure(problem)
    return ChainStructure(problem) if problem.dynamics.chain else Structure(problem)


def _may_pass_for_noise(problem: Problem) -> bool:
    """Whether a large residual is suspect even if its spectrum is flat: where shots say how small
    it should be, or where many channels have too few samples each to show a spectrum."""
    samples = problem.sampling.present.sum(axis=1)
    is_short = len(samples) >= _MANY_CHANNELS and samples.max() <= _SHORT_RUN
    return problem.likelihood.noise_is_known or is_short


class BatchedSolver(Solver):
    def __init__(self, problem: Problem, effort: Effort, robust: bool = False) -> None:
        self.problem, self._robust = problem, robust
        structure, further = structure_of(problem), []
        if (number := round_of_lines(problem)) is not None:
            if number == 0 and not problem.dynamics.model.is_pulsed:
                structure = Structure(problem)  # whatever else is known needs early samples
            structure.clear_within = CLEAR_WITHIN
            further.append((number, partial(FromLines, problem, structure_of)))
        if _may_pass_for_noise(problem):
            structure.clear_within = CLEAR_WITHIN
        self.search = Search(structure, effort, further)
        self._judge = Judge(self.search.fitter, self.search.structure)

    def run(self, data: Data, trials: Selection, whole: bool = True) -> tuple[Outcome, Verdict]:
        """On the device. A verdict that is not `whole` leaves to the host what needs the model."""
        search = partial(robust_search, self.search) if self._robust else self.search
        outcome = search(data, trials)
        return outcome, self._judge(outcome.progress, whole)

    def estimates(self, batch: Batch) -> Estimates:
        judged = self.run(data_of(self.problem, batch), batch.rows)[1]
        verdict = fetch_rows(judged, batch.rows.count)
        values = np.where(verdict.no_fit[:, None], np.nan, verdict.values)
        return Estimates(values, status_of(verdict), verdict.stderr)

    def results(self, datasets: Sequence[Dataset]) -> list[FitResult | InputError]:
        # A CPU gains nothing from a larger batch, whose kernels would have to compile.
        wanted = len(datasets) if accelerator_memory() else 1
        capacity = capacity_for(
            wanted, 8 * self.problem.sampling.present.size * len(self.problem.names)
        )
        found: list[FitResult | InputError] = []
        for first in range(0, len(datasets), capacity):
            part = datasets[first : first + capacity]
            outcome, verdicts = self.run(
                placed(self.problem, part, capacity), first_rows(len(part), capacity), whole=False
            )
            progress = outcome.progress
            on_host = to_host((progress.data.weights, progress.features, progress.minima, verdicts))
            for row, data in zip(trial_rows(len(part), capacity).tolist(), part, strict=True):
                own = jax.tree.map(itemgetter(row), on_host)
                found.append(self._result(data, outcome, row, *own))
        return found

    def _result(
        self,
        data: Dataset,
        outcome: Outcome,
        row: int,
        weights: np.ndarray,
        features: TraceFeatures,
        found: Minima,
        verdict: Verdict,
    ) -> FitResult | InputError:
        problem, forward, theta = self.problem, self.problem.compiled, verdict.values
        if verdict.no_fit:
            return overflow(problem)
        scales = np.minimum(features.scales, problem.upper - problem.lower)
        trace, jacobian = forward.linearize(theta)
        local = Linearization(
            data.only(problem.sampling.to_samples(weights) > 0),
            forward,
            problem.space.given(data.prior),
            theta,
            trace,
            forward.without_rounding(jacobian, np.maximum(scales, np.abs(theta))),
            scales,
            np.ones(len(theta), bool),
            float(found.fits.variance[0]),
            problem.dynamics.experiment_numbers,
            problem.precision,
        )
        if problem.dynamics.model.is_pulsed:
            verdict = verdict._replace(
                unresolved=_is_unresolved(local, forward, found.fits.cost[0])
            )
        return FitResult(
            problem,
            local,
            found.fits,
            verdict,
            float(features.frequency),
            float(features.decay),
            outcome.routes,
            bool(found.hits >= self.search.effort.agreements or self.search.structure.unique),
            partial(self._refits, outcome.progress, row),
            refits_are_batched=True,
            is_quick=self.search.effort.polish is None,
        )

    def _refits(
        self, progress: Progress, row: int, starts: np.ndarray, held: np.ndarray
    ) -> Minimum:
        shape, parts = (len(progress.pending.mask), SLOTS), []
        options = (np.inf, 2, 1, _REFIT_EVALUATIONS, _REFIT_TOLERANCE, np.inf)
        for first in range(0, len(starts), SLOTS):
            at = (row, slice(min(len(starts) - first, SLOTS)))
            points, wanted = np.zeros((*shape, starts.shape[1])), np.zeros(shape, bool)
            fixed = np.zeros(points.shape, bool)
            points[at], fixed[at], wanted[at] = starts[first:][:SLOTS], held[first:][:SLOTS], True
            attempts = Attempt(points, fixed, *(np.full(shape, each, float) for each in options))
            where = select(to_device(wanted, by_trial=True))
            fits = self.search.fitter(progress.data, progress.features, attempts, where)
            parts.append(jax.tree.map(itemgetter(at), to_host(fits)))
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def descend(self, batch: Batch, evaluations: int) -> Estimates:
        data, row_bytes = data_of(self.problem, batch), 64 * self.problem.sampling.present.size
        shared = (*self.search.first_look, float(evaluations))
        features, proposed = map_rows(
            from_design, shared, data, where=batch.rows, row_bytes=row_bytes
        )
        fits = self.search.fitter(data, features, proposed.attempts, select(proposed.wanted))
        fit = jax.tree.map(lambda array: array[:, 0], fetch_rows(fits, batch.rows.count))
        values = np.where(np.isfinite(fit.cost)[:, None], fit.values, np.nan)
        return Estimates(values, statuses(unconverged=~fit.converged), fit.stderr)


def _is_unresolved(local: Linearization, forward: CompiledModel, cost: float) -> bool:
    """As `judge.numerical_error` tells, by the kernel that the host has compiled already."""
    power = local.signal_energy + TINY
    used = forward.linearize(
        local.theta, tolerance=UNDER_THE_RESIDUAL * min(cost / power, 1) ** 0.5
    )[0]
    squares = ((local.weights * (used - local.trace)) ** 2).sum()
    return not squares / max(local.variance, EXACT**2 * power) < UNRESOLVED


def from_design(
    shared: tuple[FeatureExtractor, TypicalPoint, Array], data: Data
) -> tuple[TraceFeatures, Proposal]:
    extractor, typical_point, evaluations = shared
    features, space = extract_features(extractor, data), typical_point.space
    start = space.centre(typical_point.typical(features), jnp)
    return features, proposal(start[None], evaluations=evaluations)
