"""Noisy traces on the device. A trial depends on its stream and its index alone."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Array

from hamid_jax.data.dataset import Dataset
from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, first_rows, map_rows, place_rows
from hamid_jax.dynamics.sampling import gather_samples
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.forward.compiled import AnyResponse, CompiledModel
from hamid_jax.forward.model import ForwardModel
from hamid_jax.forward.outcomes import Circuits, circuits_of
from hamid_jax.noise.bitstrings import draw_counts
from hamid_jax.noise.ensemble import Ensemble
from hamid_jax.noise.gaussian import Gaussian, Samples
from hamid_jax.noise.shots import Shots
from hamid_jax.stats.bitstrings import Marginals

_KEPT_PROBABILITIES = 2**24
_WORD = 0xFFFFFFFF
_TRUTH_STREAM = 0x7A11  # any fixed number: it parts an ensemble's draws from the noise's


class TruthAccuracy(NamedTuple):
    """Of a trace that is not exact, as `ForwardModel.predict` takes it."""

    tolerance: float = 0.0
    effort: float = 1.0
    at_worst: float = 0.0


class _Shared(NamedTuple):
    noise: Gaussian
    stream: Any
    ensemble: Ensemble | None
    clean: Any  # the trace of a fixed truth
    kernel: tuple[AnyResponse, TimeGrid, Any] | None  # of an ensemble's traces, with `point_of`


class Simulator:
    """Traces of one model. With an `ensemble`, each trial draws a truth of its own."""

    def __init__(
        self,
        noise: Gaussian,
        forward: ForwardModel,
        theta: np.ndarray,
        stream: int,
        ensemble: Ensemble | None = None,
        accuracy: TruthAccuracy = TruthAccuracy(),  # noqa: B008
    ) -> None:
        self._theta, self._stream, self._accuracy = theta, stream, accuracy
        self.truth = forward.predict(theta, *accuracy)
        self.noise, source = noise.prepare(forward, theta, self.truth.values)
        self._source, clean, kernel = source, None, None
        self._row_bytes = 32 * source.present.size
        if ensemble is None:
            clean = (self.truth if source is forward else source.predict(theta, *accuracy)).values
        elif isinstance(source, CompiledModel):
            kernel = (source.response, source.time_grid, source.sampling.point_of)
            self._row_bytes = 32 * source.sampling.present.size + source.cost.bytes
        self._shared = to_device(_Shared(self.noise, key_data(stream), ensemble, clean, kernel))

    def draw(self, trials: np.ndarray, capacity: int) -> tuple[Batch, Array | None]:
        """The traces of the trials with these indices, and an ensemble's truths."""
        shared, rows = self._shared, first_rows(len(trials), capacity)
        indices, truths, clean = place_rows(trials.astype(np.uint32), capacity), None, None
        values = [self._theta] * len(trials)
        is_marginal = type(getattr(self.noise, "bitstrings", None)) is Marginals
        if shared.ensemble is not None and (is_marginal or shared.kernel is None):
            truths = map_rows(draw_truth, shared, indices, where=rows, row_bytes=self._theta.nbytes)
            values = fetch_rows(truths, len(trials))
        if is_marginal:
            return self._marginals(trials, values, capacity), truths
        if truths is not None:
            traces = [self._source.predict(theta, *self._accuracy).values for theta in values]
            clean = place_rows(np.array(traces), capacity)
        traces, counts, truths = map_rows(
            draw_trial, shared, indices, clean, where=rows, row_bytes=self._row_bytes
        )
        return Batch(traces, rows, counts), truths

    def _marginals(self, trials: np.ndarray, values: Sequence[np.ndarray], capacity: int) -> Batch:
        """Their shots are too many bits for a histogram, so they are drawn and kept on the host."""
        source, shots, found = self._source, cast(Shots, self.noise).shots, []
        model = source.dynamics.model
        for trial, theta in zip(trials.tolist(), values, strict=True):
            is_kept = theta is self._theta and self._circuits
            circuits = self._circuits if is_kept else circuits_of(source, theta)
            counts = draw_counts(
                model, circuits, shots, np.random.default_rng([self._stream, trial])
            )
            found.append(Dataset.of_counts(model, source.design, counts))
        traces = place_rows(np.array([each.values for each in found]), capacity)
        return Batch(traces, first_rows(len(found), capacity), [each.counts for each in found])

    @cached_property
    def _circuits(self) -> list[Circuits]:
        """Those of a fixed truth, if they are few enough to keep."""
        model = self._source.dynamics.model
        count = sum(len(each.bases) for each in model.experiments) * len(self._source.times)
        is_small = count << model.qubits <= _KEPT_PROBABILITIES
        return list(circuits_of(self._source, self._theta)) if is_small else []


def key_data(stream: int) -> np.ndarray:
    return np.array([stream >> 32 & _WORD, stream & _WORD], np.uint32)


def key_of(stream: Array, trial: Any) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(stream, impl="threefry2x32"), trial)


def draw_truth(shared: _Shared, trial: Array) -> Any:
    if shared.ensemble is None:
        return None
    return shared.ensemble.draw(jax.random.fold_in(key_of(shared.stream, trial), _TRUTH_STREAM))


def draw_trial(shared: _Shared, trial: Array, clean: Samples | None) -> tuple[Samples, Any, Any]:
    """The noisy trace, any counts, and an ensemble's truth. `clean` may come from the host."""
    noise, theta = shared.noise, draw_truth(shared, trial)
    if shared.kernel is not None:
        response, time_grid, point_of = shared.kernel
        clean = gather_samples(point_of, response.trace(theta, time_grid))
    clean = shared.clean if clean is None else clean
    if isinstance(noise, Shots) and noise.bitstrings is not None:
        return *noise.draw_counts(key_of(shared.stream, trial), clean), theta
    return noise.draw(key_of(shared.stream, trial), clean), None, theta
