"""Samples that lie far outside the noise: single glitches, and rows at either end of a file.

Laboratories end a scan with calibration rows, in which the qubit is simply prepared in 0 and in 1.
Those drag the fit along with them, so they are judged by a fit of the other rows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.fit.result import FitResult
from hamid_jax.floats import TINY
from hamid_jax.io.record import Trace
from hamid_jax.stats.bitstrings import Marginals
from hamid_jax.stats.information import dense, information_of, scaled_rows
from hamid_jax.stats.residual_noise import MEDIAN_SIZE
from hamid_jax.stats.whiteness import POOR

_GLITCH = 8.0  # deviations: a warning that nobody asked for must never be a false one
_DECILE, _NINTH_DECILE = 0.1, 1.645  # of the size of Gaussian noise, in deviations
_MOVED = 1.0  # standard errors: a smaller shift does a value no harm
_MOST_CHANNELS = 64  # among more, some step at the end is always large
_MOST_NAMED = 3  # channels
_MOST_END_ROWS, _MOST_SHARE = 8, 1 / 3  # that are suspected, as a number and of all rows
_SUSPECT = 4.0  # deviations of a step between two rows, past which the others are fitted alone
_BESIDE = 24  # rows, whose steps give that deviation
_OFF = 5.5  # deviations from that fit, its own uncertainty included
_FEWEST_FREEDOM = 8  # of that fit; with less, its noise is too uncertain to condemn a row
_AT_THE_EXTREME = 3.0  # deviations: how near a calibration row lies to the signal's own extreme


_FAR_BETTER = 0.5  # of the cost

Refit = Callable[[Dataset], FitResult | None]  # anew, for other data on the same design


class Outliers(NamedTuple):
    warnings: list[str]
    move_a_value: bool


def glitches_in(fitted: FitResult) -> Outliers:
    """Each channel's worst sample, if it is far off."""
    problem, local = fitted.problem, fitted.local
    sizes, filled = local.data.distances(local.trace), local.data.used.any(axis=0)
    ranks = (1 - _DECILE * (local.data.used.sum(axis=0) - 1) / len(sizes)) * len(sizes) - 1
    deviations = (
        np.sort(sizes, axis=0)[ranks.round().astype(int), np.arange(sizes.shape[1])] / _NINTH_DECILE
    )
    # A short channel's own deviation may be small by chance.
    deviations = np.maximum(deviations, np.median(deviations[filled]))
    sizes /= np.maximum(deviations, max(float(fitted.local.noise_is_known), TINY))
    if not (far := sizes > _GLITCH).any():
        return Outliers([], False)
    worst = np.argsort(-sizes.max(axis=0))[: min(far.any(axis=0).sum(), _MOST_NAMED)]
    warnings = [
        f"{problem.channels[k]!r} is {sizes[:, k].max():.0f} deviations off at time "
        f"{problem.times[sizes[:, k].argmax()]:g}; if that is a glitch, add --robust"
        for k in worst
    ]
    kept = local.data.only(~local.data.likelihood.together(far.T, np).T)
    information = information_of(
        kept.whiten(local.trace, local.jacobian), local.precision, local.free
    )
    step = information.solve(kept.score(local.trace, local.jacobian))
    variances = np.diag(information.inverse()) * np.mean(local.residual[kept.used] ** 2)
    return Outliers(warnings, bool((step**2 > _MOVED**2 * variances).any()))


def end_rows(fitted: FitResult, trace: Trace, refit: Refit) -> str | None:
    """A warning with the `--rows` that leaves out such rows."""
    if trace.places is None or fitted.local.exact or len(trace.channels) > _MOST_CHANNELS:
        return None
    depths = trace.places - trace.places.min(axis=0)  # (rows, 2), from the two ends
    most = min(_MOST_END_ROWS, int(_MOST_SHARE * (depths.max() + 1)))
    ends = [end for end in (0, 1) if _has_a_step(fitted, depths[:, end], most)]
    inner = (depths[:, ends] >= most).all(axis=1)
    if not ends or fitted.local.data.used[inner].sum() < len(fitted.theta) + _FEWEST_FREEDOM:
        return None
    # Real rows at an end may be all that shows the signal, so each end is tried alone first.
    for suspects in [[end] for end in ends] + ([ends] if len(ends) > 1 else []):
        if not (
            rest := refit(_rows_alone(fitted.local.data, (depths[:, suspects] >= most).all(axis=1)))
        ):
            continue
        cuts = {end: _rows_off(fitted, rest, depths[:, end], most) for end in suspects}
        if all(cuts.values()):
            kept = np.all([depths[:, end] >= count for end, count in cuts.items()], axis=0)
            rest = refit(_rows_alone(fitted.local.data, kept))
            if rest and rest.best.p_value >= POOR and not glitches_in(rest).warnings:
                return _advice(fitted, rest, trace, cuts)
    return None


def _rows_alone(data: Dataset, rows: np.ndarray) -> Dataset:
    """The other rows get no weight, and a value that does not disturb the starts."""
    kept = data.only(rows[:, None])
    level = (kept.values * kept.used).sum(axis=0) / np.maximum(kept.used.sum(axis=0), 1)
    return replace(kept, values=np.where(rows[:, None], data.values, level))


def inverted_bits(fitted: FitResult, refit: Refit) -> str | None:
    """A warning, if bitstrings that fit poorly fit well with every 0 and 1 exchanged."""
    data, likelihood = fitted.local.data, fitted.local.data.likelihood
    if not isinstance(likelihood, Marginals) or max(fitted.problem.dynamics.model.levels) > 2:
        return None
    inverted = likelihood.inverted(data.arrays, fitted.problem.dynamics.model)
    other = refit(replace(data, values=inverted.values.T, counts=inverted.counts))
    if other is None or other.best.cost > _FAR_BETTER * fitted.best.cost:
        return None
    return (
        f"with the bits inverted, the deviance falls from {fitted.best.cost:.0f} to "
        f"{other.best.cost:.0f}, so the data may write 0 for the state 1, as QuEra's machines do "
        "for an atom in the Rydberg state; exchange 0 and 1 in the outcomes"
    )


def _has_a_step(fitted: FitResult, depths: np.ndarray, most: int) -> bool:
    """Whether the residual jumps there, by far more than it does in the rows beside."""
    near_the_end = depths <= most
    if np.abs(fitted.local.residual[near_the_end]).max() < np.abs(fitted.local.residual).max() / 2:
        return False
    steps = np.abs(np.diff(np.where(fitted.local.data.used, fitted.local.residual, np.nan), axis=0))
    inside = near_the_end[1:] & near_the_end[:-1]
    # Beside a fast signal that the fit has missed, all the steps are large.
    near = (depths[1:] <= most + _BESIDE) & ~inside
    typical = np.nanmedian(np.vstack([steps[near], np.zeros(steps.shape[1])]), axis=0) / MEDIAN_SIZE
    typical = np.maximum(typical, np.median(typical))
    return bool(
        (steps[inside] > _SUSPECT * np.maximum(typical, float(fitted.local.noise_is_known))).any()
    )


def _rows_off(fitted: FitResult, rest: FitResult, depths: np.ndarray, most: int) -> int:
    """How many rows at this end are to go, by the fit `rest` of the others."""
    if rest.verdict.no_dynamics:
        return 0
    weights = np.where(depths[:, None] < most, fitted.local.weights, 0.0)
    rows = dense(scaled_rows(rest.local.jacobian, weights))
    leverage = (rows @ rest.local.information.inverse() * rows).sum(axis=1).reshape(weights.shape)
    own = np.sqrt(
        (rest.local.residual**2).sum(axis=0) / np.maximum(rest.local.data.used.sum(axis=0), 1)
    )
    noise = np.maximum(own, np.sqrt(rest.best.variance))
    scores = (
        weights
        * (fitted.local.data.values - rest.local.trace)
        / (noise * np.sqrt(1 + np.abs(leverage)))
    )
    if not (off := np.abs(scores) > _OFF).any():
        return 0
    count = int(depths[off.any(axis=1)].max()) + 1
    if not off.any(axis=1)[depths == 0].any() and count > 2 * len(set(depths[off.any(axis=1)])):
        return 0  # a glitch, with sound rows between it and the end
    # Rows for the other state may lie on the curve, as the ground state's do at the end of a decay.
    channel = np.abs(scores).max(axis=0).argmax()
    values, signal = (
        fitted.local.data.values[:, channel],
        rest.local.trace[rest.local.data.used[:, channel], channel],
    )
    sign = np.sign(scores[np.abs(scores[:, channel]).argmax(), channel])
    others = (depths >= count) & (depths < 2 * count) & fitted.local.data.used[:, channel]
    margins = _AT_THE_EXTREME * noise[channel] / fitted.local.weights[others, channel]
    one_state = (sign * scores[depths < count, channel] > _OFF).all()
    opposite = (sign * values[others] < (sign * signal).min() + margins).all()
    return 2 * count if one_state and opposite and 2 * count <= most else count


def _advice(fitted: FitResult, rest: FitResult, trace: Trace, cuts: dict[int, int]) -> str:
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
