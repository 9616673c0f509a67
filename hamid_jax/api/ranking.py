"""Which of several models of the same data is to be preferred."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from hamid_jax.api.identification import Identification
from hamid_jax.api.priors import ResultSource, result_of
from hamid_jax.data.design import Design
from hamid_jax.device.fallback import run_on
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import InputError
from hamid_jax.forward.choice import forward_model, local_model, sizes_at
from hamid_jax.inference.evidence import Evidence

if TYPE_CHECKING:
    import pandas as pd

_ENDLESS = 1e9  # times its size: a time constant that has no effect
_SAME_TRACE = 1e-4  # of the noise
_TRUNCATED = 0.3  # of the noise
_EVALUATIONS = 60


def rank(results: Mapping[str, ResultSource]) -> "pd.DataFrame":
    """Compare fits of different models to the same data.

    Args:
        results: Results of `identify`, or their files, by name.

    Returns:
        A data frame indexed by name, the best first, with `log_likelihood`, `aic`, `bic`, Akaike's
        `weight`, the number of `parameters` and the `status`. If a model is a special case of
        another, `contained_in` names that, and a small `p_value` rejects the smaller one.

    Raises:
        InputError: If the results are fits of different data.

    Example:
        >>> import hamid_jax
        >>> steady = {
        ...     "qubits": 1,
        ...     "parameters": {"w": {"value": 1.3, "min": 0}},
        ...     "hamiltonian": {"Z1": "w/2"},
        ...     "experiments": [{"state": "x+", "measure": {"sx": "X1"}}],
        ... }
        >>> trace = hamid_jax.simulate(steady, sigma=0.05)
        >>> hamid_jax.rank({"steady": hamid_jax.identify(trace, steady)})["weight"].tolist()
        [1.0]
    """
    import pandas as pd

    if not (isinstance(results, Mapping) and results):
        raise InputError("rank takes results by name, as in rank({'plain': a, 'lossy': b})")
    fits = {name: result_of(f"the result {name!r}", each) for name, each in results.items()}
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit._evidence.digest != reference._evidence.digest:
            raise InputError(
                f"{first!r} and {name!r} are fits of different data, so their likelihoods cannot "
                "be compared; fit the same values, with the same shots and none left out"
            )
    fits = dict(sorted(fits.items(), key=lambda pair: pair[1].aic))
    odds = np.exp(
        -(np.array([f.aic for f in fits.values()]) - min(f.aic for f in fits.values())) / 2
    )
    rows = []
    for fit, weight in zip(fits.values(), odds / odds.sum(), strict=True):
        larger = (n for n, other in fits.items() if run_on("auto", partial(_contains, other, fit)))
        row: dict[str, Any] = {key: getattr(fit, key) for key in ("log_likelihood", "aic", "bic")}
        row |= {"weight": weight, "parameters": fit._evidence.parameters, "status": fit.status}
        outer = next(larger, None)
        p_value = np.nan if outer is None else _p_value(fit._evidence, fits[outer]._evidence)
        rows.append(row | {"contained_in": outer, "p_value": p_value})
    return pd.DataFrame(rows, index=pd.Index(list(fits), name="name"))


def _p_value(smaller: Evidence, larger: Evidence) -> float:
    """Wilks's χ², or for noise of an unknown size its exact form, the F test. It is too large where
    the smaller model lies on a bound of the larger, as with a rate of 0."""
    added = larger.parameters - smaller.parameters
    gain = 2 * max(larger.log_likelihood - smaller.log_likelihood, 0.0)
    if larger.noise_is_known:
        return float(chdtrc(added, gain))
    left = larger.observations - larger.parameters
    return float(fdtrc(added, left, np.expm1(gain / larger.observations) * left / added))


def _contains(larger: Identification, smaller: Identification) -> bool:
    """Whether some values make the larger model's trace exactly the smaller one's fit."""
    ours, theirs, data = larger._evidence, smaller._evidence, larger._trace
    if ours.parameters <= theirs.parameters or ours.is_composite:
        return False
    if ours.noise_is_known != theirs.noise_is_known or data.channels != smaller._trace.channels:
        return False
    dynamics, used = larger._model.dynamics, np.isfinite(data.values + smaller.fitted)
    forward = forward_model(dynamics, Design(data.times, data.settings, np.isfinite(data.values)))
    roles, sizes = roles_of(dynamics), sizes_at(forward, larger._model.theta)
    neutral = np.select([roles.reciprocal & ~roles.gain, roles.gain], [_ENDLESS * sizes, 1.0], 0.0)
    known = dict(zip(smaller._model.dynamics.names, smaller._model.theta, strict=True))
    starts = [
        np.array([known.get(name, own) for name, own in zip(dynamics.names, each, strict=True)])
        for each in (neutral, larger._model.theta)
    ]
    starts = [np.clip(start, dynamics.lower, dynamics.upper) for start in starts]
    local = local_model(forward, starts[0], forward.present / larger._model.noise, sizes)

    def gaps(theta: np.ndarray) -> np.ndarray:
        return np.nan_to_num(local.trace(theta) - smaller.fitted)[used] / larger._model.noise

    if local.error is not None:  # clusters agree only within their truncation
        return bool(np.sqrt(np.mean(gaps(starts[0]) ** 2)) < _TRUNCATED)
    from scipy.optimize import least_squares

    bounds = (dynamics.lower, dynamics.upper)
    refits = (
        least_squares(gaps, start, bounds=bounds, x_scale=sizes, max_nfev=_EVALUATIONS).x
        for start in starts
    )
    return any(np.abs(gaps(theta)).max() < _SAME_TRACE for theta in chain(starts[:1], refits))
