"""What an experiment can identify, and how to sample it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hamid_jax.errors import number
from hamid_jax.estimate.bound import bound_at
from hamid_jax.experiment import structure
from hamid_jax.experiment.simulate import DEFAULT_SAMPLES, natural_step, noise_of, sample_count
from hamid_jax.model.dynamics import Dynamics, derive
from hamid_jax.model.exact import loose_signs, minimal_order, sign_symmetries
from hamid_jax.model.model import ModelSource, load_model
from hamid_jax.traces.noise import Gaussian
from hamid_jax.traces.response import nyquist_dt, rate_bound

_NYQUIST_SHARE = 0.7  # leaves room for stated values that are 40% too low


@dataclass(frozen=True)
class Plan:
    dt: float
    samples: int
    duration: float
    sigma: float
    bound: dict[str, float | None]  # Cramér–Rao; None where there is none


@dataclass(frozen=True)
class Check:
    """The last three fields need every parameter's value, and are None without."""

    accessible_set: list[str]
    order: int
    identifiable: list[str]
    unidentifiable: list[str]
    combinations: list[str]
    sign_ambiguities: list[list[str]]
    warnings: list[str]
    nyquist_dt: float | None = None
    planned: Plan | None = None
    recommended: Plan | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `hamid check --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        more = ", …" if len(self.accessible_set) > 16 else ""
        signs = ["(" + ", ".join(group) + ")" for group in self.sign_ambiguities]
        lines = [
            f"accessible set ({len(self.accessible_set)}): "
            + ", ".join(self.accessible_set[:16])
            + more,
            f"minimal order: {self.order}",
            f"identifiable: {', '.join(self.identifiable) or 'none'}",
            f"unidentifiable: {', '.join(self.unidentifiable) or 'none'}",
            *(f"  but the traces fix {formula}" for formula in self.combinations),
            f"signs that the traces do not show: {', '.join(signs) or 'none'}",
        ]
        if self.nyquist_dt:
            lines.append(f"Nyquist limit: dt < {self.nyquist_dt:.4g}")
        for title, plan in (("planned", self.planned), ("recommended", self.recommended)):
            if plan:
                lines.append(
                    f"{title}: dt = {plan.dt:.4g}, {plan.samples} samples, duration "
                    f"{plan.duration:.4g}; Cramér–Rao bounds at σ = {plan.sigma:.3g}:"
                )
                lines += [
                    f"  {name}  {'none' if bound is None else f'± {bound:.3g}'}"
                    for name, bound in plan.bound.items()
                ]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])


def check(
    model: ModelSource,
    *,
    dt: float | None = None,
    samples: int | None = None,
    sigma: float | None = None,
    shots: int | None = None,
) -> Check:
    """Analyse a model. `dt` is the planned period, and `samples` the budget of times.

    The noise is `sigma` (0.01 by default), or that of a budget of `shots` for each observable,
    shared among the samples.
    """
    loaded = load_model(model)
    dynamics = derive(loaded)
    names = np.array(dynamics.names)
    missing = [p.name for p in loaded.parameters if p.value is None]
    theta = None if missing else loaded.truth()
    order = minimal_order(dynamics, theta)
    count = sample_count(max(DEFAULT_SAMPLES, 10 * order) if samples is None else samples)
    each = None if shots is None else number("shots", shots, least=count, whole=True) // count
    noise = noise_of(0.01 if sigma is None and shots is None else sigma, each)
    dt = None if dt is None else number("dt", dt, above=0)
    frequency = None if theta is None else rate_bound(dynamics, theta) or None
    lost, formulas = structure.combinations(dynamics, frequency)

    symmetries = sign_symmetries(dynamics)
    warnings = loose_signs(dynamics, [mask for mask in symmetries if not lost[mask].all()])
    sampling: dict[str, Any] = {}
    if theta is None:
        warnings.append(f"give {', '.join(missing)} a `value` for Nyquist's limit and the bounds")
    else:
        limit = nyquist_dt(dynamics, theta)
        best = _recommend(dynamics, theta, noise, count, limit)
        sampling = {"nyquist_dt": limit if math.isfinite(limit) else None, "recommended": best}
        # A value of zero may hide what lies behind it, and has no bound if it acts squared.
        if count >= 2 * order:
            lost |= np.array([bound is None for bound in best.bound.values()]) & (theta != 0)
        if dt is not None:
            sampling["planned"] = _plan(dynamics, theta, noise, dt, count)
            if dt >= limit:
                warnings.append(f"dt = {dt:.4g} is past the Nyquist limit; the lines will alias")
    if count < 2 * order:
        warnings.append(f"{count} samples are too few for order {order}; take {2 * order} or more")
    return Check(
        accessible_set=[str(string) for string in dynamics.accessible_set],
        order=order,
        identifiable=names[~lost].tolist(),
        unidentifiable=names[lost].tolist(),
        combinations=formulas,
        sign_ambiguities=[names[mask].tolist() for mask in symmetries],
        warnings=warnings,
        **sampling,
    )


def _plan(dynamics: Dynamics, theta: np.ndarray, noise: Gaussian, dt: float, samples: int) -> Plan:
    times = dt * np.arange(samples)
    bounds = bound_at(dynamics, theta, times, noise.prepare(dynamics, theta, times))
    named = {
        n: float(b) if b < np.inf else None for n, b in zip(dynamics.names, bounds, strict=True)
    }
    return Plan(dt, samples, float(times[-1]), noise.sigma, named)


def _recommend(
    dynamics: Dynamics, theta: np.ndarray, noise: Gaussian, samples: int, limit: float
) -> Plan:
    """The period that gives the most parameters a bound, then the least worst relative bound.

    Of those within a tenth of it the longest wins: its lines are better resolved, which helps a
    search in a way that no bound shows.
    """
    longest = min(_NYQUIST_SHARE * limit, 16 * natural_step(dynamics, theta, samples))
    periods = [float(f"{longest * 0.75**k:.3g}") for k in range(20)]

    def badness(plan: Plan) -> tuple[int, float]:
        bounds = list(plan.bound.values())
        relative = [b / abs(v) for b, v in zip(bounds, theta, strict=True) if b is not None and v]
        return bounds.count(None), max(relative, default=0.0)

    plans = [_plan(dynamics, theta, noise, dt, samples) for dt in periods]
    unbounded, worst = min(map(badness, plans))
    return next(plan for plan in plans if badness(plan) <= (unbounded, 1.1 * worst))
