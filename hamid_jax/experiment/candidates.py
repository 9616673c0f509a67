"""Every minimum of the cost that one trace's routes can find."""

import itertools
import logging
from contextlib import suppress

import numpy as np

from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.chain_search import ChainSearch
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.goodness import POOR
from hamid_jax.estimate.multistart import MultiStart
from hamid_jax.estimate.polynomial import Paper
from hamid_jax.model.chain import find_chain

_POLYNOMIAL_STATES, _POLYNOMIAL_PATHS = 7, 64
_MOST_IMAGES = 256
# The search is limited by counted work, not by a clock, so that its result is reproducible.
# This is about 20 seconds of one core.
_WORK = 4e11
_LEAST_ROUNDS, _MOST_ROUNDS, _CONFIRMATIONS = 7, 30, 3
_MOST_MINUTES = 120

log = logging.getLogger(__name__)


class Candidates:
    def __init__(self, fitter: Fitter, trace: np.ndarray) -> None:
        self.fitter, self.trace, self.problem = fitter, trace[None], fitter.problem
        self.search = MultiStart(fitter)
        self.survey = self.search.starts.survey(self.trace)
        self.scales = self.search.starts.scales(self.survey)[0]
        self.routes: list[str] = []
        self.confirmed = True  # whether the search can be trusted to have seen the best minimum
        self._fits: list[Fit] = []

    def find(self) -> Fit:
        """Best first."""
        chain = find_chain(self.problem.dynamics)
        rivalled = np.ones(1, bool)
        if chain:
            with suppress(UnsupportedError):
                fit, rivalled = ChainSearch(self.fitter)(self.trace)
                self._fits.append(fit)
                self.routes.append("spectral")
        else:
            self._by_polynomials()
        # A spectrum fixes a chain's entries up to signs. That fixes the parameters unless one
        # entry mixes several.
        direct = chain is not None and ((chain.matrix != 0).sum(axis=1) <= 1).all()
        if not direct or rivalled[0] or self._merged().p_value[0] < POOR:
            self._by_multistart()
        return self._merged()

    def images(self, theta: np.ndarray) -> tuple[np.ndarray, bool]:
        """`theta` under the changes of sign that stay in bounds, and whether that is all."""
        lower, upper = self.problem.lower, self.problem.upper
        fixed = (-theta < lower) | (-theta > upper)
        masks = [m for m in self.search.symmetries if not (m.sum() == 1 and fixed[m].all())]
        choices = itertools.islice(itertools.product((0, 1), repeat=len(masks)), _MOST_IMAGES)
        flips = np.array(list(choices), int) @ np.array(masks, int).reshape(-1, len(theta)) % 2
        return (theta * (1 - 2 * flips))[~(flips * fixed).any(axis=1)], 2 ** len(masks) <= len(
            flips
        )

    def _merged(self) -> Fit:
        fit = Fit(*(np.concatenate(parts) for parts in zip(*self._fits, strict=True)))
        return Fit(*(part[np.argsort(fit.cost, kind="stable")] for part in fit))

    def _by_polynomials(self) -> None:
        if len(self.problem.dynamics.states) > _POLYNOMIAL_STATES:
            return
        with suppress(UnsupportedError):
            paper = Paper(self.problem)
            if paper.equations.paths <= _POLYNOMIAL_PATHS:
                roots = paper.solve(self.trace)[1][0]
                if len(roots := roots[np.isfinite(roots).all(axis=1)]):
                    self._fits.append(self.search.polish(self.trace, roots, self.scales))
                    self.routes.append("polynomial")

    def _by_multistart(self) -> None:
        self.routes.append("multi-start")
        work = self.fitter.response.work(len(self.scales), self.fitter.sampling)
        count = next((c for c in (96, 48, 24) if 28 * c * work * 12 < _WORK), 12)
        if (minutes := 28 * count * work / _WORK / 3) > _MOST_MINUTES:
            raise UnsupportedError(
                f"one round of the search would take about {minutes:.0f} minutes for this model's "
                f"{len(self.problem.dynamics.states)} operators; model fewer qubits or couplings"
            )
        if minutes > 1:
            log.warning("this model is large: the search takes about %.0f minutes", minutes)
        rounds = int(np.clip(_WORK / (28 * count * work), 1, _MOST_ROUNDS))
        bests = []
        for number in range(rounds):
            best = self._merged().values[:1] if self._fits else None
            self._fits.append(self.search.round(self.trace, self.survey, number, count, best))
            bests.append(self._fits[-1].cost.min())
            fit = self._merged()
            margin = fit.cost[0] / self.problem.present.sum() + 1e-18 * (self.trace**2).sum()
            hits = (np.array(bests) <= fit.cost[0] + margin).sum()
            self.confirmed = hits >= 2
            needed = _CONFIRMATIONS if fit.p_value[0] >= POOR else 4 * _CONFIRMATIONS
            if hits >= needed and number + 1 >= _LEAST_ROUNDS:
                break
