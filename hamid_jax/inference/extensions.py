"""The usual things that a model lacks, each as a few more parameters x that are 0 in the model.

With o a channel's constant term and s = y − o its signal:

    delay  y(t + x)        contrast  o + s (1 + x)    offset  y + x    drift  y + x t
    decay  o + s exp(−x t)       Gaussian envelope  o + s exp(−x t²)
    further line  y + (x₁ cos ωt + x₂ sin ωt) × envelope
    spread  the mean of y(θ + √x ξ v) over a normal ξ, for a frequency or for all fields together
    readout error  each Pauli factor P becomes (1 − x₀ − x₁) P + (x₁ − x₀)

`dissipation.py` adds a preparation error, loss and dephasing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hamid_jax.device.tasks import side_by_side
from hamid_jax.dynamics.periods import settings_by_experiment
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.result import FitResult
from hamid_jax.floats import TINY, TINY_ROOT
from hamid_jax.model.evaluate import Point
from hamid_jax.stats.information import Matrix, scaled_rows

# From θ and x: the trace, its Jacobian, and its derivatives by x.
Linearize = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Matrix, np.ndarray]]
# From x: the name and the value of the parameter in the model file, and its derivative by x.
Quantity = Callable[[float], tuple[str, float, float]]

_OVERSAMPLING = 4  # of the residual's spectrum, so that a line between two ordinates loses little
_SHIFT = 1e-4  # radians of the data's frequency, for the derivative by time
_PEAKS = 2  # of the residual's spectrum, each tried as a further line
_OFFSETS = np.array([-0.5, 0.0, 0.5])  # around each peak, in Fourier's resolution
_TRIES_A_SAMPLE = 3.0  # independent lines among the frequencies and envelopes that could be tried
_FEWEST_FOR_A_LINE = 12  # degrees of freedom; some line passes close to any fewer samples
_SPREAD_NODES, _LEAST_SPREAD = 16, 1e-2  # the second in radians over the whole trace
_MOST_SPREADS = 4  # frequencies, past which only the fields together are tested
_MOST_SEPARATE = 16  # channels, past which they are only tested together
_MOST_SEPARATE_SITES = 8


@dataclass(frozen=True)
class Extension:
    kind: str
    cure: str  # what to add to the model file
    columns: np.ndarray  # (extras, samples, channels): the trace's derivatives by x, at 0
    quantity: Quantity
    linearize: Linearize | None = None  # None if the columns times x are merely added
    positive: bool = False  # whether x cannot be negative
    tries: float = 1.0  # of which it was picked as the best

    @property
    def is_named(self) -> bool:
        """A further line, which is picked among many, can mimic anything."""
        return self.tries == 1


def named(name: str) -> Quantity:
    return lambda x: (name, x, 1.0)


def delay(fitted: FitResult) -> Iterator[Extension]:
    if fitted.problem.dynamics.model.counts_repeats:
        return
    forward, step = fitted.local.forward, _SHIFT / fitted.frequency

    def rate(theta: np.ndarray, x: float) -> np.ndarray:
        return (forward.sketch(theta, x + step) - forward.sketch(theta, x))[None] / step

    def linearize(theta: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, Matrix, np.ndarray]:
        return *forward.linearize(theta, x[0]), rate(theta, x[0])

    # Bounds of a quarter period keep out the copies of a delay that lie half a period apart.
    reach = f"{np.pi / 2 / fitted.frequency:.2g}"
    cure = f"add `delay: t0` to the experiments, with `t0: {{min: -{reach}, max: {reach}}}`"
    yield Extension("a delay", cure, rate(fitted.theta, 0.0), named("t0"), linearize)


def detector(fitted: FitResult) -> Iterator[Extension]:
    """An offset, a drift and a contrast. Bitstrings have a readout error instead."""
    problem = fitted.problem
    if problem.dynamics.model.has_bitstrings:
        return
    channels, ones = len(problem.channels), np.ones(fitted.local.trace.shape)
    variants = {"the": ones[None]}
    if 1 < channels <= _MOST_SEPARATE:
        variants["each observable's"] = np.eye(channels)[:, None] * ones
    for each, shapes in variants.items():
        yield Extension(
            "an offset", f"add `I: offset` to {each} `measure`", shapes, named("offset")
        )
        cure = f"add `drift*t` to the `I` of {each} `measure`"
        yield Extension("a drift", cure, shapes * problem.times[:, None], named("drift"))
        cure = f"multiply {each} terms of `measure`, all but `I`, by `contrast`"
        yield _scaled(
            fitted, "a contrast", cure, shapes, lambda x: ("contrast", np.exp(x), np.exp(x))
        )


def envelopes(fitted: FitResult) -> Iterator[Extension]:
    times = fitted.problem.times[None, :, None] * np.ones(fitted.local.trace.shape)
    terms = "multiply the terms of `measure`, all but `I`, by"
    cure = f"add a jump, or {terms} `exp(-t/Td)`"
    if has_bitstrings := fitted.problem.dynamics.model.has_bitstrings:
        cure = "add `jumps`, such as `{operator: Z_i, rate: dephasing/2}`"
    yield replace(
        _scaled(fitted, "a decay", cure, -times, lambda x: ("Td", 1 / x, x**-2)), positive=True
    )
    if not has_bitstrings:
        kind, cure = "a Gaussian envelope", f"{terms} `exp(-(t/Tg)^2)`"
        found = _scaled(fitted, kind, cure, -(times**2), lambda x: ("Tg", x**-0.5, x**-1.5 / 2))
        yield replace(found, positive=True)


def _scaled(
    fitted: FitResult, kind: str, cure: str, shapes: np.ndarray, quantity: Quantity
) -> Extension:
    """The signal times exp(Σ x × shape)."""
    is_offset = sparse.diags_array(roles_of(fitted.problem.dynamics).offset * 1.0).tocsr()

    def linearize(theta: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, Matrix, np.ndarray]:
        (trace, jacobian), offsets = fitted.local.forward.linearize(theta), _offsets(fitted, theta)
        factor = np.exp(np.tensordot(x, shapes, 1))
        signal, unscaled = (trace - offsets) * factor, jacobian @ is_offset
        return (
            offsets + signal,
            unscaled + scaled_rows(jacobian - unscaled, factor),
            shapes * signal,
        )

    columns = shapes * (fitted.local.trace - _offsets(fitted, fitted.theta))
    return Extension(kind, cure, columns, quantity, linearize)


def _offsets(fitted: FitResult, theta: np.ndarray) -> np.ndarray:
    """Each channel's constant term: what it would read of a fully mixed state."""
    problem, dynamics = fitted.problem, fitted.problem.dynamics
    found, first = np.zeros(fitted.local.trace.shape), 0
    settings = settings_by_experiment(dynamics, problem.design)
    for experiment, own in zip(dynamics.model.experiments, settings, strict=True):
        point = Point(dynamics.model.symbols, theta, own, problem.times)
        for k in range(first, first := first + len(experiment.measure)):
            if offset := dynamics.measurements.offsets[k]:
                found[:, k] = np.real(point.polynomial(offset))
    return found


def readout(fitted: FitResult) -> Iterator[Extension]:
    """For channels that are bare Pauli strings, if those with a factor less are measured too."""
    model, trace = fitted.problem.dynamics.model, fitted.local.trace
    if max(model.levels) > 2 or (model.qubits == 1 and not model.has_bitstrings):
        return
    factors, first = [], 0  # a channel, a site, and the channel without that site; −1 for none
    for experiment in model.experiments:
        operators = list((experiment.ideal or experiment.measure).values())
        if any([entry.number for entry in own.values()] != [1] for own in operators):
            return
        strings = [next(iter(own)) for own in operators]
        at = {string: k for k, string in enumerate(strings, first)} | {(): -1}
        for k, string in enumerate(strings, first):
            rests = [at.get(string[:j] + string[j + 1 :]) for j in range(len(string))]
            if None in rests:
                return
            factors += [(k, site, rest) for (site, _), rest in zip(string, rests, strict=True)]
        first += len(strings)
    channel, site, rest = np.array(factors).T
    whole, without = trace[:, channel], np.pad(trace, ((0, 0), (0, 1)), constant_values=1)[:, rest]
    variants = {"e": 0 * site}
    if 1 < model.qubits <= _MOST_SEPARATE_SITES:
        variants["e_i"] = site
    for name, group in variants.items():
        columns = np.zeros((group.max() + 1, trace.shape[1], 2, len(trace)))
        np.add.at(
            columns,
            (group, channel),
            np.array([-whole - without, without - whole]).transpose(2, 0, 1),
        )
        cure = (
            f"add `readout: {{flip0: {name.replace('e', 'e0')}, flip1: {name.replace('e', 'e1')}}}`"
        )
        columns = columns.transpose(0, 2, 3, 1).reshape(-1, *trace.shape)
        yield Extension("a readout error", f"{cure}, with those parameters", columns, named(name))


def further_lines(fitted: FitResult) -> Iterator[Extension]:
    """At the highest peaks of the residual's spectrum, steady or decaying as the signal does."""
    problem, local = fitted.problem, fitted.local
    is_long = len(local.trace) >= _FEWEST_FOR_A_LINE or local.trace.shape[1] <= _MOST_SEPARATE
    if (
        problem.dynamics.model.has_bitstrings
        or local.noise.freedom < _FEWEST_FOR_A_LINE
        or not is_long
    ):
        return
    grid = problem.grid
    even = (
        grid.resampling.apply(problem.sampling.to_points(local.residual)) * grid.resampling.trusted
    )
    length = _OVERSAMPLING * even.shape[-1]
    spectrum = np.abs(np.fft.rfft(even, length))
    power = (spectrum**2).sum(axis=(0, 1))
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:])) + 1
    step, times = float(np.median(grid.steps)), problem.times[:, None]
    resolution, channels = 2 * np.pi / (step * max(grid.counts)), len(problem.channels)
    peaks = peaks[2 * np.pi * peaks / (length * step) >= resolution]  # a slower one is a drift
    for peak in peaks[np.argsort(-power[peaks])[:_PEAKS]]:
        # With many channels, only the one that shows the line best is tested.
        tested = [spectrum[:, :, peak].sum(axis=1).argmax()] if channels > 2 else range(channels)
        masks = np.array([np.arange(channels) == k for k in tested])[:, None]
        for frequency in 2 * np.pi * peak / (length * step) + _OFFSETS * resolution / 2:
            for decay in (0.0, fitted.decay):
                line = np.exp((1j * frequency - decay) * (times - times.min()))
                cure = (
                    f"a line at {frequency:.4g} rad per unit of time needs a term, a level or a "
                    "site that the model lacks"
                )
                columns = np.concatenate([masks * line.real, masks * line.imag])
                tries = _TRIES_A_SAMPLE * max(grid.counts) * channels / len(masks)
                yield Extension("a further line", cure, columns, named("amplitude"), tries=tries)


def spreads(fitted: FitResult) -> Iterator[Extension]:
    problem, dynamics = fitted.problem, fitted.problem.dynamics
    names, roles = np.array(problem.names), roles_of(dynamics)
    terms, frequencies = dynamics.model.hamiltonian.items(), roles.frequency & ~roles.reciprocal
    frequencies &= dynamics.moving & fitted.local.free & (fitted.verdict.stderr < fitted.scales)
    fields = frequencies & ~dynamics.used_in(c for string, c in terms if len(string) > 1)
    fields &= dynamics.used_in(c for _, c in terms)
    masks = [*np.diag(frequencies)[frequencies]] if frequencies.sum() <= _MOST_SPREADS else []

    def along(mask: np.ndarray) -> Extension:
        others = " and the other fields" if mask.sum() > 1 else ""
        cure = (
            f"add `average: {{d: {{normal: [0, spread]}}}}`, and add d to {names[mask][0]}{others}"
        )
        return _spread(fitted, mask * 1.0, cure)

    masks += [fields] if fields.sum() > 1 else []
    yield from side_by_side(along, masks, fitted.local.forward.work)


def _spread(fitted: FitResult, direction: np.ndarray, cure: str) -> Extension:
    local, forward = fitted.local, fitted.local.forward
    least = (
        _LEAST_SPREAD * np.ptp(local.trace) / (np.abs(local.jacobian @ direction).max() + TINY_ROOT)
    )
    least = min(least, _LEAST_SPREAD * local.sizes[direction > 0].min())

    def linearize(theta: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, Matrix, np.ndarray]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_SPREAD_NODES)
        width, trace, jacobian, by_width = max(x[0] ** 0.5, least), 0.0, 0.0, 0.0
        for node, share in zip(nodes, weights / weights.sum(), strict=True):
            own, rows = forward.linearize(theta + width * node * direction)
            trace, jacobian = trace + share * own, jacobian + share * rows
            by_width += share * node * (rows @ direction)
        return np.asarray(trace), jacobian, np.reshape(by_width / (2 * width), (1, *own.shape))

    def quantity(x: float) -> tuple[str, float, float]:
        return "spread", x**0.5, x**-0.5 / 2

    # At x = 0, the trace's derivative by x is half its second derivative along the direction.
    below, here, above = (forward.sketch(local.theta + k * least * direction) for k in (-1, 0, 1))
    column = np.nan_to_num(above - 2 * here + below)[None] / (2 * least**2 + TINY)
    kind = "a spread from shot to shot"
    return Extension(
        kind, cure, column, quantity, linearize if fitted.refits_are_batched else None, True
    )
