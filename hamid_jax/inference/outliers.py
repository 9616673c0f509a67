"""Samples that lie far outside the noise: single glitches, and rows at either end of a file.

Laboratories end a scan with calibration rows, in which the qubit is simply prepared in 0 and in 1.
Those drag the fit along with them, so they are judged by a fit of the other rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hamid_jax.estimate.fitting.goodness import POOR
from hamid_jax.estimate.roles import roles_of
from hamid_jax.estimate.searching.robust import MEDIAN_SIZE
from hamid_jax.floats import TINY
from hamid_jax.inference.bound import pseudo_inverse
from hamid_jax.inference.fitted import Fitted
from hamid_jax.io.record import Trace

_GLITCH = 8.0  # deviations: a warning that nobody asked for must never be a false one
_NINTH_DECILE = 1.645  # of the size of Gaussian noise, in deviations
_MOVED = 1.0  # standard errors: a smaller shift does a value no harm
_MOST_NAMED = 3  # channels
_MOST_END_ROWS, _MOST_SHARE = 8, 1 / 3  # that are suspected, as a number and of all rows
_SUSPECT = 4.0  # deviations of a step between two rows, past which the others are fitted alone
_BESIDE = 24  # rows, whose steps give that deviation
_OFF = 5.5  # deviations from that fit, its own uncertainty included
_FEWEST_FREEDOM = 8  # of that fit; with less, its noise is too uncertain to condemn a row
_AT_THE_EXTREME = 3.0  # deviations: how near a calibration row lies to the signal's own extreme


class Outliers(NamedTuple):
    warnings: list[str]
    move_a_value: bool


def glitches_in(fitted: Fitted) -> Outliers:
    """Each channel's worst sample, if it is far off."""
    problem, sizes = fitted.problem, _sizes(fitted)
    used = np.where(fitted.used, sizes, np.nan)
    deviations = np.nanquantile(used, 0.9, axis=0) / _NINTH_DECILE
    # A short channel's own deviation may be small by chance.
    deviations = np.maximum(deviations, np.nanmedian(deviations))
    sizes /= np.maximum(deviations, max(float(fitted.noise_is_known), TINY))
    if not (far := sizes > _GLITCH).any():
        return Outliers([], False)
    worst = np.argsort(-sizes.max(axis=0))[: min(far.any(axis=0).sum(), _MOST_NAMED)]
    warnings = [
        f"{problem.channels[k]!r} is {sizes[:, k].max():.0f} deviations off at time "
        f"{problem.times[sizes[:, k].argmax()]:g}; if that is a glitch, add --robust"
        for k in worst
    ]
    kept = fitted.used & ~far
    inverse = pseudo_inverse((fitted.jacobian * fitted.weights)[:, kept])[0]
    stderr = np.linalg.norm(inverse, axis=1) * np.sqrt(np.mean(fitted.residual[kept] ** 2))
    return Outliers(
        warnings, bool((np.abs(inverse @ fitted.residual[kept]) > _MOVED * stderr).any())
    )


def _sizes(fitted: Fitted) -> np.ndarray:
    """The deviance's root, which is about normal even where few shots make a residual lopsided."""
    arrays = (fitted.values.T, fitted.given_weights.T, fitted.trace.T)
    return np.sqrt(np.abs(fitted.problem.likelihood.deviance(*arrays, xp=np))).T


def end_rows(fitted: Fitted, trace: Trace, refit: Callable[[np.ndarray], Fitted]) -> str | None:
    """A warning with the `--rows` that leaves out such rows. `refit` fits the rows of a mask."""
    if trace.places is None or fitted.exact:
        return None
    depths = trace.places - trace.places.min(axis=0)  # (rows, 2), from the two ends
    most = min(_MOST_END_ROWS, int(_MOST_SHARE * (depths.max() + 1)))
    ends = [end for end in (0, 1) if _has_a_step(fitted, depths[:, end], most)]
    inner = (depths[:, ends] >= most).all(axis=1)
    if not ends or fitted.used[inner].sum() < len(fitted.theta) + _FEWEST_FREEDOM:
        return None
    # Real rows at an end may be all that shows the signal, so each end is tried alone first.
    for suspects in [[end] for end in ends] + [ends] * (len(ends) > 1):
        rest = refit((depths[:, suspects] >= most).all(axis=1))
        cuts = {end: _rows_off(fitted, rest, depths[:, end], most) for end in suspects}
        if all(cuts.values()):
            kept = np.all([depths[:, end] >= count for end, count in cuts.items()], axis=0)
            if (rest := refit(kept)).best.p_value >= POOR and not glitches_in(rest).warnings:
                return _advice(fitted, rest, trace, cuts)
    return None


def _has_a_step(fitted: Fitted, depths: np.ndarray, most: int) -> bool:
    """Whether the residual jumps there, by far more than it does in the rows beside."""
    near_the_end = depths <= most
    if np.abs(fitted.residual[near_the_end]).max() < np.abs(fitted.residual).max() / 2:
        return False
    steps = np.abs(np.diff(np.where(fitted.used, fitted.residual, np.nan), axis=0))
    inside = near_the_end[1:] & near_the_end[:-1]
    # Beside a fast signal that the fit has missed, all the steps are large.
    near = (depths[1:] <= most + _BESIDE) & ~inside
    typical = np.nanmedian(np.vstack([steps[near], np.zeros(steps.shape[1])]), axis=0) / MEDIAN_SIZE
    typical = np.maximum(typical, np.median(typical))
    return bool(
        (steps[inside] > _SUSPECT * np.maximum(typical, float(fitted.noise_is_known))).any()
    )


def _rows_off(fitted: Fitted, rest: Fitted, depths: np.ndarray, most: int) -> int:
    """How many rows at this end are to go, by the fit `rest` of the others."""
    if rest.verdict.no_fit or rest.verdict.no_dynamics:
        return 0
    weights = np.where(depths[:, None] < most, fitted.weights, 0.0)
    inverse = pseudo_inverse((rest.jacobian * rest.weights).reshape(len(rest.theta), -1))[0]
    slopes = (rest.jacobian * weights).reshape(len(rest.theta), -1)
    leverage = ((inverse @ inverse.T @ slopes) * slopes).sum(axis=0).reshape(weights.shape)
    own = np.sqrt((rest.residual**2).sum(axis=0) / np.maximum(rest.used.sum(axis=0), 1))
    noise = np.maximum(own, np.sqrt(rest.best.variance))
    scores = weights * (fitted.values - rest.trace) / (noise * np.sqrt(1 + np.abs(leverage)))
    if not (off := np.abs(scores) > _OFF).any():
        return 0
    count = int(depths[off.any(axis=1)].max()) + 1
    if not off.any(axis=1)[depths == 0].any() and count > 2 * len(set(depths[off.any(axis=1)])):
        return 0  # a glitch, with sound rows between it and the end
    # Rows for the other state may lie on the curve, as the ground state's do at the end of a decay.
    channel = np.abs(scores).max(axis=0).argmax()
    values, signal = fitted.values[:, channel], rest.trace[rest.used[:, channel], channel]
    sign = np.sign(scores[np.abs(scores[:, channel]).argmax(), channel])
    others = (depths >= count) & (depths < 2 * count) & fitted.used[:, channel]
    margins = _AT_THE_EXTREME * noise[channel] / fitted.weights[others, channel]
    one_state = (sign * scores[depths < count, channel] > _OFF).all()
    opposite = (sign * values[others] < (sign * signal).min() + margins).all()
    return 2 * count if one_state and opposite and 2 * count <= most else count


def _advice(fitted: Fitted, rest: Fitted, trace: Trace, cuts: dict[int, int]) -> str:
    assert trace.places is not None
    first, last = trace.places.min(axis=0)
    start = first + cuts[0] if 0 in cuts else trace.rows.start
    stop = -(last + cuts[1]) if 1 in cuts else trace.rows.stop
    ends = (start, stop) if trace.rows.step is None else (start, stop, trace.rows.step)
    rows = ":".join("" if end is None else str(end) for end in ends)
    which = " and the ".join(
        f"{('first', 'last')[end]} {f'{count} rows' if count > 1 else 'row'}"
        for end, count in cuts.items()
    )
    roles = roles_of(fitted.problem.dynamics)
    k = int(np.argmax(2 * roles.frequency + roles.rate))  # what the experiment is likely to be for
    return (
        f"the {which} may be for calibration: the others fit well alone, and then give "
        f"{fitted.problem.names[k]} = {rest.theta[k]:.4g}; add --rows {rows}"
    )
