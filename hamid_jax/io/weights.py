"""Each sample's weight, from what a file says of its errors."""

import numpy as np

from hamid_jax.io.record import Trace

_GAP = 30.0  # between two errors that are neighbours in size: those below it were floored
_FEW = 0.25  # of a channel's samples
_OUTCOMES = 2  # distinct values, as 0 and 1 are
_ONE_SAMPLE = 1.5  # effective samples: fewer are one sample, however short the trace
_FEWEST_EFFECTIVE = 0.05  # of the samples, in Kish's effective number (Σw²)²/Σw⁴


def weights_of(trace: Trace, shots: float | np.ndarray) -> tuple[np.ndarray, list[str]]:
    """(samples, channels) as `Likelihood` takes them, 0 for a missing sample; and any warnings."""
    present = np.isfinite(trace.values)
    if trace.errors is None:
        repeats = present * 1.0 if trace.repeats is None else trace.repeats
        return np.sqrt(repeats * shots), []
    weights, warnings = np.zeros(present.shape), []
    for k, (name, has) in enumerate(zip(trace.channels, present.T, strict=True)):
        errors, raised = _without_floors(trace.errors[has, k], trace.values[has, k])
        weights[has, k] = 1 / errors
        if raised:
            warnings.append(
                f"{raised} samples of {name!r} had errors so small that they held nearly all the "
                f"weight, so these were raised to {errors.min():.2g}; if the values are means of "
                "shots, use --shots in place of --errors"
            )
        squares = (errors.min() / errors) ** 2
        if (effective := squares.sum() ** 2 / (squares**2).sum()) < max(
            _FEWEST_EFFECTIVE * has.sum(), _ONE_SAMPLE
        ):
            warnings.append(
                f"the errors give about {effective:.0f} of the {has.sum()} samples of {name!r} "
                "nearly all the weight; check them, or use --shots in place of --errors"
            )
    return weights, warnings


def _without_floors(errors: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, int]:
    """√(p (1 − p)/N) is 0 where all shots agree, and laboratories then put a tiny number in its
    place. Such errors lie far below all others, and belong to few samples or to 0s and 1s."""
    ordered = np.sort(errors)
    for least in ordered[1:][ordered[1:] > _GAP * ordered[:-1]][::-1]:
        tiny = errors < least
        if tiny.mean() < _FEW or len(np.unique(values[tiny])) <= _OUTCOMES:
            return np.maximum(errors, least), int(tiny.sum())
    return errors, 0
