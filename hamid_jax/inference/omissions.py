"""Tests for what models usually lack: a delay, a contrast, an offset, a drift, a decay, a Gaussian
envelope, a spread from shot to shot or a further line.

Each adds a few columns to the fit's Jacobian. If the residual has a larger share along the new
columns than noise would, by the F test, the omission is real (this is Rao's score test). It is then
fitted in full, to tell how far it moves the values.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import fdtrc

from hamid_jax.floats import TINY
from hamid_jax.inference.extensions import Extension, extensions_of, further_lines
from hamid_jax.inference.fitted import Fitted
from hamid_jax.noise.shared import covariance_of

# Eight kinds are tested, and a doubtful residual is warned of too. This level keeps the chance of
# any false warning at about 1.3%.
LEVEL = 1.4e-3
_NEW = 1e-6  # of a column's length: less than this outside the model's own span is rounding
_CONFIRMED = 5.0  # in χ²: a full fit that gains less shows that the linear test was misled
_COMPARABLE = 0.6  # of the best gain: the data cannot tell which of two such omissions is real
_SINGULAR = 1e-9  # of the largest singular value: the data do not see a direction with less
_MOST_REPORTED = 3
_MOST_EVALUATIONS, _SETTLED = 30, 1e-3  # of a refit, and in χ²
_REFIT_WORK = 5e9  # operations of one evaluation, past which one step must do


@dataclass(frozen=True)
class Omission:
    extension: Extension
    p_value: float  # allowing for the variants and frequencies that were tried
    gain: float  # in χ²
    theta: np.ndarray  # the model's own parameters, with the omission fitted too
    stderr: np.ndarray
    extra: np.ndarray  # the omission's parameters
    extra_stderr: np.ndarray


def find_omissions(fitted: Fitted, variances: np.ndarray) -> list[Omission]:
    """The significant ones, the most helpful first, and a further line last."""
    used = fitted.used & (variances > 0)
    if not used.any():
        return []
    weights = np.where(used, fitted.weights / np.sqrt(np.where(used, variances, 1.0)), 0.0)
    # Samples that are all but certain would decide a test alone, on a single stray shot.
    heaviest = fitted.problem.likelihood.heaviest(fitted.values.T, fitted.given_weights.T).T
    weights = np.minimum(weights, heaviest / np.sqrt(fitted.best.variance))
    test = _ScoreTest(fitted, weights, used)
    found = []
    for extension, tries in _best_of_each_kind(fitted, test):
        if (p_value := tries * test.p_value(extension)) < LEVEL:
            found.append(_refit(fitted, weights, used, test.misfit, p_value, extension))
    found = sorted((each for each in found if each.gain > _CONFIRMED), key=_merit, reverse=True)
    found = found[:1] + [
        each for each in found[1:] if _merit(each) >= _COMPARABLE * _merit(found[0])
    ]
    return sorted(found[:_MOST_REPORTED], key=lambda each: not each.extension.is_named)


def _merit(omission: Omission) -> float:
    """The gain, less what so many parameters and tries gain by chance (Akaike's criterion)."""
    return omission.gain - 2 * len(omission.extra) - 2 * np.log(omission.extension.tries)


class _ScoreTest:
    def __init__(self, fitted: Fitted, weights: np.ndarray, used: np.ndarray) -> None:
        self._weights, self._used, self._known = weights, used, fitted.noise_is_known
        self._basis = _orthonormal((fitted.jacobian * weights)[:, used])
        residual = (weights * (fitted.values - fitted.trace))[used]
        self._residual = residual - (self._basis @ residual) @ self._basis
        self.misfit = float(self._residual @ self._residual)
        self._freedom = used.sum() / fitted.copies - len(self._basis)
        self._correlation, self._copies = fitted.correlation, fitted.copies

    def _new_basis(self, extension: Extension) -> np.ndarray:
        columns = (extension.columns * self._weights)[:, self._used]
        columns /= np.linalg.norm(columns, axis=1, keepdims=True) + TINY
        return _orthonormal(columns - (columns @ self._basis.T) @ self._basis, normalise=False)

    def p_value(self, extension: Extension) -> float:
        basis = self._new_basis(extension)
        added, left = len(basis), self._freedom - len(basis)
        if not added or left < 1:
            return 1.0
        shares = basis @ self._residual
        maps = np.zeros((added, *self._used.shape))
        maps[:, self._used] = basis
        # Where channels share their noise, it has more than one unit along some columns.
        spread, axes = np.linalg.eigh(covariance_of(maps.swapaxes(1, 2), self._correlation, np))
        gain = float((shares @ axes) ** 2 @ (1 / np.maximum(spread, 1)))
        noise = max(self.misfit - shares @ shares, TINY) / (left * self._copies)
        # With shots the noise is at least binomial, however quiet the residual looks.
        p_value = float(fdtrc(added, left, gain / added / max(noise, float(self._known))))
        if extension.positive:  # only one sign is physical, and the other is no evidence
            along = (extension.columns[0] * self._weights)[self._used] @ self._residual
            return p_value / 2 if along > 0 else 1.0
        return p_value


def _orthonormal(rows: np.ndarray, normalise: bool = True) -> np.ndarray:
    if normalise:
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    left, values, _ = np.linalg.svd(rows.T, full_matrices=False)
    return left[:, values > _NEW].T


def _best_of_each_kind(fitted: Fitted, test: _ScoreTest) -> Iterator[tuple[Extension, float]]:
    """With the number of independent tries that it was the best of."""
    kinds: dict[str, list[Extension]] = {}
    for extension in (*extensions_of(fitted), *further_lines(fitted)):
        kinds.setdefault(extension.kind, []).append(extension)
    for variants in kinds.values():
        best = min(variants, key=test.p_value)
        yield best, best.tries * (len(variants) if best.is_named else 1)


def _refit(
    fitted: Fitted,
    weights: np.ndarray,
    used: np.ndarray,
    misfit: float,
    p_value: float,
    extension: Extension,
) -> Omission:
    """Of the model's parameters and the extension's together."""
    from scipy.optimize import least_squares  # slow to import, and most fits omit nothing

    count, extras = len(fitted.theta), len(extension.columns)
    space = fitted.fitter.space
    lower = np.append(
        np.where(space.period > 0, -np.inf, space.lower),
        np.full(extras, 0.0 if extension.positive else -np.inf),
    )
    upper = np.append(np.where(space.period > 0, np.inf, space.upper), np.full(extras, np.inf))

    @lru_cache(maxsize=1)  # SciPy asks for the residual and its derivatives apart
    def evaluate(*point: float) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            trace, jacobian = extension.linearize(*np.split(np.array(point), [count]))
            return (weights * (trace - fitted.values))[used], (jacobian * weights)[:, used].T

    # SciPy is given steps from the fit, each in a unit that changes χ² by about 1.
    start = np.append(fitted.theta, np.zeros(extras))
    norms = np.linalg.norm(evaluate(*start)[1], axis=0)
    units = np.where(norms > 0, 1 / (norms + TINY), 1.0)
    found = least_squares(
        lambda step: evaluate(*start + units * step)[0],
        np.zeros(len(start)),
        lambda step: np.nan_to_num(evaluate(*start + units * step)[1]) * units,
        bounds=((lower - start) / units, (upper - start) / units),
        method="dogbox",
        x_scale=math.sqrt(misfit),
        ftol=_SETTLED / used.sum(),
        max_nfev=_MOST_EVALUATIONS if fitted.fitter.work < _REFIT_WORK else 2,
    )
    point, squares = start + units * found.x, 2 * found.cost
    noise = squares / max(used.sum() - len(point), 1)
    stderr = np.linalg.norm(np.linalg.pinv(found.jac, rcond=_SINGULAR), axis=1) * units
    gain = (misfit - squares) / max(noise * fitted.copies, TINY)
    stderr *= math.sqrt(noise * fitted.copies)
    own, extra = (point[:count], stderr[:count]), (point[count:], stderr[count:])
    return Omission(extension, p_value, float(gain), *own, *extra)
