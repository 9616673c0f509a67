"""`check` for a large device: its method, its bounds, and what it cannot identify."""

from contextlib import suppress

import numpy as np

from hamid_jax.api.check_result import Check, Plan, Route
from hamid_jax.api.identification import Approximation
from hamid_jax.api.simulate import large_step
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.sampling import pulsed_step, scanned
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimate.large.accuracy import FINE
from hamid_jax.estimate.problem import Problem
from hamid_jax.inference import identifiability
from hamid_jax.inference.large_bound import large_bound
from hamid_jax.model.model import Model
from hamid_jax.noise.gaussian import Gaussian

_PERIODS = (1.0, 0.5, 0.25)  # times the natural step; the longest that is within reach is best
_GENERIC = (0.3, 0.7)  # stands for a value that is not stated


def check_large(
    model: Model,
    dynamics: Dynamics,
    scans: dict[str, np.ndarray],
    dt: float | None,
    samples: int,
    noise: Gaussian,
) -> Check:
    names, own = np.array(dynamics.names), len(dynamics.names) - len(model.candidates)
    stated = np.array([p.value if k < own else 0.0 for k, p in enumerate(model.parameters)], float)
    places = np.random.default_rng(0).uniform(*_GENERIC, len(names))
    low = np.where(np.isfinite(dynamics.lower), dynamics.lower, np.minimum(dynamics.upper - 1, 0))
    theta = np.where(np.isnan(stated), low + places * np.minimum(dynamics.upper - low, 1), stated)
    theta[own:] = np.finfo(float).eps  # not 0, so that each gets its bound in the superset
    generic = identifiability.generic_scans(dynamics)
    scans, warnings = {name: np.array(own) for name, own in generic.items()} | scans, []

    def plan(period: float) -> tuple[Plan, Approximation]:
        problem = Problem(dynamics, *scanned(dynamics, period * np.arange(samples), scans))
        if not np.isnan(stated).any():
            refuse_impossible(model, problem.times, problem.settings, None, theta)
        trace = problem.clusters.accurate(theta, FINE.trace * noise.sigma, at_worst=np.inf).values
        bounds, accuracy = large_bound(
            problem, theta, noise.prepared(problem.clusters, theta, trace), trace
        )
        named = {
            n: float(b) if b < np.inf else None for n, b in zip(dynamics.names, bounds, strict=True)
        }
        return Plan(period, samples, period * (samples - 1), noise.sigma, named), Approximation.of(
            problem, accuracy
        )

    planned, best = None if dt is None else plan(dt), None
    natural = large_step(dynamics, theta, scans)
    if model.is_pulsed:
        natural = pulsed_step(dynamics, theta, samples, scans)
    shares = _PERIODS[: 1 if model.counts_repeats else None]
    for share in shares:
        with suppress(*[UnsupportedError] * bool(planned or best or share != shares[-1])):
            best = plan(float(f"{share * natural:.2g}"))
            if best[1].left_out_from is None:
                break
    method = next(each for each in (planned, best) if each)[1]
    if method.left_out_from is not None:
        warnings.append(
            f"no affordable method is accurate from t = {method.left_out_from:g} on, so a fit "
            "leaves those samples out"
        )
    if unstated := np.isnan(stated).any():
        warnings.append(
            "give every parameter a `value` for the bounds; the method is that for values near 0.5"
        )
    blind = np.all(
        [[b is None for b in each[0].bound.values()] for each in (planned, best) if each], axis=0
    )
    return Check(
        accessible_set=None,
        order=0,
        identifiable=names[~blind].tolist(),
        unidentifiable=names[blind].tolist(),
        combinations=[],
        sign_ambiguities=[],
        warnings=warnings,
        dynamics=Route("amplitudes", model.qubits, method.name),
        planned=None if unstated or not planned else planned[0],
        recommended=None if unstated or not best else best[0],
        method=method,
    )
