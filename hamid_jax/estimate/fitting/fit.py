"""Fits of a model's trace to measured ones, many at once. `loop.py` has the iteration."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import Selection, Use, map_rows
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.fitting.aliases import FastestLine, FastestTerm
from hamid_jax.estimate.fitting.data import Data
from hamid_jax.estimate.fitting.features import TraceFeatures
from hamid_jax.estimate.fitting.least_squares import deviations
from hamid_jax.estimate.fitting.loop import Attempt, Loop, Setup
from hamid_jax.estimate.fitting.space import Space
from hamid_jax.estimate.problem import Problem

CONVERGED = 1e-3  # in χ²: a step that promises less would move values by under 3% of their errors
_FLOOR = 1e-24  # of the data's sum of squares: a smaller residual is rounding


class Fit(NamedTuple):
    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]
    cost: Float[Any, ""]  # both terms; ∞ if the fit gave up or overflowed
    variance: Float[Any, ""]  # of the noise, so that cost ÷ variance is χ²
    p_value: Float[Any, ""]  # of the residual as white noise
    unexplained: Float[Any, ""]  # the residual's share of the data's power; 0 if it is known noise
    nyquist_share: Float[Any, ""]  # of the fastest line; 0 where that does not matter
    converged: Bool[Any, ""]
    evaluations: Float[Any, ""]


def row_bytes_of(problem: Problem) -> int:
    """Of one trace's derivatives, a weighted copy, and what a sequence or an average adds."""
    own = 16 * (len(problem.names) + 1) * problem.sampling.present.size
    return own + problem.predictor.cost.bytes


class Fitter:
    def __init__(self, problem: Problem) -> None:
        count, samples = len(problem.names), int(problem.sampling.present.sum())
        if samples <= count:
            raise UnsupportedError(
                f"too few samples: {samples} values for {count} parameters; "
                f"use at least {2 * count}"
            )
        predictor = problem.predictor
        self.problem, self.work, self.space = problem, predictor.work, Space.of(problem.dynamics)
        self.row_bytes = row_bytes_of(problem)
        fastest_line = (FastestLine if problem.dynamics.constant else FastestTerm).of(problem)
        self.setup: Setup = to_device(
            Setup(
                predictor.response,
                predictor.clock,
                problem.likelihood,
                problem.whiteness,
                self.space,
                fastest_line,
                problem.precision,
            )
        )

    def __call__(
        self, data: Data, features: TraceFeatures, attempts: Attempt, where: Selection
    ) -> Fit:
        """`attempts`, `where` and the result have a row for each trial and a column a slot."""
        return map_rows(
            fit_trace,
            self.setup,
            data,
            features,
            slots=(attempts,),
            where=where,
            row_bytes=self.row_bytes,
            use=Use.HEAVY,
        )


def fit_trace(setup: Setup, data: Data, features: TraceFeatures, attempt: Attempt) -> Fit:
    loop = Loop.of(setup, data, features, attempt)
    last = loop.run()
    best, cost = last.best, last.best.quadratic.cost

    variance = setup.likelihood.variance((best.residual**2).sum(), loop.freedom, loop.energy)
    exact = best.deviance <= setup.precision**2 * loop.power.sum() + _FLOOR * loop.energy
    p_value = jnp.where(
        exact, 1.0, setup.whiteness.p_value(best.residual, setup.likelihood.noise_is_known)
    )
    usable = jnp.isfinite(cost) & (last.horizon >= loop.end)
    # The last step is too small to be worth an evaluation, but not too small to take.
    take_last = last.converged & (last.promise <= attempt.tolerance * best.deviance / loop.freedom)
    values = setup.space.folded(jnp.where(take_last, last.trial, best.theta))
    is_known = setup.likelihood.noise_is_known & (variance == 1)
    return Fit(
        values=values,
        stderr=jnp.sqrt(variance) * deviations(best.quadratic.curvature),
        cost=jnp.where(usable, cost - jnp.where(take_last, last.promise, 0.0), jnp.inf),
        variance=variance,
        p_value=jnp.where(usable, p_value, 0.0),
        unexplained=jnp.where(is_known, 0.0, best.deviance / loop.power.sum()),
        nyquist_share=jnp.zeros(()) if setup.fastest_line is None else setup.fastest_line(values),
        converged=last.converged,
        evaluations=last.evaluations,
    )
