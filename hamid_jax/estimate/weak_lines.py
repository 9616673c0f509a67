"""Whether a chain's weakest line could be noise, and what that does to the errors.

Disorder can localise a mode far from the probe, and its line then lies under the noise. A fit puts
that line on a peak of the noise instead, and its curvature knows nothing of the other peaks. So the
line is moved across the band and the chain rebuilt each time. The near sites hardly move, and keep
their small errors; the far ones get the scatter as theirs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows, select
from hamid_jax.estimate.candidates import Candidates, best_of
from hamid_jax.estimate.data import Data
from hamid_jax.estimate.fit import Fit, Fitter
from hamid_jax.estimate.jacobi import ChainMap
from hamid_jax.estimate.starts.start import Progress

# Among N frequencies, noise makes a peak of χ² = 2 ln N + this about once in a thousand traces.
_NOISE_PEAK = 16.0
_SHIFTS = np.array([-0.9, -0.3, -0.1, -0.03, 0.03, 0.1, 0.3, 0.9])  # of the way to the band's edge


class WeakLine(NamedTuple):
    found: Bool[Any, ""]
    stderr: Float[Any, " parameters"]


class _Shared(NamedTuple):
    chain: ChainMap
    powers: Any  # |phase|² of each channel
    times: Any
    stiffness: Any  # of the prior


class WeakLines:
    def __init__(self, fitter: Fitter) -> None:
        problem, chain = fitter.problem, fitter.problem.dynamics.chain
        assert chain
        powers, times = np.abs(chain.phases) ** 2, problem.sampling.times
        self._shared = to_device(_Shared(ChainMap.of(problem.dynamics), powers, times, fitter.space.stiffness))
        self._row_bytes = 32 * problem.sampling.present.size

    def __call__(self, progress: Progress) -> WeakLine:
        rows, size = (progress.data, progress.candidates), self._row_bytes
        lines = map_rows(find_weak_line, self._shared, *rows, where=progress.pending, row_bytes=size)
        if weak := select(lines.found):
            lines = map_rows(move_weak_lines, self._shared, *rows, where=weak, row_bytes=size, into=lines)
        return lines


def _weak(shared: _Shared, data: Data, best: Fit) -> tuple[Bool[Array, " lines"], tuple[Array, ...]]:
    lines = _, weights, decay, _ = shared.chain.lines(best.values)
    by_point = shared.powers @ data.weights**2
    energy = by_point @ jnp.exp(-2 * decay * shared.times) / 2  # of a line of weight 1
    peak = 2 * jnp.log(by_point.size) + _NOISE_PEAK
    return weights**2 * energy < peak * best.variance, lines


def find_weak_line(shared: _Shared, data: Data, found: Candidates) -> WeakLine:
    best = best_of(found)
    return WeakLine(_weak(shared, data, best)[0].any(), best.stderr)


def move_weak_lines(shared: _Shared, data: Data, found: Candidates) -> WeakLine:
    best = best_of(found)
    weak, (frequencies, weights, decay, offsets) = _weak(shared, data, best)
    reach = jnp.ptp(frequencies) / 2

    def rebuilt(shift: Array) -> Array:
        moved = frequencies + weak * shift * reach * (jnp.sign(frequencies) if shared.chain.paired else 1)
        return shared.chain.parameters(moved, weights, decay, offsets, best.values)

    scatter = jnp.sqrt(((jax.lax.map(rebuilt, _SHIFTS) - best.values) ** 2).mean(axis=0))
    # Two bounds limit the error whatever the line does.
    scatter = jnp.minimum(jnp.nan_to_num(scatter), 1 / shared.stiffness)
    return WeakLine(jnp.array(True), jnp.maximum(best.stderr, scatter))
