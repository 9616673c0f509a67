"""A task's instances: each a truth of its own, and the data that it gives."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.dynamics import cached_dynamics
from hamid_jax.dynamics.sampling import scanned
from hamid_jax.errors import RunError
from hamid_jax.fit.problem import Problem
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.outcomes import circuits_of
from hamid_jax.inference.bound import bound_at
from hamid_jax.model.bases import Counts
from hamid_jax.model.candidates import with_terms
from hamid_jax.model.model import Model, load_model
from hamid_jax.noise.bitstrings import counts_of
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.shots import Shots
from hamid_jax.study.choice import Choice
from hamid_jax.study.draws import Stream, rounded
from hamid_jax.study.scenario import Defect, Scenario
from hamid_jax.study.settings import group_config
from hamid_jax.study.task import Task, checksums

_CHECKSUM_DIGITS = 8
_WILD = 16  # times the truth's work: an answer that would take more is a miss like any other


@dataclass(frozen=True)
class Instance:
    truth: np.ndarray
    values: np.ndarray  # (samples, channels); of bitstrings, the means of their parities
    counts: Counts | None

    @property
    def checksum(self) -> str:
        data = [self.values] if self.counts is None else self.counts
        content = b"".join(np.asarray(each, "<f8").tobytes() for each in (self.truth, *data))
        return hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS]

    @property
    def checksum_of_data(self) -> str:
        """It tells nothing that an export does not show."""
        return replace(self, truth=np.empty(0)).checksum


class Instances:
    """Those of the seed 0 are the suite's. Any other seed gives some to tune a method on."""

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self._seed, self.model = task, seed, load_model(task.model)
        own = self.model.parameters[: len(self.model.parameters) - len(self.model.candidates)]
        ranges = [task.range_of(each.name, each.min, each.max) for each in own]
        self._ranges = np.array(ranges, float).reshape(-1, 2)
        self._known: dict[int, Instance] = {}
        self._bounds: dict[int, np.ndarray] = {}

    @property
    def deviations(self) -> np.ndarray:
        """With which each parameter is drawn."""
        (count, low, high), candidates = self.task.terms, len(self.model.candidates)
        mean_square = (low**2 + low * high + high**2) / 3 * count / max(candidates, 1)
        return np.append(np.diff(self._ranges) / 12**0.5, [mean_square**0.5] * candidates)

    @cached_property
    def scenario(self) -> Scenario:
        """Its values are the middle of the ranges."""
        document, name = self.model.document, self.task.name
        stated = zip(document.get("parameters", {}).items(), self._ranges.mean(axis=1), strict=True)
        parameters = {n: entry | {"value": float(value)} for (n, entry), value in stated}
        terms = dict.fromkeys(self.model.candidates, 0.0)
        truth: Model = load_model(with_terms(document | {"parameters": parameters}, terms))  # type: ignore[arg-type]
        if self.task.defect:
            config = group_config("defect", self.task.defect)
            choice = Choice.of("defect", config["name"], {"_target_": config["_target_"]}, {}, "0")
            truth = Defect(choice, config["size"], False, {}).added_to(truth)
        names, identity = tuple(p.name for p in truth.parameters), [name, self.task.version]
        return Scenario(name, self.model, truth, names, None, "", {"task": identity})

    @cached_property
    def problem(self) -> Problem:
        dynamics = cached_dynamics(self.model)
        return Problem(dynamics, scanned(dynamics, self.task.sample_times))

    @cached_property
    def _source(self) -> Problem:
        if not self.task.defect:
            return self.problem
        dynamics = cached_dynamics(self.scenario.truth_model)
        return Problem(dynamics, self.problem.design)

    @cached_property
    def noise(self) -> Gaussian:
        if not self.task.shots:
            return Gaussian(self.task.sigma)
        truth, source = self._truth(self._stream(0)), self._source
        return Shots(self.task.shots**-0.5).prepare(
            source.forward, truth, self._trace(source, truth)
        )[0]

    def __getitem__(self, index: int) -> Instance:
        if index not in self._known:
            found, frozen = self.drawn(index), checksums().get(self.task.name)
            if self._seed == 0 and frozen and found.checksum != frozen[index]:
                raise RunError(
                    f"instance {index} of the task {self.task.name} came out differently here "
                    "than in its frozen version; please report this, with `hamid doctor`'s output"
                )
            self._known[index] = found
        return self._known[index]

    def drawn(self, index: int) -> Instance:
        task, stream = self.task, self._stream(index)
        truth = self._truth(stream)
        if task.allowed:  # the entrant has yet to choose its data
            return Instance(truth, np.empty(0), None)
        if self.model.has_bitstrings:
            circuits = circuits_of(self._source.forward, truth)
            counts = counts_of(circuits, lambda _, p: stream.multinomial(task.shots, p))
            return Instance(truth, self._of_counts(counts).values, counts)
        clean = self._trace(self._source, truth)
        clean = clean - task.saturation * clean**3
        if isinstance(noise := self.noise, Shots):
            width = noise.high - noise.low
            successes = stream.successes(task.shots, (clean - noise.low) / width)
            return Instance(truth, noise.low + width * successes / task.shots, None)
        share, size = task.glitches
        errors = stream.normal(*clean.shape) * np.where(
            stream.uniform(*clean.shape) < share, size, 1
        )
        return Instance(truth, rounded(clean + task.sigma * errors, task.sigma), None)

    def data(self, index: int) -> Dataset:
        values, counts = self[index].values, self[index].counts
        if counts is not None:
            return self._of_counts(counts)
        weights = np.full(values.shape, 1 / self.noise.sigma)
        return Dataset(self.problem.design, values, weights, self.noise.likelihood())

    def bound(self, index: int) -> np.ndarray:
        """Cramér and Rao's, in the model that the methods are given. An absent term has none."""
        if index not in self._bounds:
            truth, problem = self[index].truth, self.problem
            bound = bound_at(problem.forward, truth, self.noise, self._trace(problem, truth))
            self._bounds[index] = bound.deviations
        return self._bounds[index]

    def excess_chi2(self, index: int, answer: np.ndarray) -> float:
        """The answer's misfit less that of the true values."""
        problem, truth, data = self.problem, self[index].truth, self.data(index)
        if not np.isfinite(answer).all():
            return np.nan
        if isinstance(forward := problem.forward, ClusterModel):
            method = Method(self.task.diameter)
            if not forward.work(answer, method) <= _WILD * forward.work(truth, method):
                return np.inf
        with np.errstate(all="ignore"):
            return data.cost(self._trace(problem, answer)) - data.cost(self._trace(problem, truth))

    def stream_of_shots(self, index: int, round: int) -> Stream:
        return Stream(self.task.name, self.task.version, self._seed, index, "round", round)

    def _stream(self, index: int) -> Stream:
        return Stream(self.task.name, self.task.version, self._seed, index)

    def _truth(self, stream: Stream) -> np.ndarray:
        (low, high), (count, least, most) = self._ranges.T, self.task.terms
        own = low + (high - low) * stream.uniform(len(low))
        order, sizes, signs = stream.uniform(3, len(self.model.candidates))
        terms = np.where(signs < 0.5, -1, 1) * (least + (most - least) * sizes)
        return np.append(own, np.where(order.argsort().argsort() < count, terms, 0.0))

    def _trace(self, problem: Problem, theta: np.ndarray) -> np.ndarray:
        """The clusters' size is the task's own, so that no later choice changes its data."""
        if isinstance(problem.forward, ClusterModel):
            return problem.forward.values(theta, Method(self.task.diameter))
        return problem.forward.trace(theta)

    def _of_counts(self, counts: Counts) -> Dataset:
        return Dataset.of_counts(self.problem.dynamics.model, self.problem.design, counts)


@lru_cache(maxsize=4)
def instances_of(task: Task, seed: int = 0) -> Instances:
    """All of a task's cells share them."""
    return Instances(task, seed)
