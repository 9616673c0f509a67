"""Hamiltonian identification from measurement time traces, and how far to trust it.

The names here are the public API; every module inside the package is private. They load on first
use, so that importing the package does not import JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hamid_jax.errors import InputError, RunError
    from hamid_jax.estimate.problem import Estimates
    from hamid_jax.experiment.check import check
    from hamid_jax.experiment.identify import identify
    from hamid_jax.experiment.simulate import simulate
    from hamid_jax.runs import rebuild_report, sweep

__all__ = [
    "Estimates",
    "InputError",
    "RunError",
    "check",
    "identify",
    "rebuild_report",
    "simulate",
    "sweep",
]

_HOMES = {
    "Estimates": "estimate.problem",
    "InputError": "errors",
    "RunError": "errors",
    "check": "experiment.check",
    "identify": "experiment.identify",
    "rebuild_report": "runs",
    "simulate": "experiment.simulate",
    "sweep": "runs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hamid_jax' has no attribute {name!r}")
    return getattr(import_module(f"hamid_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
