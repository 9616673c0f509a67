"""Noisy traces on the device. A trial depends on its stream and its index alone."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device, to_host
from hamid_jax.device.rows import call, first_rows, map_rows, place_rows
from hamid_jax.dynamics.clock import Clock
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.dynamics.response import Response
from hamid_jax.dynamics.sampling import gather_samples
from hamid_jax.noise.gaussian import Gaussian, Samples

_WORD = 0xFFFFFFFF
_TRUTH_STREAM = 0x7A11  # any fixed number: it parts an ensemble's draws from the noise's


class _Ensemble(NamedTuple):
    response: Response
    clock: Clock
    point_of: Any
    centre: Any
    half_widths: Any


class Simulator:
    """Traces of one model. With `half_widths`, each trial draws its own truth about `theta`."""

    def __init__(
        self,
        noise: Gaussian,
        predictor: Predictor,
        theta: np.ndarray,
        stream: int,
        half_widths: np.ndarray | None = None,
    ) -> None:
        self.noise, source = noise.prepare(predictor, theta)
        self._row_bytes = 32 * source.sampling.present.size + source.cost.bytes * (
            half_widths is not None
        )
        if half_widths is None:
            signal: Any = source.trace(theta)
        else:
            sampling = source.sampling
            signal = _Ensemble(source.response, source.clock, sampling.point_of, theta, half_widths)
        self._shared = to_device((self.noise, signal, _key(stream)))

    def draw(self, trials: np.ndarray, capacity: int) -> tuple[Batch, Array | None]:
        """The traces of the trials with these indices, and an ensemble's truths."""
        rows = first_rows(len(trials), capacity)
        indices = place_rows(trials.astype(np.uint32), capacity)
        traces, truths = map_rows(
            draw_trial, self._shared, indices, where=rows, row_bytes=self._row_bytes
        )
        return Batch(traces, rows), truths


def noisy_trace(noise: Gaussian, clean: np.ndarray, stream: int, trial: int) -> np.ndarray:
    """One trial on the host, for a noise that is prepared."""
    return to_host(call(draw_trial, (noise, clean, _key(stream)), np.uint32(trial))[0])


def _key(stream: int) -> np.ndarray:
    return np.array([stream >> 32 & _WORD, stream & _WORD], np.uint32)


def draw_trial(
    shared: tuple[Gaussian, Samples | _Ensemble, Array], trial: Array
) -> tuple[Samples, Float[Array, " parameters"] | None]:
    noise, signal, stream = shared
    key = jax.random.fold_in(jax.random.wrap_key_data(stream, impl="threefry2x32"), trial)
    if not isinstance(signal, _Ensemble):
        return noise.draw(key, signal), None
    own = jax.random.fold_in(key, _TRUTH_STREAM)
    theta = signal.centre + signal.half_widths * jax.random.uniform(
        own, signal.centre.shape, minval=-1
    )
    clean = gather_samples(signal.point_of, signal.response.trace(theta, signal.clock))
    return noise.draw(key, clean), theta
