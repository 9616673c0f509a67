"""Tests for what models usually lack. `OMISSIONS` lists them, for every kind of model and data.

Each adds a few columns to the fit's Jacobian. If the residual has a larger share along the new
columns than noise would, by the F test, the omission is real (this is Rao's score test). It is then
fitted in full, to tell how far it moves the values.
"""

from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from hamid_jax.data.dataset import Dataset
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.linearization import Linearization
from hamid_jax.fit.result import FitResult
from hamid_jax.floats import TINY
from hamid_jax.inference.dissipation import dissipation
from hamid_jax.inference.extensions import (
    Extension,
    delay,
    detector,
    envelopes,
    further_lines,
    readout,
    spreads,
)
from hamid_jax.stats.information import (
    Matrix,
    SparseInformation,
    as_matrix,
    column_norms,
    dense,
    information_of,
)

# Each gives the extensions that apply to a fit, or raises UnsupportedError with what is too dear.
OMISSIONS = (delay, spreads, detector, envelopes, readout, dissipation, further_lines)

FALSE_ALARM = 0.006  # the chance that a right model is told of any omission
_NEW = 1e-4  # of a column's length: less than this outside the model's own span is rounding
_NEW_IF_APPROXIMATE = 0.02  # or the error of derivatives by differences
_CONFIRMED = 5.0  # in χ²: a full fit that gains less shows that the linear test was misled
_COMPARABLE = 0.6  # of the best gain: the data cannot tell which of two such omissions is real
_MOST_REPORTED = 3
_ONLY_NOISE = 1.5  # χ² for each degree of freedom, with room for an omission that is linearized
_MOST_EVALUATIONS, _SETTLED = 30, 1e-2  # of a refit, and in χ²
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-3, 10.0
_REFIT_WORK = 5e9  # operations of one evaluation, past which the model is taken to be linear


@dataclass(frozen=True)
class Omission:
    extension: Extension
    gain: float  # in χ²
    theta: np.ndarray  # the model's own parameters, with the omission fitted too
    stderr: np.ndarray
    extra: np.ndarray  # the omission's parameters
    extra_stderr: np.ndarray
    leaves_only_noise: bool  # false if the noise's size is not known


class Omissions(NamedTuple):
    found: list[Omission]  # the significant ones, the most helpful first, and a further line last
    untested: list[str]


def find_omissions(fitted: FitResult) -> Omissions:
    extensions, untested = list[Extension](), []
    if fitted.local.exact:
        return Omissions([], [])
    for source in OMISSIONS:
        try:
            extensions += source(fitted)
        except UnsupportedError as too_dear:
            untested.append(str(too_dear))
    data, kinds = _for_tests(fitted.local), defaultdict(list)
    for extension, p_value in zip(
        extensions, _p_values(fitted.local, data, extensions), strict=True
    ):
        kinds[extension.kind].append((p_value, extension))
    found = []
    for variants in kinds.values():
        p_value, best = min(variants, key=itemgetter(0))
        tries = len(variants) if best.is_named else best.tries
        if p_value * tries * len(kinds) < FALSE_ALARM:
            found.append(_refit(fitted, data, best))
    found = sorted((each for each in found if each.gain > _CONFIRMED), key=_merit, reverse=True)
    rivals = [each for each in found[1:] if _merit(each) >= _COMPARABLE * _merit(found[0])]
    reported = [*found[:1], *rivals][:_MOST_REPORTED]
    return Omissions(sorted(reported, key=lambda each: not each.extension.is_named), untested)


def _merit(omission: Omission) -> float:
    """The gain, less what so many parameters and tries gain by chance (Akaike's criterion)."""
    return omission.gain - 2 * len(omission.extra) - 2 * np.log(omission.extension.tries)


def _for_tests(local: Linearization) -> Dataset:
    """With the weights that the residual suggests, or that no stray count dominates."""
    if local.data.likelihood.noise_is_known:
        return local.data.tempered()
    variances = local.noise.variances
    return local.data.only(np.where(variances > 0, variances, np.inf) ** -0.5)


def _flat(columns: np.ndarray) -> np.ndarray:
    """As columns of a Jacobian."""
    return columns.reshape(len(columns), -1).T


def _p_values(local: Linearization, data: Dataset, extensions: list[Extension]) -> list[float]:
    rows, trace = data.whiten(local.trace, local.jacobian), local.trace
    information = information_of(rows, (local.forward.reach * local.sizes) ** -2, local.free)
    columns = _flat(np.concatenate([each.columns for each in extensions]))
    whitened = data.whiten(trace, columns)
    norms = column_norms(whitened) + TINY
    # What the model's own parameters can mimic of each column is taken out of it.
    mimicked = information.fit(rows, whitened)
    whitened = (whitened - rows @ mimicked) / norms
    scores = data.score(trace, (columns - local.jacobian @ mimicked) / norms)
    plain = whitened.T @ whitened
    noisy = dense(local.noise_of(whitened, data))
    own_score = data.score(trace, local.jacobian)
    misfit = (data.residual(trace) ** 2).sum() - own_score @ information.solve(own_score)
    least = _NEW if np.isinf(local.forward.reach) else _NEW_IF_APPROXIMATE
    found, first = [], 0
    for extension in extensions:
        own = slice(first, first := first + len(extension.columns))
        lengths, axes = np.linalg.eigh(plain[own, own])
        basis = axes[:, lengths > least**2] / np.sqrt(lengths[lengths > least**2])
        added, shares = basis.shape[1], scores[own] @ basis
        left = local.noise.freedom - added
        if not added or left < 1 or (extension.positive and scores[own][0] <= 0):
            found.append(1.0)
            continue
        # Where samples share their noise, it has more than one unit along some columns.
        spread, axes = np.linalg.eigh(basis.T @ noisy[own, own] @ basis)
        gain = (shares @ axes) ** 2 @ (1 / np.maximum(spread, 1))
        noise = max(misfit - shares @ shares, TINY) / (left * local.noise.copies)
        # With shots the noise is at least binomial, however quiet the residual looks.
        p_value = fdtrc(added, left, gain / added / max(noise, data.likelihood.noise_is_known))
        found.append(float(p_value / 2 if extension.positive else p_value))
    return found


@np.errstate(all="ignore")
def _refit(fitted: FitResult, data: Dataset, extension: Extension) -> Omission:
    """Of the model's parameters and the extension's together, by damped steps."""
    local, space, extras = fitted.local, fitted.space, np.zeros(len(extension.columns))
    count, free = len(local.theta), np.append(local.free, extras == 0)
    roams = space.period > 0
    lower = np.append(
        np.where(roams, -np.inf, space.lower), extras - (0 if extension.positive else np.inf)
    )
    upper = np.append(np.where(roams, np.inf, space.upper), extras + np.inf)
    ridge = space.precision_at(local.theta, (local.forward.reach * local.sizes) ** -2)
    ridge = np.pad(ridge, (0, len(extras)))

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, Matrix]:
        theta, x = np.split(point, [count])
        trace, jacobian, columns = _linearized(local, extension, theta, x)
        if sparse.issparse(jacobian):
            both = sparse.hstack([jacobian, sparse.csr_array(_flat(columns))], "csr")
        else:
            both = np.nan_to_num(np.hstack([jacobian, _flat(columns)]))
        cost = data.cost(trace) + space.penalty(theta)
        score = data.score(trace, both) + np.append(space.pull(theta), extras)
        return cost, trace, score, data.information(trace, both)

    point, damping = np.append(local.theta, extras), 0.0
    first_cost, *_ = cost, trace, score, matrix = evaluate(point)
    for _ in range(_MOST_EVALUATIONS):
        moving = free & ~((point <= lower) & (score <= 0) | (point >= upper) & (score >= 0))
        damped = matrix + as_matrix(damping * matrix.diagonal())
        step = SparseInformation(damped, ridge, moving).solve(score)
        if not step @ score > _SETTLED * min(cost / data.count, 1):
            break
        tried = np.clip(point + step, lower, upper)
        if (there := evaluate(tried))[0] < cost:
            point, damping, (cost, trace, score, matrix) = tried, damping / _DAMPING_FACTOR, there
        else:
            damping = max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
    noise = (data.residual(trace) ** 2).sum() / max(data.count - free.sum(), 1)
    is_noise = data.likelihood.noise_is_known and noise < _ONLY_NOISE
    noise = max(noise, data.likelihood.noise_is_known, TINY) * local.noise.copies
    stderr = np.sqrt(noise * np.diag(SparseInformation(matrix, ridge, free).inverse()))
    own, extra = (point[:count], stderr[:count]), (point[count:], stderr[count:])
    return Omission(extension, float((first_cost - cost) / noise), *own, *extra, is_noise)


def _linearized(
    local: Linearization, extension: Extension, theta: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, Matrix, np.ndarray]:
    is_cheap, added = local.forward.work < _REFIT_WORK, np.tensordot(x, extension.columns, 1)
    if is_cheap and extension.linearize:
        return extension.linearize(theta, x)
    if is_cheap:
        trace, jacobian = local.forward.linearize(theta)
        return trace + added, jacobian, extension.columns
    moved = (local.jacobian @ (theta - local.theta)).reshape(local.trace.shape)
    return local.trace + moved + added, local.jacobian, extension.columns
