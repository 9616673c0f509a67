"""Starting points for any model, sized by a realization of the data."""

from typing import NamedTuple

import numpy as np

from hamid_jax.estimate.problem import Problem
from hamid_jax.estimate.scales import Scales, half_range
from hamid_jax.model.exact import minimal_order
from hamid_jax.model.pauli import IDENTITY
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout

_MOST_POLES = 24


class Survey(NamedTuple):
    """What each trial's realization shows."""

    frequency: np.ndarray  # rms over the lines
    strongest: np.ndarray  # the strongest line's frequency
    decay: np.ndarray
    amplitude: np.ndarray  # (trials, channels)
    middle: np.ndarray  # (trials, channels)

    def take(self, rows: np.ndarray) -> "Survey":
        return Survey(*(part[rows] for part in self))


class Starts:
    def __init__(self, problem: Problem) -> None:
        self.problem, dynamics = problem, problem.dynamics
        self.moving, self.rates = dynamics.used_in(dynamics.generator), dynamics.damping
        self.turning = self.moving & ~self.rates
        varying = {k: c for k, c in dynamics.readout.items() if dynamics.states[k[1]] != IDENTITY}
        self._offsets = (
            dynamics.used_in(dynamics.readout) & ~dynamics.used_in(varying) & ~self.moving
        )
        self._reads = np.array(
            [
                dynamics.used_in({at: c for at, c in dynamics.readout.items() if at[0] == channel})
                for channel in range(len(dynamics.channels))
            ]
        )
        self._scales = Scales(dynamics)
        layout, channels = Layout.of(len(problem.grid.times)), len(problem.channels)
        order = min(minimal_order(dynamics) + 1, _MOST_POLES, layout.rank(channels))
        self._era = Era(layout, order, channels, tolerance=None)

    def survey(self, traces: np.ndarray) -> Survey:
        grid = self.problem.grid
        even, span = grid.fill(traces), np.ptp(grid.times)
        amplitude = half_range(even)
        # Each channel in its own unit, so that one of raw counts does not drown the others.
        centred = (even - even.mean(axis=1, keepdims=True)) / amplitude[:, None]
        poles, residues = self._era.modes(self._era.realize(centred), grid.sampling.step)
        poles = np.nan_to_num(poles)
        growth = np.clip(2 * poles.real * span, -1e6, 5) + 1e-9
        energy = np.nan_to_num((np.abs(residues) ** 2).sum(axis=2)) * np.expm1(growth) / growth
        if self.turning.any():  # a slow background says nothing of the frequencies
            energy *= np.where(np.abs(poles.imag) * span > 2, 1, 1e-3)
        energy *= np.where(np.abs(poles) * span > 0.3, 1, 1e-6)
        # Poles that fit noise are weak but fast, and would dominate an average.
        energy = (energy / (energy.max(axis=1, keepdims=True) + 1e-300)) + 1e-12
        energy *= energy > 0.03 * energy.max(axis=1, keepdims=True)
        rms = np.sqrt(np.average(np.abs(poles) ** 2, axis=1, weights=energy))
        strongest = np.abs(np.take_along_axis(poles, energy.argmax(axis=1)[:, None], 1)[:, 0].imag)
        decay = np.average(-poles.real, axis=1, weights=energy)
        slowest, fastest = 1 / span, np.pi / grid.sampling.step
        return Survey(
            np.clip(rms, slowest, fastest),
            np.clip(strongest, slowest, fastest),
            np.clip(decay, 0.3 * slowest, fastest),
            amplitude,
            even.min(axis=1) + amplitude,
        )

    def scales(self, survey: Survey) -> np.ndarray:
        """(trials, parameters): how far each parameter may plausibly move."""
        largest = survey.amplitude.max(axis=1)
        scales = self._scales.at(survey.frequency, largest)
        own = (survey.amplitude[:, :, None] * self._reads).max(axis=1) / largest[:, None]
        scales = np.where(self.moving | (own == 0), scales, scales * own)
        slower = np.sqrt(np.minimum(survey.decay / survey.frequency, 1.0))[:, None]
        return np.minimum(np.where(self.rates, scales * slower, scales), self._width)

    @property
    def _width(self) -> np.ndarray:
        return self.problem.upper - self.problem.lower

    def fresh(self, survey: Survey, count: int, rng: np.random.Generator) -> np.ndarray:
        """(trials, count, parameters). Every trial uses the same random numbers."""
        size, largest = len(self.problem.names), survey.amplitude.max(axis=1)
        signs = np.where(self.rates, 1, rng.choice([-1, 1], (count, size)))
        draws = signs * np.where(self.turning, rng.uniform(0.1, 1, (count, size)), 1.0)
        draws *= np.where(self.rates, np.exp(rng.normal(-0.7, 0.7, (count, size))), 1.0)
        draws[:, self.turning] /= self._pace(draws)[:, None]
        # A quarter of the starts put the model's frequency right on the strongest line.
        seeded = np.arange(count) % 4 == 0
        loose = survey.frequency[:, None] * np.exp(rng.normal(0.15, 0.3, count))
        frequency = np.where(seeded, survey.strongest[:, None], loose)
        turning = self._scales.at(frequency, largest[:, None])
        still = np.where(self.rates, self._scales.at(survey.decay, largest), self.scales(survey))
        starts = draws * np.where(self.turning, turning, still[:, None])
        return self._levelled(self.inside(starts, rng), survey)

    def near(
        self, best: np.ndarray, survey: Survey, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Variations on each trial's best point: signs changed, values swapped or redrawn."""
        starts, fresh = best[:, None].repeat(count, axis=1), self.fresh(survey, count, rng)
        turning, size = np.flatnonzero(self.turning), best.shape[1]
        for k in range(count):
            if k % 3 and len(turning) > 1:
                a, b = rng.choice(turning, 2, replace=False)
                x, y = best[:, a], best[:, b]
                mixed = (x + y) / np.sqrt(2), (x - y) / np.sqrt(2)
                starts[:, k, a], starts[:, k, b] = (y, x) if k % 3 == 1 or k % 2 else mixed
            starts[:, k] *= np.where(~self.rates & (rng.random(size) < 0.35), -1, 1)
            redrawn = (rng.random(size) < 0.15) | self.rates | (~self.moving & (k % 2 == 0))
            starts[:, k, redrawn] = fresh[:, k, redrawn]
        return self._levelled(self.inside(starts, rng), survey)

    def inside(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Into the bounds: by a change of sign if that does it, else at random."""
        lower, upper = self.problem.lower, self.problem.upper
        starts = np.where((starts < lower) | (starts > upper), -starts, starts)
        edge = np.clip(np.zeros(len(lower)), lower, upper)
        reach = np.where(np.isfinite(self._width), self._width, np.abs(starts) + np.abs(edge))
        anywhere = rng.random(starts.shape[1:]) * reach
        base = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        drawn = base + np.where(np.isfinite(lower), anywhere, -anywhere)
        return np.where((starts < lower) | (starts > upper), drawn, starts)

    def _pace(self, draws: np.ndarray) -> np.ndarray:
        """‖A²c‖/‖Ac‖ for the unknown couplings at unit scale: exact for a single line."""
        dynamics, unit = self.problem.dynamics, self._scales.at(1.0, 1.0)
        known = dynamics.matrices(unit * ~self.moving)[0]
        probe = np.eye(len(known))[sorted({j for _, j in dynamics.readout})]
        paces = []
        for draw in draws:
            turn = (
                dynamics.matrices(unit * np.where(self.moving, draw * self.turning, 1))[0] - known
            )
            first = probe @ turn if (probe @ turn).any() else turn
            paces.append(np.linalg.norm(first @ turn) / np.linalg.norm(first) if turn.any() else 1)
        return np.maximum(np.array(paces), 0.1)

    def _levelled(self, starts: np.ndarray, survey: Survey) -> np.ndarray:
        """With the offsets set so that each channel's constant term is the data's middle."""
        dynamics = self.problem.dynamics
        if not self._offsets.any():
            return starts
        terms = dynamics.terms
        channel = terms.rows - len(dynamics.states)
        mine = (channel >= 0) & (terms.columns == dynamics.states.index(IDENTITY))
        sums = terms.values[mine, None] * np.eye(len(dynamics.channels))[channel[mine]]

        def level(theta: np.ndarray) -> np.ndarray:
            padded = np.concatenate([theta, np.ones((*theta.shape[:-1], 1))], axis=-1)
            return padded[..., terms.factors[mine]].prod(axis=-1) @ sums

        base = starts * ~self._offsets
        units = np.eye(len(self._offsets))[self._offsets]
        slopes = np.stack([level(base + unit) - level(base) for unit in units], axis=-1)
        missing = survey.middle[:, None] - level(base)
        base[..., self._offsets] = (np.linalg.pinv(slopes) @ missing[..., None])[..., 0]
        return np.clip(base, self.problem.lower, self.problem.upper)
