"""The sparse solver's search: a beam of fits through growing windows.

It starts with the plain point alone. Random points join only where the first samples leave a
parameter open, or the residual is not noise. After each window, fits that are the same are merged,
and those that are far worse than the best are dropped.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.effort import Effort
from hamid_jax.fit.linearization import Linearization
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.progress import report_progress
from hamid_jax.fit.sparse.descent import Descent, Iterate
from hamid_jax.fit.sparse.starts import (
    SlowSignal,
    plain_point,
    random_point,
    scales_of,
    slow_signal,
    windows_of,
)
from hamid_jax.fit.verdict import CLEAR_SIGNAL
from hamid_jax.floats import TINY
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.truncation import TruncatedModel, evaluator_of
from hamid_jax.stats.blocks import Blocks, Goodness
from hamid_jax.stats.information import SparseInformation
from hamid_jax.stats.whiteness import DOUBTFUL

_GROWTH, _SLOW_GROWTH = 1.7, 1.3  # of the window
_FIXED = 1.0  # in scales: a smaller error from the first window fixes a parameter
_MOSTLY = 0.75  # of the parameters: with so many fixed, the rest follow from the plain point
_BEHIND = 30.0  # in χ², beside one for each parameter: a fit so much worse will not catch up
_SIGNAL_TO_NOISE = 30.0  # assumed of the first window, before any fit
_SAME = 4.0  # in χ² for each parameter
_STARTS, _BEAM = 12, 5
_PRIOR = 0.3  # in scales, each of which could make all of the motion alone
_PREPARATION = 0.4  # of the work of all samples
_ROUNDS = 6
_FEW = 24  # parameters: with more, a point that is random in all of them never leads anywhere
_PRODUCTS_AN_OPERATION = 0.25  # `Effort` counts those of matrix products, which are faster


class Solution(NamedTuple):
    fits: list[Iterate]  # distinct minima, the best first
    confirmed: bool  # whether it is the only one, or was met from several starts
    routes: list[str]


class _Member(NamedTuple):
    fit: Iterate
    hits: int


class BeamSearch:
    def __init__(self, problem: Problem, data: Dataset, effort: Effort) -> None:
        self.problem, self.data, self.effort = problem, data, effort
        self.scales = scales_of(problem.forward, data)
        self.evaluator = evaluator_of(problem.forward, self.scales)
        self.descent = Descent(problem, data, self.evaluator)
        self.plain, self.space = plain_point(problem, self.scales), self.descent.space
        if problem.has_prior:
            self.plain = self.space.centre(self.plain)
        self.everything = np.ones(len(self.scales), bool)
        self.frequencies = roles_of(problem.dynamics).frequency
        self._blocks = Blocks.of(
            problem.dynamics.model, problem.forward.present.T, problem.design.order()
        )
        self.budget = _PRODUCTS_AN_OPERATION * effort.work
        self.is_faint = self._looks_faint()

    def goodness(self, fit: Iterate, parameters: int) -> Goodness:
        """A residual within the model's own error is smooth, and says nothing against it."""
        weights = fit.data.plain_weights
        own = ((weights * fit.accuracy.difference) ** 2).sum()
        own += self.problem.precision**2 * ((weights * fit.data.values) ** 2).sum()
        if ((weights * (fit.data.values - fit.trace)) ** 2).sum() <= own:
            return Goodness(1.0, 0, 1.0)
        blocks = replace(self._blocks, parameters=parameters)
        return blocks.goodness(fit.data.likelihood, fit.data.arrays, fit.trace.T, np)

    def linearization(self, fit: Iterate, free: np.ndarray) -> Linearization:
        is_known, forward = (
            fit.data.likelihood.noise_is_known,
            self.evaluator.local(fit.accuracy, fit.theta),
        )
        is_exact = np.isinf(forward.reach)  # so that the errors can rest on its null space
        return Linearization(
            fit.data,
            forward,
            self.space,
            fit.theta,
            fit.trace,
            forward.without_rounding(fit.jacobian.toarray(), self.scales)
            if is_exact
            else fit.jacobian,
            self.scales,
            free,
            float(self.goodness(fit, free.sum()).dispersion if is_known else fit.variance),
            self.problem.dynamics.experiment_numbers,
            self.problem.precision,
        )

    def windows(self, slowly: bool = False) -> list[float]:
        ends = list(windows_of(self.data, len(self.scales), _SLOW_GROWTH if slowly else _GROWTH))
        return ends[-1:] if self._starts_late else ends

    @cached_property
    def _starts_late(self) -> bool:
        """Whether a preparation takes about as long as all that follows it. The first samples are
        then neither cheaper nor more nearly linear than the rest, and only fewer."""
        forward = self.problem.forward
        if not (isinstance(forward, ClusterModel) and forward.dynamics.model.is_pulsed):
            return False
        first, last = (
            forward.work(self.plain, Method(), until) for until in (forward.times.min(), np.inf)
        )
        return bool(first > _PREPARATION * last and forward.times.min() < forward.times.max() / 4)

    @cached_property
    def unfixed(self) -> np.ndarray:
        """The parameters of the Hamiltonian that the first slopes do not fix."""
        none = ~self.everything
        fit = self.descent(self.plain, self.windows()[0], none, None, final=False)
        noise = 1.0 if self.data.likelihood.noise_is_known else fit.variance / _SIGNAL_TO_NOISE**2
        ridge = noise / (TruncatedModel.reach * self.scales) ** 2
        variances = noise * np.diag(
            SparseInformation(fit.information, ridge, self.everything).inverse()
        )
        variances = np.where(self.space.is_stated, self.space.deviations() ** 2, variances)
        return self.frequencies & (variances > (_FIXED * self.scales) ** 2)

    def _looks_faint(self, noise_like: Iterate | None = None) -> bool:
        """Whether the signal is so small beside the noise that a wrong fit would pass the test.
        Noise of unknown size shows in fine samples, or in a fit whose residual is `noise_like`."""
        count = self.data.count
        if self.data.likelihood.noise_is_known:
            signal = self._motion - count
        elif self._slow_signal:
            signal = self._slow_signal.power * count
        elif noise_like is not None:
            signal = self._motion / (noise_like.variance + TINY) - count
        else:
            return False
        return bool(signal < CLEAR_SIGNAL * (2 * count) ** 0.5)

    @cached_property
    def _motion(self) -> float:
        """The weighted squares of the data about each channel's mean."""
        data, squares = self.data, self.data.weights**2
        means = (squares * data.values).sum(axis=0) / squares.sum(axis=0).clip(min=1)
        return float(((data.plain_weights * (data.values - means)) ** 2).sum())

    @cached_property
    def _slow_signal(self) -> SlowSignal | None:
        return slow_signal(self.data)

    @property
    def regresses(self) -> bool:
        return bool(self.unfixed.sum() <= (1 - _MOSTLY) * self.frequencies.sum())

    def run(self) -> Solution:
        """With candidates, the superset need not have just one solution."""
        rng, selects = np.random.default_rng(0), bool(self.problem.dynamics.model.candidates)
        members: list[_Member] = []
        routes = []
        if self.data.starts is not None:
            members, routes = self._merged(self._given(self.data.starts), True), ["given start"]
            is_noise = self.goodness(members[0].fit, len(self.scales)).p_value >= DOUBTFUL
            if is_noise and self.effort.agreements == 1:
                return Solution([each.fit for each in members], True, routes)
        is_noise, from_plain = False, self.regresses or selects or self.is_faint
        if from_plain:
            at_zero = self.frequencies & (self.plain == 0) & ~self.space.is_stated
            self.descent.shrinking = at_zero / (_PRIOR * self.scales) ** 2
        for number in range(_ROUNDS):
            if number == 0 and from_plain:
                starts, route = [self.plain], "first samples"
            else:
                starts = self._random_starts(rng, number, from_plain, is_noise)
                route = "multi-start"
            if not starts:
                break
            report_progress(route, number)
            routes.append(route)
            before = self.evaluator.spent
            found = self._beam(starts, slowly=number > 0 and (self.is_faint or not is_noise))
            members = self._merged([*members, *found], True)
            is_noise = self.goodness(members[0].fit, len(self.scales)).p_value >= DOUBTFUL
            self.is_faint = self._looks_faint(members[0].fit if is_noise else None)
            is_only = self.regresses and self._is_nearly_fixed and not self.is_faint
            confirmed = is_only or members[0].hits > 1
            is_content = (selects or self.effort.agreements == 1) and not self.is_faint
            if (is_noise and (confirmed or is_content)) or (selects and not self.regresses):
                break
            after_another = 2 * self.evaluator.spent - before
            if after_another > self.budget * (2 if self.is_faint or not is_noise else 1):
                break
        return Solution([each.fit for each in members], confirmed, list(dict.fromkeys(routes)))

    def _given(self, starts: np.ndarray) -> list[_Member]:
        """Each on the whole trace at once."""
        members, end = [], float(self.data.times.max())
        for start in starts[np.isfinite(starts).any(axis=1)]:
            start = np.where(np.isfinite(start), start, self.plain)
            start = np.clip(start, self.problem.lower, self.problem.upper)
            rough = self.descent(start, end, self.everything, None, final=False)
            members.append(_Member(self.descent(rough.theta, end, self.everything, rough, True), 1))
        return members

    def cost_of(self, fit: Iterate, variance: float) -> float:
        """With a stated prior's."""
        return fit.cost + variance * self.space.stated_penalty(fit.theta)

    @property
    def _is_nearly_fixed(self) -> bool:
        """Among many parameters, the few that are left open are tried for their signs alone."""
        return not self.unfixed.any() or len(self.scales) > _FEW

    def _random_starts(
        self, rng: np.random.Generator, number: int, regresses: bool, is_noise: bool
    ) -> list[np.ndarray]:
        """The plain point goes first, and once more in the slower second round."""
        frequencies = self.frequencies
        if self.is_faint and regresses:  # the plain point's own path is what is in doubt
            steps = _PRIOR * self.scales * frequencies * rng.normal(size=(number, len(frequencies)))
            return [*np.clip(self.plain + steps, self.problem.lower, self.problem.upper)]
        keeps_the_fixed = is_noise or number == 0 or len(self.scales) > _FEW
        drawn = self.unfixed if keeps_the_fixed else frequencies
        if self.problem.has_prior and self.space.informs[frequencies].all():
            count = min(number, _BEAM) if regresses else _STARTS
            draws = self.space.draws(rng.random((count, len(self.plain))), self.plain)
            return [self.plain, *draws] if number <= 1 and not is_noise else [*draws]
        drawn = drawn | ~frequencies & np.isfinite(self.problem.upper - self.problem.lower)
        starts = [self.plain] if number <= 1 and not is_noise else []
        if drawn.any():
            count = min(number, _BEAM) if regresses else _STARTS
            starts += [random_point(self.problem, self.scales, drawn, rng) for _ in range(count)]
        return starts

    def _beam(self, starts: list[np.ndarray], slowly: bool) -> list[_Member]:
        windows, before = self.windows(slowly), self.evaluator.spent
        members = [_Member(self.descent(starts[0], windows[0], self.everything, None, False), 1)]
        for start in starts[1:]:
            if self.evaluator.spent - before < self.budget / len(windows) or len(members) < 3:
                with suppress(UnsupportedError):  # a random point may be too fast to compute
                    members.append(
                        _Member(self.descent(start, windows[0], self.everything, None, False), 1)
                    )
        for until in [*windows[1:], None]:
            members, before = self._merged(members, False), self.evaluator.spent
            grown: list[_Member] = []
            for fit, hits in members[:_BEAM]:
                if len(grown) < 2 or self.evaluator.spent - before < self.budget / len(windows):
                    end = until or windows[-1]
                    grown.append(
                        _Member(
                            self.descent(fit.theta, end, self.everything, fit, until is None), hits
                        )
                    )
            members = grown
        return members

    def _merged(self, members: list[_Member], final: bool) -> list[_Member]:
        """Only fits of the same samples compare, so those that lost more of them are dropped."""
        reach = max(each.fit.accuracy.until for each in members)
        members = [each for each in members if each.fit.accuracy.until == reach]
        cost = partial(self.cost_of, variance=min(each.fit.variance for each in members))
        members.sort(key=lambda each: cost(each.fit))
        best, count = members[0].fit, len(self.scales)
        kept: list[_Member] = []
        for fit, hits in members:
            if kept and not cost(fit) <= cost(best) + (_BEHIND + count) * best.variance:
                break
            for k, other in enumerate(kept):
                step = fit.theta - other.fit.theta
                distance = max(step @ (each.information @ step) for each in (fit, other.fit))
                if distance < _SAME * count * best.variance / (1 + 3 * final):
                    # In a faint signal's first windows all fits are alike, which confirms none.
                    agrees = final or not self.is_faint
                    kept[k] = _Member(other.fit, other.hits + hits * agrees)
                    break
            else:
                kept.append(_Member(fit, hits))
        return kept
