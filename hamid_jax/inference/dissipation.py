"""A preparation error, loss and dephasing as extensions of a model of qubits.

Unlike those of `extensions.py`, these change the state. So the model is written anew with the
three defects, and its density matrices give the trace's derivative by each one's size.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.dynamics import Dynamics, derive
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.result import FitResult
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.inference.extensions import Extension, named
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.loss import loss
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.model import load_model
from hamid_jax.model.sequence import Repeat

Trace = Callable[[np.ndarray], np.ndarray]  # of θ

_SIZE = 1e-5  # of a probability, or of a rate times the duration: small enough to act linearly
_CHEAP_WORK, _MOST_WORK = 3e8, 3e9  # products for one trace: a tenth of a second, and a second
_MOST_CHANNELS = 2048  # a model with more takes seconds merely to write anew
_MOST_WHOLE_QUBITS = 7
_MOST_MATRIX_QUBITS = 3  # whose 64 means a matrix evolves a hundred times faster than a series
_CLOSE = 0.15  # of the trace's motion: clusters that follow it so well give its derivatives too
_DIAMETERS = range(2, 7)
# By the parameter's name: the defect, what it is called, and the line to add.
_DEFECTS = {
    "preparation": (
        preparation,
        "a preparation error",
        "`preparation_error: preparation` to the experiments",
    ),
    "loss": (loss, "a decay by loss", "the jump `{operator: L_i, rate: loss}`"),
    "dephasing": (
        dephasing,
        "a decay by dephasing",
        "the jump `{operator: Z_i, rate: dephasing/2}`",
    ),
}
_PREFIX = "omitted_"
_ALL_THREE = "a preparation error, loss and dephasing"


def dissipation(fitted: FitResult) -> Iterator[Extension]:
    """Raises UnsupportedError where it would cost too much. One qubit's means need none of this:
    a contrast and a decay say the same."""
    problem, model = fitted.problem, fitted.problem.dynamics.model
    if max(model.levels) > 2 or (model.qubits == 1 and not model.has_bitstrings):
        return
    # Matrices serve long traces, which small clusters cannot follow.
    is_too_large = model.qubits > _MOST_WHOLE_QUBITS and problem.dynamics.matrices is not None
    has_repeats = any(isinstance(s, Repeat) for e in model.experiments for s in e.sequence or ())
    if is_too_large or has_repeats or len(problem.channels) > _MOST_CHANNELS:
        raise UnsupportedError(_ALL_THREE)
    dynamics = _with_defects(problem.dynamics)
    names, values = np.array(dynamics.names), dict(zip(problem.names, fitted.theta, strict=True))
    theta = np.array([values.get(name, 0.0) for name in names])
    if dynamics.matrices is None:
        trace = _by_clusters(fitted, ClusterModel(dynamics, problem.design), theta)
    else:
        trace = _by_matrices(problem)
    plain = trace(theta)
    for name, (_, kind, line) in _DEFECTS.items():
        size = _SIZE / (1.0 if name == "preparation" else np.abs(problem.times).max())
        column = (trace(theta + size * (names == _PREFIX + name)) - plain) / size
        cure = f"add {line}, with `{name}: {{min: 0}}`"
        yield Extension(kind, cure, column[None], named(name), positive=True)


def _by_clusters(fitted: FitResult, forward: ClusterModel, theta: np.ndarray) -> Trace:
    """The trace by the cheapest method that follows the fitted one."""
    local, until = fitted.local, fitted.local.forward.until
    motion = local.data.used * (local.trace - local.trace[fitted.problem.times.argmin()])

    def work(method: Method) -> float:
        return forward.work(theta, method, until) + forward.overhead

    methods = [Method()]
    if fitted.problem.dynamics.matrices is None and work(Method()) > _CHEAP_WORK:
        methods = [*map(Method, _DIAMETERS), Method()]
    for method in (each for each in methods if work(each) <= _MOST_WORK):
        gap = local.data.used * (forward.values(theta, method, until) - local.trace)
        if np.linalg.norm(gap) <= _CLOSE * np.linalg.norm(motion):
            return partial(forward.values, method=method, until=until)
    raise UnsupportedError(_ALL_THREE)


@lru_cache(maxsize=4)
def _by_matrices(problem: Problem) -> Trace:
    return CompiledModel(_with_defects(problem.dynamics), problem.design).trace


@lru_cache(maxsize=4)
def _with_defects(dynamics: Dynamics) -> Dynamics:
    model = dynamics.model
    sizes: dict[str, dict] = {_PREFIX + name: {} for name in _DEFECTS}
    document = model.document | {"parameters": model.document.get("parameters", {}) | sizes}
    for name, (defect, *_) in _DEFECTS.items():
        document = defect(document, _PREFIX + name)
    is_small = dynamics.matrices is not None and model.qubits <= _MOST_MATRIX_QUBITS
    try:
        return derive(load_model(document), matrices=is_small and not model.is_pulsed)
    except InputError:  # the defects take it past a limit
        raise UnsupportedError(_ALL_THREE) from None
