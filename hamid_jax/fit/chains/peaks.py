"""A start for a short chain from one Fourier transform.

The overlap of the trace with Re(phase × exp(iλt)) peaks at each signed λₖ, with a height in
proportion to wₖ. The trace is known for negative times by symmetry, so a taper that falls from
t = 0 to the end is a whole Hann window, whose side lobes are under 3%.

The taper discards the late samples, which say most about λ. So the lines are refined on the
whole trace, which lands so near the minimum that the parameters' fit needs a single evaluation.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.chains.line_fit import highest_peaks, refine_lines
from hamid_jax.fit.chains.lines import LineModel, Lines
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal

MOST_LINES = 5  # the weakest line of a longer chain is lost among the side lobes
_ABOVE_SIDE_LOBES = 0.04  # of the highest peak
# In deviations. The highest peak of the noise is about 3.5, and passes this once in 5000 traces.
# A trial with a weaker peak is left to the spectral start.
_ABOVE_NOISE = 5.0
_EVALUATIONS = 12  # from the right peaks a fit seldom needs two
# In χ². A step that promises less is taken without an evaluation. Under heavy noise, one that
# promises 2 can be so nonlinear in the parameters that it raises χ² by 100.
_TOLERANCE = 0.03


class Peaks(Start):
    route = "spectral"

    def __init__(self, problem: Problem) -> None:
        model = LineModel.of(problem)
        times = model.time_grid.times
        taper = np.cos(np.pi / 2 * (times - times[0]) / model.span) ** 2 * model.trusted
        self._shared, self._row_bytes = to_device((model, taper)), 48 * model.count * taper.size

    def propose(self, progress: Progress) -> Proposal:
        rows = (progress.data.values, progress.features, progress.typical)
        return map_rows(
            from_peaks, self._shared, *rows, where=progress.pending, row_bytes=self._row_bytes
        )


def from_peaks(
    shared: tuple[LineModel, Array], values: Array, features: TraceFeatures, typical: Array
) -> Proposal:
    model, taper = shared
    time_grid, phases, even = model.time_grid, np.array(model.phases), model.even(values)
    length = 2 * time_grid.points
    half = jnp.fft.rfft(model.flatten(even).reshape(even.shape) * taper, length)
    spectrum = jnp.concatenate([half[:, :-1].conj(), half[:, :0:-1]], axis=1)  # Σ y exp(+iλt)
    places = 2 * np.pi * np.fft.fftfreq(length) / time_grid.step
    overlap = (phases[:, None] * spectrum).sum(axis=0)
    score = (
        overlap if time_grid.from_zero else overlap * jnp.exp(1j * places * time_grid.times[0])
    ).real

    # A parabola through each peak and its neighbours gives its top.
    at = highest_peaks(score, model.count)
    before, top, after = score[(at + np.array([-1, 0, 1])[:, None]) % length]
    shift = (before - after) / (2 * (before - 2 * top + after))
    heights = top - (before - after) * shift / 4

    decay = features.decay * model.damped
    unit = (
        abs(phases) ** 2
        @ (taper * jnp.exp(-decay * time_grid.times) if model.damped else taper).sum(axis=1)
        / 2
    )
    rough = Lines(places[at] + shift * places[1], heights / unit, decay, None, None, None)
    lines = refine_lines(model, even, rough)

    variance = lines.cost / model.trusted.sum()
    noise = jnp.sqrt(variance * (abs(phases) ** 2 @ (taper**2).sum(axis=1)) / 2)
    clear = heights.min() > jnp.maximum(_ABOVE_SIDE_LOBES * heights.max(), _ABOVE_NOISE * noise)
    return proposal(
        model.parameters(even, lines, typical)[None],
        clear,
        evaluations=_EVALUATIONS,
        tolerance=_TOLERANCE,
    )
