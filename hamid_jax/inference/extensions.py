"""The usual things that a model lacks, each as a few more parameters x that are 0 in the model.

With o a channel's constant term and s = y − o its signal:

    delay  y(t + x)        contrast  o + s (1 + x)    offset  y + x    drift  y + x t
    decay  o + s exp(−x t)       Gaussian envelope  o + s exp(−x t²)
    further line  y + (x₁ cos ωt + x₂ sin ωt) × envelope
    spread  the mean of y(θ + √x ξ v) over a normal ξ, for a frequency or for all fields together
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import roots_hermitenorm

from hamid_jax.estimate.roles import roles_of
from hamid_jax.floats import TINY_ROOT
from hamid_jax.inference.fitted import Fitted
from hamid_jax.inference.formulas import with_gradient

Linearization = tuple[np.ndarray, np.ndarray]  # a trace, and its derivatives by θ and then by x

# From x: the name and the value of the parameter in the model file, and its derivative by x.
Quantity = Callable[[float], tuple[str, float, float]]

_OVERSAMPLING = 4  # of the residual's spectrum, so that a line between two ordinates loses little
_SHIFT = 1e-6  # radians of the data's frequency, for the derivative by time
_PEAKS = 2  # of the residual's spectrum, each tried as a further line
_OFFSETS = np.array([-0.5, 0.0, 0.5])  # around each peak, in Fourier's resolution
_TRIES_A_SAMPLE = 3.0  # independent lines among the frequencies and envelopes that could be tried
_FEWEST_FOR_A_LINE = 12  # degrees of freedom; some line passes close to any fewer samples
_SPREAD_NODES, _LEAST_SPREAD = 16, 1e-3  # the second in radians over the whole trace
_MOST_SPREADS = 4  # frequencies, past which only the fields together are tested
_MOST_SEPARATE = 16  # channels, past which they are only tested together


@dataclass(frozen=True)
class Extension:
    kind: str
    cure: str  # what to add to the model file
    columns: np.ndarray  # (extras, samples, channels): the trace's derivatives by x, at 0
    linearize: Callable[[np.ndarray, np.ndarray], Linearization]
    quantity: Quantity
    positive: bool = False  # whether x cannot be negative
    tries: float = 1.0  # of which it was picked as the best

    @property
    def is_named(self) -> bool:
        """A further line, which is picked among many, can mimic anything."""
        return self.tries == 1


def extensions_of(fitted: Fitted) -> Iterator[Extension]:
    times, channels = fitted.problem.times[:, None], len(fitted.problem.channels)
    ones = np.ones(fitted.values.shape)
    if not fitted.problem.dynamics.model.counts_repeats:
        yield _delay(fitted)
    yield from _spreads(fitted)
    together = [np.ones((1, 1, channels))]
    for masks in together + [np.eye(channels)[:, None]] * (1 < channels <= _MOST_SEPARATE):
        each = "each observable's" if len(masks) > 1 else "the"
        cure = f"add `I: offset` to {each} `measure`"
        yield _added(fitted, "an offset", cure, masks * ones, _itself("offset"))
        cure = f"add `drift*t` to the `I` of {each} `measure`"
        yield _added(fitted, "a drift", cure, masks * times * ones, _itself("drift"))
        cure = f"multiply {each} terms of `measure`, all but `I`, by `contrast`"
        yield _scaled(
            fitted,
            "a contrast",
            cure,
            masks * ones,
            lambda x: ("contrast", np.exp(x), np.exp(x)),
            positive=False,
        )
    cure = "add a jump, or multiply the terms of `measure`, all but `I`, by `exp(-t/Td)`"
    yield _scaled(
        fitted,
        "a decay",
        cure,
        (-times * ones)[None],
        lambda x: ("Td", 1 / x, x**-2),
        positive=True,
    )
    cure = "multiply the terms of `measure`, all but `I`, by `exp(-(t/Tg)^2)`"
    squares = (-(times**2) * ones)[None]
    yield _scaled(
        fitted,
        "a Gaussian envelope",
        cure,
        squares,
        lambda x: ("Tg", x**-0.5, x**-1.5 / 2),
        positive=True,
    )


def _itself(name: str) -> Quantity:
    return lambda x: (name, x, 1.0)


def further_lines(fitted: Fitted) -> Iterator[Extension]:
    """At the highest peaks of the residual's spectrum, steady or decaying as the signal does."""
    problem, grid = fitted.problem, fitted.problem.grid
    if fitted.freedom < _FEWEST_FOR_A_LINE:
        return
    even = (
        grid.resampling.apply(problem.sampling.to_points(fitted.residual)) * grid.resampling.trusted
    )
    length = _OVERSAMPLING * even.shape[-1]
    power = (np.abs(np.fft.rfft(even, length)) ** 2).sum(axis=(0, 1))
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:])) + 1
    step, times = float(np.median(grid.steps)), problem.times[:, None]
    resolution, channels = 2 * np.pi / (step * max(grid.counts)), len(problem.channels)
    # With many channels, only the one that shows the line best is tested.
    loudest = np.abs(np.fft.rfft(even, length)).sum(axis=1).argmax(axis=0)
    peaks = peaks[2 * np.pi * peaks / (length * step) >= resolution]  # a slower one is a drift
    for peak in peaks[np.argsort(-power[peaks])[:_PEAKS]]:
        masks = np.eye(channels)[[loudest[peak]] if channels > 2 else slice(None), None]
        for frequency in 2 * np.pi * peak / (length * step) + _OFFSETS * resolution / 2:
            for decay in (0.0, float(fitted.features.decay)):
                line = np.exp((1j * frequency - decay) * (times - times.min()))
                cure = (
                    f"a line at {frequency:.4g} rad per unit of time needs a term, a level or a "
                    "site that the model lacks"
                )
                columns = np.concatenate([masks * line.real, masks * line.imag])
                tries = _TRIES_A_SAMPLE * max(grid.counts) * channels / len(masks)
                yield _added(fitted, "a further line", cure, columns, _itself("amplitude"), tries)


def _added(
    fitted: Fitted,
    kind: str,
    cure: str,
    columns: np.ndarray,
    quantity: Quantity,
    tries: float = 1.0,
) -> Extension:
    def linearize(theta: np.ndarray, x: np.ndarray) -> Linearization:
        trace, jacobian = fitted.problem.predictor.linearize(theta)
        return trace + np.tensordot(x, columns, 1), np.concatenate([jacobian, columns])

    return Extension(kind, cure, columns, linearize, quantity, tries=tries)


def _scaled(
    fitted: Fitted, kind: str, cure: str, shapes: np.ndarray, quantity: Quantity, positive: bool
) -> Extension:
    """The signal times exp(Σ x × shape)."""

    def linearize(theta: np.ndarray, x: np.ndarray) -> Linearization:
        trace, jacobian = fitted.problem.predictor.linearize(theta)
        offsets, by_theta = _offsets(fitted, theta)
        factor = np.exp(np.tensordot(x, shapes, 1))
        signal = (trace - offsets) * factor
        return offsets + signal, np.concatenate(
            [by_theta + (jacobian - by_theta) * factor, shapes * signal]
        )

    columns = shapes * (fitted.trace - _offsets(fitted, fitted.theta)[0])
    return Extension(kind, cure, columns, linearize, quantity, positive)


def _offsets(fitted: Fitted, theta: np.ndarray) -> Linearization:
    """Each channel's constant term: what it would read of a fully mixed state."""
    problem, dynamics = fitted.problem, fitted.problem.dynamics
    found = []
    for offset, experiment in zip(dynamics.measurements.offsets, dynamics.experiments, strict=True):
        known = {**problem.settings, **experiment.settings}
        settings = [known[name] for name in dynamics.model.settings]
        found.append(with_gradient(dynamics, offset, theta, settings, problem.times))
    values, gradients = zip(*found, strict=True)
    return np.stack(values, axis=-1), np.stack(gradients, axis=-1)


def _delay(fitted: Fitted) -> Extension:
    step = _SHIFT / float(fitted.features.frequency)

    def linearize(theta: np.ndarray, x: np.ndarray) -> Linearization:
        at = partial(fitted.problem.predictor.linearize, theta)
        trace, jacobian = at(x[0])
        slope = (at(x[0] + step)[0] - at(x[0] - step)[0]) / (2 * step)
        return trace, np.concatenate([jacobian, slope[None]])

    # Bounds of a quarter period keep out the copies of a delay that lie half a period apart.
    reach = f"{np.pi / 2 / float(fitted.features.frequency):.2g}"
    cure = f"add `delay: t0` to the experiments, with `t0: {{min: -{reach}, max: {reach}}}`"
    return Extension(
        "a delay", cure, linearize(fitted.theta, np.zeros(1))[1][-1:], linearize, _itself("t0")
    )


def _spreads(fitted: Fitted) -> Iterator[Extension]:
    problem, dynamics = fitted.problem, fitted.problem.dynamics
    names, roles = np.array(problem.names), roles_of(dynamics)
    terms, frequencies = dynamics.model.hamiltonian.items(), roles.frequency & ~roles.reciprocal
    frequencies &= dynamics.moving & (fitted.verdict.stderr < fitted.scales)
    fields = frequencies & ~dynamics.used_in(c for string, c in terms if len(string) > 1)
    fields &= dynamics.used_in(c for _, c in terms)
    masks = [*np.diag(frequencies)[frequencies]] if frequencies.sum() <= _MOST_SPREADS else []
    for mask in masks + [fields] * bool(fields.sum() > 1):
        named = names[mask][0] + " and the other fields" * int(mask.sum() > 1)
        cure = f"add `average: {{d: {{normal: [0, spread]}}}}`, and add d to {named}"
        yield _spread(fitted, mask * 1.0, cure)


def _spread(fitted: Fitted, direction: np.ndarray, cure: str) -> Extension:
    at, (nodes, weights) = fitted.problem.predictor.linearize, roots_hermitenorm(_SPREAD_NODES)
    slope = np.tensordot(direction, fitted.jacobian, 1)
    least = _LEAST_SPREAD * np.ptp(fitted.trace) / (np.abs(slope).max() + TINY_ROOT)

    def linearize(theta: np.ndarray, x: np.ndarray) -> Linearization:
        width, shares = max(x[0] ** 0.5, least), weights / weights.sum()
        traces, jacobians = zip(
            *(at(theta + width * node * direction) for node in nodes), strict=True
        )
        by_width = np.tensordot(direction, np.tensordot(shares * nodes, jacobians, 1), 1)
        rows = [np.tensordot(shares, jacobians, 1), by_width[None] / (2 * width)]
        return np.tensordot(shares, traces, 1), np.concatenate(rows)

    def quantity(x: float) -> tuple[str, float, float]:
        return "spread", x**0.5, x**-0.5 / 2

    # At x = 0, the trace's derivative by x is half its curvature.
    beside = np.tensordot(direction, at(fitted.theta + least * direction)[1], 1)
    column = np.nan_to_num(beside - slope) / (2 * least + TINY_ROOT)
    kind = "a spread from shot to shot"
    return Extension(kind, cure, column[None], linearize, quantity, positive=True)
