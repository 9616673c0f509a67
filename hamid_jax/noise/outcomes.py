"""The two values that one shot of a channel can have.

An observable with known coefficients and two eigenvalues gives those. Where the coefficients hold
an unknown contrast, offset or envelope, these describe the detector, whose shots are still 0 or 1,
or else ±1. A signal beyond those is in the detector's raw units, and a shot then gives one of the
observable's two eigenvalues, which are unknown.

In a planned experiment, an observable with a term `I` whose eigenvalues lie between 0 and 1 is the
probability of an outcome, so that its shots are 0 or 1.
"""

from functools import reduce

import numpy as np

from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.forward.model import ForwardModel
from hamid_jax.model.evaluate import Point
from hamid_jax.model.operators import IDENTITY, Operator, basis_matrix
from hamid_jax.model.polynomial import Polynomial

PROBABILITY, EXPECTATION = (0.0, 1.0), (-1.0, 1.0)
_LARGEST_MATRIX = 1024  # rows, to find an observable's eigenvalues
ROUNDING = 1e-9
_WHOLE = 0.1  # of a count: means that were rounded for printing come this close to whole counts
_PRINTED = 1e-3  # of the outcomes' distance: files round their values to three digits or more


def stated_outcomes(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's low and high outcome as far as the model states them, whatever its values.

    This is all that a sweep tells an estimator. A low outcome of NaN is 0 or −1.
    """
    pairs = []
    for name, operator in zip(dynamics.channels, _operators(dynamics), strict=True):
        known = _eigenvalues(operator, dynamics.model.levels)
        if known is None:
            known = (np.nan, 1.0) if IDENTITY in operator else EXPECTATION
        elif _is_a_probability(dynamics, operator, known):
            known = PROBABILITY
        if len(known) != 2:
            raise _not_two_valued(name)
        pairs.append(known)
    low, high = np.array(pairs).T
    return low, high


def _is_a_probability(dynamics: Dynamics, operator: Operator, known: tuple[float, ...]) -> bool:
    is_inside = bool(known) and _holds(PROBABILITY, np.array(known), ROUNDING)
    return is_inside and IDENTITY in operator and dynamics.model.controls is not None


def simulated_outcomes(
    forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's low and high outcome, for drawing shots of the model at `theta`."""
    dynamics, pairs = forward.dynamics, []
    for k, stated in enumerate(zip(*stated_outcomes(dynamics), strict=True)):
        options = [PROBABILITY, EXPECTATION] if np.isnan(stated[0]) else [stated]
        fitting = [pair for pair in options if _holds(pair, clean[:, k], ROUNDING)]
        pairs.append(fitting[0] if fitting else _in_raw_units(forward, theta, k))
    low, high = np.array(pairs).T
    return low, high


def _in_raw_units(forward: ForwardModel, theta: np.ndarray, channel: int) -> tuple[float, float]:
    """The extremes of offset ± |coefficient|, for an observable of one string on qubits."""
    dynamics = forward.dynamics
    terms = dict(_operators(dynamics)[channel])
    offset = terms.pop(IDENTITY, Polynomial())
    if len(terms) > 1 or any(dynamics.model.levels[site] > 2 for s in terms for site, _ in s):
        raise _not_two_valued(dynamics.channels[channel])
    known = {**forward.settings, **dynamics.experiments[channel].settings}
    settings = [known[name] for name in dynamics.model.settings]
    point = Point(dynamics.model.symbols, theta, settings, forward.times)
    middle = np.real(point.polynomial(offset))
    half = sum(np.abs(point.polynomial(coefficient)) for coefficient in terms.values())
    return float(np.min(middle - half)), float(np.max(middle + half))


def _not_two_valued(name: str) -> UnsupportedError:
    return UnsupportedError(
        f"shot noise needs two-valued observables, and {name!r} has neither two "
        "eigenvalues nor a signal within ±1; measure one a column, or use Gaussian noise"
    )


def measured_outcomes(
    dynamics: Dynamics, values: np.ndarray, shots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's low and high outcome, from (samples, channels) of means with NaN for gaps.

    Of the pairs that hold all values, the widest under which they are whole counts wins.
    """
    pairs = []
    for k, (name, operator) in enumerate(zip(dynamics.channels, _operators(dynamics), strict=True)):
        has = np.isfinite(values[:, k])
        means, known = values[has, k], _eigenvalues(operator, dynamics.model.levels)
        options = [PROBABILITY, EXPECTATION] if IDENTITY in operator else [EXPECTATION]
        if known is not None and len(known) == 2:
            options.insert(0, (known[0], known[1]))
        options = [pair for pair in options if _holds(pair, means, _PRINTED)]
        if not options:
            raise InputError(
                f"--shots takes means of shots that are 0 or 1, or ±1, and {name!r} runs from "
                f"{means.min():g} to {means.max():g}; divide counts by the shots, or drop --shots"
            )
        whole = [pair for pair in options if _whole_counts(pair, means, shots[has, k])]
        # A plan's few rows may be whole counts of other outcomes by chance, or have been rounded.
        is_planned = dynamics.model.controls is not None and PROBABILITY in options
        if is_planned and (
            PROBABILITY in whole or known is None or _is_a_probability(dynamics, operator, known)
        ):
            whole = [PROBABILITY]
        pairs.append(max(whole, key=lambda pair: pair[1] - pair[0], default=options[0]))
    low, high = np.array(pairs).T
    return low, high


def _whole_counts(pair: tuple[float, ...], means: np.ndarray, shots: np.ndarray) -> bool:
    counts = shots * (means - pair[0]) / (pair[1] - pair[0])
    return bool(np.abs(counts - counts.round()).max() < _WHOLE)


def _holds(pair: tuple[float, ...], signal: np.ndarray, slack: float) -> bool:
    margin = slack * (pair[1] - pair[0])
    return bool(pair[0] - margin <= signal.min() and signal.max() <= pair[1] + margin)


def _operators(dynamics: Dynamics) -> list[Operator]:
    return [
        operator
        for each in dynamics.model.experiments
        for operator in (each.ideal or each.measure).values()
    ]


def _eigenvalues(operator: Operator, levels: tuple[int, ...]) -> tuple[float, ...] | None:
    """The distinct ones in order, or None if a coefficient is unknown. () if they are too many."""
    numbers = {string: coefficient.number for string, coefficient in operator.items()}
    weights = {string: value for string, value in numbers.items() if value is not None}
    if len(weights) < len(numbers):
        return None
    middle = weights.pop(IDENTITY, 0.0)
    sites = sorted({site for string in weights for site, _ in string})
    if len(weights) <= 1 and all(levels[site] == 2 for site in sites):
        half = abs(sum(weights.values())) or 1.0  # a constant's shots are a formality
        return (middle - half, middle + half) if weights else (middle, middle + half)
    if np.prod([levels[site] for site in sites], dtype=float) > _LARGEST_MATRIX:
        return ()
    matrix = sum(
        weight * reduce(np.kron, [basis_matrix(levels[s], dict(string).get(s, 0)) for s in sites])
        for string, weight in weights.items()
    )
    values = middle + np.linalg.eigvalsh(matrix)
    distinct = values[np.append(True, np.diff(values) > ROUNDING * np.ptp(values))]
    return tuple(np.where(np.abs(distinct) > ROUNDING * np.ptp(values), distinct, 0.0).tolist())
