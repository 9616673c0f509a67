"""The result of `check`."""

import statistics
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hamid_jax import limits
from hamid_jax.api.design_result import OptimalPlan
from hamid_jax.api.families import families_of
from hamid_jax.api.result_text import MOST_LINES
from hamid_jax.forward.model import Approximation

_MOST_LISTED = 16


@dataclass(frozen=True)
class Plan:
    dt: float | None  # None for times that were listed
    samples: int
    duration: float
    sigma: float | None  # None where the rows have shots of their own
    bound: dict[str, float | None]  # Cramér–Rao; None where there is none
    shots: int | None = None  # of all those rows
    from_prior: list[str] = field(default_factory=list)  # whose bound is mostly the prior's

    def __str__(self) -> str:
        rows = f"{self.samples} samples, duration {self.duration:.4g}"
        rows = rows if self.dt is None else f"dt = {self.dt:.4g}, {rows}"
        if self.sigma is None:
            return f"{rows}, {self.shots:,} shots; Cramér–Rao bounds, with any prior:"
        return f"{rows}; Cramér–Rao bounds at σ = {self.sigma:.3g}:"


@dataclass(frozen=True)
class Route:
    """How the model's traces are computed."""

    basis: str
    size: int
    method: str


@dataclass(frozen=True)
class Check:
    """The fields from `nyquist_dt` on need every parameter's value."""

    accessible_set: list[str] | None  # None if it is too large to list, or the sites are no qubits
    order: int  # 0 for a sequence, an average or interacting qubits
    identifiable: list[str]
    unidentifiable: list[str]
    combinations: list[str]
    sign_ambiguities: list[list[str]]
    warnings: list[str]
    dynamics: Route
    nyquist_dt: float | None = None
    planned: Plan | None = None
    recommended: Plan | None = None
    alternatives: list[dict[str, float]] = field(default_factory=list)
    alternatives_complete: bool = False
    least_certain: str | None = None  # the parameter that the recommendation favours
    method: Approximation | None = None  # of interacting qubits, which have no order and no limit
    optimal: OptimalPlan | None = None  # what `design` makes of the same shots
    _labels: dict[str, str] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `hamid check --json` prints."""
        found = asdict(replace(self, optimal=None))
        del found["_labels"]
        return found | {"optimal": self.optimal and self.optimal.to_dict()}

    def __str__(self) -> str:
        signs = ["(" + ", ".join(group) + ")" for group in self.sign_ambiguities]
        route = self.dynamics
        lines = [
            f"dynamics: a basis of {route.basis}, of size {route.size}, evolved by {route.method}",
            self._accessible_set(),
            f"minimal order: {self.order}",
            f"identifiable: {self._listed(self.identifiable)}",
            f"unidentifiable: {self._listed(self.unidentifiable)}",
            *(f"  but the traces fix {formula}" for formula in self.combinations),
            f"signs that can change together unseen: {', '.join(signs) or 'none'}",
        ]
        if self.method:
            lines = [f"method: {self.method}", *lines[3:]]
        elif not self.order:
            del lines[1:3]
        if self.recommended and not (self.unidentifiable or self.method):
            how = "proved" if self.alternatives_complete else "by a search, which proves nothing"
            count = len(self.alternatives) or "none"
            lines.append(f"other points with the same traces, signs aside: {count} ({how})")
            lines += [
                "  " + ", ".join(f"{n} = {v:z.6g}" for n, v in each.items())
                for each in self.alternatives
            ]
        if self.nyquist_dt:
            lines.append(f"Nyquist limit: dt < {self.nyquist_dt:.4g}")
        for title, plan in (("planned", self.planned), ("recommended", self.recommended)):
            if plan:
                lines.append(f"{title}: {plan}")
                for name, members in self._families(list(plan.bound)).items():
                    bounds = [b for member in members if (b := plan.bound[member]) is not None]
                    text = f"± {statistics.median(bounds):.3g}" if bounds else "none"
                    if name in plan.from_prior:
                        text += ", mostly from its prior"
                    lines.append(
                        f"  {self._labels.get(name, name)}  {text}"
                        + (f" (at most {max(bounds):.3g})" if len(bounds) > 1 else "")
                    )
        if self.least_certain:
            lines.append(
                f"the recommendation favours {self.least_certain}, whose bound is the largest "
                "relative to its value"
            )
        if self.optimal:
            lines.append("optimal, as `hamid design` would write it for the same shots:")
            lines += [f"  {line}" for line in str(self.optimal).splitlines()]
        elif self.recommended:
            lines.append("that is an even grid; with --shots, it is set beside an optimal plan")
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])

    def _families(self, names: list[str]) -> dict[str, list[str]]:
        if len(names) <= MOST_LINES:
            return {name: [name] for name in names}
        found = families_of(names, names, limits.QUBITS)
        return {(family if len(own) > 1 else min(own)): list(own) for family, own in found.items()}

    def _listed(self, names: list[str]) -> str:
        families = self._families(names).items()
        return (
            ", ".join(name + (f" ({len(own)})" if len(own) > 1 else "") for name, own in families)
            or "none"
        )

    def _accessible_set(self) -> str:
        if (strings := self.accessible_set) is None:
            return (
                f"accessible set: too large to list (over {limits.ACCESSIBLE_SET} Pauli strings), "
                "or not of qubits"
            )
        more = ", …" if len(strings) > _MOST_LISTED else ""
        return f"accessible set ({len(strings)}): {', '.join(strings[:_MOST_LISTED])}{more}"
