"""The estimator `ehrenfest`: the Hamiltonian from the equations of motion, integrated.

    ⟨O(T)⟩ − ⟨O(0)⟩ = Σₖ xₖ ∫₀ᵀ ⟨Qₖ(t)⟩ dt

The integrands are measured, so nothing is simulated, and least squares gives the xₖ (Olsacher et
al., arXiv 2405.06768). Each O whose Qₖ are all measured on the same state gives equations.

Departures: every sample is an end T, with the start's value left free, and not the last alone. The
integrals are those of a cubic spline, in place of Simpson's rule. Errors come from the scatter
between the observables, in place of a bootstrap. No penalty ties parameters to each other.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.batch import Batch
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import fetch_rows, map_rows
from hamid_jax.dynamics.pauli import IDENTITY
from hamid_jax.errors import number
from hamid_jax.estimators.literature.linear import Answer, LinearModel, Unknowns
from hamid_jax.estimators.selection import without_faint_terms
from hamid_jax.fit.batched.least_squares import inverse_information
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.problem import Estimates, Problem

_FEWEST_SAMPLES, _MOST_SAMPLES = 4, 2000


class _Shared(NamedTuple):
    gains: Any  # (channels,)
    offsets: Any
    integral: Any  # (samples, samples), less its mean over the ends
    observed: Any  # (equations,): the channel of each O
    weights: Any  # (equations,)
    sources: Any  # (equations, unknowns, strings): the channels of each Q; the last is the identity
    factors: Any  # likewise
    unknowns: Unknowns


class Ehrenfest(DeviceEstimator):
    version = 2

    def __init__(self, problem: Problem, weight: int = 3) -> None:
        """Only observables on up to `weight` sites give equations."""
        from scipy.interpolate import CubicSpline  # slow to import

        most, model = (
            number("weight", weight, least=1, whole=True),
            LinearModel(problem, "ehrenfest"),
        )
        channels, times, count = model.channels(), problem.times, 1 + len(problem.names)
        has_room = _FEWEST_SAMPLES <= len(times) <= _MOST_SAMPLES
        model.require(has_room, f"{_FEWEST_SAMPLES} to {_MOST_SAMPLES} samples")
        at = {(each.experiment, each.string): k for k, each in enumerate(channels)}
        at |= {(each.experiment, IDENTITY): len(channels) for each in channels}
        light = [k for k, each in enumerate(channels) if len(each.string.letters()) <= most]
        rates, unknowns = model.rates([channels[k] for k in light])
        equations = {
            k: [(at[channels[k].experiment, q], unknown, factor) for q, unknown, factor in terms]
            for k, terms in zip(light, rates, strict=True)
            if terms and all((channels[k].experiment, q) in at for q, _, _ in terms)
        }
        model.require(equations, "the commutators of some observable to be measured too")
        width = max(np.bincount([k for _, k, _ in terms]).max() for terms in equations.values())
        numbers = len(equations) * count * len(times) * int(width)
        model.require_room(numbers)
        sources, factors = np.zeros((2, len(equations), count, width))
        for row, terms in enumerate(equations.values()):
            filled = np.zeros(count, int)
            for source, k, factor in terms:
                sources[row, k, filled[k]], factors[row, k, filled[k]] = source, factor
                filled[k] += 1
        generic = np.random.default_rng(0).normal(size=(count, len(channels) + 1))
        design = (generic[: len(times), sources.astype(int)] * factors).sum(axis=3)
        model.require_full_rank(design.reshape(-1, count)[:, 1:], "measured commutators")
        integral = CubicSpline(times, np.eye(len(times))).antiderivative()(times)
        self._shared = to_device(
            _Shared(
                np.array([each.gain for each in channels]),
                np.array([each.offset for each in channels]),
                integral - integral.mean(axis=0),
                np.array(list(equations)),
                np.array([channels[k].shots ** 0.5 for k in equations]),
                sources.astype(np.int32),
                factors,
                unknowns,
            )
        )
        self._problem = problem
        self._row_bytes = 16 * (numbers + len(times) * len(channels) + count**2)

    def estimate(self, batch: Batch) -> Estimates:
        found = map_rows(
            by_integrals, self._shared, batch.traces, where=batch.rows, row_bytes=self._row_bytes
        )
        answers = fetch_rows(found, batch.rows.count).as_estimates()
        return without_faint_terms(self._problem, answers)


def by_integrals(shared: _Shared, trace: Array) -> Answer:
    means = (trace - shared.offsets) / shared.gains
    integrals = shared.integral @ jnp.pad(means, ((0, 0), (0, 1)), constant_values=1.0)
    design = (integrals[:, shared.sources] * shared.factors).sum(axis=3) * shared.weights[:, None]
    observed = means[:, shared.observed]
    changes = (observed - observed.mean(axis=0)) * shared.weights - design[..., 0]
    design = design[..., 1:]  # (samples, equations, parameters)
    inverse = inverse_information(jnp.einsum("tek,tel->kl", design, design))
    x = inverse @ jnp.einsum("tek,te->k", design, changes)
    # The integrals' errors last in time, so each observable's residuals count together.
    residual = changes - design @ x
    pulls = jnp.einsum("tek,te->ek", design, residual) @ inverse
    plain = jnp.diag(inverse) * (residual**2).mean()
    return Answer(*shared.unknowns.at(x, jnp.sqrt(jnp.maximum((pulls**2).sum(axis=0), plain))))
