"""The estimators `paper` and `markov`: ERA, an invariant of the realization, polynomial roots."""

import threading
from functools import lru_cache

import numpy as np

from hamid_jax.batch import map_rows
from hamid_jax.estimate.problem import Estimates, Problem, statuses
from hamid_jax.estimate.root_choice import Choice, Rules, choose_root
from hamid_jax.estimate.scales import Scales, half_range
from hamid_jax.model.exact import minimal_order
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout, Shifts
from hamid_jax.realize.invariants import invariants, powers_of_frequency
from hamid_jax.solve.equations import derive_equations
from hamid_jax.solve.roots import RootFinder
from hamid_jax.solve.system import System

_equations = lru_cache(maxsize=16)(derive_equations)


class Paper:
    """Zhang and Sarovar's estimator. `rows` and `columns` are the Hankel matrix's shifts."""

    kind = "transfer"

    def __init__(
        self, problem: Problem, rows: Shifts = None, columns: Shifts = None, svd: str = "auto"
    ) -> None:
        self.problem, dynamics = problem, problem.dynamics
        layout = Layout.of(len(problem.grid.times), rows, columns)
        self.era = Era(layout, minimal_order(dynamics), len(problem.channels), svd)
        self.equations = _equations(dynamics, self.kind)
        self._powers = powers_of_frequency(self.kind, self.era.order, self.era.channels)
        self._signals = np.arange(len(self._powers)) >= (self.kind == "transfer") * self.era.order
        self._calibrated = not dynamics.used_in(dynamics.readout).any()
        self._scales = Scales(dynamics)
        self._finders: dict[str, RootFinder] = {}
        self._lock = threading.Lock()

    def __call__(self, traces: np.ndarray) -> Estimates:
        return self.solve(traces)[0]

    def measure(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trial's invariants, its frequency scale and whether its SVD converged."""
        sampling = self.problem.grid.sampling
        realization = self.era.realize(self.problem.grid.fill(traces))
        modes = self.era.modes(realization, sampling.step)
        row_bytes = 256 * len(self._powers)
        measured = map_rows(invariants, sampling.start, *modes, row_bytes=row_bytes, kind=self.kind)
        return measured, np.abs(modes.poles).mean(axis=1), realization.error < 1e-5

    def solve(self, traces: np.ndarray) -> tuple[Estimates, np.ndarray]:
        """The estimates, and every root's real part as parameter values."""
        measured, frequency, converged = self.measure(traces)
        realized = np.isfinite(measured).all(axis=1) & (frequency > 0)
        if not realized.any():
            nothing = np.full((len(traces), len(self.problem.names)), np.nan)
            return Estimates(nothing, statuses(no_realization=~realized)), nothing[:, None]
        amplitude = np.ones(len(traces)) if self._calibrated else half_range(traces).max(axis=1)
        typical = (np.median(x[realized]) for x in (frequency, amplitude))
        every, scale, unit = self.dimensionless(*typical)
        finder = self._finder(every.select(self.equations.chosen))
        targets = measured / unit
        roots = np.full((len(traces), *finder.generic.roots.shape), np.nan, complex)
        pooled = np.zeros(len(traces), bool)
        roots[realized], pooled[realized] = finder.solve(
            targets[realized][:, self.equations.chosen]
        )

        bounds = (self.problem.lower / scale, self.problem.upper / scale)
        choice: Choice = map_rows(
            choose_root,
            Rules(every.coefficients, self.equations.squared, *bounds),
            roots,
            targets,
            self._units(frequency[:, None], amplitude[:, None]) / unit,
            row_bytes=32 * roots.shape[1] * len(every.exponents),
            exponents=tuple(map(tuple, every.exponents.tolist())),
        )
        status = statuses(
            no_realization=~realized,
            no_physical_root=np.isnan(choice.values).any(axis=1),
            svd_unconverged=~converged,
            roots_missing=np.isnan(roots).any(axis=(1, 2)),
            complex_root=choice.is_complex,
        )
        return Estimates(choice.values * scale, status, pooled=pooled), choice.candidates * scale

    def _units(self, frequency: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        return frequency**self._powers * amplitude**self._signals

    def dimensionless(
        self, frequency: np.ndarray, amplitude: np.ndarray
    ) -> tuple[System, np.ndarray, np.ndarray]:
        """Every equation, with the units of the parameters and of the invariants."""
        # Powers of two keep the scaled system the same to the last bit, and so its roots cached.
        frequency, amplitude = _power_of_two(frequency), _power_of_two(amplitude)
        every = self.equations.every
        scale = _power_of_two(self._scales.at(frequency, amplitude))
        unit = self._units(frequency, amplitude)
        monomials = ((scale ** (1 + self.equations.squared)) ** every.exponents).prod(axis=1)
        return System(every.coefficients * monomials / unit[:, None], every.exponents), scale, unit

    def _finder(self, system: System) -> RootFinder:
        with self._lock:
            if (key := system.digest()) not in self._finders:
                self._finders[key] = RootFinder(system, self.problem.pool, self.problem.pool_only)
            return self._finders[key]


class Markov(Paper):
    """The same route through the Markov parameters C Aᵏ x₀."""

    kind = "markov"


def _power_of_two(value: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(value))
