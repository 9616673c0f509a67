"""What an experiment can identify, and how to sample it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hamid_jax import limits
from hamid_jax.api.check_result import Check, Route
from hamid_jax.api.design import design
from hamid_jax.api.planning import Planner, judged, recommend, relative_bounds
from hamid_jax.api.simulate import (
    dynamics_to_plan,
    listed_times,
    natural_step,
    noise_of,
    refuse_beside_a_plan,
    sample_count,
    scans_of,
    usual_samples,
)
from hamid_jax.device.fallback import run_on
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.dynamics.pauli import pauli_of
from hamid_jax.dynamics.poles import nyquist_dt
from hamid_jax.dynamics.pulses.propagation import Propagation
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.reduce import cheapest_evolution
from hamid_jax.dynamics.sampling import combinations_of, scanned
from hamid_jax.dynamics.signs import conjugation, free_symmetries, loose_signs, sign_symmetries
from hamid_jax.dynamics.strings import accessible_set
from hamid_jax.dynamics.system import TooLarge
from hamid_jax.errors import InputError, UnsupportedError, number
from hamid_jax.fit.problem import Problem
from hamid_jax.forward.model import Approximation
from hamid_jax.inference import identifiability
from hamid_jax.inference.equivalents import equivalents_of
from hamid_jax.inference.warnings import listed
from hamid_jax.model.labels import label_of
from hamid_jax.model.model import Model, ModelSource, load_model
from hamid_jax.noise.gaussian import Gaussian
from hamid_jax.plans.given import GivenPlan
from hamid_jax.plans.menu import allowed_experiments, read_together

_NYQUIST_SHARE = 0.7  # leaves room for stated values that are 40% too low
_DEFAULT_SIGMA = 0.01
_USUAL_SHOTS = 100_000
_GENERIC = (0.3, 0.7)  # stands for a value that is not stated
_SAMPLES_A_POLE, _MOST_DEFAULT_SAMPLES = 10, 20_000
_LONGEST, _LONGEST_PULSED = 16, 3  # times the natural step


def check(
    model: ModelSource,
    *,
    dt: float | None = None,
    samples: int | None = None,
    sigma: float | None = None,
    shots: int | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
    times: ArrayLike | None = None,
    plan: Any = None,
) -> Check:
    """Tell what an experiment can identify, how well, and how to sample it.

    Args:
        model: A model file, or a dict of the same shape. The bounds need every `value`.
        dt: The sampling period that you plan.
        samples: The budget of times.
        sigma: The deviation of Gaussian noise; 0.01 by default.
        shots: In place of `sigma`, all shots of one observable or basis, shared among the samples.
        settings: The values of each setting, in place of those in the model.
        times: The times that you plan, in place of `dt` and `samples`.
        plan: Or a whole plan with its shots, as a file, a data frame or the result of `design`.

    Returns:
        What is `identifiable` and what is not, the `planned` and the `recommended` even sampling
        with their Cramér–Rao bounds, and `warnings`. With `shots` or the model's `controls`, it
        has the `optimal` plan of `design` too. It prints, and has `to_dict()`.

    Raises:
        InputError: If the model or an argument cannot be used. The message names the cause.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"w": {"value": 1.3}, "g": {"value": 0.1, "min": 0}},
        ...     "hamiltonian": {"Z1": "w/2"},
        ...     "jumps": [{"operator": "L1", "rate": "g"}],
        ...     "experiments": [{"state": "1", "measure": {"p": "N1"}}],
        ... }
        >>> hamid_jax.check(model).unidentifiable
        ['w']
    """
    loaded, step = load_model(model), None if dt is None else number("dt", dt, above=0)
    if plan is not None:
        given = {"dt": dt, "samples": samples, "sigma": sigma, "shots": shots, "times": times}
        refuse_beside_a_plan(**given, settings=settings or None)
        return run_on("auto", partial(_check_plan, loaded, plan))
    own = None if times is None else listed_times(times, dt, samples)
    sampling, count = (step, samples) if own is None else (own, len(own))
    whole = loaded
    if loaded.controls and not loaded.experiments:
        whole = load_model(loaded.document | {"experiments": allowed_experiments(loaded)})
    found = run_on("auto", partial(_check, whole, sampling, count, sigma, shots, settings))
    if shots is None and loaded.controls is None:
        return found
    return _with_optimal_plan(found, whole, shots, settings)


def _check_plan(model: Model, source: Any) -> Check:
    """What any sampling can identify is told of the model's own experiments, if it has some."""
    plan = GivenPlan.read(source, model)
    planned, method = judged(plan)
    warnings = [*plan.notes, *_left_out(method)]
    if lost := [name for name, bound in planned.bound.items() if bound is None]:
        warnings.append(f"the plan cannot fix {listed(np.array(lost))}")
    if plan.design.mask(len(plan.dynamics.channels)).sum() <= len(planned.bound):
        warnings.append(
            "the plan has no more values than parameters, so nothing can test the model"
        )
    scans = {name: np.unique(own) for name, own in plan.design.settings.items()}
    whole = model if model.experiments else plan.model
    found = _check(whole, None, None, None, None, scans, wants_bounds=False)
    return replace(found, planned=planned, warnings=found.warnings + warnings)


def _with_optimal_plan(
    found: Check, model: Model, shots: int | None, settings: Mapping[str, ArrayLike] | None
) -> Check:
    """An even grid gives `shots` to each observable or basis, so the plan gets their sum."""
    if settings:
        scans = {name: np.atleast_1d(own).tolist() for name, own in settings.items()}
        stated = {name: list(own) for name, own in model.settings.items()}
        model = load_model(model.document | {"settings": stated | scans})
    options = sum(len(each.bases) for each in model.experiments) or len(read_together(model))
    scanned_values = math.prod(len(own) or 1 for own in model.settings.values())
    try:
        total = _USUAL_SHOTS if shots is None else shots * options * scanned_values
        return replace(found, optimal=design(model, shots=total))
    except InputError as error:
        return replace(found, warnings=[*found.warnings, f"no optimal plan was made: {error}"])


def _left_out(method: Approximation | None) -> list[str]:
    if method is None or method.left_out_from is None:
        return []
    return [
        f"no affordable method is accurate from t = {method.left_out_from:g} on, so a fit "
        "leaves those samples out"
    ]


def _check(
    loaded: Model,
    dt: float | np.ndarray | None,
    samples: int | None,
    sigma: float | None,
    shots: int | None,
    settings: Mapping[str, ArrayLike] | None,
    wants_bounds: bool = True,
) -> Check:
    """`dt` is a period, or the times themselves."""
    dynamics = dynamics_to_plan(loaded)
    names, scans, system = np.array(dynamics.names), scans_of(dynamics, settings), dynamics.matrices
    theta, missing = _stated(loaded, dynamics, scans)
    has_poles = dynamics.constant is not None  # without which there is no order, and no limit
    order = minimal_order(dynamics, theta) if has_poles else 0
    usual = max(usual_samples(dynamics), _SAMPLES_A_POLE * order // len(dynamics.channels))
    count = sample_count(min(usual, _MOST_DEFAULT_SAMPLES) if samples is None else samples)
    noise, warnings = _noise(sigma, shots, count), []
    # ERA needs twice the order in samples. A fit of many channels or of amplitudes does not.
    enough = count >= 2 * order or dynamics.system.quadratic
    if missing and wants_bounds:
        limit = "Nyquist's limit, " if has_poles else ""
        warnings.append(f"give {' and '.join(missing)} for {limit}the bounds and other solutions")
    all_scans = {
        name: np.array(own) for name, own in identifiability.generic_scans(dynamics).items()
    }
    planner = Planner(
        dynamics, _generic(loaded) if theta is None else theta, all_scans | scans, noise, count
    )
    is_spared = system and (missing or not wants_bounds)
    found, method = ({}, None) if is_spared else _planned(planner, dt, not missing)
    plans = [found[key] for key in ("planned", "recommended") if key in found]
    unbounded = np.all([[b is None for b in each.bound.values()] for each in plans], axis=0)
    if system is None:  # only the bounds tell
        unidentifiable, formulas = unbounded, list[str]()
        route = Route("amplitudes", loaded.qubits, method.name if method else "")
    else:
        unidentifiable, formulas = identifiability.combinations(dynamics, theta, scans)
        if plans and enough:  # a value of 0 may hide what lies behind it, and act only squared
            unidentifiable |= unbounded & (theta != 0)
        evolution = cheapest_evolution(system, int(dynamics.moving.sum()), count)[0]
        route = Route(
            system.basis, system.size, (Propagation if loaded.has_sequences else evolution).name
        )
    if plans and system and not unidentifiable.any():
        step = min(
            plans[-1].dt or math.inf, natural_step(dynamics, planner.theta, count, planner.scans)
        )
        others = equivalents_of(Problem(dynamics, planner.design(step)), planner.theta)
        found["alternatives"] = [
            dict(zip(dynamics.names, p.tolist(), strict=True)) for p in others.points
        ]
        found["alternatives_complete"] = others.complete
    if isinstance(dt, float) and dt >= (found.get("nyquist_dt") or math.inf):
        warnings.append(f"dt = {dt:.4g} is past the Nyquist limit; the lines will alias")
    warnings += _left_out(method) if wants_bounds else []
    if not enough:
        warnings.append(f"{count} samples are too few for order {order}; take {2 * order} or more")
    loose = [mask for mask in free_symmetries(dynamics) if not unidentifiable[mask].all()]
    return Check(
        accessible_set=_accessible_set(dynamics) if has_poles else None,
        order=order,
        identifiable=names[~unidentifiable].tolist(),
        unidentifiable=names[unidentifiable].tolist(),
        combinations=formulas,
        sign_ambiguities=[
            names[mask].tolist() for mask in [*sign_symmetries(dynamics), *conjugation(dynamics)]
        ],
        warnings=loose_signs(dynamics, loose) + warnings,
        dynamics=route,
        method=None if system else method,
        _labels={name: str(label_of(loaded.document, name)) for name in dynamics.names},
        **(found if wants_bounds and not missing else {}),
    )


def _stated(
    model: Model, dynamics: Dynamics, scans: Mapping[str, Any]
) -> tuple[np.ndarray | None, list[str]]:
    """The values if all are stated, and what the model lacks for its bounds."""
    own = model.parameters[: len(model.parameters) - len(model.candidates)]
    unstated = [p.name for p in own if p.value is None]
    missing = [f"{listed(np.array(unstated))} a `value`"] if unstated else []
    for name in dynamics.column_settings:
        if name not in scans and not model.settings[name]:
            missing.append(f"the setting {name} values")
    if unstated or model.candidates:
        return None, missing
    return model.truth(), missing


def _generic(model: Model) -> np.ndarray:
    """The stated values, with others near 0.5. Candidates are all but 0, so that each gets the
    bound that it has among all of them."""
    lower, upper, stated = np.array([(p.min, p.max, p.value) for p in model.parameters], float).T
    low = np.where(np.isfinite(lower), lower, np.minimum(upper - 1, 0))
    places = np.random.default_rng(0).uniform(*_GENERIC, len(low))
    theta = np.where(np.isnan(stated), low + places * np.minimum(upper - low, 1), stated)
    theta[len(theta) - len(model.candidates) :] = np.finfo(float).eps
    return theta


def _planned(
    planner: Planner, dt: float | np.ndarray | None, is_stated: bool
) -> tuple[dict[str, Any], Approximation]:
    """The fields of `Check` that rest on bounds, and the method of the sampling that counts."""
    dynamics, theta, found = planner.dynamics, planner.theta, dict[str, Any]()
    longest = natural_step(dynamics, theta, planner.samples, planner.scans)
    if dynamics.constant:
        limit = nyquist_dt(dynamics, theta, combinations_of(dynamics, planner.scans))
        found["nyquist_dt"] = limit if math.isfinite(limit) else None
        longest = min(_NYQUIST_SHARE * limit, _LONGEST * longest)
    elif dynamics.matrices and not dynamics.model.counts_repeats:
        longest *= _LONGEST_PULSED
    if dt is not None:
        if is_stated:
            rows = scanned(dynamics, planner.times(dt), planner.scans)
            refuse_impossible(dynamics.model, *rows, theta)
        found["planned"], method = planner.plan(dt)
    try:
        found["recommended"], best_method = recommend(planner, longest)
    except UnsupportedError:
        if dt is None:
            raise
        return found, method
    relative = relative_bounds(found["recommended"], theta) if dynamics.matrices else {}
    found["least_certain"] = max(relative, key=relative.__getitem__, default=None)
    return found, best_method if dt is None else method


def _noise(sigma: float | None, shots: int | None, samples: int) -> Gaussian:
    each = None if shots is None else number("shots", shots, least=samples, whole=True) // samples
    return noise_of(_DEFAULT_SIGMA if sigma is None and shots is None else sigma, each)


def _accessible_set(dynamics: Dynamics) -> list[str] | None:
    model = dynamics.model
    with suppress(TooLarge):
        measured = [
            pauli_of(s) for each in model.experiments for o in each.measure.values() for s in o
        ]
        return [str(string) for string in accessible_set(model, measured, limits.ACCESSIBLE_SET)]
    return None
