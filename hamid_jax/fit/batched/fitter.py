"""Fits of a model's trace to measured ones, many at once. `loop.py` has the iteration."""

from typing import Any

import jax.numpy as jnp

from hamid_jax.device.blocks import SMALL_CAPACITY
from hamid_jax.device.placement import accelerator_memory, to_device
from hamid_jax.device.rows import Selection, Use, map_rows
from hamid_jax.device.tasks import WORTH_A_CORE, row_by_row
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.batched.aliases import fastest_of
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.least_squares import deviations, inverse_information
from hamid_jax.fit.batched.loop import Attempt, Loop, Setup
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.verdict import CLEAR_SIGNAL, Minimum
from hamid_jax.stats.likelihood import Data

CONVERGED = 1e-3  # in χ²: a step that promises less would move values by under 3% of their errors
_FLOOR = 1e-24  # of the data's sum of squares: a smaller residual is rounding


def row_bytes_of(problem: Problem) -> int:
    """Of one trace's derivatives, a weighted copy, and what a sequence or an average adds."""
    own = 16 * (len(problem.names) + 1) * problem.sampling.present.size
    return own + problem.compiled.cost.bytes


class Fitter:
    def __init__(self, problem: Problem) -> None:
        count, samples = len(problem.names), int(problem.sampling.present.sum())
        if samples <= count and not (problem.has_prior and problem.likelihood.noise_is_known):
            raise UnsupportedError(
                f"too few samples: {samples} values for {count} parameters; "
                f"use at least {2 * count}"
            )
        compiled = problem.compiled
        self.problem, self.work, self.space = problem, compiled.work, problem.space
        self.row_bytes = row_bytes_of(problem)
        self.setup: Setup = to_device(
            Setup(
                compiled.response,
                compiled.time_grid,
                problem.likelihood,
                problem.residual_test,
                self.space,
                fastest_of(problem),
                problem.precision,
            )
        )

    def __call__(
        self, data: Data, features: TraceFeatures, attempts: Attempt, where: Selection
    ) -> Minimum:
        """`attempts`, `where` and the result have a row for each trial and a column a slot."""

        def fits(rows: Selection) -> Minimum:
            options: dict[str, Any] = {"row_bytes": self.row_bytes, "use": Use.HEAVY}
            return map_rows(
                fit_trace, self.setup, data, features, slots=(attempts,), where=rows, **options
            )

        # A sweep gives each core a large batch of its own, but one trace's fits must share them.
        is_small = accelerator_memory() is None and len(where.mask) <= SMALL_CAPACITY
        if is_small and self.work > WORTH_A_CORE and where.count > 1:
            return row_by_row(fits, where)
        return fits(where)


def fit_trace(setup: Setup, data: Data, features: TraceFeatures, attempt: Attempt) -> Minimum:
    loop = Loop.of(setup, data, features, attempt)
    last = loop.run()
    best, cost = last.best, last.best.quadratic.cost

    squares = (setup.likelihood.misfit(data, best.trace).residual ** 2).sum()
    variance = setup.likelihood.variance(squares, loop.freedom, loop.energy)
    exact = best.deviance <= setup.precision**2 * loop.power.sum() + _FLOOR * loop.energy
    p_value = jnp.where(exact, 1.0, setup.residual_test.of_fit(setup.likelihood, data, best.trace))
    usable = jnp.isfinite(cost) & (last.horizon >= loop.end)
    # The last step is too small to be worth an evaluation, but not too small to take.
    take_last = last.converged & (last.promise <= attempt.tolerance * best.deviance / loop.freedom)
    space, tension = loop.setup.space, jnp.zeros(())
    if space.stated is not None:
        covariance = variance * inverse_information(best.quadratic.information)
        tension = space.tension(best.theta, covariance, jnp)
    values = space.folded(jnp.where(take_last, last.trial, best.theta))
    is_known = setup.likelihood.noise_is_known & (variance == 1)
    spread = jnp.sqrt(2 * loop.freedom)  # of χ²
    return Minimum(
        values=values,
        stderr=jnp.sqrt(variance) * deviations(best.quadratic.information),
        cost=jnp.where(usable, cost - jnp.where(take_last, last.promise, 0.0), jnp.inf),
        variance=variance,
        p_value=jnp.where(usable, p_value, 0.0),
        unexplained=jnp.where(is_known, 0.0, best.deviance / loop.power.sum()),
        nyquist_share=jnp.zeros(()) if setup.fastest_line is None else setup.fastest_line(values),
        converged=last.converged,
        evaluations=last.evaluations,
        is_faint=is_known & (loop.power.sum() - loop.freedom < CLEAR_SIGNAL * spread),
        tension=tension,
    )
