"""The Cramér–Rao bound: no unbiased estimate has a covariance below the inverse Fisher information.

That is exact for Gaussian noise, for the mean of binomial shots and for whole bitstrings. Local
marginals get the bound that they would have if each had shots of its own.
"""

from typing import NamedTuple

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.forward.choice import local_model, sizes_at
from hamid_jax.forward.model import ForwardModel, LocalModel
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.noise.shots import Shots
from hamid_jax.stats.bitstrings import Multinomial
from hamid_jax.stats.information import information_of
from hamid_jax.stats.likelihood import Autoregressive, Likelihood
from hamid_jax.stats.prior import Prior

_NOISELESS = 1e-3  # stands for σ = 0 in choosing a truncation order
_UNIDENTIFIABLE = 0.1  # of `LocalModel.reach`: a larger bound is that prior's, and not the data's


class Bound(NamedTuple):
    deviations: np.ndarray  # ∞ where there is none, and NaN if the noise is not `bounded`
    local: LocalModel  # near the values


def bound_at(
    forward: ForwardModel,
    theta: np.ndarray,
    noise: Gaussian,
    trace: np.ndarray,
    prior: Prior | None = None,
) -> Bound:
    """For a prepared noise, and the trace at `theta`. Candidates that are 0 count as known. The
    information of a `prior` is added to the data's."""
    dynamics, sigma = forward.dynamics, noise.sigma or _NOISELESS
    sizes = sizes_at(forward, theta)
    local = local_model(forward, theta, forward.present / sigma, sizes)
    jacobian = local.without_rounding(local.linearize(theta)[1], sizes)
    rows = expected_data(forward, local, noise, trace).until(local.until).whiten(trace, jacobian)
    free = (theta != 0) | (np.arange(len(theta)) < len(theta) - len(dynamics.model.candidates))
    precision, is_informed = (local.reach * sizes) ** -2, np.zeros(len(theta), bool)
    if prior is not None and noise.sigma:
        precision, is_informed = prior.precision_at(theta, precision), prior.informs
    information = information_of(rows, precision, free)
    deviations = np.sqrt(np.diag(information.inverse()))
    is_fixed = ~information.null[~information.null[:, is_informed].any(axis=1)].any(axis=0)
    has_bound = free & (
        is_informed | (is_fixed & (deviations < _UNIDENTIFIABLE * local.reach * sizes))
    )
    factor = float(noise.sigma > 0) if noise.bounded else np.nan
    return Bound(np.where(has_bound, deviations * factor, np.inf), local)


def expected_data(
    forward: ForwardModel, local: LocalModel, noise: Gaussian, trace: np.ndarray
) -> Dataset:
    """Data whose weights are the noise's. The information does not depend on their outcomes."""
    design = forward.design
    if isinstance(noise, Shots) and isinstance(likelihood := noise.bitstrings, Multinomial):
        bases, outcomes = len(likelihood.entries), likelihood.entries.shape[1] + 1
        shots = np.broadcast_to(noise.shots, (len(trace), bases)).T
        counts = shots[:, None].repeat(outcomes, axis=1) / outcomes
        return Dataset.evenly_weighted(design, trace, likelihood, counts)
    # A sample that is all but certain would blow up the errors of an approximate Jacobian.
    if np.isfinite(local.reach) and noise.likelihood().noise_is_known:
        return Dataset.evenly_weighted(design, trace, noise.likelihood())
    deviation = np.asarray(noise.deviation(trace)) if noise.sigma else _NOISELESS
    memory = Autoregressive(noise.memory()) if noise.memory() else Likelihood()
    return Dataset(design, trace, forward.present / deviation, memory)
