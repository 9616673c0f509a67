"""Hamiltonian identification from measurement time traces, and how far to trust it.

The names here are the public API; every module inside the package is private. They load on first
use, so that importing the package does not import JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hamid_jax.api.check import check
    from hamid_jax.api.design import design
    from hamid_jax.api.history import history
    from hamid_jax.api.identify import identify
    from hamid_jax.api.learner import Learner
    from hamid_jax.api.publishing import plot, regenerate, table
    from hamid_jax.api.ranking import rank
    from hamid_jax.api.runs import compare, rebuild_report, sweep
    from hamid_jax.api.saving import load
    from hamid_jax.api.simulate import simulate
    from hamid_jax.errors import InputError, RunError
    from hamid_jax.fit.problem import Estimates
    from hamid_jax.loop.policy import Policy
    from hamid_jax.noise.gaussian import Gaussian

__all__ = [
    "Estimates",
    "Gaussian",
    "InputError",
    "Learner",
    "Policy",
    "RunError",
    "check",
    "compare",
    "design",
    "history",
    "identify",
    "load",
    "plot",
    "rank",
    "rebuild_report",
    "regenerate",
    "simulate",
    "sweep",
    "table",
]

_HOMES = {
    "Estimates": "fit.problem",
    "Gaussian": "noise.gaussian",
    "InputError": "errors",
    "Learner": "api.learner",
    "Policy": "loop.policy",
    "RunError": "errors",
    "check": "api.check",
    "compare": "api.runs",
    "design": "api.design",
    "history": "api.history",
    "identify": "api.identify",
    "load": "api.saving",
    "plot": "api.publishing",
    "rank": "api.ranking",
    "rebuild_report": "api.runs",
    "regenerate": "api.publishing",
    "simulate": "api.simulate",
    "sweep": "api.runs",
    "table": "api.publishing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hamid_jax' has no attribute {name!r}")
    return getattr(import_module(f"hamid_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
