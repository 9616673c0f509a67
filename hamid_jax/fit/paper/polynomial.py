"""The estimators `paper` and `markov`: ERA, an invariant of the realization, polynomial roots.

The model gives its transfer function's coefficients, or its Markov parameters, as polynomials f(θ).
ERA gives their measured values c, and the estimate is a root of

    f(θ) = c.

This is Eq. 9 of Zhang and Sarovar, Phys. Rev. Lett. 113, 080401 (2014).
"""

import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.batch import Batch
from hamid_jax.device.exchange import rows_to_host
from hamid_jax.device.rows import fetch_rows, map_batch, map_rows, select
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.dynamics.scales import Scales
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.paper.measurement import (
    Dimensions,
    Measurement,
    amplitudes,
    measure_trial,
    next_group,
)
from hamid_jax.fit.paper.root_choice import ChosenRoot, Criteria, choose_root
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.fit.verdict import statuses
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout, Shifts
from hamid_jax.solve.equations import derive_equations
from hamid_jax.solve.refusals import polynomial_system
from hamid_jax.solve.roots import RootFinder
from hamid_jax.solve.system import System

_equations = lru_cache(maxsize=16)(derive_equations)


class Dimensionless(NamedTuple):
    every: System  # all the equations, not only those that are solved
    scale: np.ndarray  # each parameter's unit
    unit: np.ndarray  # each invariant's


class _SolvedGroup(NamedTuple):
    members: Bool[Array, " capacity"]
    pooled: Bool[Array, " capacity"]  # whether the trial went to PHCpack
    chosen: ChosenRoot
    candidates: Float[Array, "capacity roots parameters"]


class Paper(DeviceEstimator):
    """Zhang and Sarovar's estimator. `rows` and `columns` are the Hankel matrix's shifts."""

    kind = "transfer"
    uses_roots = True

    def __init__(
        self, problem: Problem, rows: Shifts = None, columns: Shifts = None, svd: str = "auto"
    ) -> None:
        self.problem, dynamics = problem, problem.dynamics
        polynomial_system(dynamics)  # refuses what is beyond this route, before any other work
        layout = Layout.of(len(problem.grid.times), rows, columns)
        self.era = Era(layout, minimal_order(dynamics), len(problem.channels), svd)
        self.equations = _equations(dynamics, self.kind)
        self._dimensions = Dimensions.of(self.kind, self.era.order, self.era.channels)
        self._calibrated = dynamics.calibrated
        self._scales = Scales(dynamics)
        self._solvers: dict[tuple[float, float], tuple[Dimensionless, RootFinder]] = {}
        self._lock = threading.Lock()

    def estimate(self, batch: Batch) -> Estimates:
        measured, count = self.measure(batch), batch.rows.count
        realized, converged = fetch_rows((measured.realized, measured.converged), count)
        values = np.full((len(realized), len(self.problem.names)), np.nan)
        is_complex, roots_missing, pooled = np.zeros((3, len(realized)), bool)
        for group in self._solve(measured):
            found = (group.members, group.pooled, group.chosen)
            members, went_to_pool, chosen = fetch_rows(found, count)
            values[members] = chosen.values[members]
            is_complex |= chosen.is_complex
            roots_missing |= chosen.roots_missing
            pooled |= went_to_pool
        status = statuses(
            no_realization=~realized,
            no_physical_root=np.isnan(values).any(axis=1),
            svd_unconverged=~converged,
            roots_missing=roots_missing,
            complex_root=is_complex,
        )
        return Estimates(values, status, pooled=pooled)

    def candidates(self, batch: Batch) -> Float[Array, "capacity roots parameters"]:
        """Every root's real part as parameter values, and NaN where there is none."""
        groups = [(group.members, group.candidates) for group in self._solve(self.measure(batch))]
        parameters = len(self.problem.names)
        return map_batch(_all_candidates, None, batch.rows.mask, groups, parameters=parameters)

    def measure(self, batch: Batch) -> Measurement:
        """Each trial's side of the equations, on the device."""
        grid: Any = self.problem.grid
        traces = grid.fill(batch.traces)
        realization = self.era.realize(traces, batch.rows)
        return map_rows(
            measure_trial,
            float(grid.sampling.start),
            self.era.modes(realization, grid.sampling.step, batch.rows),
            realization,
            None if self._calibrated else map_batch(amplitudes, len(grid.times), traces),
            where=batch.rows,
            row_bytes=256 * len(self._dimensions.frequency),
            kind=self.kind,
        )

    def dimensionless(self, frequency: float, amplitude: float) -> Dimensionless:
        """The equations in units that suit data of about this frequency and amplitude."""
        # Powers of two keep the scaled system the same to the last bit, and so its roots cached.
        frequency, amplitude = _power_of_two(frequency), _power_of_two(amplitude)
        every = self.equations.every
        scale = _power_of_two(self._scales.at(frequency, amplitude))
        unit = self._dimensions.units(frequency, amplitude)
        monomials = ((scale ** (1 + self.equations.squared)) ** every.exponents).prod(axis=1)
        scaled = System(every.coefficients * monomials / unit[:, None], every.exponents)
        return Dimensionless(scaled, scale, unit)

    def _solve(self, measured: Measurement) -> Iterator[_SolvedGroup]:
        """The realized trials, in groups that share their units. Usually there is one."""
        equations, unsolved = self.equations, measured.realized
        while left := select(unsolved):
            sample = rows_to_host((measured.frequency, measured.amplitude), left, sample=True)
            median_trial = np.argsort(sample[0])[len(sample[0]) // 2]
            typical = tuple(float(values[median_trial]) for values in sample)
            (every, scale, unit), finder = self._solver(*typical)
            shared = (typical, unit, self._dimensions, np.array(equations.chosen))
            group = map_batch(next_group, shared, measured, unsolved)
            members, unsolved = select(group.members), group.others

            roots, pooled = finder.solve(group.targets, members)
            bounds = (self.problem.lower, self.problem.upper)
            chosen, candidates = map_rows(
                choose_root,
                Criteria(every.coefficients, equations.squared, scale, *bounds),
                roots,
                group.invariants,
                group.own_units,
                where=members,
                row_bytes=128 * roots.shape[1] * len(every.exponents),
                exponents=tuple(map(tuple, every.exponents.tolist())),
            )
            yield _SolvedGroup(group.members, pooled, chosen, candidates)

    def _solver(self, frequency: float, amplitude: float) -> tuple[Dimensionless, RootFinder]:
        problem, key = self.problem, (_power_of_two(frequency), _power_of_two(amplitude))
        with self._lock:
            if key not in self._solvers:
                scaled = self.dimensionless(*key)
                system = scaled.every.select(self.equations.chosen)
                self._solvers[key] = scaled, RootFinder.of(system, problem.pool, problem.pool_only)
            return self._solvers[key]


class Markov(Paper):
    """The same route through the Markov parameters C Aᵏ x₀."""

    kind = "markov"


def _all_candidates(
    _: None, trials: Array, groups: list[tuple[Array, Array]], *, parameters: int
) -> Array:
    most_roots = max((candidates.shape[1] for _, candidates in groups), default=1)
    merged = jnp.full((len(trials), most_roots, parameters), jnp.nan)
    for members, candidates in groups:
        padded = merged.at[:, : candidates.shape[1]].set(candidates)
        merged = jnp.where(members[:, None, None], padded, merged)
    return merged


def _power_of_two(value: Any) -> Any:
    return 2.0 ** np.round(np.log2(value))
