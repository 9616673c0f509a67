"""A sequence as steps with constant generators, for a state that is too large for a matrix.

A time step h of a generator G that changes is two exponentials, exact to the order h⁴:

    exp(h (β G₁ + α G₂)) exp(h (α G₁ + β G₂)),    α, β = 1/4 ± √3/6,

with G₁ and G₂ taken at Gauss's two nodes (Blanes and Moan, Appl. Numer. Math. 56, 1519).

The last sample's steps are the *trunk*. Every other sample follows it while their steps are the
same, and then branches off. So a programme that is cut at many times is gone through once.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax import limits
from hamid_jax.dynamics.clusters.schedule import Scan, Steps, padded
from hamid_jax.dynamics.clusters.sparse import Polynomials, matrix_of
from hamid_jax.dynamics.clusters.terms import Terms
from hamid_jax.dynamics.pulses.landmarks import Landmark, landmarks_of
from hamid_jax.dynamics.pulses.switches import Switched, terms_of
from hamid_jax.dynamics.pulses.timing import Samples, courses, is_timed, turn_of
from hamid_jax.errors import UnsupportedError
from hamid_jax.model.evaluate import Point
from hamid_jax.model.model import Model
from hamid_jax.model.polynomial import CLOCK, ELAPSED
from hamid_jax.model.sequence import Repeat, Sequence, Step, walk

_NODES = 0.5 + np.array([-1, 1]) * 3**0.5 / 6
_WEIGHTS = 0.5 + np.array([[1, -1], [-1, 1]]) * 3**0.5 / 3  # 2α and 2β, for half the step each
_TURN_A_STEP, _FEWEST_STEPS = 2.0, 2  # before any halving


class _Kind(NamedTuple):
    """What is known of a step before any values."""

    step: Step
    switches: tuple[str, ...]
    is_timed: bool
    reads_t: bool  # its terms
    lasts_by_t: bool
    landmarks: tuple[Landmark, ...]


class _Leg(NamedTuple):
    """One pass through a step. Its times have an entry for each variant of the parameters."""

    kind: _Kind
    t: float
    start: np.ndarray
    duration: np.ndarray


class Sequenced:
    def __init__(self, model: Model, switched: Switched, sequence: Sequence, is_ket: bool) -> None:
        self.model, self.sequence, symbols = model, sequence, model.symbols
        self.terms = Terms.of(switched.model.hamiltonian, switched.model.jumps, is_ket)
        self._coefficients = Polynomials(self.terms.polynomials, symbols)
        self.uses, self.switches, self.kinds = self._coefficients.uses, [*switched.symbols], {}
        timing: list[Any] = []
        for step in (each for each, _ in walk(sequence) if isinstance(each, Step)):
            monomials = [m for each in terms_of(model, step) for m in each]
            reads_t, lasts_by_t = (
                symbols.time in symbols.variables_in(own) for own in (monomials, step.duration)
            )
            marks, names = landmarks_of(symbols, monomials), switched.names(step)
            self.kinds[id(step)] = _Kind(
                step, names, is_timed(model, step), reads_t, lasts_by_t, marks
            )
            timing += [*step.duration, *(m for each in marks for m, _ in each.line + each.slope)]
        moving = sorted(k for k in symbols.variables_in(timing) if k < symbols.parameters)
        self.everywhere = np.array(moving, int)  # the parameters that move the steps' ends
        self._remembered = lru_cache(maxsize=64)(self._steps)

    def steps(self, theta: np.ndarray, scan: Scan) -> Steps:
        return self._remembered(tuple(theta), scan.settings, tuple(scan.times), scan.fineness)

    def _steps(self, theta: tuple, settings: tuple, times: tuple, fineness: int) -> Steps:
        values = np.array(theta)
        plan = _Plan(self, values[:, None], Scan(settings, np.array(times), len(times), fineness))
        at_nodes = self._coefficients.values(values, settings, *plan.nodes(0))
        durations, *others = map(np.array, zip(*plan.pieces, strict=True))
        return Steps(at_nodes @ plan.mixing(), durations[:, 0], *others)

    def changes(
        self, theta: np.ndarray, steps: np.ndarray, scan: Scan
    ) -> tuple[sparse.csr_array, sparse.csc_array]:
        """As `Waiting` gives them. Every variant has the same number of time steps."""
        count, moved = len(theta), np.eye(len(theta))[self.everywhere]
        plan = _Plan(self, np.vstack([theta, theta + steps * moved]).T, scan)
        found = self._coefficients.changes(theta, steps, scan.settings, *plan.nodes(0))
        before = self._coefficients.values(theta, scan.settings, *plan.nodes(0))
        for variant, own in enumerate(moved, 1):
            later = self._coefficients.values(theta, scan.settings, *plan.nodes(variant))
            found += sparse.kron(sparse.csr_array(later - before), own[None], "csr")
        durations = np.array([piece[0] for piece in plan.pieces])
        return (
            found @ sparse.kron(plan.mixing(), sparse.eye_array(count), "csr"),
            sparse.csc_array((durations[:, 1:] - durations[:, :1]) @ moved),
        )


class _Plan:
    """The steps of one scan. `theta` has a column for each variant, and the first one decides."""

    def __init__(self, owner: Sequenced, theta: np.ndarray, scan: Scan) -> None:
        self._owner, self._theta, self._scan = owner, theta, scan
        self._zero = np.zeros(theta.shape[1])
        self._nodes: list[tuple[_Leg, np.ndarray]] = []  # each with its time s
        self._mixing: list[tuple[int, int, float]] = []  # a node, a generator, and the weight
        self._generators = 1  # the first is 0
        self._constant: dict[Any, int] = {}
        self._step_rates: dict[Any, float] = {}
        # A duration, a generator, a sample, and whether it resumes and keeps, as in `Steps`.
        self.pieces: list[list[Any]] = []
        paths = [self._legs(t) for t in scan.times.tolist()]
        forks = [_fork(path, paths[-1]) for path in paths]
        reached, resumes = (0, self._zero), False
        for sample in sorted(range(len(paths)), key=lambda k: (forks[k][0], forks[k][1][0])):
            (place, into, branch), first = forks[sample], len(self.pieces)
            for k in range(reached[0], min(place + 1, len(paths[-1]))):
                begin = reached[1] if k == reached[0] else self._zero
                self._add(paths[-1][k], begin, into if k == place else paths[-1][k].duration)
            if len(self.pieces) == first:
                self._piece(self._zero, 0)
            self.pieces[first][3], self.pieces[-1][4] = resumes, bool(branch)
            for leg in branch:
                self._add(leg, self._zero, leg.duration)
            self.pieces[-1][2], reached, resumes = sample, (place, into), bool(branch)

    def nodes(self, variant: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Their values of t, and their instants."""
        legs, s = [leg for leg, _ in self._nodes], np.array([s[variant] for _, s in self._nodes])
        on = {
            n: np.array([n in leg.kind.switches for leg in legs], float)
            for n in self._owner.switches
        }
        clock = np.array([leg.start[variant] for leg in legs]) + s
        return np.array([leg.t for leg in legs]), on | {ELAPSED: s, CLOCK: clock}

    def mixing(self) -> sparse.csr_array:
        """(nodes, generators)."""
        return matrix_of(self._mixing, (len(self._nodes), padded(self._generators)))

    def _point(self, t: float, **instant: Any) -> Point:
        symbols = self._owner.model.symbols
        return Point(symbols, self._theta, self._scan.settings, t, instant=instant)

    def _legs(self, t: float) -> list[_Leg]:
        point, clock, legs = self._point(t), self._zero, list[_Leg]()

        def unrolled(sequence: Sequence) -> Iterator[Step]:
            for step in sequence:
                if isinstance(step, Step):
                    yield step
                elif any(not isinstance(each, Repeat) for each, _ in walk(step.steps)):
                    for _ in range(round(point.polynomial(step.count))):
                        yield from unrolled(step.steps)

        for step in unrolled(self._owner.sequence):
            duration = point.polynomial(step.duration) + self._zero
            legs.append(_Leg(self._owner.kinds[id(step)], t, clock, duration))
            clock = clock + duration * step.waits
            _check_length(len(legs))
        return legs

    def _add(self, leg: _Leg, begin: np.ndarray, end: np.ndarray) -> None:
        if (begin == end).all():
            return
        if not leg.kind.is_timed:
            key = (id(leg.kind), leg.t * leg.kind.reads_t)
            if key not in self._constant:
                self._constant[key] = self._generator([(self._node(leg, self._zero), 1.0)])
            self._piece(end - begin, self._constant[key])
            return
        point = self._point(leg.t, **{CLOCK: leg.start})
        marks = [
            at + self._zero
            for each in leg.kind.landmarks
            for at in each.times(point, np, flanks=True)
        ]
        inside = sorted((at for at in marks if begin[0] < at[0] < end[0]), key=lambda at: at[0])
        for left, right in itertools.pairwise([begin, *inside, end]):
            count = (
                max(math.ceil((right - left)[0] * self._step_rate(leg)), 1) << self._scan.fineness
            )
            step = (right - left) / count
            for k in range(count):
                nodes = [self._node(leg, left + (k + node) * step) for node in _NODES]
                for weights in _WEIGHTS:
                    self._piece(step / 2, self._generator(list(zip(nodes, weights, strict=True))))

    def _step_rate(self, leg: _Leg) -> float:
        """Time steps for each unit of time."""
        if (key := (id(leg.kind), leg.t, leg.start[0])) not in self._step_rates:
            model, settings = self._owner.model, list(self._scan.settings)
            samples = Samples((leg.kind.step,), np.array([leg.t]), settings)
            (course,) = courses(model, self._theta[:, 0], samples, leg.start[0])
            count = max(turn_of(model, course, diagonal=False)[0] / _TURN_A_STEP, _FEWEST_STEPS)
            self._step_rates[key] = count / (abs(leg.duration[0]) or np.inf)
        return self._step_rates[key]

    def _node(self, leg: _Leg, s: np.ndarray) -> int:
        self._nodes.append((leg, s))
        return len(self._nodes) - 1

    def _generator(self, nodes: list[tuple[int, float]]) -> int:
        self._mixing += [(node, self._generators, weight) for node, weight in nodes]
        self._generators += 1
        return self._generators - 1

    def _piece(self, duration: np.ndarray, generator: int) -> None:
        self.pieces.append([duration, generator, -1, False, False])
        _check_length(len(self.pieces))


def _fork(path: list[_Leg], trunk: list[_Leg]) -> tuple[int, np.ndarray, list[_Leg]]:
    """The leg of the trunk in which a path leaves it, how far into that, and the path's rest."""
    for place, (own, other) in enumerate(zip(path, trunk, strict=False)):
        kind = own.kind
        is_alike = kind is other.kind and (own.t == other.t or not kind.reads_t)
        if not is_alike or (kind.lasts_by_t and own.t != other.t):
            if is_alike and 0 <= own.duration[0] <= other.duration[0]:
                return place, own.duration, path[place + 1 :]
            return place, 0 * own.duration, path[place:]
    place = min(len(path), len(trunk))
    return place, 0 * np.atleast_1d(trunk[0].duration if trunk else 0.0), path[place:]


def _check_length(steps: int) -> None:
    if steps > limits.UNROLLED_STEPS:
        raise UnsupportedError(
            f"the sequence takes over {limits.UNROLLED_STEPS} steps, and the model is too large to "
            "take a repeat by squaring; use fewer repeats, samples or qubits, or a rotating frame"
        )
