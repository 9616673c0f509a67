"""What an experiment can identify, and how to sample it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hamid_jax import limits
from hamid_jax.api.check_result import Check, Route
from hamid_jax.api.large_check import check_large
from hamid_jax.api.planning import Design, recommend, relative_bounds
from hamid_jax.api.simulate import (
    LARGE_SAMPLES,
    natural_step,
    noise_of,
    sample_count,
    scans_of,
    usual_samples,
)
from hamid_jax.device.fallback import run_on
from hamid_jax.dynamics.dynamics import Dynamics, cached_dynamics
from hamid_jax.dynamics.modular import minimal_order
from hamid_jax.dynamics.pauli import pauli_of
from hamid_jax.dynamics.poles import nyquist_dt
from hamid_jax.dynamics.pulses.propagation import Propagation
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.reduce import cheapest_evolution
from hamid_jax.dynamics.sampling import combinations_of, pulsed_step, scanned
from hamid_jax.dynamics.signs import conjugation, free_symmetries, loose_signs, sign_symmetries
from hamid_jax.dynamics.strings import accessible_set
from hamid_jax.dynamics.system import TooLarge
from hamid_jax.errors import number
from hamid_jax.estimate.problem import Problem
from hamid_jax.inference import identifiability
from hamid_jax.inference.twins import twins_of
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.noise.gaussian import Gaussian

_NYQUIST_SHARE = 0.7  # leaves room for stated values that are 40% too low
_DEFAULT_SIGMA = 0.01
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
) -> Check:
    """Tell what an experiment can identify, how well, and how to sample it.

    Args:
        model: A model file, or a dict of the same shape. The bounds need every `value`.
        dt: The sampling period that you plan.
        samples: The budget of times.
        sigma: The deviation of Gaussian noise; 0.01 by default.
        shots: In place of `sigma`, all shots of one observable or basis, shared among the samples.
        settings: The values of each setting, in place of those in the model.

    Returns:
        What is `identifiable` and what is not, the `planned` and the `recommended` sampling with
        their Cramér–Rao bounds, and `warnings`. It prints, and has `to_dict()`.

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
    return run_on("auto", partial(_check, model, dt, samples, sigma, shots, settings))


def _check(
    model: ModelSource,
    dt: float | None,
    samples: int | None,
    sigma: float | None,
    shots: int | None,
    settings: Mapping[str, ArrayLike] | None,
) -> Check:
    loaded = load_model(model)
    dynamics = cached_dynamics(loaded)
    names, scans = np.array(dynamics.names), scans_of(dynamics, settings)
    dt = None if dt is None else number("dt", dt, above=0)
    if dynamics.is_large:
        count = sample_count(LARGE_SAMPLES if samples is None else samples)
        return check_large(loaded, dynamics, scans, dt, count, _noise(sigma, shots, count))
    unstated = [p.name for p in loaded.parameters if p.value is None]
    theta = None if unstated else loaded.truth()
    missing = [f"{', '.join(unstated)} a `value`"] if unstated else []
    missing += [
        f"the setting {n} values"
        for n in dynamics.column_settings
        if n not in scans and not loaded.settings[n]
    ]
    has_poles = not loaded.is_pulsed  # without which there is no order, and no Nyquist's limit
    order = minimal_order(dynamics, theta) if has_poles else 0
    usual = max(usual_samples(dynamics), _SAMPLES_A_POLE * order // len(dynamics.channels))
    count = sample_count(min(usual, _MOST_DEFAULT_SAMPLES) if samples is None else samples)
    noise = _noise(sigma, shots, count)
    combinations = combinations_of(dynamics, {**identifiability.generic_scans(dynamics), **scans})
    unidentifiable, formulas = identifiability.combinations(dynamics, theta, scans)

    warnings = loose_signs(
        dynamics, [mask for mask in free_symmetries(dynamics) if not unidentifiable[mask].all()]
    )
    # ERA needs twice the order in samples. A fit of many channels or of amplitudes does not.
    enough = count >= 2 * order or dynamics.system.quadratic
    found: dict[str, Any] = {}
    if theta is None or missing:
        warnings.append(
            f"give {' and '.join(missing)} for "
            + "Nyquist's limit, " * has_poles
            + "the bounds and other solutions"
        )
    else:
        experiment, limit = Design(dynamics, theta, scans, noise, count), math.inf
        if has_poles:
            limit = nyquist_dt(dynamics, theta, combinations)
            natural = natural_step(dynamics, theta, count, combinations)
            longest = min(_NYQUIST_SHARE * limit, _LONGEST * natural)
        else:
            natural = pulsed_step(dynamics, theta, count, scans)
            longest = natural * (1 if loaded.counts_repeats else _LONGEST_PULSED)
        best = recommend(experiment, longest)
        found = {"nyquist_dt": limit if math.isfinite(limit) else None, "recommended": best}
        relative = relative_bounds(best, theta)
        found["least_certain"] = max(relative, key=relative.__getitem__, default=None)
        # A value of zero may hide what lies behind it, and has no bound if it acts squared.
        if enough:
            unidentifiable |= np.array([bound is None for bound in best.bound.values()]) & (
                theta != 0
            )
        if dt is not None:
            refuse_impossible(loaded, *scanned(dynamics, dt * np.arange(count), scans), None, theta)
            found["planned"] = experiment.plan(dt)
            if dt >= limit:
                warnings.append(f"dt = {dt:.4g} is past the Nyquist limit; the lines will alias")
        if not unidentifiable.any():
            times, rows = experiment.rows(min(best.dt, natural))
            twins = twins_of(Problem(dynamics, times, rows), theta)
            found["alternatives"] = [
                dict(zip(dynamics.names, p.tolist(), strict=True)) for p in twins.points
            ]
            found["alternatives_complete"] = twins.complete
    if not enough:
        warnings.append(f"{count} samples are too few for order {order}; take {2 * order} or more")
    system = dynamics.small_system
    evolution: Any = Propagation
    if not loaded.has_sequences:
        evolution = cheapest_evolution(system, int(dynamics.moving.sum()), count)[0]
    return Check(
        accessible_set=_accessible_set(dynamics) if has_poles else None,
        order=order,
        identifiable=names[~unidentifiable].tolist(),
        unidentifiable=names[unidentifiable].tolist(),
        combinations=formulas,
        sign_ambiguities=[
            names[mask].tolist() for mask in [*sign_symmetries(dynamics), *conjugation(dynamics)]
        ],
        warnings=warnings,
        dynamics=Route(system.basis, system.size, evolution.name),
        **found,
    )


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
