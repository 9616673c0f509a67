"""The result of `check`."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hamid_jax import limits

_MOST_LISTED = 16


@dataclass(frozen=True)
class Plan:
    dt: float
    samples: int
    duration: float
    sigma: float
    bound: dict[str, float | None]  # Cramér–Rao; None where there is none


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
    order: int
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

    def to_dict(self) -> dict[str, Any]:
        """What `hamid check --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        signs = ["(" + ", ".join(group) + ")" for group in self.sign_ambiguities]
        route = self.dynamics
        lines = [
            f"dynamics: a basis of {route.basis}, of size {route.size}, evolved by {route.method}",
            self._accessible_set(),
            f"minimal order: {self.order}",
            f"identifiable: {', '.join(self.identifiable) or 'none'}",
            f"unidentifiable: {', '.join(self.unidentifiable) or 'none'}",
            *(f"  but the traces fix {formula}" for formula in self.combinations),
            f"signs that can change together unseen: {', '.join(signs) or 'none'}",
        ]
        if self.recommended and not self.unidentifiable:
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
                lines.append(
                    f"{title}: dt = {plan.dt:.4g}, {plan.samples} samples, duration "
                    f"{plan.duration:.4g}; Cramér–Rao bounds at σ = {plan.sigma:.3g}:"
                )
                lines += [
                    f"  {name}  {'none' if bound is None else f'± {bound:.3g}'}"
                    for name, bound in plan.bound.items()
                ]
        if self.least_certain:
            lines.append(
                f"the recommendation favours {self.least_certain}, whose bound is the largest "
                "relative to its value"
            )
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])

    def _accessible_set(self) -> str:
        if (strings := self.accessible_set) is None:
            return (
                f"accessible set: too large to list (over {limits.ACCESSIBLE_SET} Pauli strings), "
                "or not of qubits"
            )
        more = ", …" if len(strings) > _MOST_LISTED else ""
        return f"accessible set ({len(strings)}): {', '.join(strings[:_MOST_LISTED])}{more}"
