"""Which candidates are terms of the device.

A term stays if its value is z standard errors from 0, with z such that the chance of any false
term among all m candidates is under 5% (Bonferroni). Terms are dropped and added on the parabola of
one fit of the superset, and the rest is then fitted again, until nothing changes. Where the data
cannot fix the superset, terms are also added window by window from several starts, and the best set
wins.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hamid_jax.fit.progress import report_progress
from hamid_jax.fit.sparse.descent import Iterate
from hamid_jax.fit.sparse.search import BeamSearch
from hamid_jax.floats import TINY
from hamid_jax.stats.information import SparseInformation, as_matrix
from hamid_jax.stats.whiteness import DOUBTFUL

UNIDENTIFIABLE = 3.0  # in scales: a parameter with a larger error is not seen
_FALSE_TERM = 0.04  # leaves room under 5% for errors that are themselves estimates
_CORRELATED = 0.25  # of two terms, only one that is more correlated changes in one round
_MOST_ROUNDS = 40
_MOST_TRIES, _DRAWN_TERMS = 24, 3  # of the stepwise search for a set that fits; random terms in one
_EFFORT = 4  # times that of a search for values alone
_AS_GOOD = 6.0  # in χ²: odds of under 20 to 1 between two sets
_LOOSE = 0.2  # in scales: with a larger error the superset's parabola does not reach 0
_SECANT = 0.2  # in scales: a step that shows a term which acts only in the second order
_ALIKE, _NEEDLESS = 0.9, 2.0  # a correlation, and the standard errors that a term then keeps


class TermSet(NamedTuple):
    fit: Iterate
    kept: np.ndarray  # the model's own parameters, and the terms that were found


class Absent(NamedTuple):
    """Each other candidate, if it alone were added. Arrays are over all parameters."""

    values: np.ndarray
    stderr: np.ndarray
    shifts: np.ndarray  # (kept, added): how far one falls for each unit of the other


class Selector:
    def __init__(self, search: BeamSearch) -> None:
        self._search, self._descent = search, search.descent
        count, problem = len(search.problem.dynamics.model.candidates), search.problem
        self.candidate = np.arange(len(problem.names)) >= len(problem.names) - count
        self._positive = problem.lower >= 0
        self._threshold = float(-ndtri(_FALSE_TERM / 2 / count))
        self._widening = np.ones(len(problem.names))
        self._forbidden = np.zeros(len(problem.names), bool)

    def select(self, superset: Iterate) -> tuple[TermSet, list[str], bool]:
        """With any further route, and whether the set is beyond doubt."""
        search = self._search
        plain = np.diag(self._covariance(superset, search.everything))
        # Correlations that are estimated from few samples would make the threshold uncertain.
        local = replace(search.linearization(superset, search.everything), shared_noise=False)
        least = np.sqrt(local.variance / self._variance(superset)) * local.forward.widening
        self._widening = np.maximum(local.stderr / np.sqrt(plain), least)
        report_progress("selecting terms", 0)
        found = self._settled(TermSet(superset, search.everything), final=True)
        is_noise = search.goodness(found.fit, found.kept.sum()).p_value >= DOUBTFUL
        if (
            is_noise
            and search.regresses
            and (plain < (_LOOSE * search.scales) ** 2)[self.candidate].all()
        ):
            return found, [], True
        self._widening = np.full(len(plain), np.median(self._widening))
        return self._best_of_many(found)

    def _best_of_many(self, best: TermSet) -> tuple[TermSet, list[str], bool]:
        """Stepwise from several starts until a set fits. Each of its terms is then forbidden in
        turn, to see whether another set does as well."""
        search, rng, before = self._search, np.random.default_rng(0), self._search.evaluator.spent
        tried, untested, fits, tested = [best], list[np.ndarray](), False, set[bytes]()
        for number in range(_MOST_TRIES + 2 * self.candidate.sum()):
            self._forbidden = untested[0] if fits else np.zeros(len(best.kept), bool)
            tested.add(self._forbidden.tobytes())
            tried.append(self._stepwise(*self._start(0 if fits else number, best, rng)))
            scores = np.array([self._score(each, best.fit) for each in tried])
            best = tried[scores.argmin()]
            goodness = search.goodness(best.fit, best.kept.sum())
            untested = [each for each in self._suspects(best) if each.tobytes() not in tested]
            fits = goodness.p_value >= DOUBTFUL and goodness.dispersion == 1
            is_spent = search.evaluator.spent - before > _EFFORT * search.budget
            if is_spent or (not untested if fits else number >= _MOST_TRIES):
                break
        # A set that differs only by terms at the threshold is no rival.
        has_rival = any(
            (best.kept & ~each.kept).any() and (each.kept & ~best.kept).any()
            for each, score in zip(tried, scores, strict=True)
            if score < scores.min() + _AS_GOOD
        )
        return best, ["stepwise"], fits and not (untested or has_rival)

    def _suspects(self, best: TermSet) -> Iterator[np.ndarray]:
        """Each term, and all on the same sites, since a symmetry may replace those together."""
        names = self._search.problem.names
        sites = np.array([" ".join(re.findall(r"\d+", name)) for name in names])
        for k in np.flatnonzero(found := best.kept & self.candidate):
            yield np.arange(len(names)) == k
            yield found & (sites == sites[k])

    def _start(
        self, number: int, best: TermSet, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """No term at first. Then in turn half of the best set, and a few at random."""
        search, kept = self._search, ~self.candidate
        if number % 2:
            half = best.kept & self.candidate & (rng.random(len(kept)) < 0.5)
            return np.where(half, best.fit.theta, search.plain), kept | half
        chance = _DRAWN_TERMS / self.candidate.sum() if number else 0.0
        drawn = self.candidate & (rng.random(len(kept)) < chance)
        signs = np.where(self._positive, 1, rng.choice([-1, 1], len(kept)))
        return np.where(drawn, _SECANT * search.scales * signs, search.plain), kept | drawn

    def absent(self, fit: Iterate, kept: np.ndarray) -> Absent:
        factors = SparseInformation(fit.information, self._descent.ridge(fit), kept)
        cross = fit.information[:, ~kept].toarray()
        shifts = factors.solve(cross)
        ridge = as_matrix(self._descent.ridge(fit)).diagonal()[~kept]
        own = fit.information.diagonal()[~kept] + ridge
        left = np.maximum(own - (cross * shifts).sum(axis=0), ridge)
        values, stderr = np.zeros((2, len(kept)))
        pull = fit.score + fit.information @ (fit.theta * ~kept)
        values[~kept] = (pull[~kept] - pull @ shifts) / left
        stderr[~kept] = np.sqrt(self._variance(fit) / left)
        return Absent(values, stderr * self._widening, shifts)

    def substitutes(
        self, fit: Iterate, kept: np.ndarray, absent: Absent, stderr: np.ndarray
    ) -> list[tuple[int, int]]:
        """Pairs of a found term and a candidate that would do as well in its place."""
        shared = absent.shifts * absent.stderr[~kept]
        errors = np.hypot(stderr[:, None], shared) + TINY
        left = np.abs(fit.theta[:, None] - absent.shifts * absent.values[~kept])
        alike = (np.abs(shared) > _ALIKE * errors) & (left < _NEEDLESS * errors)
        alike &= (kept & self.candidate)[:, None]
        # The stand-in would have the value θ/shift, which must be of a possible size and sign.
        with np.errstate(all="ignore"):
            needed = fit.theta[:, None] / absent.shifts / self._search.scales[~kept]
        alike &= (np.abs(needed) < UNIDENTIFIABLE) & ((needed > 0) | ~self._positive[~kept])
        others = np.flatnonzero(~kept)
        return [(k, int(others[j])) for k, j in np.argwhere(alike).tolist()]

    def _stepwise(self, theta: np.ndarray, kept: np.ndarray) -> TermSet:
        fit, windows = None, self._search.windows(slowly=True)
        for number, until in enumerate([*windows, windows[-1]]):
            report_progress("adding terms", number)
            final = number == len(windows)
            fit, kept = self._settled(
                TermSet(self._descent(theta, until, kept, fit, final), kept), final
            )
            theta = fit.theta
        return TermSet(fit, kept)  # type: ignore[arg-type]

    def _settled(self, selection: TermSet, final: bool) -> TermSet:
        fit, kept = selection
        seen = {kept.tobytes()}
        for _ in range(_MOST_ROUNDS):
            theta, chosen = self._pruned(fit, kept)
            if (chosen == kept).all():
                theta, chosen = self._grown(fit, kept)
            if chosen.tobytes() in seen:
                break
            seen.add(chosen.tobytes())
            theta = np.clip(theta, self._search.problem.lower, self._search.problem.upper)
            kept = chosen
            fit = self._descent.refit(self._descent.moved(fit, theta, kept), kept, final)
        return TermSet(
            self._descent.anchored(fit, selection.fit.theta, kept) if final else fit, kept
        )

    def _pruned(self, fit: Iterate, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weakest go first, until the parabola has been followed as far as it holds."""
        kept, scales = kept.copy(), self._search.scales
        while True:
            covariance = self._covariance(fit, kept)
            pull = fit.score + fit.information @ (fit.theta * ~kept)
            theta = kept * (fit.theta + covariance @ pull / self._variance(fit))
            deviations = np.sqrt(np.diag(covariance)) + TINY
            scores = self._scores(theta, deviations * self._widening)
            weak = np.flatnonzero(kept & self.candidate & (scores < self._threshold))
            if not len(weak) or (np.abs(fit.theta - theta) > _LOOSE * scales)[~kept].any():
                return theta, kept
            spared = np.zeros(len(kept), bool)
            for k in weak[np.argsort(scores[weak])]:
                if not spared[k]:
                    kept[k] = False
                    spared |= np.abs(covariance[k]) > _CORRELATED * deviations[k] * deviations

    def _grown(self, fit: Iterate, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the strongest absent term, and any nearly as strong that act elsewhere."""
        search, theta, kept = self._search, fit.theta.copy(), kept.copy()
        absent = self.absent(fit, kept)
        scores = self._scores(absent.values, absent.stderr + TINY) * ~self._forbidden
        if scores.max() < self._threshold and search.goodness(fit, kept.sum()).p_value < DOUBTFUL:
            steps, accuracy = _SECANT * search.scales, fit.accuracy
            secants = search.evaluator.jacobian(
                theta, accuracy.jacobian_method, accuracy.until, steps
            )
            unidentifiable = ~(kept | self._forbidden) & (
                absent.stderr > UNIDENTIFIABLE * search.scales
            )
            gains = fit.data.score(fit.trace, secants) * unidentifiable
            gains /= (
                np.sqrt(fit.data.information(fit.trace, secants).diagonal() * fit.variance) + TINY
            )
            if gains.max() > self._threshold:
                theta[gains.argmax()], kept[gains.argmax()] = steps[gains.argmax()], True
            return theta, kept
        norms, spared = (
            np.sqrt(fit.information.diagonal()),
            scores < max(self._threshold, scores.max() / 2),
        )
        for k in np.argsort(-scores):
            if not spared[k]:
                kept[k] = True
                spared |= (
                    np.abs(fit.information[:, [k]].toarray()[:, 0]) > _CORRELATED * norms[k] * norms
                )
        return theta, kept

    def _scores(self, values: np.ndarray, stderr: np.ndarray) -> np.ndarray:
        """A rate that would be negative is no term."""
        return np.where(self._positive, values, np.abs(values)) / stderr

    def _score(self, selection: TermSet, reference: Iterate) -> float:
        if selection.fit.accuracy.until != reference.accuracy.until:
            return np.inf
        variance = min(self._variance(selection.fit), self._variance(reference))
        return selection.fit.cost / variance + self._threshold**2 * selection.kept.sum()

    def _variance(self, fit: Iterate) -> float:
        return 1.0 if self._search.data.likelihood.noise_is_known else fit.variance

    def _covariance(self, fit: Iterate, kept: np.ndarray) -> np.ndarray:
        return (
            self._variance(fit)
            * SparseInformation(fit.information, self._descent.ridge(fit), kept).inverse()
        )
