"""What a solver offers, and the result that every analysis of one fit starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.errors import InputError
from hamid_jax.fit.linearization import Linearization
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.space import Space
from hamid_jax.fit.verdict import Minimum, Verdict


class Terms(NamedTuple):
    """What the selection among a model's candidates leaves to say of those that were not found."""

    limits: np.ndarray  # the size that the data exclude, or ∞; an entry for each parameter
    substitutes: list[tuple[int, int]]  # a found term, and a candidate that would do in its place


@dataclass(frozen=True, eq=False)
class FitResult:
    problem: Problem
    local: Linearization  # at the best fit
    minima: Minimum  # with a leading axis, the best first; an empty place has the cost ∞
    verdict: Verdict
    frequency: float  # the data's characteristic one
    decay: float
    routes: list[str]
    confirmed: bool  # whether the search met the best fit again, or knows it to be the only one
    # A fit from each row of the starts, in which the parameters of a mask are held.
    refits: Callable[[np.ndarray, np.ndarray], Minimum]
    refits_are_batched: bool
    site: int | None = None  # where a misfit is, from 1, if it is in one place
    terms: Terms | None = None
    is_quick: bool = False  # whether the effort was

    @cached_property
    def best(self) -> Minimum:
        return jax.tree.map(lambda array: array[0], self.minima)

    @property
    def theta(self) -> np.ndarray:
        return self.local.theta

    @property
    def scales(self) -> np.ndarray:
        return self.local.scales

    @property
    def space(self) -> Space:
        return self.problem.space.given(self.local.data.prior)

    @property
    def quantile(self) -> float:
        return self.local.noise.quantile

    def rise(self, fits: Minimum) -> np.ndarray:
        """In χ² above the best fit."""
        unit = self.best.variance * self.local.noise.copies
        return np.maximum((fits.cost - self.best.cost) / unit, 0)


class Solver(ABC):
    @abstractmethod
    def estimates(self, batch: Batch) -> Estimates:
        """Of a search, with no more work on the host than the solver needs."""

    @abstractmethod
    def results(self, datasets: Sequence[Dataset]) -> list[FitResult | InputError]:
        """Of the same search. A dataset that cannot be fitted gives its error."""

    @abstractmethod
    def descend(self, batch: Batch, evaluations: int) -> Estimates:
        """With no search: one fit of the whole trace, from the middle of the bounds."""


def overflow(problem: Problem) -> InputError:
    pulses = ". Or a step or an average varies too fast to integrate; use a rotating frame"
    return InputError(
        "the model's trace overflows at these times; check the time column, the bounds, and that "
        f"rates have `min: 0`{pulses if problem.dynamics.model.is_pulsed else ''}"
    )


def stacked(minima: Sequence[Minimum]) -> Minimum:
    return jax.tree.map(lambda *each: np.array(each), *minima)
