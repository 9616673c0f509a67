"""A preparation error, loss and dephasing as extensions of a model of qubits.

Unlike those of `extensions.py`, these change the state. So the model is written anew with the
three defects, and its density matrices give the trace's derivative by each one's size.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.dynamics import Dynamics, derive
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.result import FitResult
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.inference.extensions import Extension, named
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.loss import loss
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.model import load_model
from hamid_jax.model.sequence import Repeat

_SIZE = 1e-5  # of a probability, or of a rate times the duration: small enough to act linearly
_CHEAP_WORK, _MOST_WORK = 3e8, 3e9  # products for one trace: a tenth of a second, and a second
_MOST_CHANNELS = 2048  # a model with more takes seconds merely to write anew
_MOST_WHOLE_QUBITS = 7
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


def dissipation(fitted: FitResult) -> Iterator[Extension]:
    """Raises UnsupportedError where it would cost too much. One qubit's means need none of this:
    a contrast and a decay say the same."""
    problem, model, local = fitted.problem, fitted.problem.dynamics.model, fitted.local
    if max(model.levels) > 2 or (model.qubits == 1 and not model.has_bitstrings):
        return
    # Matrices serve long traces, which small clusters cannot follow.
    by_clusters = problem.dynamics.matrices is None
    is_too_large = model.qubits > _MOST_WHOLE_QUBITS and not by_clusters
    has_repeats = any(isinstance(s, Repeat) for e in model.experiments for s in e.sequence or ())
    too_dear = UnsupportedError("a preparation error, loss and dephasing")
    if is_too_large or has_repeats or len(problem.channels) > _MOST_CHANNELS:
        raise too_dear
    forward = ClusterModel(_with_defects(problem.dynamics), problem.design)
    names, values = (
        np.array(forward.dynamics.names),
        dict(zip(problem.names, local.theta, strict=True)),
    )
    theta, until = np.array([values.get(name, 0.0) for name in names]), local.forward.until
    motion = local.data.used * (local.trace - local.trace[problem.times.argmin()])

    def work(method: Method) -> float:
        return forward.work(theta, method, until) + forward.overhead

    methods = [Method(each) for each in _DIAMETERS if by_clusters and work(Method()) > _CHEAP_WORK]
    for method in (each for each in (*methods, Method()) if work(each) <= _MOST_WORK):
        plain = forward.values(theta, method, until)
        if np.linalg.norm(local.data.used * (plain - local.trace)) <= _CLOSE * np.linalg.norm(
            motion
        ):
            break
    else:
        raise too_dear
    for name, (_, kind, line) in _DEFECTS.items():
        size = _SIZE / (1.0 if name == "preparation" else np.abs(problem.times).max())
        column = (
            forward.values(theta + size * (names == _PREFIX + name), method, until) - plain
        ) / size
        cure = f"add {line}, with `{name}: {{min: 0}}`"
        yield Extension(kind, cure, column[None], named(name), positive=True)


@lru_cache(maxsize=4)
def _with_defects(dynamics: Dynamics) -> Dynamics:
    document = dynamics.model.document
    sizes: dict[str, dict] = {_PREFIX + name: {} for name in _DEFECTS}
    document = document | {"parameters": document.get("parameters", {}) | sizes}
    for name, (defect, *_) in _DEFECTS.items():
        document = defect(document, _PREFIX + name)
    try:
        return derive(load_model(document), matrices=False)
    except InputError:  # the defects take it past a limit
        raise UnsupportedError("a preparation error, loss and dephasing") from None
