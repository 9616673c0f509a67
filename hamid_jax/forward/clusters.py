"""Traces and derivatives of interacting qubits, and the choice of a method for them.

No method is trusted: each is compared with the next rougher one, and their difference bounds its
error. That needs no knowledge of the truth.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.device.tasks import side_by_side
from hamid_jax.dynamics.averages import rules_of
from hamid_jax.dynamics.clusters.method import Method, Resolution
from hamid_jax.dynamics.clusters.readout import Readout, readout_of
from hamid_jax.dynamics.clusters.schedule import Scan
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.timing import is_timed
from hamid_jax.errors import UnsupportedError
from hamid_jax.forward.model import ForwardModel, Prediction

STEP = 1e-6  # of a parameter's size, for a derivative by differences
_DIAMETERS = range(2, 40)
_CAPS = (0.3, 0.8, 1.3, 1.8)  # in a chain's blockade, one more pair of neighbours costs 0.5
_WORTHWHILE = 2.0  # an approximation must save this factor of the exact method's work
_TRIFLING_WORK = 1e8  # less than a call's own overhead saves nothing
_SMALL_CLUSTER = 7  # qubits; no larger one costs next to nothing
_CALL_WORK = 3e7  # that takes as long as a call with no work
_CHEAP_WORK = 3e9  # a second or two, which no search for an approximation would save
_REMEMBERED = 8  # traces; choosing a method asks for several of them again
_MOST_HALVINGS = 10
_FOR_RESOLUTION = 4.0  # times the limit on the work
_OF_THE_TOLERANCE, _FINEST = 0.2, 1e-8  # the error of time steps and quadrature
_AT_LEAST = 1e-3  # the error that `trace` accepts where no exact method is affordable


class _Run(NamedTuple):
    readout: Readout
    rows: np.ndarray  # of the trace, in the order of their times
    scan: Scan
    weight: float = 1.0  # of its draws in an average


class ClusterModel(ForwardModel):
    """By whole states or clusters, from the host. `until` is the latest time that is wanted."""

    may_be_whole = True  # tests turn this off, to check clusters against a small whole state

    def __init__(self, dynamics: Dynamics, design: Design) -> None:
        super().__init__(dynamics, design)
        self._runs, self.resolution = list(self._runs_of()), Resolution()
        self.overhead = _CALL_WORK * len(self._runs)
        self._recent: dict[Any, np.ndarray] = {}  # traces, the oldest first
        self.most_work = max(limits.WHOLE_WORK, limits.WORK_A_SITE * dynamics.model.qubits)

    @property
    def combinations(self) -> np.ndarray:
        """(runs, settings)."""
        return np.array([run.scan.settings for run in self._runs])

    def _runs_of(self) -> Iterator[_Run]:
        alike: dict[int, list[int]] = {}
        programmes: dict[str, int] = {}
        first = 0
        for each in self.dynamics.model.experiments:
            number = programmes.setdefault(
                repr((each.delay, each.settings, each.sequence)), len(programmes)
            )
            alike.setdefault(number, []).extend(range(first, first + len(each.measure)))
            first += len(each.measure)
        for channels in alike.values():
            readout, rows = (
                readout_of(self.dynamics, tuple(channels)),
                np.flatnonzero(self.present[:, channels].any(axis=1)),
            )
            known: dict[str, Any] = {**self.settings, **readout.experiment.settings}
            columns = [
                np.broadcast_to(known[name], len(self.times))
                for name in self.dynamics.model.settings
            ]
            table = np.column_stack([0 * self.times, *columns])[rows]
            combinations, which = np.unique(table, axis=0, return_inverse=True)
            for k, combination in enumerate(combinations):
                own = rows[which.ravel() == k]
                own = own[np.argsort(self.times[own], kind="stable")]
                yield _Run(readout, own, Scan(tuple(combination[1:]), self.times[own], len(own)))

    def runs(self, until: float = math.inf) -> Iterator[_Run]:
        draws, (fineness, level) = self.dynamics.model.symbols.draws, self.resolution
        shots = list(zip(*rules_of(draws)[level], strict=True)) if draws else [((), 1.0)]
        for readout, rows, scan, _ in self._runs:
            samples = int((scan.times <= until).sum())
            for drawn, weight in shots if samples else ():
                own = Scan((*scan.settings, *drawn), scan.times, samples, fineness)
                yield _Run(readout, rows[:samples], own, weight)

    def at(self, resolution: Resolution) -> "ClusterModel":
        found = copy.copy(self)
        found.resolution = resolution
        return found

    def resolved(self, theta: np.ndarray, weights: Any, until: float = math.inf) -> "ClusterModel":
        """With so many time steps and nodes that twice as many change no sample's rms by more than
        1/`weights`. It starts one level below its own."""
        model, found = self.dynamics.model, self
        draws, is_timed_anywhere = model.symbols.draws, any(is_timed(model, s) for s in model.steps)
        levels = {"fineness": _MOST_HALVINGS * is_timed_anywhere}
        levels["rule"] = len(rules_of(draws)) - 1 if draws else 0
        # A rough method shows the same error of the steps, for far less.
        if not any(levels.values()):
            return self
        rough = itertools.islice(self.methods(theta, until, self.most_work), 2)
        for method, (name, most) in itertools.product([*rough][-1:], levels.items()):
            level = max(getattr(found.resolution, name) - 1, 0)
            found, error = found.at(found.resolution._replace(**{name: level})), math.inf
            while level < most:
                finer = found.at(found.resolution._replace(**{name: level + 1}))
                work = finer.work(theta, method, until)
                if not work <= _FOR_RESOLUTION * self.most_work:
                    break
                values = partial(ClusterModel.values, theta=theta, method=method, until=until)
                lower, upper = side_by_side(values, (found, finer), work)
                gaps = (upper - lower) * self.present
                if not (self._rms(gaps * weights) > 1).any():
                    error = 0.0
                    break
                found, level, error = finer, level + 1, self._rms(gaps).max()
            if most and error > _AT_LEAST:
                raise UnsupportedError(
                    "the model is too large for so many time steps or nodes as its sequence or its "
                    "average needs; use a rotating frame, fewer averages or shorter times"
                )
        return found

    def _rms(self, values: np.ndarray) -> np.ndarray:
        """Over each sample's channels."""
        return np.sqrt(
            (values**2 * self.present).sum(axis=1) / self.present.sum(axis=1).clip(min=1)
        )

    def values(self, theta: np.ndarray, method: Method, until: float = math.inf) -> np.ndarray:
        """(samples, channels), with 0 at later samples."""
        key = (np.asarray(theta).tobytes(), method, (self.times <= until).sum(), self.resolution)
        if (found := self._recent.pop(key, None)) is None:
            found = np.zeros(self.present.shape)
            for readout, rows, scan, weight in self.runs(until):
                means = readout.simulation.means(theta, scan, method)
                found[rows] += weight * readout.values(theta, scan, means)
        self._recent[key] = found
        for old in list(self._recent)[:-_REMEMBERED]:
            self._recent.pop(old, None)  # unless another thread has
        return found.copy()

    def changes(
        self, theta: np.ndarray, steps: np.ndarray, method: Method, until: float = math.inf
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """The trace, and its change for each parameter's step, (samples × channels, parameters)."""
        trace, width = np.zeros(self.present.shape), self.present.shape[1]
        total = sparse.csr_array((trace.size, len(theta)))
        for readout, rows, scan, weight in self.runs(until):
            means, moved = readout.simulation.changes(theta, steps, scan, method)
            trace[rows] += weight * readout.values(theta, scan, means)
            own = readout.matrix(theta, scan) @ moved + readout.changes(theta, steps, scan, means)
            places = (rows[:, None] * width + np.arange(width)).ravel()
            total += sparse.eye_array(trace.size, format="csc")[:, places].tocsr() @ (weight * own)
        return trace, total

    def work(
        self, theta: np.ndarray, method: Method, until: float = math.inf, derivatives: bool = False
    ) -> float:
        total = 0.0 if self.may_be_whole or method.diameter is not None else math.inf
        for readout, _, scan, _ in self.runs(until):
            steps = readout.simulation.schedule.steps(theta, scan)
            total += readout.simulation.work(steps, scan.samples, method, derivatives)
        return total

    def methods(
        self, theta: np.ndarray, until: float, most_work: float, derivatives: bool = False
    ) -> Iterator[Method]:
        """Those that are worth their while and affordable, from the roughest to the exact one."""
        exact = self.work(theta, Method(), until, derivatives)
        simulations, size = [run.readout.simulation for run in self._runs], 0
        for diameter in _DIAMETERS if exact > _TRIFLING_WORK else ():
            size, last = max(each.largest_ball(diameter) for each in simulations), size
            if size == self.dynamics.model.qubits:
                break
            work = self.work(theta, Method(diameter), until, derivatives)
            if work > min(
                exact / _WORTHWHILE,
                most_work,
                limits.WORK_A_SITE * self.dynamics.model.qubits * most_work / self.most_work,
            ):
                break
            # Each size compiles, so those below one that costs next to nothing are passed over.
            later = Method(diameter + 1 + (not derivatives))
            if size == last or not self._is_trifling(theta, later, derivatives):
                yield Method(diameter)
            if size == last:  # the device is in unconnected pieces, and each ball is one of them
                break
        for cap in _CAPS if math.inf > exact > _TRIFLING_WORK else ():
            if self.work(theta, Method(cap=cap), until, derivatives) < min(
                exact / _WORTHWHILE**2, most_work
            ):
                yield Method(cap=cap)
        if exact <= most_work:
            yield Method()

    def _is_trifling(self, theta: np.ndarray, method: Method, derivatives: bool) -> bool:
        simulation, diameter = self._runs[0].readout.simulation, method.diameter or 0
        smaller, size = (simulation.largest_ball(each) for each in (diameter - 1, diameter))
        if not smaller < size <= min(_SMALL_CLUSTER, self.dynamics.model.qubits - 2):
            return False
        return self.work(theta, method, math.inf, derivatives) < _TRIFLING_WORK * (
            1 + 4 * derivatives
        )

    def predict(
        self, theta: np.ndarray, tolerance: float, effort: float = 1.0, at_worst: float = 0.0
    ) -> Prediction:
        resolved = self.resolved(theta, 1 / max(_OF_THE_TOLERANCE * tolerance, _FINEST))
        return Prediction(
            *resolved._accurate(theta, tolerance, effort, at_worst), resolved.resolution
        )

    def _accurate(
        self, theta: np.ndarray, tolerance: float, effort: float, at_worst: float
    ) -> tuple[np.ndarray, Method, float]:
        most = effort * self.most_work
        exact, last, error = self.work(theta, Method()), None, np.full(len(self.times), np.inf)
        if exact <= (_CHEAP_WORK if tolerance else most):
            return self.values(theta, Method()), Method(), 0.0
        for method in self.methods(theta, math.inf, most):
            values = self.values(theta, method)
            if method.is_exact:
                return values, method, 0.0
            if last is not None:
                error = self._rms(values - last)
                if error.max() <= (tolerance or _AT_LEAST):
                    return values, method, float(error.max())
            last = values
        if last is not None and error.max() <= at_worst:
            return last, method, float(error.max())
        is_late = ~np.isfinite(error) | (error > max(tolerance or _AT_LEAST, at_worst))
        raise self.out_of_reach(self.times[is_late].min())

    def out_of_reach(self, time: float) -> UnsupportedError:
        qubits = self.dynamics.model.qubits
        opened = not all(run.readout.simulation.is_ket for run in self._runs)
        most = limits.CLUSTER_BITS // (1 + opened)
        cure = ""
        if time > np.unique(self.times)[:2].max():
            cure = f" at such times; end the samples before t = {time:.3g}"
        return UnsupportedError(
            f"the model is too large: a whole {'density matrix' if opened else 'state'} serves up "
            f"to {most} qubits, at moderate times, and these {qubits} are coupled too far or too "
            f"strongly for small clusters{cure}; keep only "
            "near neighbours' couplings in the model, or model fewer qubits"
        )

    def describe(self, method: Method) -> str:
        simulations = [run.readout.simulation for run in self._runs]
        kind = "kets" if all(each.is_ket for each in simulations) else "density matrices"
        if method.diameter is not None:
            size = max(each.largest_ball(method.diameter) for each in simulations)
            return f"{kind} of clusters of up to {size} qubits"
        return f"whole {kind}" if method.is_exact else f"whole {kind} with far energies clipped"
